import pytest

from tbma.aggregation import _warned_of


@pytest.fixture(autouse=True)
def _no_warning_was_given_yet():
    _warned_of.clear()
