"""The user's readings as a table (rounds, devices), with NaN for a gap."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from tbma._common.arrays import Floats
from tbma.errors import InvalidInputError
from tbma_device.files import Readings

_log = logging.getLogger(__name__)

MOST_CELLS = 20_000_000
"""Of a table made from files, which may be mostly gaps."""


def as_table(readings: Any) -> Floats:
    """Return a copy of an array, a list of rows, a pandas DataFrame or what `read_files` read."""
    if isinstance(readings, Readings):
        return rows_of(readings, 0, readings.rounds)
    try:
        if hasattr(readings, "columns") and hasattr(readings, "items"):
            table = np.array([_column(*named) for named in readings.items()]).T
        elif np.asarray(readings).dtype.kind in "mMc":
            table = np.empty(0)
        else:
            table = np.array(readings, dtype=np.float64)
        if isinstance(readings, np.ma.MaskedArray):
            table[np.ma.getmaskarray(readings)] = np.nan
    except InvalidInputError:
        raise
    except (TypeError, ValueError, IndexError):
        table = np.empty(0)
    if table.ndim != 2:
        hint = "; for one round, write [readings]" * (table.ndim == 1 and table.size > 0)
        hint += "; read files with tbma_device.files.read_files" * isinstance(readings, str | Path)
        raise InvalidInputError(
            f"readings must be a table (rounds, devices) of numbers, in rows of equal length{hint}"
        )
    if np.isinf(table).any():
        raise InvalidInputError("readings must be finite; NaN stands for a gap")
    return np.ascontiguousarray(table)


def _column(name: object, column: Any) -> Any:
    try:
        if column.dtype.kind not in "mMc":
            values = column.to_numpy(dtype=np.float64, na_value=np.nan)
            if len(values) > 4 and (np.diff(values) == 1).all():
                _log.warning("The column %r counts the rows, but is taken for a device.", name)
            return values
    except (TypeError, ValueError):
        pass
    raise InvalidInputError(
        f"the column {name!r} holds no readings; drop it, or make it the index with set_index"
    )


def rows_of(data: Readings, start: int, stop: int) -> Floats:
    """Return some rounds of what files held."""
    devices, table = range(len(data.names)), np.empty((stop - start, len(data.names)))
    if data.rounds > 100 * (stop - start):
        for number, row in enumerate(table, start):
            row[:] = [data.value(device, number) for device in devices]
    else:
        for device in devices:
            table[:, device] = np.frombuffer(data.column(device))[start:stop]
    return table
