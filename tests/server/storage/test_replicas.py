"""Several server processes on one PostgreSQL."""

import contextlib
import queue
import threading
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from tbma.settings import Settings
from tbma_server import running
from tbma_server._storage import sessions
from tbma_server._storage.database import open_database
from tbma_server._storage.store import Store
from tests.live import Network, read_until
from tests.postgres import create_the_first_format, execute, new_role
from tests.server.storage.locks import FORBID_ENDING, until

SETTINGS = {"devices": 6, "bins": 16, "snr_db": 6, "seed": 3, "detector": "map"}
SETTINGS["channel"] = {"fading": "rayleigh", "phase_error_deg": 10}


@pytest.fixture
def replicas(processes, postgres):
    with ThreadPoolExecutor() as pool:  # they race to create the tables
        return list(pool.map(processes.serve, [postgres] * 2))


def pair(processes, replicas, **settings):
    first = processes.enter_context(Network(replicas[0].url, **settings))
    return first, processes.enter_context(Network(replicas[1].url, first.name))


def test_results_equal_a_single_servers(processes, replicas):
    def play(nets):
        nets[0].join(*(f"{group}-{n}" for group in "pq" for n in range(3)))
        for group, net in zip("pq", nets, strict=True):
            processes.device(net, "--id", group, "--count", 3, "--rounds", 40, "--share-readings")
        return nets[1].outcomes(40), nets[0].read("/summary")

    with running() as url, Network(url, **SETTINGS) as single:
        assert play(pair(processes, replicas, **SETTINGS)) == play([single, single])


def test_only_one_of_two_racing_reports_is_taken(processes, replicas):
    nets = pair(processes, replicas, devices=1, bins=2)
    nets[0].join("a")
    with ThreadPoolExecutor() as pool:
        for round in range(30):
            answers = pool.map(lambda n, r=round: nets[n].report(r, a=n).status_code, (0, 1))
            taken = [int(status == 200) for status in answers]
            assert nets[round % 2].closed(round)["truth"]["histogram"] == taken


def test_streams_and_waiters_hear_of_the_other_replica(processes, replicas):
    first, second = pair(processes, replicas, devices=1)
    first.join("a")
    with second.stream("GET", "/events") as stream, ThreadPoolExecutor() as pool:
        waiter, lines = pool.submit(second.closed, 0), stream.iter_lines()
        first.report(0, a=9)
        assert read_until(lines, r"^id: (\d+)")[1] == "0"
        assert waiter.result()["truth"]["histogram"][9] == 1
        first.delete(first.url)
        assert not any(line.startswith("id:") for line in lines)


@contextlib.contextmanager
def listening(address):
    """Yield the queue of what a listener hears, once it has heard a commit."""
    speaker, listener = open_database(address), open_database(address)
    heard, stop, store = queue.Queue(), threading.Event(), Store(speaker)
    thread = threading.Thread(target=listener.listen, args=(heard.put, stop))
    thread.start()
    try:
        for _ in range(500):  # until the listener has connected
            store.create("n", Settings())
            store.delete("n")
            if not heard.empty():
                break
        assert heard.get(timeout=30) == "n"
        yield heard
    finally:
        stop.set()
        thread.join()
        speaker.close()
        listener.close()


def wait_to_hear(heard, network):
    while heard.get(timeout=10) != network:
        pass


def test_an_announcement_that_comes_during_the_listeners_query_is_heard(postgres, monkeypatch):
    """Before psycopg 3.2.4 it was lost. The slow watch on the tables would hide that."""
    end_silent, armed = sessions.end_silent, threading.Event()

    def announce_meanwhile(connection):
        if armed.is_set():
            armed.clear()
            connection.exec_driver_sql("SELECT 1")
            execute(postgres, "NOTIFY tbma, 'speaker meanwhile'")
        return end_silent(connection)

    monkeypatch.setattr(sessions, "end_silent", announce_meanwhile)
    with listening(postgres) as heard:
        armed.set()
        wait_to_hear(heard, "meanwhile")


def test_a_listener_that_may_not_end_sessions_warns_once_and_goes_on(postgres, caplog):
    execute(postgres, FORBID_ENDING)
    with new_role(postgres) as address, listening(address) as heard:
        for number in range(20):
            execute(postgres, f"NOTIFY tbma, 'speaker n{number}'")
            wait_to_hear(heard, f"n{number}")
    (warning,) = caplog.messages
    assert "GRANT EXECUTE ON FUNCTION pg_terminate_backend" in warning


def test_a_listener_that_keeps_failing_warns_once_and_recovers(postgres, monkeypatch, caplog):
    failures = [psycopg.OperationalError("out of order")] * 3

    def fail_at_first(_):
        if failures:
            raise failures.pop()
        return True

    with listening(postgres) as heard:
        monkeypatch.setattr(sessions, "end_silent", fail_at_first)
        until(lambda: not failures)
        until(lambda: execute(postgres, "NOTIFY tbma, 'speaker again'") or "again" in heard.queue)
    (warning,) = caplog.messages
    assert "out of order" in warning


def test_a_deadline_fires_after_its_replica_has_died(processes, replicas):
    first, second = pair(processes, replicas, devices=2, deadline_s=1)
    first.join("a", "b")
    first.report(0, a=0).raise_for_status()
    replicas[0].kill()
    # Nothing reaches the survivor after this request, so only its own timers can close the round.
    with second.stream("GET", "/events?after=-1") as stream:
        assert read_until(stream.iter_lines(), '"closed_by":"(.*?)"')[1] == "deadline"


def test_rounds_on_a_clock_go_on_after_their_replica_has_died(processes, replicas):
    first, second = pair(processes, replicas, devices=1, deadline_s=0.5, deadline_from="opening")
    first.join("a")
    replicas[0].kill()
    assert second.closed(2)["reported"] == 0
    assert (second.read()["state"], second.read()["open_round"]) == ("waiting", 3)


@pytest.mark.parametrize("level", ["repeatable read", "serializable"])
def test_the_default_isolation_level_does_not_matter(postgres, level):
    name = postgres.rpartition("/")[2]
    execute(postgres, f"ALTER DATABASE {name} SET default_transaction_isolation = '{level}'")
    create_the_first_format(postgres)
    with ThreadPoolExecutor(8) as pool:
        for database in list(pool.map(open_database, [postgres] * 2)):  # they race to upgrade it
            database.close()
        with (
            running(postgres) as one,
            running(postgres) as other,
            Network(one, devices=100) as first,
            Network(other, first.name) as second,
        ):
            first.join(*(f"d{n}" for n in range(100)))
            for net in (first, second):  # FastAPI builds its routes lazily, and not thread-safely
                net.get("/nowhere")
            sent = pool.map(lambda n: (first, second)[n % 2].report(0, **{f"d{n}": 1}), range(100))
            assert {answer.status_code for answer in sent} == {200}


def test_devices_move_to_the_surviving_replica(processes, replicas):
    first, second = pair(processes, replicas, devices=8)
    first.server = ",".join(replica.url for replica in replicas)
    processes.device(first, "--count", 8)
    second.closed(2)
    replicas[0].kill()
    assert second.closed(second.read()["open_round"] + 3)["reported"] == 8
