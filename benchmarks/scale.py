"""Many devices in one process."""

import itertools
from datetime import datetime
from statistics import median

from benchmarks.harness import served, show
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
