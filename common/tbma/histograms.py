"""The quantizer on arrays: readings to bins, and bins to histograms.

Arrays hold devices or bins on their last axis, behind any number of batch axes.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from tbma._arrays import Floats, Integers
from tbma.quantizer import Quantizer

SILENT = -1
"""Stands in an array of bins for a device that has no reading."""


def quantize(quantizer: Quantizer, readings: ArrayLike) -> Integers:
    """Return `quantizer.index` of every reading, and `SILENT` for NaN.

    >>> quantize(Quantizer(4, -1.0, 1.0), [0.31, float("nan"), 7.0]).tolist()
    [2, -1, 3]
    """
    with np.errstate(over="ignore"):
        scaled = (np.asarray(readings, dtype=float) - quantizer.low) / quantizer.step
    return np.nan_to_num(np.clip(scaled, 0, quantizer.bins - 1), nan=SILENT).astype(np.int64)


def centres(quantizer: Quantizer) -> Floats:
    """Return the values that the N bins stand for."""
    return quantizer.low + (np.arange(quantizer.bins, dtype=np.float64) + 0.5) * quantizer.step


def count(indices: Integers, bins: int) -> Integers:
    """Return the histograms (..., N) of the devices' bins (..., K).

    >>> count(np.array([2, SILENT, 2, 0]), bins=4).tolist()
    [1, 0, 2, 0]
    """
    return _tally(indices, bins, None).astype(np.int64, copy=False)


def superpose(indices: Integers, bins: int, amplitudes: Floats) -> Floats:
    """Return the sums (..., N) of one-hot symbols scaled by the devices' amplitudes (..., K)."""
    return _tally(indices, bins, amplitudes.ravel()).astype(np.float64, copy=False)


def _tally(indices: Integers, bins: int, weights: Floats | None) -> Integers | Floats:
    batch = indices.shape[:-1]
    rows, width = math.prod(batch), bins + 1  # the extra first column takes the silent devices
    cells = indices.reshape(rows, indices.shape[-1]) + np.arange(1, rows * width, width)[:, None]
    sums = np.bincount(cells.ravel(), weights, minlength=rows * width)
    return sums.reshape(*batch, width)[..., 1:]
