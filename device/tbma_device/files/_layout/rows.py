"""Collecting the rows of a table, and setting aside the lines that are not part of it."""

import re
from array import array
from collections.abc import Container, Iterable, Iterator

from tbma.errors import FileError
from tbma_device.files._basics.cells import VALUES, Kind, Vocabulary, is_summary, is_tag
from tbma_device.files._basics.limits import MAX_COLUMNS, MAX_SPANNED_CELLS
from tbma_device.files._basics.messages import Notes, counted, listed, printable, quoted
from tbma_device.files._basics.options import FileOptions
from tbma_device.files._basics.table import JOINT, Column, Row, Table, bare
from tbma_device.files._layout.layout import Layout, is_rule
from tbma_device.files._layout.profile import filled_width

_BLOCK_CELLS = 20_000
_STARTS_A_NUMBER = re.compile(r"\s*-?\d").match


def fill_table(
    table: Table, rows: Iterable[Row], layout: Layout, options: FileOptions, notes: Notes
) -> None:
    """Give `table` the columns that `layout` describes. `rows` are all those of the file."""
    if layout.doubt:
        raise FileError(f"{table.source}, {table.line_word} {layout.doubt}")
    if layout.width > MAX_COLUMNS:
        raise FileError(f"{table.source} has more than {MAX_COLUMNS:,} columns; split it")
    _describe_head(table, layout, options, notes)
    sorter = _Sorter(table, layout, options)
    kept = array("i")
    names = layout.names or [""] * layout.width
    table.columns = [Column(printable(name), kept) for name in names]
    for line in layout.above:
        if layout.header and line.number > layout.header.number and line.is_units:
            for column, cell in zip(table.columns, line.cells, strict=False):
                column.unit = column.unit or bare(cell)
    width, start, anchor, lines = layout.width, layout.data[0].number, sorter.anchor, table.lines
    labelled, header = sorter.labelled, layout.header.cells if layout.header else None
    shortest = layout.shortest or -1
    block: list[list[str]] = []
    block_rows = max(16, _BLOCK_CELLS // width)
    for number, cells in rows:
        if number < start:
            continue
        if len(cells) == shortest:
            cells = cells + [""] * (width - shortest)
        usual = len(cells) == width and _STARTS_A_NUMBER(cells[anchor]) and cells != header
        if not usual or (anchor and cells[0][:1] == "#") or (labelled and is_summary(cells[0])):
            if (repaired := sorter.sort(number, cells)) is None:
                continue
            cells = repaired
        kept.append(len(lines))
        lines.append(number)
        block.append(cells)
        if len(block) == block_rows:
            _pack(block, table)
    _pack(block, table)
    while table.columns and _is_blank(table.columns[-1]):
        table.columns.pop()
    for position, column in enumerate(table.columns, 1):
        column.name = column.name or f"column {position}"
    sorter.report(notes)


def padded(rows: Iterable[Row], width: int, source: str, but: Container[int] = ()) -> Iterator[Row]:
    """Fill up short rows with empty cells, except on the lines in `but`."""
    for count, (number, cells) in enumerate(rows, 1):
        check_span(count * width, source)
        yield number, cells if number in but else cells + [""] * (width - len(cells))


def check_span(cells: int, source: str) -> None:
    """Refuse a table that is large only by its empty cells."""
    if cells > MAX_SPANNED_CELLS:
        raise FileError(f"{source} spans more than {MAX_SPANNED_CELLS:,} cells; split it")


def _pack(block: list[list[str]], table: Table) -> None:
    for column, cells in zip(table.columns, zip(*block, strict=True), strict=False):
        column.blocks.append(JOINT.join(cells))
    block.clear()


def _is_blank(column: Column) -> bool:
    return not column.name and not any(block.strip(JOINT + " \t") for block in column.blocks)


def _describe_head(table: Table, layout: Layout, options: FileOptions, notes: Notes) -> None:
    word, header, start = table.line_word, layout.header, layout.data[0].number
    table.detected["header"] = f"{word} {header.number}" if header else "none"
    table.detected["data from"] = f"{word} {start}"
    if header is None and options.header is None:
        notes.tell(
            "headers",
            f"{table.source} has no header, so its columns go by position; "
            f"if {word} {start} holds names, pass --header",
        )
    if header:
        comments = [it for it in layout.above if it.is_comment and it is not header]
        table.heading = [(line.number, line.cells) for line in (header, *comments[-50:])]
    if header and header.is_comment and header.cells[0] != "#" * (table.separator != " "):
        notes.tell(
            "headers",
            f"{table.source}: the comment on {word} {header.number} gives the names; "
            "if it is only a remark, pass --no-header",
        )
    if layout.shortest:
        notes.tell(
            "short rows",
            f"{table.source}: rows of {layout.shortest} fields are taken to lack only "
            f"{listed(layout.names[layout.shortest : filled_width(layout.names)])}",
        )
    for line in layout.above:
        if line is header or line.is_comment:
            continue
        if header and line.number > header.number:
            (notes.warn if line.has_values else notes.tell)(
                "headers",
                f"{table.source}, {word} {line.number} is taken for units or remarks, not readings",
            )
        elif len(line.cells) == layout.width and line.kinds[0] in VALUES and layout.width > 1:
            notes.warn(
                "skipped lines",
                f"{table.source}, {word} {line.number} has numbers but stands before the table, "
                f"which starts at {word} {start}; if that is wrong, pass --header-line",
            )
            break


class _Sorter:
    """Decides about each row that is not plainly data."""

    def __init__(self, table: Table, layout: Layout, options: FileOptions) -> None:
        self._table, self._layout, self._short_rows = table, layout, options.short_rows
        self._kind = Vocabulary(options.missing).kind
        times = [column for column, kind in layout.profile.items() if kind is Kind.TIME]
        self._time = times[0] if times else None
        self.anchor = 0 if 0 in layout.profile else min(times or layout.profile, default=0)
        """A column that holds a value in every usual row."""
        self.labelled = self.anchor > 0 and not options.device_columns
        """Whether the first column holds words, of which "Total" is not a device's name."""
        self._above = {self._key(line.cells) for line in layout.above}
        self._names = set(self._key(layout.names)) - {""}
        # Separators after the last value prove nothing, if that value is always there.
        ends = {filled_width(line.cells) for line in layout.data if len(line.cells) == layout.width}
        self._end = ends.pop() if len(ends) == 1 else None
        if layout.names and self._end != filled_width(layout.names):
            self._end = None
        self._remarks = array("i")
        self._first_remark = ""
        self._empty_rows = array("i")

    @staticmethod
    def _key(cells: list[str]) -> tuple[str, ...]:
        return tuple(bare(cell).casefold() for cell in cells[: filled_width(cells)])

    def sort(self, number: int, cells: list[str]) -> list[str] | None:
        """Return the cells if they are a sound row; otherwise take note of the line."""
        width, filled = self._layout.width, filled_width(cells)
        if not filled:
            if width == 1 and cells == [""] and self._table.separator is not None:
                return cells  # a quoted empty cell; an empty line has no cells
            if width == 1 or (len(cells) == width and self._time is None):
                self._empty_rows.append(number)
            return None
        fits = len(cells) == width
        plain = cells[0].strip() and cells[0][0] != "#" and not is_summary(cells[0])
        if fits and plain and self._kind(cells[self.anchor]) is not Kind.TEXT:
            return None if self._layout.header and cells == self._layout.header.cells else cells
        kinds = list(map(self._kind, cells[:filled]))
        if self._key(cells) in self._above or is_rule(cells) or self._is_comment(cells, kinds):
            return None
        self._refuse_second_header(number, cells)
        if self._is_remark(cells, kinds):
            self._first_remark = self._first_remark or " ".join(cells)
            self._remarks.append(number)
            return None
        # An empty field may have been added to a row that lacks its last value.
        if fits or (filled == self._end and (len(cells) < width or Kind.EMPTY not in kinds)):
            return (cells + [""] * width)[:width]
        self._table.broken[len(self._table.lines)] = JOINT.join(cells)
        self._table.lines.append(number)
        return None

    def _is_comment(self, cells: list[str], kinds: list[Kind]) -> bool:
        marked = kinds[0] is Kind.TEXT and cells[0].lstrip().startswith(("#", "//"))
        fits = len(cells) == self._layout.width and self._kind(cells[self.anchor]) is not Kind.TEXT
        return marked and not (fits and is_tag(cells[0]))

    def _refuse_second_header(self, number: int, cells: list[str]) -> None:
        shared = {name for name in self._names & set(self._key(cells)) if not name[0].isdigit()}
        enough = 1 if self._layout.width == len(cells) == 2 else 2
        if len(shared) >= enough and self._kind(cells[self.anchor % len(cells)]) is Kind.TEXT:
            raise FileError(
                f"{self._table.source}, {self._table.line_word} {number} starts a table "
                "with other columns; put each table in a file of its own"
            )

    def _is_remark(self, cells: list[str], kinds: list[Kind]) -> bool:
        """Tell whether a line is a footer, a message or a row of totals."""
        if Kind.TEXT not in kinds:
            return False
        label = next(column for column, kind in enumerate(kinds) if kind is not Kind.EMPTY)
        if is_summary(cells[label]) and (label in self._layout.profile or self.labelled):
            return True
        has_values = any(kind in VALUES for kind in kinds)
        misplaced = kinds[0] is Kind.TEXT and self.anchor == 0
        if len(cells) != self._layout.width:
            return not has_values or (misplaced and Kind.TIME not in kinds[self._time or 0 :][:1])
        if self._time is not None and Kind.TIME not in kinds:
            return not has_values and cells[self._time].strip()[:1] not in tuple("0123456789")
        return len(kinds) == 1 and misplaced and len(cells[0].split()) > 2

    def report(self, notes: Notes) -> None:
        """Say what was set aside."""
        table, word = self._table, self._table.line_word
        if table.broken:
            row, fields = next(iter(table.broken.items()))
            fault = (
                f"{table.place(row)} has {counted(fields.count(JOINT) + 1, 'field')} "
                f"where the table has {self._layout.width}"
            )
            short = fields.count(JOINT) + 1 < self._layout.width
            who = "they" if short else "the others"
            way_out = f"if {who} only lack their last fields, pass --short-rows"
            short = (short or not self._layout.header) and not self._short_rows
            if len(table.broken) > max(100, len(table.lines) * 0.9):
                way_out = f"{way_out}; else check" if short else "check"
                raise FileError(
                    f"{fault}, and most rows do not fit; {way_out} --separator and --header-line"
                )
            notes.warn(
                "rows with too few or too many fields",
                f"{fault}; {counted(len(table.broken), 'such row')} counted as missing"
                + (f"; {way_out}" if short and len(table.broken) > 2 else ""),
            )
        if self._remarks:
            notes.warn(
                "skipped lines",
                f"{table.source}, {word} {self._remarks[0]}: {quoted(self._first_remark)} "
                f"is not a row of readings; {counted(len(self._remarks), f'such {word}')} skipped",
            )
        if inside := [it for it in self._empty_rows if table.lines and it < table.lines[-1]]:
            notes.tell(
                "empty rows",
                f"{table.source}, {word} {inside[0]} is empty; "
                f"{counted(len(inside), f'such {word}')} skipped (write NaN for a silent round)",
            )
