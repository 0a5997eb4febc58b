"""A file's cells as text, whatever its format, and the columns that the user names."""

from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

from tbma.errors import FileError
from tbma_device.files._basics.limits import MAX_COLUMNS, MAX_SPANNED_CELLS
from tbma_device.files._basics.messages import Notes, listed, printable, quoted
from tbma_device.files._basics.options import FileOptions

JOINT = "\0"
"""Joins the cells of a block; no cell contains it."""

TYPED = "\v"
"""Starts a cell that the format itself holds as a number, so that no decimal mark is in doubt.

Being white space, it is invisible to `float` and `str.strip`.
"""

ROW_NAMES = "row names"
Row = tuple[int, list[str]]
"""A line's number and its fields."""


def bare(cell: str) -> str:
    """Return a cell without padding, single quotes, or a spreadsheet's ways to force text."""
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1].strip()
    return cell.strip("'").strip() if cell.startswith("'") else cell


@dataclass(slots=True, eq=False)
class Column:
    """One column. Its cells are packed in blocks, and so take about the room they do on disk."""

    name: str
    rows: Sequence[int]
    """The row of each cell, ascending. Broken rows, and records without this key, have none."""
    blocks: list[str] = field(default_factory=list)
    unit: str = ""  # what a row of units, or its cells, say that it is measured in

    def cells(self) -> Iterator[str]:
        return chain.from_iterable(block.split(JOINT) for block in self.blocks)

    def head(self, most: int = 100) -> list[str]:
        """Return the first cells, without padding and empty ones."""
        return list(filter(None, map(str.strip, islice(self.cells(), most))))

    def mostly(self, match: Callable[[str], object]) -> bool:
        """Tell whether most of the first cells match."""
        cells = self.head()
        return sum(bool(match(bare(cell))) for cell in cells) * 2 > len(cells)


@dataclass
class Table:
    """The columns of one file, with what the user said of it and the log of its reading."""

    source: str  # the file's name, as messages show it
    options: FileOptions
    notes: Notes
    detected: dict[str, str] = field(default_factory=dict)
    """What `tbma inspect` shows of the file's form."""
    columns: list[Column] = field(default_factory=list)
    lines: "array[int]" = field(default_factory=lambda: array("i"))
    """The line on which each row starts."""
    broken: dict[int, str] = field(default_factory=dict)
    """The joined fields of each row that has too few or too many."""
    separator: str | None = None
    line_word: str = "line"
    heading: list[Row] = field(default_factory=list)
    """The row of names, and then the comments above the data."""

    def part(self, name: str) -> "Table":
        """Return an empty table for something that is packed in this file."""
        return Table(f"{self.source}/{printable(name)}", self.options, self.notes)

    def place(self, row: int) -> str:
        """Return "wind.csv, line 14"."""
        return f"{self.source}, {self.line_word} {self.lines[row]}"

    def cell_error(self, column: Column, cell: str, complaint: str) -> FileError:
        """Return the error for the first cell of `column` that reads `cell`."""
        row = next(row for row, it in zip(column.rows, column.cells(), strict=True) if it == cell)
        what = f"{quoted(cell)} in column {quoted(column.name)}"
        return FileError(f"{self.place(row)}: {what} {complaint}")

    def aligned(self, column: Column) -> Iterator[str]:
        """Yield one cell for every row, empty where `column` has none."""
        if len(column.rows) == len(self.lines):
            return column.cells()
        return self._filled(column)

    def _filled(self, column: Column) -> Iterator[str]:
        done = 0
        for row, cell in zip(column.rows, column.cells(), strict=True):
            yield from [""] * (row - done)
            yield cell
            done = row + 1
        yield from [""] * (len(self.lines) - done)

    def broken_cells(self, columns: Sequence[Column]) -> Iterator[tuple[int, list[str]]]:
        """Yield each broken row with what stands at the positions of `columns`, maybe shifted."""
        positions = [self.position(column) - 1 for column in columns]
        for row, joined in self.broken.items():
            fields = joined.split(JOINT)
            if max(positions) < len(fields):
                yield row, [fields[position] for position in positions]

    def position(self, column: Column) -> int:
        """Return the position of `column`, from 1."""
        return self.columns.index(column) + 1


def check_span(cells: int, source: str, columns: int = 0) -> None:
    """Refuse a table that is too wide, or large if only by its empty cells."""
    if cells > MAX_SPANNED_CELLS:
        raise FileError(f"{source} spans more than {MAX_SPANNED_CELLS:,} cells; split it")
    if columns > MAX_COLUMNS:
        raise FileError(f"{source} has more than {MAX_COLUMNS:,} columns; check --transpose")


def select(table: Table, wanted: Sequence[str], option: str) -> list[Column]:
    """Return the columns for the values of `option`, in the order given and each once."""
    positions: list[int] = []
    for text in map(printable, wanted):
        first, dots, last = text.partition("..")
        if dots and first and last and not _matches(table, text):
            start, end = (_find(table, end.strip(), option) for end in (first, last))
            if start > end:
                raise FileError(f"{table.source}: in {quoted(text)}, FIRST comes after LAST")
            positions += range(start, end + 1)
        else:
            positions.append(_find(table, text, option))
    return [table.columns[position] for position in dict.fromkeys(positions)]


def _matches(table: Table, text: str) -> list[int]:
    """Return the columns that `text` names in the strictest way that it names any."""
    folded = text.casefold()
    tests: list[Callable[[str], bool]] = [
        lambda name: name == text,
        lambda name: name.casefold() == folded,
    ]
    if text and not text.isdecimal():
        tests += [
            lambda name: "#" + name.casefold() == folded,
            lambda name: name.casefold().startswith(folded),
            lambda name: name.casefold().endswith("." + folded),  # the last part of a nested key
        ]
    for test in tests:
        if found := [at for at, column in enumerate(table.columns) if test(column.name)]:
            return found
    return []


def _find(table: Table, text: str, option: str) -> int:
    names = [column.name for column in table.columns]
    found = _matches(table, text)
    position = int(text) if text.isdecimal() and len(text) < 10 else 0
    is_position = 1 <= position <= len(names)
    if len(found) > 1:
        choices = ", ".join(f"{at + 1} ({quoted(names[at])})" for at in found[:6])
        raise FileError(f"{table.source}: {quoted(text)} fits columns {choices}; give one position")
    if found and is_position and found[0] != position - 1:
        table.notes.warn(f"{table.source}: {option} {text} is a name; the position is 0{text}")
    if found or is_position:
        return found[0] if found else position - 1
    if table.detected.get("header") == "none":
        way_out = f"it has no header, so give {option} a position from 1 to {len(names)}"
    else:
        way_out = f"{option} takes a position up to {len(names)} or one of {listed(names, 30)}"
    raise FileError(f"{table.source} has no column {quoted(text)}; {way_out}")
