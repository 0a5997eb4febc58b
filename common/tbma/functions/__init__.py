"""Functions of the readings, computed from a histogram without expanding it.

Each equals NumPy's on the multiset in which `values[n]` occurs `counts[n]` times. A result is NaN
where it is undefined or overflows, and for an empty multiset.

A function is a name, or a callable: `f(readings, axis=-1)` like NumPy's, or `f(readings)` of one
round. It goes by its `__name__`, or its key in a mapping. It gets readings in the devices' order,
but a histogram has no order: only a symmetric function can be computed from one. A callable is
tried on a few reordered histograms, and a warning is logged if that changes its result.
"""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tbma._arguments.arrays import as_floats, as_numbers
from tbma._arguments.scalars import shown
from tbma._common.arrays import Counts, Floats
from tbma.errors import InvalidInputError
from tbma.functions._table import as_functions, get_function, listing, on_histogram, on_readings

__all__ = ["of_histogram", "of_readings", "function_names", "check_function", "FUNCTION_NAMES"]

FUNCTION_NAMES = tuple(listing())
"""Every built-in function, with an example of the number where it takes one."""

_MOST_COUNT = 2.0**53


def function_names() -> list[str]:
    """Return `FUNCTION_NAMES` and the names that have been plugged in.

    >>> function_names()[:3]
    ['mean', 'sum', 'count']
    """
    return listing()


def check_function(name: str) -> str:
    """Return `name` if it is a function.

    >>> check_function("quantile:0.9")
    'quantile:0.9'

    Args:
        name: Such as `mean` or `quantile:0.9`.

    Raises:
        InvalidInputError: If it is unknown. The message lists the choices.
    """
    if not isinstance(name, str):
        raise InvalidInputError(f"a function's name is text such as 'mean', not {shown(name)}")
    get_function(name)
    return name


def of_histogram(names: Any, values: ArrayLike, counts: ArrayLike) -> dict[str, Floats]:
    """Return the results (...) for histograms, by each function's name.

    >>> results = of_histogram(["mean", "max"], [1.0, 2.0, 4.0], [3, 1, 0])
    >>> float(results["mean"]), float(results["max"])
    (1.25, 2.0)

    Args:
        names: A function's name or a callable, a list of them, or a dict that names them.
        values: What the bins stand for, (N,) or (..., N).
        counts: (..., N). Fractional and negative counts are weights.

    Raises:
        InvalidInputError: If a function such as `median` needs whole counts, and gets weights.
        PluginError: If a callable fails.
    """
    functions = as_functions(names)
    points, weights = as_floats("values", values), as_numbers("counts", counts)
    shape = _common_shape(points, weights)
    if not shape[-1]:  # no bins
        return on_readings(functions, np.empty(shape))
    weights = _as_counts_or_weights(weights)
    if points.ndim > 1:
        points, weights = np.broadcast_arrays(points, weights)
    if np.isnan(points).any() and (np.isnan(points) & (weights != 0)).any():
        raise InvalidInputError("a value that is NaN has a count; leave it out")
    if not (points[..., 1:] > points[..., :-1]).all():
        points, weights = _in_order(np.broadcast_to(points, shape), weights)
    return on_histogram(functions, points, weights)


def _common_shape(values: Floats, counts: Counts) -> tuple[int, ...]:
    if values.ndim and values.shape[-1:] == counts.shape[-1:]:
        with contextlib.suppress(ValueError):
            return np.broadcast_shapes(values.shape, counts.shape)
    raise InvalidInputError(
        f"values {values.shape} and counts {counts.shape} do not have the same bins"
    )


def _as_counts_or_weights(counts: Counts) -> Counts:
    least, most = counts.min(initial=0), counts.max(initial=0)
    if not -_MOST_COUNT < float(least) <= float(most) < _MOST_COUNT:
        raise InvalidInputError("counts must be finite, and within ±2^53")
    whole = counts.dtype.kind != "f" and least >= 0
    return counts.astype(np.int64 if whole else np.float64, copy=False)


def _in_order(values: Floats, counts: Counts) -> tuple[Floats, Counts]:
    """Sort by value, and give the last of equal values the counts of them all."""
    order = np.argsort(values, axis=-1, kind="stable")
    values = np.take_along_axis(values, order, axis=-1)
    counts = np.take_along_axis(counts, order, axis=-1)
    last = np.ones(values.shape, dtype=bool)
    last[..., :-1] = values[..., :-1] != values[..., 1:]
    ends, merged = np.flatnonzero(last), np.zeros(counts.size, dtype=counts.dtype)
    if ends.size:
        merged[ends] = np.add.reduceat(counts.ravel(), np.append(0, ends[:-1] + 1))
    return values, merged.reshape(values.shape)


def of_readings(names: Any, readings: ArrayLike) -> dict[str, Floats]:
    """Return the results (...) for unquantized readings, by each function's name.

    >>> float(of_readings(["median"], [7.0, float("nan"), 1.0, 2.0])["median"])
    2.0

    Args:
        names: A function's name or a callable, a list of them, or a dict that names them.
        readings: (..., K), with NaN for a device that is left out.

    Raises:
        PluginError: If a callable fails.
    """
    functions, values = as_functions(names), as_floats("readings", readings)
    if values.ndim == 0:
        raise InvalidInputError("readings needs the devices on its last axis; write [0.5] for one")
    return on_readings(functions, values)
