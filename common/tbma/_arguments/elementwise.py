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
        if all(type(it) in _SINGLE or not np.iterable(it) for it in given):
            return formula(*arguments, **named)
        try:
            cells = np.broadcast(*(np.asarray(it, dtype=object) for it in given))
        except ValueError:
            raise InvalidInputError(
                f"the shapes of {formula.__name__}'s arguments do not fit together: {shown(given)}"
            ) from None
        call: Any = formula
        split = len(arguments)
        found = [call(*it[:split], **dict(zip(named, it[split:], strict=True))) for it in cells]
        table = np.array(found, dtype=np.float64)
        if table.ndim > 1:  # the formula returns a tuple
            return tuple(column.reshape(cells.shape) for column in table.T)
        return table.reshape(cells.shape)

    return broadcasting


def decibels(snr_db: Any) -> float:
    """Return one SNR. None is no noise, and so is infinity."""
    if not (number := math.inf if snr_db is None else real("snr_db", snr_db)) >= _LEAST_DB:
        raise InvalidInputError(
            f"snr_db must be {_LEAST_DB} or more, not {number}".replace("nan", "NaN")
        )
    return number
