"""The quantizer on arrays: readings to bins, and bins to histograms.

Arrays hold devices or bins on their last axis, behind any number of batch axes. A function raises
`InvalidInputError` for an index that is no bin, or for shapes that do not fit together.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from tbma._arguments.arrays import as_floats, as_indices, broadcast
from tbma._arguments.scalars import shown, whole
from tbma._common.arrays import Floats, Integers
from tbma._common.counting import SILENT, tally
from tbma.errors import InvalidInputError
from tbma.quantizer import Quantizer

__all__ = ["quantize", "count", "superpose", "centres", "Quantizer", "SILENT"]


def quantize(quantizer: Quantizer, readings: ArrayLike) -> Integers:
    """Return `quantizer.index` of every reading, and `SILENT` for NaN.

    >>> quantize(Quantizer(4, -1.0, 1.0), [0.31, float("nan"), 7.0]).tolist()
    [2, -1, 3]

    Args:
        quantizer: The bins and their range.
        readings: An array of any shape, which the result has too.
    """
    _check_quantizer(quantizer)
    with np.errstate(over="ignore"):
        scaled = (as_floats("readings", readings) - quantizer.low) / quantizer.step
    indices: Floats = np.fmax(np.clip(scaled, 0, quantizer.bins - 1), SILENT)  # NaN loses in fmax
    return indices.astype(np.int64)


def centres(quantizer: Quantizer) -> Floats:
    """Return the values that the N bins stand for.

    >>> centres(Quantizer(4, -1.0, 1.0)).tolist()
    [-0.75, -0.25, 0.25, 0.75]

    Args:
        quantizer: The bins and their range.
    """
    _check_quantizer(quantizer)
    return quantizer.low + (np.arange(quantizer.bins, dtype=np.float64) + 0.5) * quantizer.step


def count(indices: ArrayLike, bins: int) -> Integers:
    """Return the histograms (..., N): how many devices chose each bin.

    >>> count([2, SILENT, 2, 0], bins=4).tolist()
    [1, 0, 2, 0]

    Args:
        indices: The devices' bins (..., K), from 0, or `SILENT`.
        bins: N.
    """
    bins = whole("bins", bins)
    counts: Integers = tally(as_indices(indices, bins), bins)
    return counts


def superpose(indices: ArrayLike, bins: int, amplitudes: ArrayLike) -> Floats:
    """Return the sums (..., N) of one-hot symbols that arrive with unequal amplitudes.

    >>> superpose([2, 2, 0], bins=3, amplitudes=[1.0, 0.5, 2.0]).tolist()
    [2.0, 0.0, 1.5]

    Args:
        indices: The devices' bins (..., K), from 0, or `SILENT`.
        bins: N.
        amplitudes: What each device counts as (..., K). They are real and finite.
    """
    bins = whole("bins", bins)
    checked, weights = as_indices(indices, bins), as_floats("amplitudes", amplitudes)
    if weights.shape == (checked.size,):
        weights = weights.reshape(checked.shape)
    if weights.shape == checked.shape:  # a silent device's amplitude may be NaN
        weights = np.where(checked == SILENT, 0.0, weights)
    sums: Floats = tally(checked, bins, broadcast("amplitudes", weights, checked.shape))
    return sums


def _check_quantizer(quantizer: object) -> None:
    if not isinstance(quantizer, Quantizer):
        raise InvalidInputError(
            f"the first argument must be a Quantizer(bins, low, high), not {shown(quantizer)}"
        )
