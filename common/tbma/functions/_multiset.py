"""Functions of a histogram, computed without expanding it."""

import functools
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from tbma._common.arrays import Counts, Floats, Integers
from tbma.errors import LimitError

_BLOCK = 2**20
_MOST_ELEMENTS = 2**24


class Multiset:
    """Ascending values (..., N) with their counts (..., N): integers, or float weights.

    `readings` are the same elements in the devices' order, with NaN for a gap, if that is known.
    """

    def __init__(self, values: Floats, counts: Counts, readings: Floats | None = None) -> None:
        self.values, self.counts, self.readings = values, counts, readings
        self.size: Counts = counts.sum(axis=-1)

    @functools.cached_property
    def cumulative(self) -> Counts:
        return self.counts.cumsum(axis=-1)

    def total(self, terms: Floats, counts: Counts | None = None) -> Floats:
        """Sum one term per element. A term that does not occur may be infinite or NaN."""
        counts = self.counts if counts is None else counts
        if not np.isfinite(terms).all():
            terms = np.where(counts != 0, terms, 0.0)
        return np.asarray((terms * counts).sum(axis=-1))

    def average(self, terms: Floats) -> Floats:
        return self.total(terms) / self.size

    def at(self, index: Integers) -> Floats:
        if self.values.ndim == 1:
            return self.values[index]
        return np.take_along_axis(self.values, index[..., None], axis=-1)[..., 0]

    def ranked(self, rank: ArrayLike) -> Floats:
        """Return the element that has `rank` others before it."""
        return self.at((self.cumulative > np.asarray(rank)[..., None]).argmax(axis=-1))


def mean(data: Multiset) -> Floats:
    return data.average(data.values)


def least(data: Multiset) -> Floats:
    return data.at((data.counts > 0).argmax(axis=-1))


def greatest(data: Multiset) -> Floats:
    return data.at(data.counts.shape[-1] - 1 - (data.counts[..., ::-1] > 0).argmax(axis=-1))


def variance(data: Multiset) -> Floats:
    return data.average((data.values - mean(data)[..., None]) ** 2)


def product(data: Multiset) -> Floats:
    """Multiply by adding logarithms, so that only the result itself can overflow."""
    negatives = (data.counts * (data.values < 0)).sum(axis=-1)
    sign = 1 - 2 * (negatives % 2)
    return np.asarray(sign * np.exp2(data.total(np.log2(abs(data.values)))))


def harmonic_mean(data: Multiset) -> Floats:
    return 1 / data.average(np.where(data.values < 0, np.nan, 1 / abs(data.values)))


def quantile(data: Multiset, share: float) -> Floats:
    position = share * (data.size - 1)
    below, above = data.ranked(np.floor(position)), data.ranked(np.ceil(position))
    return np.asarray(below + (above - below) * (position - np.floor(position)))


def trimmed_mean(data: Multiset, share: float) -> Floats:
    cut = (share * data.size).astype(np.int64)[..., None]
    kept = np.diff(data.cumulative.clip(cut, data.size[..., None] - cut), prepend=cut)
    return np.asarray(data.total(data.values, kept) / kept.sum(axis=-1))


def count_above(data: Multiset, level: float) -> Floats:
    return data.total((data.values > level).astype(np.float64))


def expanded(data: Multiset) -> Iterator[tuple[Integers, Floats]]:
    """Yield the flat positions (R,) of multisets of equal size, and their elements (R, size)."""
    counts = data.counts.reshape(-1, data.counts.shape[-1])
    values = np.broadcast_to(data.values, data.counts.shape).reshape(counts.shape)
    sizes = np.ravel(data.size)
    for size in np.unique(sizes[sizes > 0]):
        if size > _MOST_ELEMENTS:
            raise LimitError(
                f"a histogram holds {size:,} devices, and at most {_MOST_ELEMENTS:,} can be listed"
            )
        alike = np.flatnonzero(sizes == size)
        blocks = min(len(alike), 1 + len(alike) * size // _BLOCK)
        for rows in np.array_split(alike, blocks):
            if data.readings is None:
                elements = np.repeat(values[rows], counts[rows].ravel())
            else:
                with_gaps = data.readings.reshape(counts.shape)[rows]
                elements = with_gaps[~np.isnan(with_gaps)]
            yield rows, elements.reshape(-1, size)
