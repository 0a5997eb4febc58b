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
from tbma_device.files._basics.table import JOINT, TYPED, Column, Table
from tbma_device.files._formats.packing import IN_PYTHON, Unpacker, damage_reported, files_in
from tbma_device.files._formats.parts import chosen, features, not_one_table
from tbma_device.files._layout.rows import check_span

_BLOCK_ROWS = 4096
_MAT_HEADER, _MAT_COMPRESSED = 128, 15
_MAT_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")

_Array = tuple[tuple[int, ...], Callable[[], Any]]
"""The shape of an array of numbers, and what loads it."""
_Parts = Iterator[tuple[str, _Array | None]]


def read_arrays(stream: IO[bytes], table: Table, form: str, unpacker: Unpacker) -> None:
    """Fill `table` with the columns of the chosen arrays, side by side."""
    table.detected, table.line_word = {"format": form, "header": "none"}, "row"
    with (
        damage_reported(table.source, "cannot be loaded"),
        warnings.catch_warnings(action="ignore"),
    ):
        found = _matlab(stream, unpacker) if form == "MATLAB" else _numpy(stream, form)
        parts = _choose(dict(found), table)
        shapes = {name: shape for name, (shape, _) in parts.items()}
        check_span(sum(map(math.prod, shapes.values())), table.source)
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


def _choose(parts: dict[str, _Array | None], table: Table) -> dict[str, _Array]:
    """Return the named arrays; or else the only one, or vectors of one length."""
    source, options = table.source, table.options
    arrays = {name: part for name, part in parts.items() if part and all(part[0])}
    shapes = {name: shape for name, (shape, _) in arrays.items()}
    shown = {name: shapes.get(name, "(no numbers)") for name in parts}
    names = chosen(source, shown, [name.removesuffix(".npy") for name in options.members])
    cubes = [name for name in arrays if options.feature and shapes[name][2:]]
    series = [name for name in arrays if math.prod(shapes[name]) > 1]
    names = names or cubes or series or list(parts)
    if not arrays or not arrays.keys() >= set(names):
        raise FileError(f"{source} has {listed(shown) or 'nothing'}; {IN_PYTHON}")
    if not options.members:
        if names[1:] and {shapes[name] for name in names} != {shapes[names[0]][:1]}:
            raise not_one_table(source, shown)
        if others := {name: shape for name, shape in shown.items() if name not in names}:
            table.notes.tell(f"{source}: leaving out {listed(others)}")
    return {name: arrays[name] for name in names}


def _add_columns(table: Table, array: Any, name: str) -> None:
    """Add a vector, or a matrix (rounds, devices). `name` tells it from others."""
    if table.options.transpose:
        array = array.T
    elif array.shape[1:] > (1,):
        table.notes.tell(f"{table.source}: a row is a round; if it is a device, pass --transpose")
    check_span(array.size, table.source, len(table.columns) + array[0].size)
    numbers = array.astype(np.promote_types(array.dtype, np.uint8), copy=False)  # True is 1
    for position, values in enumerate(np.atleast_2d(numbers.T), 1):
        own = f"column {position}" if array.ndim > 1 or not name else ""
        column = Column(": ".join(filter(None, [name, own])), range(len(values)))
        for start in range(0, len(values), _BLOCK_ROWS):
            cells = map(repr, values[start : start + _BLOCK_ROWS].tolist())
            column.blocks.append(TYPED + (JOINT + TYPED).join(cells))
        table.columns.append(column)


def _numpy(stream: IO[bytes], form: str) -> _Parts:
    if form == "npy":
        yield "array", _npy(stream)
    else:
        archive = zipfile.ZipFile(stream)
        for name, entry in sorted(files_in(archive).items()):
            yield name.removesuffix(".npy"), _npy(archive.open(entry))


def _npy(stream: IO[bytes]) -> _Array | None:
    head = io.BytesIO(stream.read(1 << 16))  # whatever length the header claims
    oldest = npy.read_magic(head) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if oldest else npy.read_array_header_2_0)(head)

    def load() -> Any:
        stream.seek(0)
        array = npy.read_array(stream, allow_pickle=False)
        if stream.read(1):
            raise ValueError("more follows the first array")
        return array

    return (shape or (1,), load) if dtype.kind in "biuf" and dtype.itemsize <= 8 else None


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
                array = _squeezed(shape), partial(load, start, rest, name)
                yield name, array if kind.startswith(_MAT_NUMBERS) else None


def _variables(stream: IO[bytes]) -> Iterator[tuple[bytes, Iterator[bytes]]]:
    """Yield a file for each variable: its start, and the rest, which is not yet unpacked."""
    header = stream.read(_MAT_HEADER)
    if not header.startswith(b"MATLAB"):  # version 4, without objects or compression
        yield header + stream.read(), iter(())
    while tag := stream.read(8):
        kind, size = struct.unpack("<II" if header.endswith(b"IM") else ">II", tag)
        data = stream.read(size)
        blocks = _inflated(data) if kind == _MAT_COMPRESSED else iter([tag + data])
        yield header + next(blocks), blocks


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
        numeric = value.dtype.kind in "biuf"
        yield name, (_squeezed(value.shape), lambda: value) if numeric else None


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    """MATLAB gives a vector two axes."""
    return (math.prod(shape),) if len(shape) == 2 and 1 in shape else shape
