"""`--member` and `--feature`: which parts of an archive, of arrays or of JSON are read."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import chain
from typing import Any

from tbma.errors import FileError
from tbma_device.files._basics.messages import listed, quoted
from tbma_device.files._basics.names import stem
from tbma_device.files._basics.table import Table

IN_PYTHON = "load it in Python, and pass the table to `replay` or `sweep`"
NUMBERS, TIMES, INNER, TEXT, EMPTY = "numbers", "times", "inner numbers", "text", "empty"
"""What an array holds. Inner numbers are a column of records, or a struct's sparse matrix."""

Shapes = Mapping[str, tuple[int, ...]]
Arrays = dict[str, "Array"]


@dataclass
class Array:
    """An array in a file. If it cannot be read, `holds` names its type."""

    shape: tuple[int, ...]
    holds: str
    load: Callable[[], Any]

    def __post_init__(self) -> None:
        self.holds = self.holds if all(self.shape) else EMPTY
        self.loads = self.holds in (NUMBERS, TIMES, INNER, TEXT)

    def __str__(self) -> str:
        return str(self.shape) if self.holds in (NUMBERS, TIMES, INNER) else f"({self.holds})"


def matching(names: Collection[str], member: str) -> list[str]:
    """Return the name `member`, or else those that fit it as a pattern, in any case or folder."""
    pattern = "*/" + member.replace("\\", "/").casefold()
    fitting = [name for name in names if fnmatchcase("/" + name.casefold(), pattern)]
    return [member] if member in names else fitting


def chosen(
    source: str, shapes: Mapping[str, object], members: Sequence[str], hint: str = ""
) -> list[str]:
    """Return the parts that the user names, in that order and each once. `hint` ends an error."""
    for member in members:
        if not matching(shapes, member):
            fault = f"{source} has no {quoted(member)}"
            raise FileError(f"{fault}; --member takes {listed(shapes)}{hint}")
    return list(dict.fromkeys(name for member in members for name in matching(shapes, member)))


def not_one_table(source: str, shapes: Mapping[str, object]) -> FileError:
    """Return the error for parts that do not belong together."""
    return FileError(f"{source} is not one table: it has {listed(shapes)}; choose with --member")


def choose_arrays(arrays: Arrays, table: Table) -> Arrays:
    """Return the arrays of readings, and then those that are named as time or device column."""
    source, options = table.source, table.options
    keys = [*options.time_columns, *options.device_columns]
    offers = [_fitting(arrays, it.removesuffix(".npy"), source) for it in options.members]
    cubes = [name for name, it in arrays.items() if options.feature and it.shape[2:]]
    series = [name for name, it in arrays.items() if not it.loads or math.prod(it.shape) > 1]
    offers = offers or [cubes or series or list(arrays)]
    names = [it for offer in offers for it in _readable(arrays, offer, source, keys)]
    for key in keys:
        fits = [key] if key in arrays else [name for name in arrays if _is_named(name, [key])]
        if fits and set(fits).isdisjoint(names):
            names += _readable(arrays, fits, source, keys)
    offered = chain(*offers) if options.members else arrays
    if others := {name: arrays[name] for name in offered if name not in names}:
        # What is read may be only the times or the positions of readings that are left out,
        # unless that has an item for each column of a long matrix, as a list of names does.
        first = arrays[names[0]].shape
        labels = first[1:2] if len(first) > 1 and first[0] > first[1] else None
        opaque = [it for it in others.values() if it.holds not in (NUMBERS, TIMES, TEXT, EMPTY)]
        doubt = any(it.shape[:1] != labels for it in opaque)
        say = table.notes.warn if doubt else table.notes.tell
        say(f"{source}: leaving out {listed(others)}; see --member")
    return {name: arrays[name] for name in names}


def _is_named(name: str, wanted: Sequence[str]) -> bool:
    """Tell whether a name, or its end after a dot, is among those `wanted`, in any case."""
    return f".{name}".casefold().endswith(tuple(f".{it}".casefold() for it in wanted))


def _fitting(arrays: Arrays, member: str, source: str) -> list[str]:
    """Return the arrays that `member` names, or its fields, or the unreadable one around it."""
    around = [name for name in arrays if member.startswith(f"{name}.") and not arrays[name].loads]
    names = matching(arrays, member) or matching(arrays, f"{member}.*") or around
    return names or chosen(source, arrays, [member])


def _readable(arrays: Arrays, names: list[str], source: str, keys: list[str]) -> list[str]:
    """Return the plain arrays among `names`, or else the inner ones, or text among the `keys`."""
    plain = [name for name in names if arrays[name].holds in (NUMBERS, TIMES)]
    inner = [name for name in names if arrays[name].holds == INNER]
    if found := plain or inner or [it for it in names if arrays[it].loads and _is_named(it, keys)]:
        return found
    types = listed({name: arrays[name] for name in names}) or "nothing"
    raise FileError(f"{source} has {types}, but no numbers that can be read; {IN_PYTHON}")


def features(table: Table, shapes: Shapes) -> dict[str, int]:
    """Return the index on the last axis of each array (rounds, devices, features)."""
    cubes = {name: shape for name, shape in shapes.items() if len(shape) == 3}
    feature = table.options.feature
    if feature and not cubes:
        raise FileError(f"{table.source}: --feature is for an array (rounds, devices, features)")
    for shape in cubes.values():
        if (feature and feature > shape[2]) or (not feature and shape[2] > 1):
            what = f"{table.source} has {shape} as (rounds, devices, features)"
            raise FileError(f"{what}; pass --feature with a number from 1 to {shape[2]}")
    return dict.fromkeys(cubes, (feature or 1) - 1)


def check_together(table: Table, shapes: Shapes, *, logs: bool = False) -> None:
    """Refuse parts that cannot all be devices. Warn of those that may not be, unless `logs`."""
    options, keys = table.options, [*table.options.time_columns, *table.options.device_columns]
    turned = {name: it[1::-1] if options.transpose else it[:2] for name, it in shapes.items()}
    readings = [shape for name, shape in turned.items() if not _is_named(name, keys)]
    key_lengths = {shape[0] for name, shape in turned.items() if _is_named(name, keys)}
    if (longest := max(readings, default=(0,)))[1:] and key_lengths - {longest[0]}:
        raise not_one_table(table.source, shapes)
    if options.members or len(shapes) < 2:
        return
    # Positions, ids and adjacency matrices have a row for each device of a matrix.
    lengths = {shape[0] for shape in turned.values()}
    matrices = [shape for shape in readings if len(shape) > 1 and 1 < shape[1] != shape[0]]
    side_table = any(width in lengths or (rows, rows) in readings for rows, width in matrices)
    if side_table or (readings[1:] and any(shape[2:] for shape in shapes.values())):
        raise not_one_table(table.source, shapes)
    numbered = len(set(map(stem, shapes))) == 1 and "arr_0" not in shapes  # as `savez` names any
    short = not numbered and min(lengths) < max(lengths) / (1 if key_lengths else 2)
    several_tables = len(readings) > 1 and any(math.prod(shape[1:]) > 1 for shape in readings)
    if (short or several_tables) and not (logs or options.columns):
        table.notes.warn(
            f"{table.source}: {listed(shapes)} are read side by side, each from its first row; "
            "if some hold no readings, choose with --member, and if all do, pass --member '*'"
        )
