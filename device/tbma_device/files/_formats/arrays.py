"""NumPy's and MATLAB's files. Only this module loads NumPy and SciPy, and it unpickles nothing."""

import io
import math
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from functools import cache, partial
from itertools import chain
from typing import IO, Any, cast

import numpy as np
from numpy.lib import format as npy

from tbma.errors import FileError
from tbma_device.files._basics.cells import parse_number
from tbma_device.files._basics.limits import MAX_DEPTH
from tbma_device.files._basics.messages import printable
from tbma_device.files._basics.options import FileOptions, named_columns
from tbma_device.files._basics.table import JOINT, TYPED, Column, Table, check_span
from tbma_device.files._formats import parts
from tbma_device.files._formats.packing import Unpacker, damage_reported, files_in
from tbma_device.files._formats.parts import IN_PYTHON, INNER, NUMBERS, TEXT, TIMES, Array, Shapes

_BLOCK_ROWS, _BLOCK_BYTES = 4096, 4096
_MAT_HEADER, _MAT_MATRIX, _MAT_COMPRESSED = 128, 14, 15
_MAT_DATA = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # the types of numbers and text
_MAT_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")
_MAT_TYPES = {"char": TEXT, "cell": "a cell array", "struct": "a struct array"}
_NUMPY_TYPES = dict.fromkeys("biuf", NUMBERS) | dict.fromkeys("SU", TEXT)
_NUMPY_TYPES |= {"M": TIMES, "m": "durations", "c": "complex numbers", "O": "pickled objects"}

_Arrays = Iterator[tuple[str, Array]]


def read_arrays(stream: IO[bytes], table: Table, form: str, unpacker: Unpacker) -> list[Table]:
    """Return `table` with the chosen arrays side by side, or else a table for each device's log."""
    source, options = table.source, table.options
    with warnings.catch_warnings(action="ignore"), damage_reported(source, "cannot be loaded"):
        find = {"MATLAB": _matlab, "npz": _npz, "npy": _npy}[form]
        arrays = parts.choose_arrays(dict(find(stream, table, unpacker)), table)
        shapes = {name: array.shape for name, array in arrays.items()}
        logs = _are_logs(shapes, options)
        parts.check_together(table, shapes, logs=logs)
        check_span(sum(map(math.prod, shapes.values())), source)
        if not logs:
            return [_filled(table, arrays, form)]
        return [_filled(table.part(name), {name: it}, form) for name, it in arrays.items()]


def _are_logs(shapes: Shapes, options: FileOptions) -> bool:
    """Tell whether columns are asked for by their position in each of several matrices."""
    by_position = any(re.match(r"(column )?\d", text) for text in named_columns(options))
    if not by_position or len(shapes) < 2 or any(len(shape) != 2 for shape in shapes.values()):
        return False
    turned = [shape[::-1] if options.transpose else shape for shape in shapes.values()]
    lengths, widths = map(set, zip(*turned, strict=True))
    # Named matrices of one length make one wide table, unless they are alike and not square.
    return not options.members or len(lengths) > 1 or (len(widths) == 1 and lengths != widths)


def _filled(table: Table, arrays: dict[str, Array], form: str) -> Table:
    table.detected, table.line_word = {"format": form, "header": "none"}, "row"
    shapes = {name: array.shape for name, array in arrays.items()}
    indices = parts.features(table, shapes)
    for name, array in arrays.items():
        values = array.load()
        is_row = values.shape != array.shape and values.shape[0] == 1 < values.size  # MATLAB's
        if is_row and table.options.transpose and len(arrays) == 1:
            table.notes.warn(
                f"{table.source}: its only row is read as {values.size:,} devices in one round; "
                "if it is one device, leave out --transpose"
            )
        values = values.reshape(array.shape)
        if values.ndim > 3 or values.dtype.kind == "c":
            fault = "four axes or more" if values.ndim > 3 else "complex numbers"
            raise FileError(f"{table.source} has an array with {fault}; {IN_PYTHON}")
        values = values[..., indices[name]] if name in indices else values
        if len(arrays) == 1:
            values = values.reshape(len(values), -1)
        _add_columns(table, values, printable(name) if len(arrays) > 1 else "")
    if table.options.transpose and len(arrays) > 1 and not any(it[1:] for it in shapes.values()):
        table.notes.warn(f"{table.source}: each vector is one device, in spite of --transpose")
    table.lines.extend(range(1, max(len(column.rows) for column in table.columns) + 1))
    return table


