"""Collecting the rows of a table, and setting aside the lines that are not part of it."""

import re
from array import array
from collections.abc import Container, Iterable, Iterator
from itertools import islice

from tbma.errors import FileError
from tbma_device.files._basics.cells import VALUES, Kind, Vocabulary, is_summary, is_tag
from tbma_device.files._basics.messages import counted, listed, printable, quoted
from tbma_device.files._basics.table import JOINT, Column, Row, Table, bare, check_span
from tbma_device.files._layout.layout import Layout, is_rule
from tbma_device.files._layout.profile import filled_width
from tbma_device.files._layout.transposed import turned

_BLOCK_CELLS = 20_000
_STARTS_A_NUMBER = re.compile(r"\s*-?\d").match


def fill_table(table: Table, rows: Iterable[Row], layout: Layout) -> None:
    """Give `table` the columns that `layout` describes. `rows` are all those of the file."""
    if table.options.transpose:
        rows, layout = turned(table, rows, layout.width)
    if layout.doubt:
        raise FileError(f"{table.source}, {table.line_word} {layout.doubt}")
    check_span(0, table.source, columns=layout.width)
    _describe_head(table, layout)
    sorter = _Sorter(table, layout)
    kept = array("i")
    names = layout.names or [""] * layout.width
    table.columns = [Column(printable(name), kept) for name in names]
    for line in layout.above:
        if layout.header and line.number > layout.header.number and line.is_units:
            for column, cell in zip(table.columns, line.cells, strict=False):
                column.unit = column.unit or bare(cell)
    sound = sorter.sound_rows(rows, kept)
    while block := list(islice(sound, max(16, _BLOCK_CELLS // layout.width))):
        for column, cells in zip(table.columns, zip(*block, strict=True), strict=True):
            column.blocks.append(JOINT.join(cells))
    for column in table.columns[::-1]:  # separators at the ends of the rows make no column
        if column.name or any(block.strip(JOINT + " \t") for block in column.blocks):
            break
        table.columns.pop()
    for position, column in enumerate(table.columns, 1):
        column.name = column.name or f"column {position}"
    sorter.report()


def padded(rows: Iterable[Row], width: int, source: str, but: Container[int] = ()) -> Iterator[Row]:
    """Fill up short rows with empty cells, except on the lines in `but`."""
    for count, (number, cells) in enumerate(rows, 1):
        check_span(count * width, source)
        yield number, cells if number in but else cells + [""] * (width - len(cells))


def _gaps(cells: list[str]) -> bytes:
    return bytes(not cell.strip() for cell in cells)


def _describe_head(table: Table, layout: Layout) -> None:
    word, header, start = table.line_word, layout.header, layout.data[0].number
    table.detected["header"] = f"{word} {header.number}" if header else "none"
    table.detected["data from"] = f"{word} {start}"
    source, notes = table.source, table.notes
    if header is None:
        turn = "; if a row is a device, --transpose" if layout.width > len(layout.data) else ""
        if table.options.header is None:
            notes.tell(f"{source} has no header; if {word} {start} has names, pass --header{turn}")
    else:
        comments = [it for it in layout.above if it.is_comment and it is not header]
        table.heading = [(line.number, line.cells) for line in (header, *comments[-50:])]
        gives = f"{source}, {word} {header.number} gives the names"
        if header.is_comment and (header.cells[0] != "#" or table.separator == " "):
            notes.tell(f"{gives}, though it is a comment; if it is only a remark, pass --no-header")
    if layout.shortest:
        names = listed(layout.names[layout.shortest : filled_width(layout.names)])
        notes.tell(f"{source}: rows of {layout.shortest} fields are taken to lack only {names}")
    for line in (line for line in layout.above if not (line is header or line.is_comment)):
        where = f"{source}, {word} {line.number}"
        if header and line.number > header.number:
            say = notes.warn if line.has_values else notes.tell
            say(f"{where} is taken for units or remarks, not readings")
        elif len(line.cells) == layout.width and line.kinds[0] in VALUES and layout.width > 1:
            notes.warn(f"{where} has numbers but stands before the table; check --header-line")
            break
        elif header and line.number > header.number - 4 and filled_width(line.cells) > 2:
            twins = len(set(layout.names) - {""}) < sum(map(bool, layout.names))
            say = notes.warn if twins else notes.tell
            say(f"{gives}; if {word} {line.number} does, pass --header-line {line.number}")


class _Sorter:
    """Tells the rows of data from the others, and notes what it sets aside."""

    def __init__(self, table: Table, layout: Layout) -> None:
        self._table, self._layout = table, layout
        self._kind = Vocabulary(table.options.missing).kind
        times = [column for column, kind in layout.profile.items() if kind is Kind.TIME]
        self._time = times[0] if times else None
        self._anchor = 0 if 0 in layout.profile else min(times or layout.profile, default=0)
        """A column that holds a value in every usual row."""
        self._labelled = self._anchor > 0 and not table.options.device_columns
        """Whether the first column holds words, of which "Total" is not a device's name."""
        self._above = {self._key(line.cells) for line in layout.above}
        self._names = set(self._key(layout.names)) - {""}
        # Separators after the last value prove nothing, if that value is always there.
        full = [line.cells for line in layout.data if len(line.cells) == layout.width]
        self._ends = set(map(filled_width, filter(None, [layout.names, *full])))
        self._gaps = {_gaps(line.cells) for line in layout.data}
        self._remarks = array("i")
        self._first_remark = ""
        self._empty_rows = array("i")

    @staticmethod
    def _key(cells: list[str]) -> tuple[str, ...]:
        return tuple(bare(cell).casefold() for cell in cells[: filled_width(cells)])

    def sound_rows(self, rows: Iterable[Row], kept: "array[int]") -> Iterator[list[str]]:
        """Yield the cells of each sound row, and add its place among all rows to `kept`."""
        layout, anchor, lines = self._layout, self._anchor, self._table.lines
        width, start, shortest = layout.width, layout.data[0].number, layout.shortest or -1
        labelled, header = self._labelled, layout.header.cells if layout.header else None
        for number, cells in rows:
            if number < start:
                continue
            if len(cells) == shortest:
                cells = cells + [""] * (width - shortest)
            usual = len(cells) == width and _STARTS_A_NUMBER(cells[anchor]) and cells != header
            if usual and anchor:  # the first cell may yet mark a comment or a row of totals
                usual = cells[0][:1] != "#" and not (labelled and is_summary(cells[0]))
            if sound := cells if usual else self._sort(number, cells):
                kept.append(len(lines))
                lines.append(number)
                yield sound

    def _sort(self, number: int, cells: list[str]) -> list[str] | None:
        """Return the cells if they are a sound row; otherwise take note of the line."""
        width, filled = self._layout.width, filled_width(cells)
        if not filled:
            if width == 1 and cells == [""] and self._table.separator is not None:
                return cells  # a quoted empty cell; an empty line has no cells
            if width == 1 or (len(cells) == width and self._time is None):
                self._empty_rows.append(number)
            return None
        fits = len(cells) == width
        anchored = fits and self._kind(cells[self._anchor]) is not Kind.TEXT
        if anchored and cells[0].strip() and cells[0][0] != "#" and not is_summary(cells[0]):
            return None if self._layout.header and cells == self._layout.header.cells else cells
        kinds = list(map(self._kind, cells[:filled]))
        marked = kinds[0] is Kind.TEXT and cells[0].lstrip().startswith(("#", "//"))
        is_comment = marked and not (anchored and is_tag(cells[0]))
        if is_comment or self._key(cells) in self._above or is_rule(cells):
            return None
        self._refuse_second_header(number, cells)
        if self._is_remark(cells, kinds):
            self._first_remark = self._first_remark or " ".join(cells)
            self._remarks.append(number)
            return None
        # An empty field may have been added to a row that lacks its last value.
        overlong = filled <= width < len(cells) and _gaps(cells[:width]) in self._gaps
        if fits or overlong or (self._ends == {filled} and len(cells) < width):
            return (cells + [""] * width)[:width]
        self._table.broken[len(self._table.lines)] = JOINT.join(cells)
        self._table.lines.append(number)
        return None

    def _refuse_second_header(self, number: int, cells: list[str]) -> None:
        shared = {name for name in self._names & set(self._key(cells)) if not name[0].isdigit()}
        enough = 1 if self._layout.width == len(cells) == 2 else 2
        if len(shared) >= enough and self._kind(cells[self._anchor % len(cells)]) is Kind.TEXT:
            place = f"{self._table.source}, {self._table.line_word} {number}"
            raise FileError(f"{place} starts a table with other columns; put it in another file")

    def _is_remark(self, cells: list[str], kinds: list[Kind]) -> bool:
        """Tell whether a line is a footer, a message or a row of totals."""
        if Kind.TEXT not in kinds:
            return False
        label = next(column for column, kind in enumerate(kinds) if kind is not Kind.EMPTY)
        if is_summary(cells[label]) and (label in self._layout.profile or self._labelled):
            return True
        has_values = any(kind in VALUES for kind in kinds)
        misplaced = kinds[0] is Kind.TEXT and self._anchor == 0
        if len(cells) != self._layout.width:
            return not has_values or (misplaced and Kind.TIME not in kinds[self._time or 0 :][:1])
        if self._time is not None and Kind.TIME not in kinds:
            return not has_values and cells[self._time].strip()[:1] not in tuple("0123456789")
        return len(kinds) == 1 and misplaced and len(cells[0].split()) > 2

    def report(self) -> None:
        """Say what was set aside."""
        table, word = self._table, self._table.line_word
        if table.broken:
            row, joined = next(iter(table.broken.items()))
            fields, width = joined.split(JOINT), self._layout.width
            fault = f"{table.place(row)} has {counted(len(fields), 'field')}, not {width}"
            who, way_out = "they" if len(fields) < width else "the others", ""
            may_lack = filled_width(fields) <= width or not self._layout.header
            if may_lack and not table.options.short_rows:
                way_out = f"; if {who} only lack their last fields, pass --short-rows"
            if table.separator == " " and table.options.separator is None:
                way_out += "; if two spaces enclose an empty field, pass --separator space"
            if len(table.broken) > max(100, len(table.lines) * 0.9):
                way_out += "; check --separator and --header-line"
                raise FileError(f"{fault}, and most rows do not fit{way_out}")
            count = counted(len(table.broken), "such row")
            table.notes.warn(f"{fault}; {count} counted as missing{way_out}")
        if self._remarks:
            table.notes.warn(
                f"{table.source}, {word} {self._remarks[0]}: {quoted(self._first_remark)} "
                f"is not a row of readings; {counted(len(self._remarks), f'such {word}')} skipped"
            )
        if inside := [it for it in self._empty_rows if table.lines and it < table.lines[-1]]:
            table.notes.tell(
                f"{table.source}, {word} {inside[0]} is empty; "
                f"{counted(len(inside), f'such {word}')} skipped (write NaN for a silent round)"
            )
