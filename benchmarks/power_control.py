"""A sweep under `mmse` with one antenna, against a NumPy loop. And how good the beam is."""

from functools import partial
from unittest import mock

import numpy as np

from benchmarks.harness import best_seconds, show
from benchmarks.schemes import BINS, CENTRES, DEVICES, SNR_DB, compare
from tbma.channel import _beam, max_min_beam, noise_std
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


def weakest_db(h):
    seen = np.einsum("rkm,rm->rk", h, max_min_beam(h).conj())
    return 20 * np.log10(abs(seen).min(axis=1)).mean()


def beams():
    """Compare the search with one of 16 times the starts and twice the steps."""
    for shape in ((1000, 10, 4), (200, 100, 2), (200, 100, 8), (40, 1000, 8)):
        real, imaginary = np.random.default_rng(1).normal(size=(2, *shape))
        h = real + 1j * imaginary
        with mock.patch.multiple(_beam, _STARTS=64, _STEPS_PER_DECADE=40):
            thorough = weakest_db(h)
        gap = thorough - weakest_db(h)
        show(f"beam, {shape[1]} devices, {shape[2]} antennas", f"{gap:.2f} dB", "behind")


def main():
    beams()
    for scheme, trials in ((analog, 10**6), (analog, 10**5), (tbma, 10**5)):
        compare(swept, by_hand, scheme, trials)
    four, one = best_seconds(*(partial(swept, tbma, 20_000, each) for each in (4, 1)), repeats=3)
    show("tbma, 20,000 trials, 4 antennas", f"{four / one:.1f}x", f"one antenna: {one:.3f} s")