def _add_columns(table: Table, array: Any, name: str) -> None:
    """Add a vector, or a matrix (rounds, devices). `name` tells it from others."""
    if table.options.transpose:
        array = array.T
    elif array.shape[1:] > (1,):
        table.notes.tell(f"{table.source}: a row is a round; if it is a device, pass --transpose")
    check_span(array.size, table.source, len(table.columns) + array[0].size)
    is_text = array.dtype.kind in "MSU"
    columns = stored = np.atleast_2d(array.T)
    for text in table.options.missing if array.dtype.char in "ef" else ():
        if marker := parse_number(text, ".") or parse_number(text, ","):  # undo its rounding
            columns = np.where(stored == marker[0], np.float64(marker[0]), columns)
    mark, kind = ("", str) if is_text else (TYPED, np.result_type(columns, "u1"))  # True is 1
    for position, values in enumerate(columns, 1):
        own = f"column {position}" if len(columns) > 1 or not name else ""
        column = Column(": ".join(filter(None, [name, own])), range(len(values)))
        for start in range(0, len(values), _BLOCK_ROWS):
            cells = map(str, values[start : start + _BLOCK_ROWS].astype(kind).tolist())
            cells = map(printable, cells) if is_text else cells
            column.blocks.append(mark + (JOINT + mark).join(cells))
        table.columns.append(column)


def _npz(stream: IO[bytes], table: Table, unpacker: Unpacker) -> _Arrays:
    archive = zipfile.ZipFile(stream)
    for name, entry in sorted(files_in(archive).items()):
        yield from _npy(archive.open(entry), table, unpacker, name.removesuffix(".npy"))


def _npy(stream: IO[bytes], table: Table, unpacker: Unpacker, name: str = "") -> _Arrays:
    """Yield an array, or each column of an array of records."""
    head = io.BytesIO(stream.read(1 << 16))  # whatever length the header claims
    oldest = npy.read_magic(head) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if oldest else npy.read_array_header_2_0)(head)

    @cache
    def load(field: str | None = None) -> Any:
        if field:
            return load()[field]
        unpacker.count(math.prod(shape) * dtype.itemsize if name else 0)  # or it is not packed
        stream.seek(0)
        array = npy.read_array(stream, allow_pickle=False)
        if stream.read(1):
            raise ValueError("more follows the first array")
        return array

    if not dtype.names:
        yield name or "array", Array(shape or (1,), _NUMPY_TYPES.get(dtype.kind, "raw bytes"), load)
    for field in dtype.names or ():
        kind = "O" if dtype.hasobject else dtype[field].base.kind  # one pickle holds all columns
        holds = _NUMPY_TYPES.get(kind, "nested records")
        holds = INNER if holds in (NUMBERS, TIMES) else holds
        column = Array((shape or (1,)) + dtype[field].shape, holds, partial(load, field))
        yield f"{name}.{field}" if name else field, column


