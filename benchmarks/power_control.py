"""A sweep under `mmse` with one antenna, against a NumPy loop over as many trials."""

from functools import partial

import numpy as np

from benchmarks.harness import best_seconds, show
from benchmarks.schemes import BINS, CENTRES, DEVICES, SNR_DB, compare
from tbma.channel import noise_std
from tbma.detectors import sic
from tbma_lab.sweep import sweep

STD = noise_std(SNR_DB)


def mmse(generator, rounds):
    """Return what each device counts as, and α."""
    q = generator.rayleigh(0.5**0.5, (rounds, DEVICES))
    rising = np.sort(q, axis=1)
    alpha = (rising.cumsum(axis=1) / (STD**2 + (rising**2).cumsum(axis=1))).max(axis=1)
    return np.minimum(1, alpha[:, None] * q), alpha


def analog(generator, readings, arrivals, alpha):
    noise = alpha * generator.normal(0, STD / 3**0.5, len(alpha))
    return ((arrivals * readings).sum(axis=1) + noise) / DEVICES


def tbma(generator, readings, arrivals, alpha):
    rounds = len(alpha)
    cells = ((readings + 1) * (BINS / 2)).astype(int) + BINS * np.arange(rounds)[:, None]
    received = np.bincount(cells.ravel(), arrivals.ravel(), rounds * BINS).reshape(rounds, BINS)
    received += alpha[:, None] * generator.normal(0, STD, received.shape)
    return sic(received, DEVICES) @ CENTRES / DEVICES


def by_hand(scheme, trials, block):
    """It draws no phases, knows the energy, and computes no interval."""
    generator, squares = np.random.default_rng(1), 0.0
    for _ in range(trials // block):
        readings = generator.uniform(-1, 1, (block, DEVICES))
        result = scheme(generator, readings, *mmse(generator, block))
        squares += ((result - readings.mean(axis=1)) ** 2).sum()
    return squares / trials


def swept(scheme, trials, antennas=1):
    channel = {"fading": "rayleigh", "power_control": "mmse", "antennas": antennas}
    settings = {"snr_db": SNR_DB, "seed": 1, "precision": 1e-6, "max_trials": trials}
    return sweep(schemes=scheme.__name__, channel=channel, **settings)[-1].value


def main():
    for scheme, trials in ((analog, 10**6), (analog, 10**5), (tbma, 10**5)):
        compare(swept, by_hand, scheme, trials)
    four, one = best_seconds(*(partial(swept, tbma, 20_000, each) for each in (4, 1)), repeats=3)
    show("tbma, 20,000 trials, 4 antennas", f"{four / one:.1f}x", f"one antenna: {one:.3f} s")
