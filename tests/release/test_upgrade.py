"""No migration while an older server runs, and no refusal on account of other sessions."""

import contextlib
import re
import signal
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from tbma_server import running
from tbma_server._storage.database import THREADS, open_database
from tests.live import Network, Processes
from tests.postgres import (
    create_the_first_format,
    execute,
    new_role,
    stop_tracking,
    user,
    with_setting,
)
from tests.release.conftest import COMMITS
from tests.release.upgrades import (
    check_that_an_upgrade_waits_for_the_old_server,
    first_release,
    require_refusal,
    require_upgrade,
)
from tests.server.storage.locks import limited, until
from tests.support import needs_signals

pytestmark = [pytest.mark.slow, needs_signals]


@pytest.mark.parametrize("release", [COMMITS[0], COMMITS[-1]], ids=["first", "last"], indirect=True)
def test_an_upgrade_waits_for_the_old_server(release, database):
    check_that_an_upgrade_waits_for_the_old_server(release, database)


@first_release
def test_also_if_postgresql_does_not_track_it_and_the_refusal_names_it(release, postgres):
    stop_tracking(postgres)
    named = f"{postgres}?application_name=lab"
    with psycopg.connect(postgres) as connection:
        (here,) = connection.execute("SELECT host(inet_client_addr())").fetchone()
    for refusal in check_that_an_upgrade_waits_for_the_old_server(release, postgres, named):
        assert f"user '{user(postgres)}', application 'lab', address {here}" in refusal
        assert "pg_terminate_backend" in refusal


@first_release
def test_also_if_it_is_another_users_who_can_write_only_after_set_role(release, postgres):
    with (
        new_role(postgres) as owner,
        new_role(postgres, f"NOINHERIT IN ROLE {user(owner)}") as other,
    ):
        old = with_setting(other, "role", user(owner)) + "&application_name=lab"
        for refusal in check_that_an_upgrade_waits_for_the_old_server(release, owner, old):
            assert f"user '{user(other)}', application 'lab', address hidden" in refusal


def test_each_release_is_told_from_its_twin_in_another_schema(release, postgres, processes):
    """Both have the same user, name and address."""
    execute(postgres, "CREATE SCHEMA other")
    twin = processes.serve(with_setting(postgres, "search_path", "other"), env=release.env)
    with Network(twin.url, "n", devices=1) as net:
        with ThreadPoolExecutor(THREADS) as pool:  # so that it keeps several sessions
            list(pool.map(lambda n: net.put(f"{net.url}{n}"), range(4 * THREADS)))
        with Processes() as ours:
            old = ours.serve(postgres, env=release.env)
            with Network(old.url, devices=1):
                execute(postgres, "UPDATE alembic_version SET version_num = '0001'")
            require_refusal(postgres)
            old.send_signal(signal.SIGSTOP)
            require_refusal(postgres)
        execute(postgres, "DROP SCHEMA public CASCADE", "CREATE SCHEMA public")
        create_the_first_format(postgres)
        require_upgrade(postgres)
        net.join("a")
        net.report(0, a=1).raise_for_status()


def test_todays_servers_in_another_schema_are_known_even_if_not_tracked(postgres):
    stop_tracking(postgres)
    execute(postgres, "CREATE SCHEMA other")
    create_the_first_format(postgres)
    other = with_setting(postgres, "search_path", "other")
    with running(other), running(f"{other}&application_name=lab"):
        require_upgrade(postgres)


@pytest.mark.parametrize("tracked", [True, False], ids=["tracked", "untracked"])
def test_a_monitor_that_cannot_write_is_no_server(postgres, tracked):
    if not tracked:
        stop_tracking(postgres)
    with new_role(postgres) as owner, new_role(postgres, "IN ROLE pg_monitor") as monitor:
        create_the_first_format(owner)
        execute(owner, f"GRANT SELECT ON networks TO {user(monitor)}")
        with (
            contextlib.closing(psycopg.connect(monitor, autocommit=True)) as reader,
            ThreadPoolExecutor() as pool,
        ):
            upgrade = pool.submit(require_upgrade, owner)
            until(lambda: reader.execute("SELECT FROM networks") and upgrade.done())
            upgrade.result()


def test_the_refusals_statement_ends_all_that_are_in_the_way(postgres):
    create_the_first_format(postgres)
    with contextlib.ExitStack() as stack:
        for _ in range(8):
            resting = stack.enter_context(contextlib.closing(psycopg.connect(postgres)))
            resting.execute("SELECT 1")
            resting.commit()
        execute(postgres, re.search("SELECT .*", require_refusal(postgres))[0])
        require_upgrade(postgres)


def test_monitors_that_keep_a_transaction_open_are_named(postgres, caplog):
    with (
        new_role(postgres) as owner,
        new_role(postgres) as monitor,
        ThreadPoolExecutor() as pool,
        contextlib.ExitStack() as stack,
    ):
        create_the_first_format(owner)
        execute(owner, f"GRANT SELECT ON networks, rounds TO {user(monitor)}")
        for table in ("networks", "rounds", "pg_tables"):
            reader = psycopg.connect(monitor, application_name=table)
            stack.enter_context(contextlib.closing(reader)).execute(f"SELECT FROM {table}")
        upgrade = pool.submit(require_upgrade, limited(owner, "15s"))
        notice = until(lambda: caplog.messages)[0]
        named = re.findall(r"user '(\w+)', application '(\w+)'", notice)
        assert sorted(named) == [(user(monitor), "networks"), (user(monitor), "rounds")]
        execute(postgres, re.search("SELECT .*", notice)[0])
        upgrade.result()


@first_release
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
