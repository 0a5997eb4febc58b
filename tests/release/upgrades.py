"""Checks that a database is upgraded, or that this is refused."""

import contextlib
import signal

import pytest

from tbma.errors import InvalidInputError
from tbma_server import running
from tbma_server._storage.database import open_database
from tests.live import Network, Processes
from tests.release.conftest import COMMITS

first_release = pytest.mark.parametrize("release", COMMITS[:1], ids=["first"], indirect=True)


def require_refusal(address):
    with pytest.raises(InvalidInputError, match=r"(?i)server.*stop") as refusal:
        open_database(address).close()
    return str(refusal.value)


def require_upgrade(address):
    with contextlib.closing(open_database(address)) as database, database.connect() as connection:
        connection.exec_driver_sql("SELECT fault FROM networks")  # the first format lacks it


def check_that_an_upgrade_waits_for_the_old_server(release, address, old_address=None):
    """Return the refusals: while it runs, and while it is frozen."""
    with Processes() as processes:
        old = processes.serve(old_address or address, env=release.env)
        with Network(old.url, "n", devices=1) as net:
            net.join("a")
            net.report(0, a=1).raise_for_status()
            refusals = [require_refusal(address)]
            net.report(1, a=1).raise_for_status()
        old.send_signal(signal.SIGSTOP)
        refusals.append(require_refusal(address))
    with running(address) as url, Network(url, "n") as net:
        net.report(2, a=1).raise_for_status()
        assert [item["rounds"] for item in net.read("/summary")["items"]] == [3]
    return refusals
