"""Exact posterior means of weighted sums of the sorted readings, such as the mean and the median.

Let g(j) be such a function of j ones and K − j zeros, and A_n the number of devices above bin n.
Then the function is v_0·g(K) + Σ (v_{n+1} − v_n)·g(A_n). So its posterior mean needs only the
distribution of each A_n, which a pass over the bins from either end gives, at a cost of N·K².
"""

import numpy as np

from tbma._common.arrays import Floats
from tbma.detectors._likelihoods import table
from tbma.detectors._posterior import Belief
from tbma.functions._table import Function, on_histogram

_RANKED = {"mean", "sum", "min", "max", "range", "median", "quantile", "trimmed_mean"}
_MOST_DEVICES = 400  # beyond it, sampling within bands is quicker
_CHUNK = 2**17  # cells of a table at a time
_LEAST_TOTAL = 1e-200  # below it, terms that matter may have underflowed


def posterior_means(belief: Belief, function: Function, values: Floats) -> Floats:
    """Return the function's posterior means (R,), and NaN wherever this way does not lead."""
    totals = belief.histogram.sum(axis=1)
    means = np.full(len(totals), np.nan)
    if (function.builtin or "").partition(":")[0] not in _RANKED:
        return means
    for devices in map(int, np.unique(totals[(totals > 0) & (totals <= _MOST_DEVICES)])):
        ones = np.arange(devices + 1)
        splits = np.column_stack([devices - ones, ones])
        steps = on_histogram({"g": function}, np.array([0.0, 1.0]), splits)["g"]
        rounds = np.flatnonzero(totals == devices)
        height = max(1, _CHUNK // (len(values) * (devices + 1)))
        for some in np.split(rounds, range(height, len(rounds), height)):
            # No factor changes the posterior, but with this one the likely totals lie near K.
            received, prior, _, std, channel = belief.part(some)
            prior = prior * (devices / prior.sum(axis=1, keepdims=True))
            scores = table(received, devices, std, channel, prior)
            means[some] = _expected(scores, steps, values)
    return means


def _expected(scores: Floats, steps: Floats, values: Floats) -> Floats:
    """From a table (K + 1, N, R) and g (K + 1,) to the posterior means (R,)."""
    chances = np.exp(np.maximum(scores - scores.max(axis=0), -700))
    chances /= chances.sum(axis=0)
    bins = list(chances.swapaxes(0, 1))
    aboves = [bins[-1]]
    for next_down in bins[-2:0:-1]:
        aboves.append(_convolve(aboves[-1], next_down))
    means = np.full(scores.shape[2], values[0] * steps[-1])
    below = bins[0]
    for at, (gap, above) in enumerate(zip(np.diff(values), reversed(aboves), strict=True)):
        if at:
            below = _convolve(below, bins[at])
        joint = above * below[::-1]
        total = joint.sum(axis=0)
        total[total < _LEAST_TOTAL] = np.nan
        means += gap * (np.einsum("k,kr->r", steps, joint) / total)
    return means


def _convolve(first: Floats, second: Floats) -> Floats:
    """Return the chances (K + 1, R) of the sum of two counts, up to K."""
    joined = np.empty(first.shape)
    for total, row in enumerate(joined):
        np.einsum("kr,kr->r", first[: total + 1], second[total::-1], out=row)
    return joined
