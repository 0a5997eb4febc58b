"""A sweep of an own scheme, against its author's own NumPy loop over as many trials."""

from functools import partial

import numpy as np

from benchmarks.harness import best_seconds, show
from tbma.channel import noise_std
from tbma_lab.sweep import sweep

DEVICES, BINS, SNR_DB = 10, 128, 10
CENTRES = np.linspace(-1, 1, 2 * BINS + 1)[1::2]


class Amplitude:
    energy = 1 / 3

    def __init__(self, setup):
        pass

    def send(self, readings):
        return readings[..., None]

    def receive(self, received, devices, noise_std):
        return {"mean": received[..., 0] / devices}


class Codebook:
    """A codeword of 64 real numbers for each bin, and the linear estimate of the mean."""

    energy = 1

    def __init__(self, setup):
        words = np.random.default_rng(1).normal(size=(BINS, 64))
        self.words = words / np.linalg.norm(words, axis=1, keepdims=True)
        self.weights = np.linalg.pinv(self.words) @ CENTRES

    def send(self, readings):
        return self.words[((readings + 1) * (BINS / 2)).astype(int)]

    def receive(self, received, devices, noise_std):
        return {"mean": (received * self.weights).sum(axis=-1) / devices}


def by_hand(scheme, trials, block):
    """It knows the energy, and computes no interval."""
    generator, built, squares = np.random.default_rng(1), scheme(None), 0.0
    std = noise_std(SNR_DB) * scheme.energy**0.5
    for _ in range(trials // block):
        readings = generator.uniform(-1, 1, (block, DEVICES))
        total = built.send(readings).sum(axis=-2)
        received = total + generator.normal(0, std, total.shape)
        result = built.receive(received, DEVICES, std)["mean"]
        squares += ((result - readings.mean(axis=-1)) ** 2).sum()
    return squares / trials


def swept(scheme, trials):
    settings = {"snr_db": SNR_DB, "seed": 1, "precision": 1e-6, "max_trials": trials}
    return sweep(schemes=scheme, **settings)[-1].value


def compare(swept, by_hand, scheme, trials):
    """Time both ways, once they are seen to measure the same."""
    assert abs(swept(scheme, trials) / by_hand(scheme, trials, 1000) - 1) < 0.05
    loops = [partial(by_hand, scheme, trials, block) for block in (1000, 10_000)]
    ours, *theirs = best_seconds(partial(swept, scheme, trials), *loops, repeats=5)
    beside = f"the loop at its better block size: {ours:.3f} s against {min(theirs):.3f} s"
    show(f"{scheme.__name__}, {trials:,} trials", f"{ours / min(theirs):.2f}x", beside)


def main():
    for scheme, trials in ((Amplitude, 10**6), (Amplitude, 10**5), (Codebook, 10**5)):
        compare(swept, by_hand, scheme, trials)
