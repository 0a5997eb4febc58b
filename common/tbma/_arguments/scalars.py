"""Checks of single numbers. They take NumPy's without importing it."""

import contextlib
import reprlib
from typing import Any

from tbma.errors import InvalidInputError


def shown(value: object) -> str:
    """Return a value for a message: short, and on one line."""
    return " ".join(reprlib.repr(value).split())


def real(name: str, value: Any) -> float:
    """Return one real number, which may be NaN or infinite."""
    if type(value) is float:
        return value
    if not getattr(value, "ndim", 0):
        plain = value.item() if hasattr(value, "item") else value
        if not isinstance(plain, str | bytes):
            with contextlib.suppress(TypeError, ValueError, OverflowError):
                return float(plain)
    raise InvalidInputError(f"{name} must be one real number, not {shown(value)}")


def whole(name: str, value: Any, least: int = 1) -> int:
    """Return one whole number.

    >>> whole("bins", 4.0)
    4
    """
    number = real(name, value)
    if not (number >= least and number.is_integer()):
        raise InvalidInputError(f"{name} must be a whole number, {least} or more, not {value}")
    return int(value)
