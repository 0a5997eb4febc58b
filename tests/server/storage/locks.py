"""Bringing about locks that are not given back, and waiting for what follows."""

import contextlib
import threading
import time

import httpx
import psycopg

from tbma.errors import UnavailableError
from tbma_server import running
from tests.live import Network, Processes
from tests.relay import MARK, Relay

CROWD = [f"d{number}" for number in range(3000)]
FORBID_ENDING = "REVOKE EXECUTE ON FUNCTION pg_terminate_backend FROM PUBLIC"  # in this database


def limited(address, silence="2s", lock="200ms"):
    limits = f"-cidle_in_transaction_session_timeout%3D{silence}%20-clock_timeout%3D{lock}"
    return f"{address}?options={limits}"


def until(look):
    for _ in range(3000):
        if found := look():
            return found
        time.sleep(0.01)
    raise AssertionError("it never happened")


def stuck_in(postgres, wait_event):
    """Return the session that waits for its client within a statement."""
    query = """SELECT pid FROM pg_stat_activity
        WHERE datname = current_database() AND state = 'active' AND wait_event = %s"""
    with psycopg.connect(postgres, autocommit=True) as admin:
        return until(lambda: admin.execute(query, [wait_event]).fetchone())[0]


def in_background(call):
    def run():
        with contextlib.suppress(httpx.HTTPError, UnavailableError, psycopg.Error):
            call()

    threading.Thread(target=run, daemon=True).start()


def answers(ask):
    """Ask until the answer is not 503, and return all answers."""
    seen = [ask()]
    while seen[-1].status_code == 503:
        assert len(seen) < 100
        seen.append(ask())
    return seen


def freeze_in_a_report(processes, address, postgres):
    """Leave a replica halfway through writing the reports of network 'n'."""
    relay = processes.enter_context(Relay(address))
    net = processes.enter_context(Network(processes.serve(relay.address).url, "n"))
    reports = [{"device": device, "index": 1} for device in CROWD]
    reports[len(CROWD) // 2]["reading"] = float(MARK)
    in_background(lambda: net.post("/rounds/0/symbols", json=reports))
    assert relay.stopped.wait(60)
    stuck_in(postgres, "ClientRead")


def check_that_a_frozen_replica_loses_its_lock(address, postgres):
    with running(address) as url, Network(url, "n", devices=1) as net:
        net.join(*CROWD)
        with Processes() as processes:
            freeze_in_a_report(processes, address, postgres)
            *refusals, taken = answers(lambda: net.report(0, d0=2))
    assert refusals
    assert all("lock" in refusal.json()["detail"] for refusal in refusals)
    assert taken.json()["reported"] == 1  # and so none of the frozen replica's
    return len(refusals)
