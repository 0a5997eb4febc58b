"""Excel workbooks."""

import datetime
import warnings
from collections.abc import Iterator
from typing import IO, Any

import openpyxl

from tbma.errors import FileError
from tbma_device.files._basics.limits import SAMPLE_CELLS, SAMPLE_ROWS
from tbma_device.files._basics.messages import listed, printable, quoted
from tbma_device.files._basics.table import JOINT, TYPED, Row, Table, check_span
from tbma_device.files._formats.packing import damage_reported
from tbma_device.files._layout.layout import Layout, find_layout
from tbma_device.files._layout.profile import filled_width
from tbma_device.files._layout.rows import fill_table, padded

_LAST_ROW = 1_048_576
_UNSOUND = "is not a sound xlsx workbook"


def read_workbook(stream: IO[bytes], table: Table) -> None:
    """Fill `table` from the chosen sheet, or else from the sheet with the most numbers."""
    source, options = table.source, table.options
    # The warnings are about styles and extensions that play no part here.
    with warnings.catch_warnings(action="ignore"), damage_reported(source, _UNSOUND):
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        sheets = _candidates(book.worksheets, source, options.sheet)
        found = [it for sheet in sheets if (it := _find_table(sheet, table))]
        if not found:
            raise FileError(
                f"{source} has no rows of numbers on {listed([it.title for it in sheets])}; "
                "if its cells are formulas, open it in a spreadsheet and save it again"
            )
        # Sheets of like size are taken in order; a cover sheet or a summary is passed over.
        most = max(len(layout.data) for _, layout, _ in found)
        title, layout, rows = next(it for it in found if len(it[1].data) * 4 >= most)
        if others := listed([other for other, _, _ in found if other != title]):
            table.notes.tell(f"{source}: using sheet {quoted(title)}; pass --sheet for {others}")
        table.detected, table.line_word = {"format": "xlsx", "sheet": printable(title)}, "row"
        fill_table(table, rows, layout)


def _candidates(sheets: list[Any], source: str, wanted: str | None) -> list[Any]:
    if wanted is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    named = [it for it in sheets if printable(it.title).casefold() == printable(wanted).casefold()]
    placed = [it for position, it in enumerate(sheets, 1) if str(position) == wanted]
    if not (named or placed):
        titles = listed([sheet.title for sheet in sheets])
        raise FileError(f"{source} has no sheet {quoted(wanted)}; --sheet takes {titles}")
    return (named or placed)[:1]


def _find_table(sheet: Any, table: Table) -> tuple[str, Layout, Iterator[Row]] | None:
    source, first = table.source, table.options.header_line or 1
    sample: list[Row] = []
    width = 0
    for row in _rows(sheet, source, first):
        sample.append(row)
        width = max(width, len(row[1]))
        if len(sample) == SAMPLE_ROWS or (len(sample) * width > SAMPLE_CELLS and len(sample) > 8):
            break
    del sample[max(8, SAMPLE_CELLS * 20 // max(width, 1)) :]
    # A cell has its address, so none can have shifted, and a row of any length is sound.
    if (layout := find_layout(list(padded(sample, width, source)), table.options)) is None:
        return None
    rows = ((number, cells[:width]) for number, cells in _rows(sheet, source, first))
    return sheet.title, layout, padded(rows, width, source)


def _rows(sheet: Any, source: str, first: int) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers declare a wrong size, which would cut the table short
    seen = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        seen += len(values)
        check_span(seen, source)
        if number > _LAST_ROW:
            raise ValueError(f"more than {_LAST_ROW} rows")
        cells = list(map(_as_text, values))
        if number >= first and (width := filled_width(cells)):
            yield number, cells[:width]


def _as_text(value: object) -> str:
    match value:
        case None:
            return ""
        case bool():
            return str(value).lower()
        case int() | float():
            return TYPED + repr(value).removesuffix(".0")
        case datetime.datetime():
            return value.isoformat(" ").removesuffix(" 00:00:00")
        case datetime.timedelta():
            minutes, seconds = divmod(value.total_seconds(), 60)
            return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value).strip().replace(JOINT, "\ufffd")
