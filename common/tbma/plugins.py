"""Give your own detectors, functions and schemes a name, which works like a built-in one.

    from tbma import plugins

    @plugins.function
    def iqr(readings): ...

A name holds in this process, and in the workers of its sweeps. Plugging it in again replaces it, as
when a notebook's cell is run twice. A built-in name raises `InvalidInputError`, and so does one
that is not made of letters, digits and `_.-`. Without `code`, each function returns a decorator.
"""

import functools
import re
from typing import Any

from tbma._arguments.scalars import shown
from tbma.detectors._table import DETECTOR_TABLE, Detector, as_detector
from tbma.errors import InvalidInputError
from tbma.functions._table import FAMILIES, FUNCTION_TABLE, as_function
from tbma.limits import MAX_NAME_LENGTH
from tbma.schemes._table import SCHEME_TABLE, as_scheme

__all__ = ["detector", "function", "scheme", "remove"]

_NAME = re.compile(rf"[A-Za-z_][A-Za-z0-9_.-]{{0,{MAX_NAME_LENGTH - 1}}}")
_TABLES: dict[str, dict[str, Any]] = {
    "detector": DETECTOR_TABLE,
    "function": FUNCTION_TABLE,
    "scheme": SCHEME_TABLE,
}
_BUILT_IN = {kind: set(table) for kind, table in _TABLES.items()}
_BUILT_IN["function"] |= set(FAMILIES)
_BUILT_IN["scheme"].add("digits")
# A function's name heads a column beside these, in the CSV files of rounds.
_COLUMN = re.compile(
    r"round|time|closed_at|closed_by|expected|reported|transmitters|faded|snr_db|detector|correct"
    r"|confidence|.*_(true|low|high)"
)


def detector(code: Any = None, /, *, name: str | None = None, learns: bool = False) -> Any:
    """Plug in a detector, and return it.

    >>> @detector
    ... def positive(received, devices, noise_std):
    ...     return received.clip(0)
    >>> remove("positive")

    Args:
        code: `code(received, devices, noise_std)`, which returns counts, or a `Detector`.
        name: By default, that of `code`.
        learns: Whether `code` also takes a memory, None at first, and returns (counts, memory).
            A server stores the memory, so there it must be an array of numbers.
    """
    if code is None:
        return functools.partial(detector, name=name, learns=learns)
    given = Detector(code, learns=True) if learns else code
    name, adopted = as_detector(given, name)
    DETECTOR_TABLE[_free("detector", name, code)] = adopted
    return code


def function(code: Any = None, /, *, name: str | None = None) -> Any:
    """Plug in a function of the readings, and return it.

    >>> @function
    ... def midrange(readings):
    ...     return (min(readings) + max(readings)) / 2
    >>> remove("midrange")

    Args:
        code: `code(readings)` for one round, or `code(readings, axis=-1)` like NumPy's.
        name: By default, that of `code`.
    """
    if code is None:
        return functools.partial(function, name=name)
    name, adopted = as_function(code, name)
    FUNCTION_TABLE[_free("function", name, code)] = adopted
    return code


def scheme(code: Any = None, /, *, name: str | None = None) -> Any:
    """Plug in a scheme, and return it.

    >>> @scheme(name="amplitude")
    ... class Amplitude: ...  # with send and receive
    >>> remove("amplitude")

    Args:
        code: A class or a function that takes a `tbma.schemes.Setup`.
        name: By default, that of `code`.
    """
    if code is None:
        return functools.partial(scheme, name=name)
    name, adopted = as_scheme(code, name)
    SCHEME_TABLE[_free("scheme", name, code)] = adopted
    return code


def remove(name: str) -> None:
    """Forget the plugged detector, function and scheme of this name, if there are any.

    >>> remove("midrange")

    Args:
        name: A built-in or unknown one is ignored.
    """
    for kind, table in _TABLES.items():
        if name not in _BUILT_IN[kind]:
            table.pop(name, None)


def _free(kind: str, name: str, code: object) -> str:
    way_out = f"rename it, or write plugins.{kind}(name='mine')"
    if isinstance(code, str):
        raise InvalidInputError(f"a name goes by keyword: plugins.{kind}(name={code!a})")
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise InvalidInputError(
            f"{shown(name)} cannot name a {kind}, which takes up to {MAX_NAME_LENGTH} letters, "
            f"digits and _.-; {way_out}"
        )
    if name in _BUILT_IN[kind]:
        raise InvalidInputError(
            f"the {kind} {name!a} is built in, and cannot be replaced; {way_out}"
        )
    if kind == "function" and _COLUMN.fullmatch(name):
        raise InvalidInputError(f"{name!a} would clash with a column of the results; {way_out}")
    return name
