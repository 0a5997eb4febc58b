"""Functions of the readings, computed from a histogram without expanding it.

Each equals NumPy's on the multiset in which `values[n]` occurs `counts[n]` times. A result is NaN
where it is undefined or overflows, and for an empty multiset.
"""

import functools
import math
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tbma._arrays import Floats, Integers
from tbma.errors import InvalidInputError

__all__ = ["FUNCTION_NAMES", "check_function", "of_histogram", "of_readings"]


class _Multiset:
    """Ascending values (..., N) with their counts (..., N)."""

    def __init__(self, values: Floats, counts: Integers) -> None:
        self.values, self.counts = values, counts
        self.size: Integers = counts.sum(axis=-1)

    @functools.cached_property
    def cumulative(self) -> Integers:
        return self.counts.cumsum(axis=-1)

    def total(self, terms: Floats, counts: Integers | None = None) -> Floats:
        """Sum one term per element. A term that does not occur may be infinite or NaN."""
        counts = self.counts if counts is None else counts
        if not np.isfinite(terms).all():
            terms = np.where(counts > 0, terms, 0.0)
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


def _mean(data: _Multiset) -> Floats:
    return data.average(data.values)


def _min(data: _Multiset) -> Floats:
    return data.at((data.counts > 0).argmax(axis=-1))


def _max(data: _Multiset) -> Floats:
    return data.at(data.counts.shape[-1] - 1 - (data.counts[..., ::-1] > 0).argmax(axis=-1))


def _variance(data: _Multiset) -> Floats:
    return data.average((data.values - _mean(data)[..., None]) ** 2)


def _product(data: _Multiset) -> Floats:
    """Multiply by adding logarithms, so that only the result itself can overflow."""
    negatives = (data.counts * (data.values < 0)).sum(axis=-1)
    return np.asarray((1 - 2 * (negatives % 2)) * np.exp2(data.total(np.log2(abs(data.values)))))


def _harmonic_mean(data: _Multiset) -> Floats:
    return 1 / data.average(np.where(data.values < 0, np.nan, 1 / abs(data.values)))


def _quantile(data: _Multiset, share: float) -> Floats:
    position = share * (data.size - 1)
    below, above = data.ranked(np.floor(position)), data.ranked(np.ceil(position))
    return np.asarray(below + (above - below) * (position - np.floor(position)))


def _trimmed_mean(data: _Multiset, share: float) -> Floats:
    cut = (share * data.size).astype(np.int64)[..., None]
    kept = np.diff(data.cumulative.clip(cut, data.size[..., None] - cut), prepend=cut)
    return np.asarray(data.total(data.values, kept) / kept.sum(axis=-1))


def _count_above(data: _Multiset, level: float) -> Floats:
    return data.total((data.values > level).astype(np.float64))


class _Family(NamedTuple):
    """A function that takes a number, as in `quantile:0.9`."""

    compute: Callable[[_Multiset, float], Floats]
    example: float
    allows: Callable[[float], bool] = math.isfinite
    needs: str = "a finite number"


_PLAIN: dict[str, Callable[[_Multiset], Floats]] = {
    "mean": _mean,
    "sum": lambda data: data.total(data.values),
    "count": lambda data: data.size.astype(np.float64),
    "min": _min,
    "max": _max,
    "range": lambda data: _max(data) - _min(data),
    "median": lambda data: _quantile(data, 0.5),
    "mode": lambda data: data.at(data.counts.argmax(axis=-1)),
    "variance": _variance,
    "std": lambda data: np.sqrt(_variance(data)),
    "rms": lambda data: np.sqrt(data.average(data.values**2)),
    "product": _product,
    "geometric_mean": lambda data: np.exp(data.average(np.log(data.values))),
    "harmonic_mean": _harmonic_mean,
}
_FAMILIES = {
    "quantile": _Family(_quantile, 0.9, lambda share: 0 <= share <= 1, "a share from 0 to 1"),
    "trimmed_mean": _Family(
        _trimmed_mean, 0.1, lambda share: 0 <= share < 0.5, "a share from 0 to below 0.5"
    ),
    "count_above": _Family(_count_above, 25),
    "fraction_above": _Family(lambda data, level: _count_above(data, level) / data.size, 25),
}

FUNCTION_NAMES = (*_PLAIN, *(f"{name}:{family.example}" for name, family in _FAMILIES.items()))
"""Every function, with an example of the number where it takes one."""

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


@functools.lru_cache(maxsize=256)
def _parse(name: str) -> Callable[[_Multiset], Floats]:
    if name in _PLAIN:
        return _PLAIN[name]
    head, _, number = name.partition(":")
    if (family := _FAMILIES.get(head)) is None:
        raise InvalidInputError(
            f"unknown function {name[:80]!a}; choose from {', '.join(FUNCTION_NAMES)}"
        )
    if len(number) > 40 or not _NUMBER.fullmatch(number) or not family.allows(float(number)):
        raise InvalidInputError(
            f"function {name[:80]!a} needs {family.needs}, as in {head}:{family.example}"
        )
    return lambda data: family.compute(data, float(number))


def check_function(name: str) -> str:
    """Return `name` if it is a function; otherwise raise an error that lists the choices."""
    _parse(name)
    return name


def of_histogram(names: Iterable[str], values: ArrayLike, counts: ArrayLike) -> dict[str, Floats]:
    """Return each function (...) of the counts (..., N) of ascending values (N,) or (..., N).

    >>> results = of_histogram(["mean", "max"], [1.0, 2.0, 4.0], [3, 1, 0])
    >>> float(results["mean"]), float(results["max"])
    (1.25, 2.0)
    """
    data = _Multiset(np.asarray(values, dtype=np.float64), np.asarray(counts, dtype=np.int64))
    with np.errstate(all="ignore"):
        results = {name: _parse(name)(data) for name in names}
    return {
        name: np.where((data.size > 0) & np.isfinite(result), result, np.nan)
        for name, result in results.items()
    }


def of_readings(names: Iterable[str], readings: ArrayLike) -> dict[str, Floats]:
    """Return each function (...) of unquantized readings (..., K), leaving out NaN.

    >>> float(of_readings(["median"], [7.0, float("nan"), 1.0, 2.0])["median"])
    2.0
    """
    values = np.sort(np.asarray(readings, dtype=np.float64), axis=-1)
    if values.shape[-1] == 0:
        values = np.full((*values.shape[:-1], 1), np.nan)
    # The last of each run of equal readings stands for the whole run, which `mode` relies on.
    last = ~np.isnan(values)
    last[..., :-1] &= values[..., :-1] != values[..., 1:]
    counts = np.maximum.accumulate(last * np.arange(1, values.shape[-1] + 1), axis=-1)
    counts[..., 1:] = counts[..., 1:] - counts[..., :-1]
    return of_histogram(names, values, counts)
