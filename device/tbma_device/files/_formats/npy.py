"""NumPy's .npy files, read without NumPy. Nothing is unpickled or evaluated."""

import os
import re
import struct
from typing import IO, Literal

from tbma.errors import FileError
from tbma_device.files._basics.limits import MAX_COLUMNS
from tbma_device.files._basics.messages import Notes
from tbma_device.files._basics.table import JOINT, TYPED, Column, Table
from tbma_device.files._layout.rows import check_span

NPY = b"\x93NUMPY"
_CODES = {"f2": "e", "f4": "f", "f8": "d", "i1": "b", "i2": "h", "i4": "i", "i8": "q"}
_CODES |= {"b1": "B", "u1": "B", "u2": "H", "u4": "I", "u8": "Q"}
_WORDS: dict[int, Literal["B", "H", "I", "Q"]] = {1: "B", 2: "H", 4: "I", 8: "Q"}
_BLOCK_ROWS = 4096


def read_npy(stream: IO[bytes], source: str, transpose: bool, notes: Notes) -> Table:
    """Return the table of an array of numbers with one or two axes."""
    stream.seek(len(NPY))
    length = 2 if stream.read(2)[:1] == b"\x01" else 4
    header = stream.read(min(int.from_bytes(stream.read(length), "little"), 1 << 16))
    kind = re.search(rf"'descr': *'([<>|])({'|'.join(_CODES)})'", header.decode("latin-1"))
    shape = re.search(rb"'shape': *\(([1-9]\d{0,17}), *([1-9]\d{0,17})?,?\)", header)
    if not (kind and shape):
        raise FileError(
            f"{source} is a NumPy file, but not a table of plain numbers; "
            "save an array of floats with the shape (rounds, devices)"
        )
    order, code, size = kind[1].replace("|", "<"), _CODES[kind[2]], int(kind[2][1])
    rows, width = int(shape[1]), int(shape[2] or 1)
    start = stream.tell()
    if stream.seek(0, os.SEEK_END) - start != rows * width * size:
        raise FileError(f"{source} is a NumPy file that is cut short or overlong; save it again")
    check_span(rows * width, source)
    by_column = bool(re.search(rb"'fortran_order': *True", header))
    if transpose:
        rows, width, by_column = width, rows, not by_column
    elif width > 1:
        notes.tell(
            "shapes",
            f"{source} is a NumPy array, read with a row per round; "
            "if it has a row per device, pass --transpose",
        )
    if width > MAX_COLUMNS:
        raise FileError(f"{source} has more than {MAX_COLUMNS:,} columns; check --transpose")
    stream.seek(start)
    items = memoryview(stream.read()).cast(_WORDS[size])
    table = Table(source, {"format": "NumPy array", "header": "none"}, line_word="row")
    table.lines.extend(range(1, rows + 1))
    for at in range(width):
        own = items[at * rows : (at + 1) * rows] if by_column else items[at::width]
        table.columns.append(column := Column(f"column {at + 1}", range(rows)))
        for first in range(0, rows, _BLOCK_ROWS):
            part = own[first : first + _BLOCK_ROWS]
            values = struct.unpack(f"{order}{len(part)}{code}", part.tobytes())
            column.blocks.append(TYPED + (JOINT + TYPED).join(map(repr, values)))
    return table
