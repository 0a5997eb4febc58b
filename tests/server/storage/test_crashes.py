"""Real server processes that are killed, stopped, or lose their database."""

import asyncio
import os
import random
import socket
import sqlite3
import subprocess
import threading
import time
from contextlib import closing

import pytest
import sqlalchemy as sa

from tbma_device import Client
from tbma_server import running
from tbma_server._storage.database import open_database
from tests.live import Network, administer_postgres, free_port
from tests.support import call_tbma, need, needs_signals, unix_only

KILLS = int(os.environ.get("TBMA_TEST_KILLS", "3"))
SETTINGS = {"devices": 8, "bins": 16, "snr_db": 6, "seed": 3, "detector": "map"}
SETTINGS["channel"] = {"fading": "rayleigh"}


def start_load(processes, net, stop):
    """Six devices in processes, and two here that never repeat an acknowledged report.

    With a generous deadline, one lost acknowledgement would therefore stall the network.
    """
    net.join(*(f"{group}-{n}" for group in "pq" for n in range(3)), "once0", "once1")
    quiet = {"stderr": subprocess.DEVNULL}
    devices = [
        processes.device(net, "--id", g, "--count", 3, "--share-readings", **quiet) for g in "pq"
    ]

    async def report_once():
        async with Client(net.server, net.name, patience_s=60) as client:
            round = 0
            while not stop.is_set():
                for n in (0, 1):
                    await client.report(round, [{"device": f"once{n}", "index": (round + n) % 16}])
                while not stop.is_set():
                    if (await client.request("GET", f"/rounds/{round}", wait_s=1))[
                        "state"
                    ] != "open":
                        break
                round += 1

    thread = threading.Thread(target=asyncio.run, args=(report_once(),))
    thread.start()
    processes.callback(thread.join)
    processes.callback(stop.set)
    return devices, thread


@pytest.mark.slow
def test_sigkill_loses_nothing(processes, database):
    moments, port, stop = random.Random(1), free_port(), threading.Event()
    server = processes.serve(database, port)
    with Network(server.url, **SETTINGS) as net:
        devices, thread = start_load(processes, net, stop)
        for _ in range(KILLS):
            net.closed(net.read()["open_round"] + 1)
            time.sleep(moments.uniform(0, 0.2))  # the random moment; nothing is awaited here
            server.kill()
            server.wait()
            server = processes.serve(database, port)
        rounds = net.closed(net.read()["open_round"] + 1)["round"] + 1
        stop.set()
        thread.join()
        assert [device.poll() for device in devices] == [None, None]
        broken = net.outcomes(rounds)
        assert {(r["closed_by"], r["reported"]) for r in broken} == {("complete", 8)}
        for device in devices:
            device.kill()
    stop = threading.Event()
    with running() as url, Network(url, **SETTINGS) as net:
        _, thread = start_load(processes, net, stop)
        unbroken = net.outcomes(rounds)
        stop.set()
        thread.join()
    assert broken == unbroken
    print(f"{KILLS} kills, {rounds} rounds")


@pytest.mark.slow
def test_a_deadline_outlives_its_server(processes, database):
    server = processes.serve(database)
    with Network(server.url, "n", devices=2, deadline_s=1) as net:
        net.join("a", "b")
        net.report(0, a=5).raise_for_status()
        server.kill()
        server.wait()
    with running(database) as url, Network(url, "n") as net:
        assert net.closed(0)["truth"]["histogram"][5] == 1


