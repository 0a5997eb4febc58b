"""What passes between a sweep and its workers: points, counts of trials, rows and failures."""

import pickle
import time
import traceback
from collections.abc import Callable, Generator
from importlib.metadata import version
from typing import NamedTuple

import cloudpickle

from tbma import __version__
from tbma._internals import as_plugin_error
from tbma.errors import InvalidInputError
from tbma_lab.sweep._point import Point
from tbma_lab.sweep._rows import Row
from tbma_lab.sweep._trials.measure import measure

_NEWS_S = 0.25

Finished = Generator[tuple[int, list[Row]], None, None]
"""Each point's position and rows, as they finish. Closing it ends the work."""
Tell = Callable[[int, int], None]
"""Takes the position of a point under way, and its trials so far."""


class WorkerTraceback(Exception):
    """Where a user's code raised, in another process."""


class Failure(NamedTuple):
    error: InvalidInputError
    cause: str


def versions() -> dict[str, str]:
    """Return the versions on which a seed's numbers depend."""
    return {"tbma": __version__, "numpy": version("numpy"), "scipy": version("scipy")}


def pack(point: Point) -> bytes:
    """Pickle a point with the code of a notebook's functions, which no worker could import."""
    try:
        return bytes(cloudpickle.dumps(point))
    except Exception as error:
        raise InvalidInputError(
            f"your code cannot be sent to workers ({error}); sweep without them"
        ) from error


def measure_packed(packed: bytes, send: Callable[[int], None]) -> list[Row] | Failure:
    """Measure in a worker, which sends its count of trials a few times a second."""
    last = time.monotonic()

    def tell(trials: int) -> None:
        nonlocal last
        if time.monotonic() - last > _NEWS_S:
            last = time.monotonic()
            send(trials)

    try:
        with as_plugin_error("loading your code in a worker"):
            point = pickle.loads(packed)
        return measure(point, tell)
    except InvalidInputError as error:
        cause = traceback.format_exception(error.__cause__) if error.__cause__ else []
        return Failure(error, "".join(cause))


def rows_or_raise(outcome: list[Row] | Failure) -> list[Row]:
    if isinstance(outcome, Failure):
        cause = WorkerTraceback(f"\n{outcome.cause}") if outcome.cause else None
        raise outcome.error from cause
    return outcome
