"""From a caller's values to JSON. NumPy's are known by their methods, so it need not be loaded."""

import json
import numbers
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

from tbma.errors import InvalidInputError


def _plain(value: Any) -> object:
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value)
    if hasattr(value, "tolist") and type(items := value.tolist()) is not type(value):
        return items
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Sequence) and not isinstance(value, bytes | bytearray):
        return list(value)
    raise TypeError(f"{reprlib.repr(value)} is a {type(value).__name__}")


_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False, default=_plain).encode


def encode(body: object) -> bytes:
    """Return a body as JSON."""
    try:
        return _encode(body).encode()
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        if str(error).startswith("Out of range float"):
            raise InvalidInputError(
                "NaN and infinity cannot be sent; a device without a reading reports silent"
            ) from None
        raise InvalidInputError(
            f"the body cannot be sent: {error}; use numbers, text, lists, arrays and dicts"
        ) from None


def listed(items: Any, what: str) -> list[Any]:
    """Return ids or reports as a list. A single one stands for a list of itself."""
    try:
        return [items] if isinstance(items, str | Mapping) else list(items)
    except TypeError:
        raise InvalidInputError(f"{what} must be a list, not {reprlib.repr(items)}") from None


def encode_reports(reports: Any) -> bytes:
    """Return the body of a request with these reports."""
    body = list(map(_with_numeric_symbol, listed(reports, "reports")))
    return encode(body[0] if len(body) == 1 else body)


def _with_numeric_symbol(report: Any) -> Any:
    """Spell a mask such as `np.arange(4) == 2` with 0 and 1, as the server wants a symbol."""
    try:
        if "symbol" in report and report["symbol"].dtype == bool:
            return {**report, "symbol": report["symbol"].astype(int)}
    except (AttributeError, TypeError):  # a plain list, or something for the server to refuse
        pass
    return report
