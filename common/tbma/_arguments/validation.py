"""From pydantic's list of errors to one line that names the cause and never echoes the input."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from tbma.errors import InvalidInputError


def describe(errors: Sequence[Mapping[str, Any]]) -> str:
    """Return the first few errors, each behind the place where it is."""
    lines = []
    for error in errors[:3]:
        place = ".".join(ascii(str(part)[:60])[1:-1] for part in error["loc"])
        message = error["msg"].removeprefix("Value error, ")
        if error["type"] == "extra_forbidden":
            message = "this key is not known here"
        lines.append(f"{place}: {message}" if place else message)
    return "; ".join(lines)


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """Turn a failed validation into an `InvalidInputError`."""
    try:
        yield
    except ValidationError as error:
        errors = error.errors(include_url=False, include_input=False)
        raise InvalidInputError(describe(errors)) from None
