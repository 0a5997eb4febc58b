"""NumPy's and MATLAB's files. Only this module loads NumPy and SciPy, and it unpickles nothing."""

import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import IO, Any, cast

import numpy as np
from numpy.lib import format as npy

from tbma.errors import FileError
from tbma_device.files._basics.messages import listed, printable
from tbma_device.files._basics.names import stem
from tbma_device.files._basics.options import FileOptions, named_columns
from tbma_device.files._basics.table import JOINT, TYPED, Column, Table, check_span
from tbma_device.files._formats.packing import IN_PYTHON, Unpacker, damage_reported, files_in
from tbma_device.files._formats.parts import chosen, features, matching, not_one_table

_BLOCK_ROWS = 4096
_MAT_HEADER, _MAT_MATRIX, _MAT_COMPRESSED = 128, 14, 15
_MAT_DATA = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # the types of numbers and text
_MAT_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")
_NOTHING, _OPAQUE = "(no numbers)", "(no numbers that can be read)"

_Array = tuple[tuple[int, ...], Callable[[], Any]]
"""The shape of an array of numbers, and what loads it."""
_Parts = Iterator[tuple[str, _Array | str]]


def read_arrays(stream: IO[bytes], table: Table, form: str, unpacker: Unpacker) -> list[Table]:
    """Return `table` with the chosen arrays side by side, or else a table for each device's log."""
    source = table.source
    with warnings.catch_warnings(action="ignore"), damage_reported(source, "cannot be loaded"):
        found = _matlab(stream, unpacker) if form == "MATLAB" else _numpy(stream, form)
        parts = _choose(dict(found), table)
        shapes = [shape for shape, _ in parts.values()]
        check_span(sum(map(math.prod, shapes)), source)
        if not _are_logs(shapes, table.options):
            return [_filled(table, parts, form)]
        return [_filled(table.part(name), {name: part}, form) for name, part in parts.items()]


def _choose(parts: dict[str, _Array | str], table: Table) -> dict[str, _Array]:
    """Return the named arrays, or else all that are more than a number, if they belong together."""
    source, options = table.source, table.options
    shown = {name: part if isinstance(part, str) else part[0] for name, part in parts.items()}
    arrays = {name: part for name, part in parts.items() if isinstance(part, tuple)}
    shapes = {name: shape for name, (shape, _) in arrays.items()}
    members = []
    for name in (member.removesuffix(".npy") for member in options.members):
        members += matching(arrays, name) or matching(arrays, f"{name}.*") or [name]
    cubes = [name for name in arrays if options.feature and shapes[name][2:]]
    series = [name for name in arrays if math.prod(shapes[name]) > 1]
    names = chosen(source, shown, members) or cubes or series or list(parts)
    if not arrays or not arrays.keys() >= set(names):
        raise FileError(f"{source} has {listed(shown) or 'nothing'}; {IN_PYTHON}")
    names += [name for name in options.time_columns if name in arrays]
    if not members:
        if not _belong_together({name: shapes[name] for name in names}, options):
            raise not_one_table(source, shown)
        if others := {name: shape for name, shape in shown.items() if name not in names}:
            # Beside cells or objects, a vector may be only the times or the ids of the readings.
            doubt = _OPAQUE in others.values() and not any(shapes[name][1:] for name in names)
            say = table.notes.warn if doubt else table.notes.tell
            say(f"{source}: leaving out {listed(others)}; see --member")
    return {name: arrays[name] for name in names}


def _belong_together(shapes: dict[str, tuple[int, ...]], options: FileOptions) -> bool:
    """Allow one matrix and its times, logs, or vectors that are numbered or about as long."""
    readings = [shape for name, shape in shapes.items() if name not in options.time_columns]
    if any(shape[1:] for shape in readings):
        return len(readings) == 1 or _are_logs([*shapes.values()], options)
    lengths = [shape[0] for shape in shapes.values()]
    if options.time_columns:
        return min(lengths) == max(lengths)
    numbered = len(set(map(stem, shapes))) == 1 and "arr_0" not in shapes  # as `savez` names any
    return numbered or 2 * min(lengths) >= max(lengths)


def _are_logs(shapes: list[tuple[int, ...]], options: FileOptions) -> bool:
    """Tell whether columns are asked for by position, of like matrices none of which is square."""
    widths = {shape[0 if options.transpose else -1] for shape in shapes}
    alike = len(widths) == 1 and all(len(shape) == len(set(shape)) == 2 for shape in shapes)
    return len(shapes) > 1 and alike and any(text[:1].isdigit() for text in named_columns(options))


def _filled(table: Table, parts: dict[str, _Array], form: str) -> Table:
    table.detected, table.line_word = {"format": form, "header": "none"}, "row"
    shapes = {name: shape for name, (shape, _) in parts.items()}
    indices = features(table, shapes)
    for name, (shape, load) in parts.items():
        array = load().reshape(shape)
        if array.ndim > 3 or array.dtype.kind == "c":
            raise FileError(f"{table.source} has complex numbers or four axes; {IN_PYTHON}")
        array = array[..., indices[name]] if name in indices else array
        if form != "MATLAB" and len(parts) == 1:
            array = array.reshape(len(array), -1)
        _add_columns(table, array, printable(name) if len(parts) > 1 else "")
    lengths = {len(column.rows) for column in table.columns}
    if len(lengths) > 1 and any(shape[1:] for shape in shapes.values()):
        raise not_one_table(table.source, shapes)
    table.lines.extend(range(1, max(lengths) + 1))
    return table


