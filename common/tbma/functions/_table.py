"""The table of functions, built-in and plugged, and their evaluation on checked arrays."""

import functools
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tbma._arguments.scalars import shown
from tbma._arguments.user_code import by_name, name_of
from tbma._common.arrays import Counts, Floats
from tbma.errors import InvalidInputError
from tbma.functions import _multiset
from tbma.functions._multiset import Multiset
from tbma.functions._own import OwnFunction


@dataclass(frozen=True)
class Function:
    """A function as the server, the sweeps and the aggregation call it."""

    compute: Callable[[Multiset], Floats]
    whole: bool = False
    """Whether it needs whole counts, and cannot take weights."""
    builtin: str | None = None
    """Its name in the table, if it is ours."""
    code: Any = None
    """The user's callable, if it is theirs."""


Functions = Mapping[str, Function]


class _Family(NamedTuple):
    """A function that takes a number, as in `quantile:0.9`."""

    compute: Callable[[Multiset, float], Floats]
    example: float
    allows: Callable[[float], bool] = math.isfinite
    needs: str = "a finite number"


_PLAIN: dict[str, Callable[[Multiset], Floats]] = {
    "mean": _multiset.mean,
    "sum": lambda data: data.total(data.values),
    "count": lambda data: data.size.astype(np.float64),
    "min": _multiset.least,
    "max": _multiset.greatest,
    "range": lambda data: _multiset.greatest(data) - _multiset.least(data),
    "median": lambda data: _multiset.quantile(data, 0.5),
    "mode": lambda data: data.at(data.counts.argmax(axis=-1)),
    "variance": _multiset.variance,
    "std": lambda data: np.sqrt(_multiset.variance(data)),
    "rms": lambda data: np.sqrt(data.average(data.values**2)),
    "product": _multiset.product,
    "geometric_mean": lambda data: np.exp(data.average(np.log(data.values))),
    "harmonic_mean": _multiset.harmonic_mean,
}
FAMILIES = {
    "quantile": _Family(
        _multiset.quantile, 0.9, lambda share: 0 <= share <= 1, "a share from 0 to 1"
    ),
    "trimmed_mean": _Family(
        _multiset.trimmed_mean, 0.1, lambda share: 0 <= share < 0.5, "a share from 0 to below 0.5"
    ),
    "count_above": _Family(_multiset.count_above, 25),
    "fraction_above": _Family(
        lambda data, level: _multiset.count_above(data, level) / data.size, 25
    ),
}
_NEED_WHOLE_COUNTS = {"min", "max", "range", "median", "product", "quantile", "trimmed_mean"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)

FUNCTION_TABLE = {
    name: Function(compute, name in _NEED_WHOLE_COUNTS, name) for name, compute in _PLAIN.items()
}
"""The functions without a number. `tbma.plugins` adds to it."""


def listing() -> list[str]:
    return [*FUNCTION_TABLE, *(f"{name}:{family.example}" for name, family in FAMILIES.items())]


def get_function(name: str) -> Function:
    return FUNCTION_TABLE.get(name) or _of_family(name)


@functools.lru_cache(maxsize=256)
def _of_family(name: str) -> Function:
    head, _, number = name.partition(":")
    if head not in FAMILIES:
        raise InvalidInputError(
            f"unknown function {name[:80]!a}; choose from {', '.join(listing())}"
        )
    family = FAMILIES[head]
    if len(number) > 40 or not _NUMBER.fullmatch(number) or not family.allows(float(number)):
        raise InvalidInputError(
            f"function {name[:80]!a} needs {family.needs}, as in {head}:{family.example}"
        )
    whole = head in _NEED_WHOLE_COUNTS
    return Function(lambda data: family.compute(data, float(number)), whole, name)


def as_function(given: Any, name: str | None = None) -> tuple[str, Function]:
    """Return the name and the function for a name in the table, or for a user's callable."""
    if isinstance(given, str):
        return name or str(given), get_function(given)
    if isinstance(given, Function):
        return name or given.builtin or name_of(given.code), given
    if not callable(given):
        raise InvalidInputError(f"a function is a name or a callable, not {shown(given)}")
    name = name or name_of(given)
    return name, Function(OwnFunction(name, given), whole=True, code=given)


def as_functions(given: Any) -> dict[str, Function]:
    """Return the functions for names and callables: one, several, or a mapping."""
    return by_name("function", given, as_function)


def on_histogram(functions: Functions, values: Floats, counts: Counts) -> dict[str, Floats]:
    """Evaluate on ascending, distinct values. Counts that are floats are taken as weights."""
    need_whole = [name for name, function in functions.items() if function.whole]
    if need_whole and counts.dtype.kind == "f":
        odd = counts[(counts < 0) | (counts != np.rint(counts))]
        if odd.size:
            raise InvalidInputError(
                f"function {need_whole[0]!a} needs whole counts of 0 or more, not {odd[0]:.3g}; "
                "round them, or take a function of weights such as mean"
            )
        counts = counts.astype(np.int64)
    return _evaluate(functions, Multiset(values, counts))


def _evaluate(functions: Functions, data: Multiset) -> dict[str, Floats]:
    with np.errstate(all="ignore"):
        results = {name: function.compute(data) for name, function in functions.items()}
    return {
        name: np.where((data.size > 0) & np.isfinite(result), result, np.nan)
        for name, result in results.items()
    }


def on_readings(functions: Functions, readings: Floats) -> dict[str, Floats]:
    """Evaluate on readings (..., K), leaving out NaN. A user's function sees their order."""
    if readings.shape[-1] == 0:
        readings = np.full((*readings.shape[:-1], 1), np.nan)
    values = np.sort(readings, axis=-1)
    # The last of each run of equal readings stands for the whole run, which `mode` relies on.
    last = ~np.isnan(values)
    last[..., :-1] &= values[..., :-1] != values[..., 1:]
    ranks = np.arange(1, values.shape[-1] + 1)
    counts = np.maximum.accumulate(last * ranks, axis=-1)
    counts[..., 1:] = counts[..., 1:] - counts[..., :-1]
    return _evaluate(functions, Multiset(values, counts, readings))
