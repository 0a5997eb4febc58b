"""Maximum-likelihood detection by successive interference cancellation."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tbma._arguments.arrays import as_floats, as_numbers
from tbma._common.arrays import Floats, Integers
from tbma.errors import InvalidInputError

_BLOCK = 2**15  # numbers worked on at a time, so that every pass stays in the cache
_LARGEST = 2.0**40  # beyond this, sums over bins no longer resolve a single device


class Step(NamedTuple):
    """One cancellation.

    Attributes:
        bin: The bin that gets a device.
        residual: That bin's residual before it does.
    """

    bin: int
    residual: float


def sic_steps(received: ArrayLike, devices: int) -> Iterator[Step]:
    """Yield the K steps of the paper's loop for one round. They cost K·N.

    Each step gives one device to the bin with the largest residual and subtracts 1 there. The
    lowest bin wins a tie.

    >>> list(sic_steps([0.25, 1.5, 0.75], 2))
    [Step(bin=1, residual=1.5), Step(bin=2, residual=0.75)]

    Args:
        received: The noisy sum (N,) of one round.
        devices: K.
    """
    rows, totals, shape = as_rows(received, devices)
    if len(shape) != 1:
        raise InvalidInputError(f"the literal loop takes one round, not the shape {shape}")
    residuals = rows[0].copy()
    for _step in range(int(totals[0])):
        best = int(residuals.argmax())
        yield Step(best, float(residuals[best]))
        residuals[best] -= 1


def sic_literal(received: ArrayLike, devices: int) -> Integers:
    """Return the histogram of `sic_steps`: the reference that `sic` is tested against.

    >>> sic_literal([0.25, 1.5, 0.75], 2).tolist()
    [0, 1, 1]

    Args:
        received: The noisy sum (N,) of one round.
        devices: K.
    """
    chosen = np.array([step.bin for step in sic_steps(received, devices)], dtype=np.int64)
    return np.bincount(chosen, minlength=np.shape(received)[-1])


def sic(received: ArrayLike, devices: ArrayLike) -> Integers:
    """Return the histograms (..., N) of K devices that lie nearest to `received` (..., N).

    This is the answer of the paper's loop, at a cost that does not grow with K: the loop takes the
    K largest of the numbers x_n − j, j = 0, 1, …, and all but fewer than N can be counted at once.

    >>> sic([0.08, -0.11, 1.93, 0.02], 2).tolist()
    [0, 0, 2, 0]

    Args:
        received: The noisy sums (..., N), in units of one device.
        devices: K, as one number or one for each round (...).

    Raises:
        InvalidInputError: If `received` is not finite, or K is no whole number of 0 or more.
    """
    rows, totals, shape = as_rows(received, devices)
    histograms = np.empty(rows.shape, dtype=np.int64)
    rows_at_once = max(1, _BLOCK // shape[-1])
    try_rounding = True
    for start in range(0, len(rows), rows_at_once):
        block = slice(start, start + rows_at_once)
        if try_rounding:
            counts, unsettled = _round(rows[block], totals[block])
            try_rounding = len(unsettled) < 0.75 * len(counts)  # at a low SNR it does not pay
        if not try_rounding:
            counts = _cancel(rows[block], totals[block])
        elif len(unsettled):
            counts[unsettled] = _cancel(rows[block][unsettled], totals[block][unsettled])
        histograms[block] = counts
    return histograms.reshape(shape)


def _round(received: Floats, totals: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """Round every bin, and list the rows for which that is not the answer.

    Rounding gives the nearest histogram of any total, so it stands where its total is K. A value
    halfway between two counts is a tie, which the loop's rule must settle instead.
    """
    counts = np.rint(received)
    np.maximum(counts, 0, out=counts)
    unsettled = counts.sum(axis=1) != totals
    if not unsettled.all():
        halfway = received - counts == 0.5
        if halfway.any():
            unsettled |= halfway.any(axis=1)
    return counts, unsettled.nonzero()[0]


def _cancel(received: Floats, totals: Floats) -> Floats:
    """Cancel floor(max(x_n − θ, 0)) devices in each bin at once, and then at most one more.

    That is right for any level θ which leaves no more devices than there are residuals above θ.
    Mostly 0 is such a level. The θ with Σ max(x_n − θ, 0) = K always is, and costs a sort.
    """
    counts = _floor_to_counts(received)
    residuals = received - counts
    left = totals - counts.sum(axis=1)
    residuals_above = (residuals > 0).sum(axis=1)
    hard = ((left < 0) | (left > residuals_above)).nonzero()[0]  # rounds in which θ = 0 fails
    if len(hard):
        rows = received[hard]
        excess = np.sort(rows, axis=1)[:, ::-1].cumsum(axis=1) - totals[hard, None]
        level = (excess / np.arange(1.0, rows.shape[1] + 1)).max(axis=1, keepdims=True)
        sure = _floor_to_counts(rows - level)
        counts[hard], residuals[hard] = sure, rows - sure
        left[hard] = totals[hard] - sure.sum(axis=1)
    counts += mark_largest(residuals, left)
    return counts


def _floor_to_counts(values: Floats) -> Floats:
    counts: Floats = np.floor(values)
    return np.maximum(counts, 0, out=counts)


def mark_largest(values: Floats, how_many: Floats) -> NDArray[np.bool_]:
    """Mark the `how_many` (R,) largest values in each row (R, N); the lowest bin wins a tie."""
    rows, bins = values.shape
    wanted = how_many.astype(np.intp)
    ordered = np.sort(values, axis=1)
    row = np.arange(rows)
    best_unmarked = np.where(wanted < bins, ordered[row, bins - 1 - wanted], -np.inf)[:, None]
    marked: NDArray[np.bool_] = values > best_unmarked
    if np.count_nonzero(marked) != wanted.sum():
        tied = values == best_unmarked
        still_wanted = wanted - marked.sum(axis=1)
        marked |= tied & (tied.cumsum(axis=1) <= still_wanted[:, None])
    return marked


def as_rows(received: ArrayLike, devices: ArrayLike) -> tuple[Floats, Floats, tuple[int, ...]]:
    """Check a detector's input. Return it as rows (R, N) with totals (R,), and its shape."""
    values = as_floats("received", received)
    if values.ndim == 0 or values.shape[-1] == 0:
        raise InvalidInputError("received needs at least one bin on its last axis")
    if values.size and not (values.min() > -_LARGEST and values.max() < _LARGEST):
        raise InvalidInputError(f"received must be finite, and within ±{_LARGEST:.0e}")
    totals = np.empty(values.shape[:-1])
    counts = as_numbers("devices", devices)
    try:
        totals[...] = counts
    except ValueError:
        raise InvalidInputError(
            f"devices must be one number or have the batch's shape {totals.shape}"
        ) from None
    if not (np.rint(totals).clip(0, _LARGEST) == totals).all():
        raise InvalidInputError("devices must be a whole number, 0 or more")
    return values.reshape(-1, values.shape[-1]), totals.reshape(-1), values.shape
