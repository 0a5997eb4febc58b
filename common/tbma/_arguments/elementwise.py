"""Formulas of single numbers that also take arrays."""

import functools
import math
from collections.abc import Callable
from typing import Any, ParamSpec

import numpy as np

from tbma._arguments.scalars import real, shown
from tbma.errors import InvalidInputError

_Arguments = ParamSpec("_Arguments")
_SINGLE = (int, float, type(None))
_LEAST_DB = -3000  # below it, the noise's variance overflows


def elementwise(formula: Callable[_Arguments, Any]) -> Callable[_Arguments, Any]:
    """Broadcast `formula` over arguments that are lists or arrays. Single numbers stay single."""

    @functools.wraps(formula)
    def broadcasting(*arguments: _Arguments.args, **named: _Arguments.kwargs) -> Any:
        given = (*arguments, *named.values())
        if all(type(value) in _SINGLE or not np.iterable(value) for value in given):
            return formula(*arguments, **named)
        return _for_each_cell(formula, given, list(named))

    return broadcasting


def _for_each_cell(formula: Callable[..., Any], given: tuple[Any, ...], names: list[str]) -> Any:
    """Call `formula` on each cell of the broadcast arguments, the last of which go by `names`."""
    try:
        cells = np.broadcast(*(np.asarray(value, dtype=object) for value in given))
    except ValueError:
        raise InvalidInputError(
            f"the shapes of {formula.__name__}'s arguments do not fit together: {shown(given)}"
        ) from None
    first = len(given) - len(names)
    rows = [formula(*cell[:first], **dict(zip(names, cell[first:], strict=True))) for cell in cells]
    table = np.array(rows, dtype=np.float64)
    if table.ndim > 1:  # the formula returns a tuple
        return tuple(column.reshape(cells.shape) for column in table.T)
    return table.reshape(cells.shape)


def decibels(snr_db: Any) -> float:
    """Return one SNR. None is no noise, and so is infinity."""
    number = math.inf if snr_db is None else real("snr_db", snr_db)
    if not number >= _LEAST_DB:
        written = "NaN" if math.isnan(number) else number
        raise InvalidInputError(f"snr_db must be {_LEAST_DB} or more, not {written}")
    return number
