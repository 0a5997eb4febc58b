"""Committed reports a second, on SQLite."""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from statistics import median

from benchmarks.harness import (
    blast,
    encode,
    joined,
    one_hot,
    post,
    served,
    short,
    show,
    single_rate,
)

HERE = Path(__file__).parent


def wrk(url):
    """Return the requests that were answered in three seconds, and their rate."""
    command = ["wrk", "-t1", "-c64", "-d3s", "-s", HERE / "reports.lua", url]
    output = subprocess.check_output(command, text=True)
    assert "Non-2xx" not in output, output
    return int(re.search(r"(\d+) requests in", output)[1]), float(
        output.split("Requests/sec:")[1].split()[0]
    )


def against_parsing(processes, server):
    yardstick = subprocess.Popen([sys.executable, HERE / "parse_only.py"], stdout=subprocess.PIPE)
    processes.enter_context(yardstick)
    processes.callback(yardstick.kill)
    url = f"http://127.0.0.1:{int(yardstick.stdout.readline())}/report"
    ours, theirs = [], []
    for _ in range(3):
        with joined(server, 200_000) as net:
            answered, rate = wrk(f"{net.url}/rounds/0/symbols")
            assert net.read("/rounds/0")["reported"] >= answered
            net.delete(net.url)
        ours.append(rate)
        theirs.append(wrk(url)[1])
    single, parsed = median(ours), median(theirs)
    beside = f"{single:,.0f} against {parsed:,.0f} for parsing alone"
    show("single one-hot reports, 64 connections", f"{single / parsed:.2f}x", beside)
    return single


def batch_rate(server, form):
    """Two gateways of 10,000 devices send batches of 1,000. Closing the rounds is included."""
    bodies = [encode([form(n) for n in range(at, at + 1000)]) for at in range(0, 10_000, 1000)]
    with joined(server, 10_000) as first, joined(server, 10_000) as second:
        seconds = blast(
            (server.port, [post(net, round, body) for round in range(20) for body in bodies])
            for net in (first, second)
        )
        assert first.read()["open_round"] == second.read()["open_round"] == 20
    return 400_000 / seconds


def main():
    if not shutil.which("wrk"):
        sys.exit("this benchmark needs wrk")
    with served() as (processes, server):
        single = against_parsing(processes, server)
        for name, form in (("indices", short), ("one-hot vectors", one_hot)):
            rate = median(batch_rate(server, form) for _ in range(3))
            beside = f"single reports: {rate:,.0f} a second"
            show(f"batches of 1,000 {name}", f"{rate / single:.1f}x", beside)
        rates = {}
        for members in (10_000, 100_000, 1_000_000):
            with joined(server, members) as net:
                rates[members] = single_rate([net], [server.port], 9_984)
            beside = f"that among 10,000: {rates[members]:,.0f} a second"
            show(
                f"a report's cost among {members:,} members",
                f"{rates[10_000] / rates[members]:.2f}x",
                beside,
            )
