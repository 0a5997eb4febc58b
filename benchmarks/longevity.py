"""One server as its stored rounds grow a hundredfold. Ten devices, 128 bins."""

from functools import partial
from pathlib import Path

import psutil

from benchmarks.harness import best_seconds, blast, encode, joined, post, served, short, show

BODY = encode([short(n) for n in range(10)])


def play(server, net, start, stop):
    return blast([(server.port, (post(net, round, BODY) for round in range(start, stop)))])


def megabytes(server):
    return sum(path.stat().st_size for path in Path(server.folder).iterdir()) / 1e6


def main():
    with served() as (_, server), joined(server, 10) as net:
        done = 0
        for rounds in (1000, 10_000, 100_000):
            play(server, net, done, rounds - 500)
            round = play(server, net, rounds - 500, rounds) / 500
            page, summary, export = best_seconds(
                partial(net.read, "/rounds", after=rounds - 101),
                partial(net.read, "/summary"),
                partial(net.get, "/rounds.csv"),
                repeats=3,
            )
            done = rounds
            show(
                f"{rounds:,} rounds: the server's memory",
                f"{psutil.Process(server.pid).memory_info().rss / 1e6:.0f} MB",
                f"a round {round * 1e3:.2f} ms, a page {page * 1e3:.1f} ms, the summary "
                f"{summary * 1e3:.1f} ms, an exported row {export / rounds * 1e6:.0f} us, "
                f"disk {megabytes(server):.0f} MB",
            )
    with served() as (_, server), joined(server, 10, keep_rounds=1000) as net:
        for start in (0, 5000):
            play(server, net, start, start + 5000)
            show(
                f"keep_rounds 1,000: disk after {start + 5000:,} rounds",
                f"{megabytes(server):.1f} MB",
            )
