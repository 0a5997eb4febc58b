"""Many devices in one process."""

import itertools
import time
from datetime import datetime
from statistics import median

from benchmarks.harness import joined, served, show
from tests.live import Network, peak_megabytes


def seconds_a_round(net, rounds, devices):
    net.closed(rounds - 1)
    items = net.read("/rounds", limit=rounds)["items"]
    assert {(item["closed_by"], item["reported"]) for item in items} == {("complete", devices)}
    times = [datetime.fromisoformat(item["closed_at"]) for item in items]
    return median((b - a).total_seconds() for a, b in itertools.pairwise(times))


def main():
    with served() as (processes, server):
        for count, rounds, mode in ((1000, 20, []), (100_000, 8, ["--batch"])):
            with Network(server.url, devices=count, deadline_s=5) as net:
                fleet = processes.device(net, "--count", count, "--share-readings", *mode)
                seconds = seconds_a_round(net, rounds, count)
                beside = f"a round, none missed; {peak_megabytes(fleet.pid):.0f} MB"
                show(" ".join([f"--count {count}", *mode]), f"{seconds:.2f} s", beside)
                fleet.kill()

        with joined(server, 1) as small, Network(server.url, devices=100_000) as large:
            rounds = itertools.count()

            def latency():
                start = time.perf_counter()
                small.report(next(rounds), d0=0).raise_for_status()
                return time.perf_counter() - start

            alone = median(latency() for _ in range(300))
            fleet = processes.device(large, "--count", 100_000, "--batch", "--share-readings")
            large.closed(0)
            beside_large = []
            while len(beside_large) % 20 or large.read()["open_round"] < 6:
                beside_large.append(latency())
            show(
                "a small network's slowest round beside that gateway",
                f"{max(beside_large) * 1e3:.0f} ms",
                f"median {median(beside_large) * 1e3:.1f} ms; alone {alone * 1e3:.1f} ms",
            )
