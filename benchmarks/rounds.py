"""Rounds a second with ten device processes, and a device's memory, against Flower.

Also what a receive beam costs a round, what the device's own transport saves against httpx's, and
a gateway of a million devices.
"""

import asyncio
import os
import resource
import socket
import subprocess
import sys
import tempfile
import threading
import time
from datetime import datetime
from pathlib import Path
from statistics import median

from benchmarks.harness import joined, one_hot, served, show
from tbma.limits import MAX_DEVICES
from tbma_device import Client
from tests.live import Network, Processes, free_port, peak_megabytes, read_until
from tests.support import ROOT

ROUNDS, WARM_UP = 600, 100
FLOWER_PYTHON = ROOT / ".venv-flower/bin/python"


def ours():
    with served() as (processes, server), Network(server.url, devices=10) as net:
        devices = [processes.device(net) for _ in range(10)]
        first, last = (
            datetime.fromisoformat(net.closed(n)["closed_at"]) for n in (WARM_UP, ROUNDS)
        )
        assert {item["reported"] for item in net.read("/rounds", limit=ROUNDS)["items"]} == {10}
        return (ROUNDS - WARM_UP) / (last - first).total_seconds(), peak_megabytes(devices[0].pid)


def flower():
    port = free_port()
    with Processes() as processes:

        def start(role):
            script = Path(__file__).with_name("flower_sum.py")
            process = subprocess.Popen(
                [FLOWER_PYTHON, script, role, f"127.0.0.1:{port}", str(ROUNDS), str(WARM_UP)],
                env=os.environ | {"FLWR_TELEMETRY_ENABLED": "0", "FLWR_DISABLE_UPDATE_CHECK": "1"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
            )
            processes.enter_context(process)
            processes.callback(process.kill)
            return process

        server = start("server")
        while server.poll() is None:  # its clients give up on a port that is not open yet
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        clients = [start("client") for _ in range(10)]
        return float(server.stdout.readline()), peak_megabytes(clients[0].pid)


def transports(devices=10, rounds=200):
    """Return the CPU seconds of a report, and rounds a second: on our transport, and httpx's."""

    async def take_part(address, name, device):
        async with Client(address, name) as client:
            for round in range(rounds):
                await client.report(round, [one_hot(device)], wait_s=15)

    async def measure(address, name):
        cpu, start = time.process_time(), time.perf_counter()
        await asyncio.gather(*(take_part(address, name, device) for device in range(devices)))
        return (time.process_time() - cpu) / devices / rounds, rounds / (
            time.perf_counter() - start
        )

    def run(address):
        with joined(server, devices) as net:
            return asyncio.run(measure(address, net.name))

    with served() as (_, server):
        # A user's name in the URL, which the server ignores, leaves the requests to httpx.
        runs = [(*run(server.url), *run(server.url.replace("//", "//me@"))) for _ in range(5)]
    return map(median, zip(*runs, strict=True))


def beams(devices=10, rounds=300):
    """Return the seconds of a live round without fading, with one antenna, and with four.

    Each device reports in a request of its own, and waits for the round to close.
    """

    async def take_part(name, device):
        async with Client(server.url, name) as client:
            for round in range(rounds):
                await client.report(round, [one_hot(device)], wait_s=15)

    async def measure(name):
        start = time.perf_counter()
        await asyncio.gather(*(take_part(name, device) for device in range(devices)))
        return (time.perf_counter() - start) / rounds

    def run(channel):
        with joined(server, devices, channel=channel) as net:
            return asyncio.run(measure(net.name))

    mmse = {"fading": "rayleigh", "power_control": "mmse"}
    with served() as (_, server):
        runs = [[run(it) for it in ({}, mmse, mmse | {"antennas": 4})] for _ in range(5)]
    return map(median, zip(*runs, strict=True))


def cap_memory():
    resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))


def gateway(database):
    """Run a million devices against a deadline of 2 s, and then against the one that they advise.

    Return that advice, the seconds of a full round, and the gateway's megabytes.
    """
    with Processes() as processes:
        server = processes.serve(database, preexec_fn=cap_memory)
        net = processes.enter_context(Network(server.url, devices=1, deadline_s=2))
        devices = processes.device(net, "--count", MAX_DEVICES, "--batch", preexec_fn=cap_memory)
        (limit := threading.Timer(600, devices.kill)).start()
        processes.callback(limit.cancel)
        advice_s = int(read_until(devices.stderr, r"deadline_s .* to (\d+) or more")[1])
        net.patch(net.url, json={"deadline_s": advice_s}).raise_for_status()
        ends = []
        for round in (1, 2, 3):
            while (closed := net.read(f"/rounds/{round}", wait=10))["state"] == "open":
                assert devices.poll() is None, "the gateway has stopped, or run out of time"
            assert closed["reported"] == MAX_DEVICES, closed["reported"]
            ends.append(time.perf_counter())
        return advice_s, (ends[2] - ends[0]) / 2, peak_megabytes(devices.pid)


def main():
    plain, one, four = beams()
    beside = f"{four * 1e3:.1f} against {plain * 1e3:.1f} ms; one antenna: {one * 1e3:.1f} ms"
    show("a live round with 4 antennas, against one without fading", f"{four / plain:.2f}x", beside)
    cpu, rate, their_cpu, their_rate = transports()
    beside = f"{cpu * 1e6:.0f} against {their_cpu * 1e6:.0f} microseconds"
    show("a report's CPU time on our transport, against httpx's", f"{cpu / their_cpu:.2f}x", beside)
    beside = f"{rate:.0f} against {their_rate:.0f}"
    show("  and rounds a second of ten devices in a process", f"{rate / their_rate:.2f}x", beside)
    with tempfile.TemporaryDirectory() as folder:
        advice_s, round_s, megabytes = gateway(f"sqlite:///{folder}/bench.db")
    beside = f"it advised a deadline of {advice_s} s, and took {megabytes:.0f} MB"
    show("a full round of a gateway with a million devices", f"{round_s:.1f} s", beside)
    if not FLOWER_PYTHON.exists():
        sys.exit("this benchmark needs Flower, which `make bench` installs")
    runs = [(*ours(), *flower()) for _ in range(3)]
    rate, memory, their_rate, their_memory = map(median, zip(*runs, strict=True))
    beside = f"{rate:.0f} against Flower's {their_rate:.0f}"
    show("rounds a second", f"{rate / their_rate:.2f}x", beside)
    show("memory of one device", f"{memory:.0f} MB", f"Flower's: {their_memory:.0f} MB")
