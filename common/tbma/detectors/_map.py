"""Maximum a posteriori detection, for a given prior. It is not in the paper."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import wrightomega

from tbma._arguments.arrays import as_floats, broadcast
from tbma._arguments.scalars import real
from tbma._common.arrays import Floats, Integers
from tbma.channel._effects import NoiseStd, rearranged
from tbma.detectors._sic import as_rows, mark_largest, sic
from tbma.errors import InvalidInputError

_LEAST_VARIANCE = 1e-100  # for a noiseless round among noisy ones


def map_histogram(
    received: ArrayLike, devices: ArrayLike, noise_std: ArrayLike, prior: ArrayLike
) -> Integers:
    """Return the likeliest histograms (..., N) of K devices that pick bins from `prior` (..., N).

    They minimise Σ (x_n − k_n)²/(2σ²) − k_n ln p_n + ln k_n!. The k-th device in bin n gains
    (x_n − k + ½)/σ² + ln p_n − ln k, which falls with k, so the K largest gains are the answer.

    >>> map_histogram([0.55, 0.45], 1, 0.3, prior=[0.1, 0.9]).tolist()
    [0, 1]

    Args:
        received: The noisy sums, (..., N).
        devices: K: one number, or (...).
        noise_std: σ: one number, or (...).
        prior: Each bin's probability, above 0.

    Returns:
        Whole counts that add up to K.

    Raises:
        InvalidInputError: If the shapes do not fit, or a value is out of range.
    """
    values, chances = as_floats("received", received), as_floats("prior", prior)
    if not (chances > 0).all():
        raise InvalidInputError("a prior must be above 0 in every bin")
    if chances.ndim > values.ndim:  # several priors for one round
        values = broadcast("received", values, chances.shape)
    broadcast("prior", chances, values.shape)
    std = as_std(noise_std, values.shape[:-1])
    if not np.any(std):
        return sic(values, devices)
    variance = np.maximum(np.square(std), _LEAST_VARIANCE)[..., None]
    # Times σ², and less a constant, the gain is y_n − k − σ² ln k.
    scores, totals, shape = as_rows(values + variance * np.log(chances), devices)
    most_devices = totals.max(initial=0)
    # Both ways give the same answer, so take the one that is roughly quicker. Each time is a
    # number of passes, times a pass's measured nanoseconds: a fixed part, and a part per score.
    one_by_one_ns = most_devices * (8000 + scores.size / 2)
    bisection_ns = math.log2(2 * most_devices + 2) * (30_000 + 80 * scores.size)
    hand_out = _one_by_one if one_by_one_ns < bisection_ns else _by_bisection
    counts = hand_out(scores, totals, variance.reshape(-1, 1))
    return counts.astype(np.int64, copy=False).reshape(shape)


def as_std(given: Any, batch: tuple[int, ...]) -> NoiseStd:
    """Return one σ as it is, and several in the shape of the batch."""
    if isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0:
        stds: Floats = broadcast("noise_std", as_floats("noise_std", given), batch)
        if (stds < 0).any():
            raise InvalidInputError(f"noise_std must be 0 or more, not {stds.min()}")
        return stds
    std = real("noise_std", given)
    if not 0 <= std < math.inf:
        raise InvalidInputError(f"noise_std must be finite and 0 or more, not {std}")
    return std


def std_by_row(given: Any, shape: tuple[int, ...]) -> NoiseStd:
    """Return σ for the rows (R, N) of received vectors of this shape."""
    return rearranged(as_std(given, shape[:-1]), np.ravel)


def _one_by_one(scores: Floats, totals: Floats, variance: Floats) -> Integers:
    """Hand out the devices in turn, at a cost of N·K."""
    taken = np.arange(totals.max(initial=0) + 1)
    logarithms, variances = np.log1p(taken), variance[:, 0]
    gains = scores.copy()
    counts = np.zeros(scores.size, dtype=np.int64)
    starts = np.arange(0, scores.size, scores.shape[1])
    flat_scores, flat_gains = scores.ravel(), gains.ravel()
    for handed_out in taken[:-1]:
        devices_to_add = totals > handed_out  # 1 in the rounds that have any left, else 0
        best = gains.argmax(axis=1) + starts
        new_counts = counts[best] + devices_to_add
        counts[best] = new_counts
        flat_gains[best] = flat_scores[best] - (new_counts + variances * logarithms[new_counts])
    return counts


def _by_bisection(scores: Floats, totals: Floats, variance: Floats) -> Floats:
    """Find the level that the K largest gains lie above, at a cost of N·log K."""

    def count_above(level: Floats) -> Floats:
        """Count each bin's gains above `level`, by solving k + σ² ln k = y_n − level."""
        room = (scores - level[:, None]) / variance - np.log(variance)
        return np.asarray(np.floor(variance * wrightomega(room)))

    # At most K gains lie above `high`, and more than K above `high − width`. A bin's gains are at
    # least 1 apart, so once the width is ½, each bin has at most one more device to get.
    most = totals.max(initial=0) + 1
    width = most + variance.max() * np.log(most)
    high = scores.max(axis=1) - 0.5
    counts = np.zeros(scores.shape)
    while width > 0.5:
        width /= 2
        candidates = count_above(high - width)
        fits = candidates.sum(axis=1) <= totals
        high[fits] -= width
        counts[fits] = candidates[fits]
    next_gains = scores - counts - variance * np.log1p(counts)
    counts += mark_largest(next_gains, totals - counts.sum(axis=1))
    return counts
