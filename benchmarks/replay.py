"""Replayed rounds through a real server, against seeding and drawing each round's noise."""

import os
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import best_seconds, show
from tbma_lab.replay import replay
from tests.live import Processes

ROUNDS, YEAR = 20_000, 525_600


def readings(rounds):
    days = np.arange(rounds)[:, None] / 1440
    weather = 12 - 9 * np.cos(2 * np.pi * days / 365) - 4 * np.cos(2 * np.pi * days)
    return (weather + np.random.default_rng(1).normal(0, 0.7, (rounds, 10))).round(2)


def floor():
    for round in range(ROUNDS):
        seeds = np.random.SeedSequence(1, spawn_key=(round,))
        np.random.Generator(np.random.PCG64(seeds)).normal(0, 1, 128)


def command(rounds):
    """Return the seconds, the peak memory and the peak size of the temporary files."""
    with tempfile.TemporaryDirectory() as name, Processes() as processes:
        folder, largest = Path(name), 0
        (temporary := folder / "temporary").mkdir()
        np.savetxt(folder / "in.csv", readings(rounds), "%.2f", ",")
        files = folder / "in.csv", "--out", folder / "out.csv", "--plot", folder / "plot.png"
        start = time.perf_counter()
        process = processes.start("replay", *files, env={"TMPDIR": str(temporary)})
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            sizes = (os.path.getsize(it) for it in temporary.rglob("*.db*") if it.exists())
            largest = max(largest, sum(sizes))
            time.sleep(0.2)
        assert ended[1] == 0
        return time.perf_counter() - start, ended[2].ru_maxrss * 1024 / 1e6, largest / 1e6


def main():
    ours, least = best_seconds(partial(replay, readings(ROUNDS), seed=1), floor, repeats=3)
    beside = f"{ours / ROUNDS * 1e6:.0f} us against {least / ROUNDS * 1e6:.0f} us"
    show(f"replay(), {ROUNDS:,} rounds, K = 10, N = 128, sic", f"{ours / least:.1f}x", beside)
    for rounds in (YEAR // 10, YEAR):
        seconds, memory, disk = command(rounds)
        beside = f"{seconds:.0f} s; {memory:.0f} MB; temporary database {disk:.0f} MB"
        ratio = seconds / rounds / (least / ROUNDS)
        show(f"tbma replay, {rounds:,} rounds from a file, with a plot", f"{ratio:.1f}x", beside)
