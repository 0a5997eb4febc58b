import contextlib

import pytest

from tbma_server import running
from tests.live import DATABASES, new_postgres


@pytest.fixture(scope="module", params=DATABASES)
def url(request):
    """Here the shared server runs on each kind of database in turn."""
    opened = new_postgres() if request.param == "postgres" else contextlib.nullcontext("sqlite://")
    with opened as database, running(database) as address:
        yield address