def _add_columns(table: Table, array: Any, name: str) -> None:
    """Add a vector, or a matrix (rounds, devices). `name` tells it from others."""
    if table.options.transpose:
        array = array.T
    elif array.shape[1:] > (1,):
        table.notes.tell(f"{table.source}: a row is a round; if it is a device, pass --transpose")
    check_span(array.size, table.source, len(table.columns) + array[0].size)
    timed = array.dtype.kind == "M"
    mark, kind = ("", str) if timed else (TYPED, np.promote_types(array.dtype, "u1"))  # True is 1
    for position, values in enumerate(np.atleast_2d(array.T), 1):
        own = f"column {position}" if array.ndim > 1 or not name else ""
        column = Column(": ".join(filter(None, [name, own])), range(len(values)))
        for start in range(0, len(values), _BLOCK_ROWS):
            cells = map(str, values[start : start + _BLOCK_ROWS].astype(kind).tolist())
            column.blocks.append(mark + (JOINT + mark).join(cells))
        table.columns.append(column)


def _numpy(stream: IO[bytes], form: str) -> _Parts:
    if form == "npy":
        yield "array", _npy(stream)
    else:
        archive = zipfile.ZipFile(stream)
        for name, entry in sorted(files_in(archive).items()):
            yield name.removesuffix(".npy"), _npy(archive.open(entry))


def _npy(stream: IO[bytes]) -> _Array | str:
    head = io.BytesIO(stream.read(1 << 16))  # whatever length the header claims
    oldest = npy.read_magic(head) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if oldest else npy.read_array_header_2_0)(head)

    def load() -> Any:
        stream.seek(0)
        array = npy.read_array(stream, allow_pickle=False)
        if stream.read(1):
            raise ValueError("more follows the first array")
        return array

    return _part(shape or (1,), dtype.kind, load)


def _part(shape: tuple[int, ...], kind: str, load: Callable[[], Any]) -> _Array | str:
    """Return an array of numbers or times, or else what to say of it. `kind` is NumPy's."""
    if kind in "biufM" and all(shape):
        return shape, load
    return _NOTHING if kind in "SU" or not all(shape) else _OPAQUE


def _matlab(stream: IO[bytes], unpacker: Unpacker) -> _Parts:
    """List the variables one by one, as `whosmat` fails on a file with any object in it."""
    from scipy.io import matlab

    def load(start: bytes, rest: Iterator[bytes], name: str) -> Any:
        file: Any = unpacker.copy(chain([start], rest))
        value = matlab.loadmat(file, variable_names=[name])[name]
        return value.toarray() if hasattr(value, "toarray") else value

    for number, (start, rest) in enumerate(_variables(stream), 1):
        try:
            variables = matlab.whosmat(cast(Any, io.BytesIO(start)))
        except TypeError:
            variables = [(f"variable {number}", (), "object")]
        for name, shape, kind in variables:
            if kind == "struct" and shape == (1, 1):
                yield from _fields(name, load(start, rest, name))
            elif not name.startswith("__"):  # MATLAB's own
                code = "f" if kind.startswith(_MAT_NUMBERS) else "U" if kind == "char" else "O"
                yield name, _part(_squeezed(shape), code, partial(load, start, rest, name))


def _variables(stream: IO[bytes]) -> Iterator[tuple[bytes, Iterator[bytes]]]:
    """Yield a file for each variable: its start, and the rest, which is not yet unpacked."""
    header = stream.read(_MAT_HEADER)
    if not header.startswith(b"MATLAB"):  # version 4, without objects or compression
        yield header + stream.read(), iter(())
    tags = struct.Struct("<II" if header.endswith(b"IM") else ">II")
    while tag := stream.read(8):
        kind, size = tags.unpack(tag)
        data = stream.read(size)
        blocks = _inflated(data) if kind == _MAT_COMPRESSED else _checked(tag + data, tags)
        yield header + next(blocks), blocks


def _checked(data: bytes, tags: struct.Struct) -> Iterator[bytes]:
    """Yield a variable that has no checksum. SciPy crashes the process on an unknown type."""
    at = 0
    while at < len(data):
        kind, size = tags.unpack_from(data, at)
        if kind != _MAT_MATRIX and kind & 0xFFFF not in _MAT_DATA:  # small data has its size there
            raise ValueError("it has data of an unknown type")
        at += 8 + (size + -size % 8 if kind in _MAT_DATA else 0)
    yield data


def _inflated(data: bytes) -> Iterator[bytes]:
    codec = zlib.decompressobj()
    for start in range(0, len(data), 4096):
        yield codec.decompress(data[start : start + 4096])
    if not codec.eof:
        raise EOFError("it ends within a variable")


def _fields(name: str, value: Any) -> _Parts:
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", np.asarray(value.flat[0][field]))
    else:
        yield name, _part(_squeezed(value.shape), value.dtype.kind, lambda: value)


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    """MATLAB gives a vector two axes."""
    return (math.prod(shape),) if len(shape) == 2 and 1 in shape else shape
