"""From the `channel` argument of a sweep, whose fields may be lists, to single channels."""

import inspect
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tbma._internals import CODE_FIELDS, OwnChannel, as_any_channel, as_part, by_name
from tbma.errors import InvalidInputError
from tbma.settings import Channel

MOST_POINTS = 10_000


def distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if not values:
        raise InvalidInputError("name at least one")
    return tuple(dict.fromkeys(values))


def many(values: Any) -> tuple[Any, ...]:
    """Return several values as they are, and a single one as a tuple of itself."""
    single = isinstance(values, str | Mapping | Channel) or not np.iterable(values)
    return (values,) if single else tuple(itertools.islice(values, MOST_POINTS + 1))


def as_channels(given: Any) -> tuple[Channel, ...]:
    """Return every combination of the values that the fields of the channels list."""
    return distinct(tuple(channel for each in many(given) for channel in _expanded(each)))


def _expanded(given: Any) -> Iterator[Channel]:
    if not isinstance(given, Mapping):
        yield as_any_channel(given)
    elif given and all(_is_whole_channel(key, value) for key, value in given.items()):
        yield from (OwnChannel(code=code, name=str(name)) for name, code in given.items())
    else:
        lists = [distinct(_values_of(field, values)) for field, values in given.items()]
        for values in itertools.islice(itertools.product(*lists), MOST_POINTS + 1):
            yield as_any_channel(dict(zip(given, values, strict=True)))


def _values_of(field: str, values: Any) -> tuple[Any, ...]:
    if field in CODE_FIELDS:
        return tuple(by_name(field.replace("_", " "), values, as_part).values())
    return many(values)


def _is_whole_channel(key: object, code: Any) -> bool:
    """Tell a channel that is named `fading` from a `fading`: it takes a third argument."""
    if not callable(code) or key not in CODE_FIELDS:
        return callable(code)
    try:
        parameters = list(inspect.signature(code).parameters.values())
    except (TypeError, ValueError):
        return True
    if any(parameter.kind is parameter.VAR_POSITIONAL for parameter in parameters[:3]):
        return True
    if len(parameters) < 3 or parameters[2].kind is inspect.Parameter.VAR_KEYWORD:
        return False
    third = parameters[2]
    return third.default is third.empty or third.name in ("generator", "rng")
