"""Frozen replicas, other programs and upgrades, behind a real PgBouncer."""

import contextlib

import psycopg
import pytest

from tbma_server._storage import sessions
from tbma_server._storage.database import open_database
from tests.live import Network
from tests.postgres import create_the_first_format, execute, new_role
from tests.release.conftest import release  # noqa: F401
from tests.release.upgrades import (
    check_that_an_upgrade_waits_for_the_old_server,
    first_release,
    require_refusal,
    require_upgrade,
)
from tests.server.storage.locks import (
    check_that_a_frozen_replica_loses_its_lock,
    limited,
    stuck_in,
    until,
)

pytestmark = pytest.mark.slow

FOR_THE_FIRST_RELEASE = "ignore_startup_parameters = options\n"
KEEPS_LOCKS = "server_reset_query = DEALLOCATE ALL\n"


def test_a_replica_that_stops_halfway_loses_its_lock(pooled, postgres):
    refusals = check_that_a_frozen_replica_loses_its_lock(pooled, postgres)
    assert refusals <= 3  # each has waited for 5 s, so a fourth would mean 20


@first_release
@pytest.mark.parametrize("reset", ["DISCARD ALL;", "DEALLOCATE ALL"])
def test_spare_sessions_do_not_prevent_an_upgrade(release, pooler, postgres, reset):  # noqa: F811
    (address,) = pooler(f"{FOR_THE_FIRST_RELEASE}server_reset_query = {reset}", postgres)
    check_that_an_upgrade_waits_for_the_old_server(release, address)


def test_nor_do_those_of_another_user(pooler, postgres):
    with new_role(postgres) as owner, new_role(postgres) as other:
        ours, theirs = pooler("", owner, other)
        create_the_first_format(ours)
        execute(theirs, "SELECT 1")
        require_upgrade(ours)


def leave_marked_sessions(address, count):
    """Return the ids of the spare sessions on which a server has left its mark."""
    with contextlib.closing(open_database(address)) as database, contextlib.ExitStack() as stack:
        connections = [stack.enter_context(database.connect()) for _ in range(count)]
        return {it.exec_driver_sql("SELECT pg_backend_pid()").scalar() for it in connections}


@first_release
def test_an_old_server_on_marked_sessions_is_seen(release, pooler, postgres, processes):  # noqa: F811
    (address,) = pooler(FOR_THE_FIRST_RELEASE + KEEPS_LOCKS, postgres)
    leave_marked_sessions(address, 6)
    execute(postgres, "DROP SCHEMA public CASCADE", "CREATE SCHEMA public")
    with Network(processes.serve(address, env=release.env).url, devices=1):
        require_refusal(address)


def test_a_copy_on_a_marked_session_is_not_ended(pooler, postgres):
    """It inherits even the server's name, and it holds a lock that the servers need."""
    (address,) = pooler(KEEPS_LOCKS, postgres)
    marked = leave_marked_sessions(address, 2)
    with (
        contextlib.closing(open_database(limited(postgres, silence="500ms"))) as database,
        database.connect() as ours,
        psycopg.connect(address) as other,
    ):
        assert other.execute("SELECT pg_backend_pid()").fetchone()[0] in marked
        other.execute("LOCK TABLE networks")
        other.execute("CREATE TABLE readings (reading int)")
        with other.cursor().copy("COPY readings FROM STDIN") as copy:
            session = stuck_in(postgres, "ClientRead")
            overdue = "SELECT now() - state_change > '1s' FROM pg_stat_activity WHERE pid = %s"

            def spared_though_overdue():
                is_overdue = ours.exec_driver_sql(overdue, (session,)).scalar_one()
                sessions.end_silent(ours)
                return is_overdue

            until(spared_though_overdue)
            copy.write_row([7])
        assert other.execute("SELECT reading FROM readings").fetchall() == [(7,)]
