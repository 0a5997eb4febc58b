"""The table of schemes, built-in and plugged."""

import inspect
import re
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

from tbma._arguments.scalars import shown
from tbma._arguments.user_code import by_name, name_of, unwrapped
from tbma.errors import InvalidInputError
from tbma.limits import MAX_BINS
from tbma.schemes._analog import analog
from tbma.schemes._digits import Digits

_ANALOG_FUNCTIONS = ("mean", "sum", "min", "max")


@dataclass(frozen=True)
class Scheme:
    """A scheme as the sweeps and the aggregation call it."""

    build: Any = None
    """From a `Setup` to what sends and receives. None for one-hot symbols, which stay sparse."""
    builtin: str | None = None
    """Its name without the number, if it is ours."""
    functions: tuple[str, ...] | None = None
    """The built-in functions that it computes, if it is known not to compute all."""
    quantizes: bool = False
    """Whether `send` uses only a reading's bin, so that `aggregate` must round at random first."""
    constant_energy: bool = False
    """Whether all its signals have the same energy, so that a few of them show Ē."""
    block: int | None = None
    """D, if its readings are blocks of D parameters."""

    @property
    def one_hot(self) -> bool:
        return self.build is None

    @property
    def is_analog(self) -> bool:
        """If so, it has no quantizer, and each function takes a transmission of its own."""
        return self.builtin in ("analog", "analog_calibrated")

    @property
    def code(self) -> Any:
        """The user's callable, if it is theirs."""
        return None if self.builtin else self.build


SCHEME_TABLE = {
    "tbma": Scheme(builtin="tbma"),
    "tdma": Scheme(builtin="tdma"),
    "analog": Scheme(analog, "analog", _ANALOG_FUNCTIONS),
    "analog_calibrated": Scheme(
        partial(analog, calibrated=True), "analog_calibrated", _ANALOG_FUNCTIONS
    ),
}
"""The schemes without a number. `tbma.plugins` adds to it."""


def scheme_names() -> list[str]:
    """Return the names of the built-in schemes and of the plugged ones.

    >>> scheme_names()[:4]
    ['tbma', 'tdma', 'analog', 'analog_calibrated']
    """
    return [*SCHEME_TABLE, "digits:6"]


def _named(name: str) -> Scheme:
    if name in SCHEME_TABLE:
        return SCHEME_TABLE[name]
    family, _, base = name.partition(":")
    if family != "digits":
        raise InvalidInputError(
            f"unknown scheme {name[:80]!a}; choose from {', '.join(scheme_names())}"
        )
    if not (re.fullmatch("[0-9]{1,5}", base) and 2 <= int(base) <= MAX_BINS):
        raise InvalidInputError(
            f"scheme {name[:80]!a} needs a base from 2 to {MAX_BINS}, as in digits:6"
        )
    digits = partial(Digits, base=int(base))
    return Scheme(digits, "digits", ("mean", "sum"), quantizes=True, constant_energy=True)


def as_scheme(given: Any, name: str | None = None) -> tuple[str, Scheme]:
    """Return the name and the scheme for a name in the table, or for a user's callable."""
    if isinstance(given, str):
        return name or str(given), _named(given)
    if not callable(given):
        raise InvalidInputError(
            f"a scheme is a name, or a class or function that takes a Setup, not {shown(given)}"
        )
    name = name or name_of(given)
    if isinstance(name, str) and name in SCHEME_TABLE and SCHEME_TABLE[name].builtin:
        raise InvalidInputError(f"the scheme {name!a} is built in; give yours another name")
    return name, Scheme(given, block=_declared_block(name, given))


def _declared_block(name: str, code: Any) -> int | None:
    block = getattr(unwrapped(code, "block"), "block", None)
    if block is None or inspect.isroutine(block):  # a method may have any name
        return None
    if isinstance(block, bool) or not isinstance(block, Integral) or int(block) < 1:
        raise InvalidInputError(
            f"block of scheme {name!a} must be a whole number D, 1 or more, not {shown(block)}; "
            "send then gets the shape (..., K, D)"
        )
    return int(block)


def as_schemes(given: Any) -> dict[str, Scheme]:
    """Return a sweep's schemes for names and callables: one, several, or a mapping."""
    schemes = by_name("scheme", given, as_scheme)
    for name, scheme in schemes.items():
        if scheme.block:
            raise InvalidInputError(
                f"scheme {name!a} has block = {scheme.block}, but a sweep's readings are single "
                "numbers; run it with tbma.aggregation.aggregate"
            )
    return schemes
