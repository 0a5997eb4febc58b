"""Users' own code among the built-in pieces: what it is called, and who is blamed when it fails."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from tbma._arguments.arrays import as_numbers
from tbma._arguments.scalars import shown
from tbma.errors import InvalidInputError, PluginError

_Piece = TypeVar("_Piece")


def name_of(code: Any) -> str:
    """Return the name that a callable goes by."""
    while isinstance(code, functools.partial) and not hasattr(code, "__name__"):
        code = code.func
    return str(getattr(code, "__name__", type(code).__name__))


def by_name(
    kind: str, given: Any, resolve: Callable[[Any, str | None], tuple[str, _Piece]]
) -> dict[str, _Piece]:
    """Resolve one piece, several, or a mapping from names of the user's choice to pieces."""
    if isinstance(given, Mapping):
        if odd := [it for it in given if not (isinstance(it, str) and it and it.isprintable())]:
            raise InvalidInputError(f"{shown(odd[0])} cannot name a {kind}; use a line of text")
        return {name: resolve(piece, name)[1] for name, piece in given.items()}
    found: dict[str, _Piece] = {}
    sources: dict[str, Any] = {}
    for source in [given] if isinstance(given, str) or not np.iterable(given) else given:
        name, found_now = resolve(source, None)
        if sources.setdefault(name, source) != source:
            raise InvalidInputError(
                f"two {kind}s are called {name!a}; pass a dict that gives each a name of its own"
            )
        found[name] = found_now
    return found


@contextlib.contextmanager
def as_plugin_error(who: str) -> Iterator[None]:
    """Turn whatever the block raises into a `PluginError` that keeps it as its cause."""
    try:
        yield
    except (Exception, SystemExit) as error:
        words = " ".join(str(error)[:1000].split())[:300]
        text = "".join(it if it.isprintable() else ascii(it)[1:-1] for it in words)
        raise PluginError(f"{who} raised {type(error).__name__}: {text}".rstrip(": ")) from error


def returned(who: str, result: Any, shape: tuple[int, ...]) -> Any:
    """Return what own code returned as an array, if it is real numbers in `shape`."""
    try:
        array = as_numbers("it", "nothing" if result is None else result)
    except InvalidInputError:
        raise PluginError(f"{who} returned {shown(result)}, and not real numbers") from None
    if array.shape != shape:
        wanted = f"the shape {shape}" if shape else "one number"
        raise PluginError(f"{who} returned the shape {array.shape}, and not {wanted}")
    return array
