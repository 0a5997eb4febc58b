"""Maximum a posteriori detection, for a given prior. It is not in the paper."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import wrightomega

from tbma._arguments.arrays import as_floats, broadcast
from tbma._arguments.scalars import real
from tbma._common.arrays import Floats, Integers
from tbma.detectors._sic import as_rows, largest, sic
from tbma.errors import InvalidInputError


def map_histogram(
    received: ArrayLike, devices: ArrayLike, noise_std: float, prior: ArrayLike
) -> Integers:
    """Return the likeliest histograms (..., N) of K devices that pick bins from `prior` (..., N).

    They minimise Σ (x_n − k_n)²/(2σ²) − k_n ln p_n + ln k_n!. The k-th device in bin n gains
    (x_n − k + ½)/σ² + ln p_n − ln k, which falls with k, so the K largest gains are the answer.

    >>> map_histogram([0.55, 0.45], 1, 0.3, prior=[0.1, 0.9]).tolist()
    [0, 1]
    """
    values, chances = as_floats("received", received), as_floats("prior", prior)
    if not (chances > 0).all():
        raise InvalidInputError("a prior must be above 0 in every bin")
    if chances.ndim > values.ndim:  # several priors for one round
        values = broadcast("received", values, chances.shape)
    broadcast("prior", chances, values.shape)
    variance = as_std(noise_std) ** 2
    if variance == 0:
        return sic(values, devices)
    # Times σ², and less a constant, the gain is y_n − k − σ² ln k.
    scores, totals, shape = as_rows(values + variance * np.log(chances), devices)
    most = totals.max(initial=0)
    # Both give the same answer. These are their costs in nanoseconds, roughly.
    few = most * (8000 + scores.size / 2) < math.log2(2 * most + 2) * (30_000 + 80 * scores.size)
    counts = (_one_by_one if few else _by_bisection)(scores, totals, variance)
    return counts.astype(np.int64, copy=False).reshape(shape)


def as_std(given: object) -> float:
    if not 0 <= (std := real("noise_std", given)) < math.inf:
        raise InvalidInputError(f"noise_std must be finite and 0 or more, not {std}")
    return std


def _one_by_one(scores: Floats, totals: Floats, variance: float) -> Integers:
    """Hand out the devices in turn, at a cost of N·K."""
    taken = np.arange(totals.max(initial=0) + 1)
    costs, gains = taken + variance * np.log1p(taken), scores.copy()
    counts = np.zeros(scores.size, dtype=np.int64)
    starts = np.arange(0, scores.size, scores.shape[1])
    flat_scores, flat_gains = scores.ravel(), gains.ravel()
    for wanted in totals > taken[:-1, None]:
        best = gains.argmax(axis=1) + starts
        counts[best] = now = counts[best] + wanted
        flat_gains[best] = flat_scores[best] - costs[now]
    return counts


def _by_bisection(scores: Floats, totals: Floats, variance: float) -> Floats:
    """Find the level that the K largest gains lie above, at a cost of N·log K."""

    def above(level: Floats) -> Floats:
        """Count each bin's gains above `level`, by solving k + σ² ln k = y_n − level."""
        room = (scores - level[:, None]) / variance - np.log(variance)
        return np.asarray(np.floor(variance * wrightomega(room)))

    # At most K gains lie above `high`, and more than K above `high − width`. A bin's gains are at
    # least 1 apart, so once the width is ½, each bin has at most one more device to get.
    most = totals.max(initial=0) + 1
    width = most + variance * np.log(most)
    high = scores.max(axis=1) - 0.5
    counts = np.zeros(scores.shape)
    while width > 0.5:
        width /= 2
        lower = above(high - width)
        fits = lower.sum(axis=1) <= totals
        high[fits] -= width
        counts[fits] = lower[fits]
    counts += largest(scores - counts - variance * np.log1p(counts), totals - counts.sum(axis=1))
    return counts
