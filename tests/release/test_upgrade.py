"""No migration while a server of the first release runs: it would go on writing the old format."""

import contextlib
import signal
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from tbma.errors import InvalidInputError
from tbma_server import running
from tbma_server._storage.database import open_database
from tests.live import Network, Processes
from tests.release.conftest import COMMITS
from tests.server.storage.test_locks import limited, until

first_release = pytest.mark.parametrize("release", COMMITS[:1], ids=["first"], indirect=True)
pytestmark = [pytest.mark.slow, first_release]


def require_refusal(address):
    with pytest.raises(InvalidInputError, match=r"another server .*; stop"):
        open_database(address).close()


def check_that_an_upgrade_waits_for_the_old_server(release, address, old_address=None):
    with Processes() as processes:
        old = processes.serve(old_address or address, env=release.env)
        with Network(old.url, "n", devices=1) as net:
            net.join("a")
            net.report(0, a=1).raise_for_status()
            require_refusal(address)
            net.report(1, a=1).raise_for_status()
        old.send_signal(signal.SIGSTOP)
        require_refusal(address)
    with running(address) as url, Network(url, "n") as net:
        net.report(2, a=1).raise_for_status()
        assert [item["rounds"] for item in net.read("/summary")["items"]] == [3]


def test_an_upgrade_waits_for_the_old_server(release, database):
    check_that_an_upgrade_waits_for_the_old_server(release, database)


def test_also_for_one_that_has_a_name(release, postgres):
    named = f"{postgres}?application_name=lab"
    check_that_an_upgrade_waits_for_the_old_server(release, postgres, named)


def test_replicas_that_start_together_upgrade_once(release, postgres):
    """A `psql` is no server. Here it holds up the migration for longer than a request may wait."""
    with Processes() as processes, Network(processes.serve(postgres, env=release.env).url) as net:
        net.put(net.url).raise_for_status()
    with (
        contextlib.ExitStack() as stack,
        ThreadPoolExecutor() as pool,
        psycopg.connect(postgres, application_name="psql") as psql,
    ):
        psql.execute("SELECT FROM networks")
        starts = [pool.submit(open_database, limited(postgres, "15s")) for _ in range(3)]
        waits = set()

        def waited_again():
            query = "SELECT waitstart FROM pg_locks WHERE locktype = 'relation' AND NOT granted"
            waits.update(psql.execute(query))
            return len(waits) > 3

        until(waited_again)
        psql.rollback()
        for start in starts:
            with stack.enter_context(contextlib.closing(start.result())).connect() as connection:
                found = connection.exec_driver_sql("SELECT name, fault FROM networks").all()
                assert found == [(net.name, None)]
