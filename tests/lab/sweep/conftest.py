import pytest


@pytest.fixture
def undrawn(monkeypatch):
    """Let a sweep save its tables without its figures, which take seconds to draw."""
    monkeypatch.setattr("tbma_lab.sweep._api.plot", lambda *arguments, **options: None)