def _matlab(stream: IO[bytes], table: Table, unpacker: Unpacker) -> _Arrays:
    """List the variables one by one, as `whosmat` fails on a file with any object in it."""
    from scipy.io import matlab

    def load(start: bytes, rest: Iterator[bytes], name: str) -> Any:
        file: Any = unpacker.copy(chain([start], rest))
        value = matlab.loadmat(file, variable_names=[name])[name]
        return value.toarray() if hasattr(value, "toarray") else value

    for number, (start, rest) in enumerate(_variables(stream, table), 1):
        try:
            variables = matlab.whosmat(cast(Any, io.BytesIO(start)))
        except TypeError:
            variables = [(f"variable {number}", (), "object")]
        for name, shape, kind in variables:
            if kind == "struct" and shape == (1, 1) and _may_be_asked_for(name, table.options):
                yield from _fields(name, load(start, rest, name))
            elif not name.startswith("__"):  # MATLAB's own
                holds = _MAT_TYPES.get(kind, "an object, such as a table")
                holds = holds.removesuffix(" array") if shape == (1, 1) else holds
                holds = NUMBERS if kind.startswith(_MAT_NUMBERS) else holds
                yield name, Array(_squeezed(shape), holds, partial(load, start, rest, name))


def _may_be_asked_for(name: str, options: FileOptions) -> bool:
    """Tell whether a struct must be unpacked, which is the only way to learn its fields."""
    texts = [*options.members, *named_columns(options)] if options.members else ["*"]
    return any(parts.matching([name], re.sub(r"\..*|(?<=\*).*", "", text)) for text in texts)


def _variables(stream: IO[bytes], table: Table) -> Iterator[tuple[bytes, Iterator[bytes]]]:
    """Yield a file for each variable: its start, and the rest, which is not yet read."""
    header, size = stream.read(_MAT_HEADER), stream.seek(0, io.SEEK_END)
    if not header.startswith(b"MATLAB"):  # version 4, without objects or compression
        yield b"".join(_between(stream, 0, size)), iter(())
        return
    tags, end = struct.Struct("<II" if header.endswith(b"IM") else ">II"), _MAT_HEADER
    while (start := stream.seek(end)) < size:
        kind, length = tags.unpack(stream.read(8).ljust(8, b"\0"))
        if (end := start + 8 + length) > size:
            if not table.options.members:
                raise EOFError("it ends within a variable")
            table.notes.warn(f"{table.source} is cut short, and its last variable is left out")
            return
        if kind == _MAT_COMPRESSED:
            blocks = _inflated(_between(stream, start + 8, end))
        else:
            _check_types(stream, start, end, tags)
            blocks = _between(stream, start, end)
        yield header + next(blocks), blocks


def _between(stream: IO[bytes], start: int, end: int) -> Iterator[bytes]:
    for at in range(start, end, _BLOCK_BYTES):
        stream.seek(at)
        yield stream.read(min(_BLOCK_BYTES, end - at))


def _check_types(stream: IO[bytes], at: int, end: int, tags: struct.Struct) -> None:
    """Check a variable that has no checksum. SciPy crashes the process on an unknown type."""
    while stream.seek(at) < end:
        kind, size = tags.unpack(stream.read(8))
        if kind != _MAT_MATRIX and kind & 0xFFFF not in _MAT_DATA:  # small data has its size there
            raise ValueError("it has data of an unknown type")
        at += 8 + (size + -size % 8 if kind in _MAT_DATA else 0)


def _inflated(blocks: Iterator[bytes]) -> Iterator[bytes]:
    codec = zlib.decompressobj()
    yield from map(codec.decompress, blocks)
    if not codec.eof:
        raise EOFError("it ends within a variable")


def _fields(name: str, value: Any) -> _Arrays:
    if name.count(".") > MAX_DEPTH:
        raise RecursionError
    if hasattr(value, "toarray"):
        yield name, Array(_squeezed(value.shape), INNER, value.toarray)
    elif (value := np.asarray(value)).dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value.flat[0][field])
    else:
        types = _NUMPY_TYPES | {"O": _MAT_TYPES["cell"], "V": _MAT_TYPES["struct"]}
        yield name, Array(_squeezed(value.shape), types[value.dtype.kind], lambda: value)


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    """MATLAB gives a vector two axes."""
    return (math.prod(shape),) if len(shape) == 2 and 1 in shape else shape
