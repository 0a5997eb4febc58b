"""Users' own code among the built-in pieces: what it is called, and who is named when it fails."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from tbma._arguments.arrays import as_gains, as_numbers
from tbma._arguments.scalars import shown
from tbma.errors import InvalidInputError, PluginError

_Piece = TypeVar("_Piece")
_HARMLESS_SHIFT_DB = 1.0
_FULL_POWER = 1.001  # and a margin for rounding


def unwrapped(code: Any, attribute: str) -> Any:
    """Return the callable to ask for an attribute: a `partial` that lacks it passes that on."""
    while isinstance(code, functools.partial) and not hasattr(code, attribute):
        code = code.func
    return code


def name_of(code: Any) -> str:
    """Return the name that a callable goes by."""
    code = unwrapped(code, "__name__")
    return str(getattr(code, "__name__", type(code).__name__))


def by_name(
    kind: str, given: Any, resolve: Callable[[Any, str | None], tuple[str, _Piece]]
) -> dict[str, _Piece]:
    """Resolve one piece, several, or a mapping from names of the user's choice to pieces."""
    if isinstance(given, Mapping):
        for name in given:
            if not (isinstance(name, str) and name and name.isprintable()):
                raise InvalidInputError(f"{shown(name)} cannot name a {kind}; use a line of text")
        return {name: resolve(piece, name)[1] for name, piece in given.items()}
    pieces: dict[str, _Piece] = {}
    sources: dict[str, Any] = {}
    for source in [given] if isinstance(given, str) or not np.iterable(given) else given:
        name, piece = resolve(source, None)
        if sources.setdefault(name, source) != source:
            raise InvalidInputError(
                f"two {kind}s are called {name!a}; pass a dict that gives each a name of its own"
            )
        pieces[name] = piece
    return pieces


@contextlib.contextmanager
def as_plugin_error(who: str) -> Iterator[None]:
    """Turn whatever the block raises into a `PluginError` that keeps it as its cause."""
    try:
        yield
    except (Exception, SystemExit) as error:
        words = " ".join(str(error)[:1000].split())[:300]
        text = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in words)
        raise PluginError(f"{who} raised {type(error).__name__}: {text}".rstrip(": ")) from error


def returned(
    who: str, result: Any, shape: tuple[int, ...] | None, complex_too: bool = False
) -> Any:
    """Return what own code returned as an array, if it is numbers in `shape`. None is any shape."""
    try:
        if complex_too and np.iscomplexobj(result):
            array = np.asarray(result)
        else:
            array = as_numbers("the result", "nothing" if result is None else result)
    except ValueError:
        wanted = "numbers" if complex_too else "real numbers"
        raise PluginError(f"{who} returned {shown(result)}, and not {wanted}") from None
    if shape is not None and array.shape != shape:
        wanted = f"the shape {shape}" if shape else "one number"
        raise PluginError(f"{who} returned the shape {array.shape}, and not {wanted}")
    return array


def mixes_rounds(results_of: Callable[[slice], Any], rounds: int) -> bool:
    """Tell whether code gives other results for each of these rounds alone than for all at once."""
    together = results_of(slice(None))
    if not np.allclose(together, results_of(slice(None))):
        return False  # it draws random numbers, and cannot be judged
    alone = np.concatenate([results_of(slice(row, row + 1)) for row in range(rounds)])
    return not np.allclose(together, alone, atol=1e-4)


def draw_gains(
    code: Any, generator: np.random.Generator, shape: tuple[int, ...], broadcast: bool = False
) -> Any:
    """Return the amplitudes on arrival (..., K) from a user's `gains`, or None without any."""
    if code is None:
        return None
    who = f"gains {name_of(code)!a}"
    with as_plugin_error(who):
        drawn = code(generator, shape)
    try:
        gains = as_gains("the result", "nothing" if drawn is None else drawn, shape)
    except InvalidInputError as error:
        raise PluginError(f"{who} returned no amplitudes: {error}") from None
    if not broadcast and np.shape(drawn) not in (shape, shape[-1:]):
        raise PluginError(f"{who} returned the shape {np.shape(drawn)}, and not {shape}")
    return gains


def gains_warning(code: Any, power: float) -> str | None:
    """Say by how much `gains` of this mean power move the SNR, unless that is little."""
    shift_db = 10 * math.log10(power) if power else -math.inf
    if abs(shift_db) <= _HARMLESS_SHIFT_DB:
        return None
    name = ascii(name_of(code)) if callable(code) else shown(code)
    return (
        f"The gains {name} have a mean power of {power:.3g}, so the SNR on arrival is "
        f"{abs(shift_db):.1f} dB {'above' if shift_db > 0 else 'below'} snr_db."
    )


def spending_warning(policy: str, energy: float) -> str | None:
    """Say by how much a policy with this mean of |b|² overspends, if it does."""
    if energy <= _FULL_POWER:
        return None
    return (
        f"The power control {policy!a} spends {energy:.3g} times the energy that snr_db counts, "
        f"which flatters it by {10 * math.log10(energy):.3g} dB."
    )
