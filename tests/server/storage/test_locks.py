"""Locks that are not given back: by a replica that falls silent, or by another program."""

import contextlib
import re
import sqlite3
from concurrent.futures import ThreadPoolExecutor

import httpx
import psycopg
import pytest

from tbma.errors import UnavailableError
from tbma_server import _hub, running
from tbma_server._storage import database as storage
from tbma_server._storage.database import THREADS, open_database
from tests.live import Network
from tests.postgres import execute, new_role
from tests.relay import MARK, Relay
from tests.server.storage.locks import (
    FORBID_ENDING,
    answers,
    check_that_a_frozen_replica_loses_its_lock,
    in_background,
    limited,
    stuck_in,
    until,
)

pytestmark = pytest.mark.slow


def test_a_replica_that_stops_halfway_through_a_statement_loses_its_lock(postgres, caplog):
    named = f"{limited(postgres)}&application_name=lab"
    check_that_a_frozen_replica_loses_its_lock(named, postgres)
    assert re.search(r"ended session \d+ \(user '.+', application 'lab', address ", caplog.text)


@pytest.mark.parametrize("starting", [False, True], ids=["running", "starting"])
def test_so_does_one_that_stops_reading_an_answer(postgres, starting):
    """It holds the lock that creating a network needs, and starting a server."""
    address = limited(postgres)
    with contextlib.ExitStack() as stack:
        url = None if starting else stack.enter_context(running(address))
        relay = Relay(address)
        frozen = stack.enter_context(contextlib.closing(open_database(relay.address)))
        stack.enter_context(relay)

        def read_a_long_answer():
            with frozen.connect() as connection:
                frozen.lock_everything(connection)
                connection.exec_driver_sql(f"SELECT repeat(reverse('{MARK[::-1]}'), 3000000)")

        in_background(read_a_long_answer)
        stuck_in(postgres, "ClientWrite")
        with Network(url or stack.enter_context(running(address))) as net:
            assert answers(lambda: net.put(net.url))[-1].status_code == 201


def test_another_programs_session_is_waited_for_but_never_ended(postgres):
    with (
        running(limited(postgres, silence="500ms")) as url,
        Network(url, devices=1) as net,
        Relay(postgres) as relay,
    ):
        other = psycopg.connect(relay.address, application_name="tbma serve")
        other.execute("SELECT FROM networks FOR UPDATE")
        in_background(lambda: other.execute("SELECT %s::text", ["x" * 20_000 + MARK]))
        session = stuck_in(postgres, "ClientRead")
        assert [net.get(net.url).status_code for _ in range(10)] == [503] * 10  # 2 s or more
        assert stuck_in(postgres, "ClientRead") == session


def test_a_server_that_may_not_end_sessions_still_waits_for_its_turn_to_start(postgres, caplog):
    execute(postgres, FORBID_ENDING)
    caplog.set_level("INFO")
    with (
        new_role(postgres) as address,
        ThreadPoolExecutor() as pool,
        psycopg.connect(postgres) as holder,
    ):
        holder.execute("SELECT pg_advisory_xact_lock(%s)", [int.from_bytes(b"tbma")])
        start = pool.submit(open_database, limited(address))
        until(lambda: start.done() or caplog.text.count("waiting for a lock") > 2)
        holder.rollback()
        start.result().close()
    assert caplog.text.count("GRANT EXECUTE") == 1


def test_a_deletion_that_waits_keeps_nobody_from_creating(postgres):
    with (
        running(limited(postgres, lock="0")) as url,
        Network(url, devices=1) as net,
        ThreadPoolExecutor() as pool,
        psycopg.connect(postgres) as holder,
    ):
        holder.execute("SELECT FROM networks FOR UPDATE")
        deletion = pool.submit(net.delete, net.url)
        until(lambda: holder.execute("SELECT 1 FROM pg_locks WHERE NOT granted").fetchone())
        assert net.put(f"{url}/v1/networks/another", timeout=20).status_code == 201
        holder.rollback()
        assert deletion.result().status_code == 204


@contextlib.contextmanager
def all_locked(address):
    if address.startswith("sqlite"):
        with contextlib.closing(sqlite3.connect(address.removeprefix("sqlite:///"))) as holder:
            holder.execute("BEGIN IMMEDIATE")
            yield
    else:
        with psycopg.connect(address) as holder:
            holder.execute("SELECT pg_advisory_xact_lock(%s)", [int.from_bytes(b"tbma")])
            holder.execute("SELECT FROM networks FOR UPDATE")
            yield


def test_every_request_is_answered_while_all_is_locked(database, monkeypatch):
    """With far more networks than threads, those at the end of the queue do not wait their turn."""
    monkeypatch.setattr(storage, "LOCK_WAIT_S", 0.5)
    monkeypatch.setattr(_hub, "_QUEUE_S", 1)
    names = [f"/v1/networks/n{number}" for number in range(6 * THREADS)]
    with (
        running(database) as url,
        httpx.Client(base_url=url, timeout=30, trust_env=False) as client,
        ThreadPoolExecutor(2 * len(names)) as pool,
    ):
        for name in names:
            client.put(name).raise_for_status()
        requests = [("PUT", "/v1/networks/new"), ("DELETE", names[0]), ("PUT", names[1])]
        requests += [("PUT", f"{name}/devices/a") for name in names[2:]]
        with all_locked(database):
            refusals = list(pool.map(lambda request: client.request(*request), requests))
            assert answers(lambda: client.get("/healthz"))[-1].status_code == 200
        assert {refusal.status_code for refusal in refusals} == {503}
        assert any("busy" in refusal.json()["detail"] for refusal in refusals)
        assert all(answers(lambda r=r: client.request(*r))[-1].is_success for r in requests)


def test_a_write_that_hangs_on_sqlite_keeps_no_other_for_ever(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "LOCK_WAIT_S", 0.05)
    with contextlib.closing(open_database(f"sqlite:///{tmp_path}/t.db")) as database:
        with database.write_lock, pytest.raises(UnavailableError, match="lock"):
            database.write_lock.__enter__()
        with database.write_lock:
            pass