@pytest.mark.slow
@needs_signals
def test_sigterm_releases_streams_polls_and_stalled_clients(processes, database):
    server = processes.serve(database)
    with Network(server.url, devices=2) as net, net.stream("GET", "/events") as events:
        path = f"/v1/networks/{net.name}/rounds/0"
        poll, stalled = (
            processes.enter_context(socket.create_connection(("127.0.0.1", server.port)))
            for _ in range(2)
        )
        poll.sendall(f"GET {path}?wait=60 HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        stalled.sendall(f"POST {path}/symbols HTTP/1.1\r\nContent-Length: 9\r\n\r\n[".encode())
        while 'kind="wait"} 1' not in net.get(f"{server.url}/metrics").text:
            pass
        server.terminate()
        assert events.read().startswith(b": connected")
        assert poll.recv(100).startswith(b"HTTP/1.1 200")
    assert server.wait(30) == 0  # well before the poll's minute is over
    assert "Traceback" not in server.stderr.read()


@needs_signals
def test_sigterm_does_not_wait_for_a_locked_database(processes, postgres):
    server = processes.serve(postgres)
    database = open_database(postgres)
    processes.callback(database.close)
    with Network(server.url, devices=1) as net, database.connect() as holder:
        holder.exec_driver_sql("SELECT * FROM networks FOR UPDATE")
        with socket.create_connection(("127.0.0.1", server.port)) as client:
            client.sendall(f"GET /v1/networks/{net.name} HTTP/1.1\r\n\r\n".encode())
            while not holder.exec_driver_sql("SELECT 1 FROM pg_locks WHERE NOT granted").first():
                pass
            server.terminate()
            assert server.wait(10) == 0  # the lock would be held for 15 s


def outage(net, server, begin, end):
    """Check that an outage refuses reports, logs once, and loses nothing."""
    net.join("a")
    net.report(0, a=1).raise_for_status()
    begin()
    for _ in range(3):
        refused = net.report(1, a=2)
        assert (refused.status_code, refused.json()["code"]) == (503, "unavailable")
    end()
    assert net.report(1, a=3).json()["state"] == "closed"
    assert [net.closed(n)["truth"]["histogram"].index(1) for n in (0, 1)] == [1, 3]
    assert net.read("/summary")["items"][0]["rounds"] == 2
    server.terminate()
    assert server.stderr.read().count("answering 503") == 1


@pytest.mark.slow
@unix_only("a limit on the size of files")
def test_a_full_disk(processes, tmp_path):
    import resource

    need(hasattr(resource, "prlimit"), "Linux's prlimit")
    server = processes.serve(f"sqlite:///{tmp_path}/t.db")

    def allow(size):
        resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    with Network(server.url, devices=1) as net:
        outage(net, server, lambda: allow(1), lambda: allow(resource.RLIM_INFINITY))


@pytest.mark.slow
@unix_only("a way to rename an open file")
def test_a_lost_file(processes, tmp_path):
    here, there = tmp_path / "t.db", tmp_path / "moved"
    server = processes.serve(f"sqlite:///{here}")
    with Network(server.url, devices=1) as net:
        outage(net, server, lambda: here.rename(there), lambda: there.rename(here))


def test_a_lost_postgres(processes, postgres):
    server, name = processes.serve(postgres), sa.make_url(postgres).database
    allow = f"ALTER DATABASE {name} ALLOW_CONNECTIONS"
    cut = f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '{name}'"
    with Network(server.url, devices=1) as net:
        outage(
            net,
            server,
            lambda: administer_postgres(f"{allow} false", cut),
            lambda: administer_postgres(f"{allow} true"),
        )


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("CREATE TABLE alembic_version AS SELECT '9999' AS version_num", "newer version"),
        ("CREATE TABLE rounds (of_golf)", "already exists"),
        (None, "not a database"),
    ],
)
def test_a_foreign_file_is_refused_untouched(tmp_path, script, cause):
    path = tmp_path / "t.db"
    if script is None:
        path.write_text("my notes\n" * 50)
    else:
        with closing(sqlite3.connect(path)) as connection:
            connection.executescript(script)
    before = path.read_bytes()
    refusal = call_tbma("serve", "--port", 0, "--database", f"sqlite:///{path}", status=2).stderr
    assert cause in refusal
    assert path.read_bytes() == before


@pytest.mark.slow
def test_a_second_server_on_one_file_is_refused(processes, tmp_path):
    (tmp_path / "link.db").symlink_to(tmp_path / "t.db")
    processes.serve(f"sqlite:///{tmp_path}/t.db")
    second = "serve", "--port", 0, "--database", f"sqlite:///{tmp_path}/link.db"
    assert "another server is using" in call_tbma(*second, status=2).stderr
