"""The function `replay`."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import secrets
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from tbma import plugins
from tbma._internals import (
    DETECTOR_TABLE,
    FUNCTION_TABLE,
    as_channel,
    as_detector,
    as_function,
    by_name,
    name_of,
)
from tbma.errors import InvalidInputError, PluginError
from tbma.settings import Channel
from tbma_device.files import Readings
from tbma_lab._shared.data_range import data_range
from tbma_lab._shared.output import figure_path
from tbma_lab._shared.tables import as_table
from tbma_lab.replay._run import Job, Line, checked, run


def replay(
    readings: Any,
    *,
    snr_db: float | None = 15.0,
    seed: int | None = None,
    functions: Any = ("mean", "max", "product"),
    detector: Any = "sic",
    bins: int = 128,
    low: float | None = None,
    high: float | None = None,
    channel: Channel | Mapping[str, Any] | None = None,
    server: str | None = None,
    network: str | None = None,
    plot: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> list[dict[str, Any]]:
    """Send readings through a real server, and return a dict for each line of `tbma replay`.

    >>> replay([[20, 24], [22, None]], snr_db=None, bins=4, functions="max")[1]
    {'round': 1, 'transmitters': 1, 'correct': True, 'max': 22.5, 'max_true': 22.0}

    Args:
        readings: A table (rounds, devices) with NaN for a gap: an array, rows, a DataFrame, or
            what `read_files` returned. A DataFrame's index of times or texts becomes `time`.
        snr_db: E_T/N0 per device. None or infinity is no noise.
        seed: Decides all noise. Drawn if left out.
        functions, detector: Names or callables, as for `sweep`. Another `server` takes only the
            names of its own plug-ins.
        bins: How many the quantizer has.
        channel: Its settings, with the built-in fading and policies only.
        low, high: The quantizer's range: by default the extremes of the readings.
        server: The URL of a running server. By default one runs in this process for the while.
        network: The name under which the network stays on that server.
        plot: A file, in any of Matplotlib's formats, for the results against the truth. Beyond
            2,000 rounds, it groups neighbouring rounds and shows their mean and extremes.
        progress: Show it on standard error.

    Returns:
        For each round: who was on the air, whether the histogram was right, results and truth.

    Raises:
        InvalidInputError: If the readings or the settings make no sense.
        PluginError: If your detector or function fails.
    """
    path, table = None if plot is None else figure_path(plot), as_table(readings)
    if np.isnan(table).all():
        raise InvalidInputError("no round has a reading")
    low, high = data_range(float(np.nanmin(table)), float(np.nanmax(table)), low, high)
    if isinstance(detector, list | tuple | Mapping):
        raise InvalidInputError("a replay has one detector; sweep compares several")
    lines: list[Line] = []
    with contextlib.ExitStack() as stack:

        def served(kind: str, given: Any, name: str | None) -> tuple[str, str]:
            return stack.enter_context(_served(kind, given, name, local=server is None))

        names = _names(functions, served)
        label, detector = served("detector", detector, None)
        settings = checked(
            server,
            devices=table.shape[1],
            bins=bins,
            low=low,
            high=high,
            snr_db=None if isinstance(snr_db, float) and snr_db == np.inf else snr_db,
            seed=seed,
            detector=detector,
            functions=list(names.values()),
            channel=as_channel(channel),
        )
        job = Job(settings, len(table), [table], _times(readings), names, label)
        run(job, server, network, path, progress, lines.extend)
    return lines


def _names(functions: Any, served: Callable[..., tuple[str, str]]) -> dict[str, str]:
    """Return each function's name on the server, by its name in the results."""
    if not isinstance(functions, Mapping):
        functions = by_name("function", functions, lambda it, _: (_name(it), it))
    return dict(served("function", given, str(name)) for name, given in functions.items())


def _name(given: Any) -> str:
    return given if isinstance(given, str) else name_of(given)


@contextlib.contextmanager
def _served(kind: str, given: Any, name: str | None, local: bool) -> Iterator[tuple[str, str]]:
    """Yield what a piece is called here, and on the server. Own code is plugged in meanwhile."""
    if isinstance(given, str):
        yield name or given, given
        return
    table: Any = DETECTOR_TABLE if kind == "detector" else FUNCTION_TABLE
    resolve: Any = as_detector if kind == "detector" else as_function
    name, piece = resolve(given, name)
    for listed, known in table.items():
        if known is piece or (piece.code is not None and known.code is piece.code):
            yield name, listed
            return
    if not local:
        raise InvalidInputError(
            f"a running server takes no code: start it with --plugin, and pass {name_of(given)!a} "
            f"as the name of the {kind}"
        )
    field, causes = "detect" if kind == "detector" else "compute", list[BaseException | None]()

    def watched(*arguments: Any) -> Any:
        try:
            return getattr(piece, field)(*arguments)
        except PluginError as error:  # HTTP carries its message, but not the user's traceback
            causes.append(error.__cause__)
            raise

    alias = f"own-{secrets.token_hex(4)}"
    table[alias] = dataclasses.replace(piece, **{field: watched})
    try:
        yield name, alias
    except PluginError as error:
        cause = causes[-1] if causes else error.__cause__
        raise PluginError(str(error).replace(alias, name)) from cause
    finally:
        plugins.remove(alias)


def _times(readings: Any) -> Callable[[int], str | None] | None:
    if isinstance(readings, Readings):
        return readings.time if readings.timed else None
    index: Any = getattr(readings, "index", None)
    if getattr(getattr(index, "dtype", None), "kind", "") not in ("M", "O"):  # times or texts
        return None

    def time(round: int) -> str | None:
        label = index[round]
        return str(getattr(label, "isoformat", label.__str__)()) if label == label else None

    return time
