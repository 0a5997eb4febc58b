"""What a deadline buys, on live networks. Usage: deadlines.py [MEAN_DELAY_S [ROUNDS]]

It saves deadlines.png. Requests count against the deadline, so a busy machine needs a longer delay.
"""

import itertools
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import httpx
import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import quad
from scipy.stats import binom

from tbma_device import running_devices
from tbma_server import running

DEVICES, BINS = 16, 128
DEADLINES = (0.5, 1, 2, 3)  # in mean delays
DROPOUTS = (0, 0.2)
CASES = list(itertools.product(DROPOUTS, DEADLINES))


def measure(server, seed, dropout, deadline, delay_s, rounds):
    """Run a network. Return its rounds' lengths, shares of the devices and squared errors."""
    name = f"deadline{seed}"
    url = f"{server}/v1/networks/{name}"
    settings = {"devices": DEVICES, "bins": BINS, "snr_db": 20, "seed": seed}
    clock = {"deadline_s": deadline * delay_s, "deadline_from": "opening"}
    httpx.put(url, json=settings | clock, timeout=60).raise_for_status()

    readings = np.random.default_rng(seed).uniform(-1, 1, (DEVICES, rounds))
    sensors = {f"d{k}": iter(row).__next__ for k, row in enumerate(readings)}
    where = {"server": server, "network": name, "rounds": rounds, "interval_s": 0}
    with running_devices(sensors, **where, dropout=dropout, delay_s=delay_s, seed=seed) as devices:
        devices.wait()

    closed = httpx.get(f"{url}/rounds", params={"limit": rounds}, timeout=60).json()["items"]
    ends = [datetime.fromisoformat(round["closed_at"]).timestamp() for round in closed]
    shares = np.array([round["transmitters"] for round in closed]) / DEVICES
    means = np.array([round["results"]["mean"] for round in closed], dtype=float)
    errors = means - readings.mean(axis=0)
    return np.diff(ends) / delay_s, shares, errors[shares > 0] ** 2


def predict(dropout, deadline):
    """Return a round's expected length and share, and its squared error if it is not empty."""

    def arrived_by(time):
        return (1 - dropout) * (1 - np.exp(-time))

    length = quad(lambda time: 1 - arrived_by(time) ** DEVICES, 0, deadline)[0]
    counts = np.arange(1, DEVICES + 1)
    chances = binom.pmf(counts, DEVICES, arrived_by(deadline))
    variance, quantization = 1 / 3, (2 / BINS) ** 2 / 12
    squared_error = variance * (1 / counts - 1 / DEVICES) + quantization / counts
    return length, arrived_by(deadline), np.average(squared_error, weights=chances)


def run(delay_s, rounds):
    """Measure all cases side by side."""
    with running() as server, ThreadPoolExecutor(len(CASES)) as pool:
        runs = {
            case: pool.submit(measure, server, seed, *case, delay_s, rounds)
            for seed, case in enumerate(CASES)
        }
        return {case: done.result() for case, done in runs.items()}


def draw(measured, delay_s, rounds):
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    panels = figure.subplots(1, 3)
    titles = "Length of a round (mean delays)", "Share of devices in it", "MSE of the mean"
    fine = np.linspace(0.3, max(DEADLINES) + 0.2, 80)
    for dropout, colour, marker in zip(DROPOUTS, ("#0072b2", "#d55e00"), "os", strict=True):
        theory = np.transpose([predict(dropout, deadline) for deadline in fine])
        for n, panel in enumerate(panels):
            samples = [measured[dropout, deadline][n] for deadline in DEADLINES]
            means = [sample.mean() for sample in samples]
            bars = [2 * sample.std(ddof=1) / np.sqrt(sample.size) for sample in samples]
            panel.plot(fine, theory[n], color=colour, lw=1, label=f"theory, dropout {dropout}")
            label = f"live, dropout {dropout}"
            panel.errorbar(DEADLINES, means, bars, fmt=marker, color=colour, ms=4, label=label)
            panel.set_title(titles[n], fontsize=10)
            panel.set_xlabel("Deadline (mean delays)")
            panel.grid(color="#e3e3e3")
    panels[2].set_yscale("log")
    panels[0].legend(frameon=False, fontsize=9, loc="upper left")
    figure.suptitle(
        f"{DEVICES} devices, mean delay {delay_s:g} s, readings uniform on (−1, 1), {BINS} bins, "
        f"20 dB,\ndeadline from the opening, {rounds} rounds a point, bars of two standard errors",
        fontsize=10,
    )
    figure.savefig("deadlines.png", dpi=160)


def main(delay_s=2.0, rounds=30):
    draw(run(float(delay_s), int(rounds)), float(delay_s), int(rounds))


if __name__ == "__main__":
    main(*sys.argv[1:])
