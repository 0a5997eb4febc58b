import pytest

from tbma.aggregation import _warn_once


@pytest.fixture(autouse=True)
def _no_warning_was_given_yet():
    _warn_once.cache_clear()
