"""Tables with a row per device, turned so that each device is a column."""

import dataclasses
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, zip_longest

from tbma.errors import FileError
from tbma_device.files._basics.limits import MAX_COLUMNS, SAMPLE_CELLS
from tbma_device.files._basics.messages import counted
from tbma_device.files._basics.names import names_devices
from tbma_device.files._basics.table import JOINT, Row, Table, check_span
from tbma_device.files._layout.layout import Layout, find_layout, is_rule
from tbma_device.files._layout.profile import filled_width

_CELLS = re.compile(f"([^{JOINT}]*){JOINT}").finditer


def turned(table: Table, rows: Iterable[Row], width: int) -> tuple[Iterator[Row], Layout]:
    """Return the columns of `rows`, which should have `width` fields, as rows with a layout."""
    packed = list(islice(_packed(table, rows, width), MAX_COLUMNS + 1))
    check_span(len(packed) * width, table.source)
    columns = zip_longest(*((cell[1] for cell in _CELLS(row)) for row in packed), fillvalue="")
    numbered = enumerate(map(list, columns), 1)
    sample = list(islice(numbered, max(8, SAMPLE_CELLS // (len(packed) + 1))))
    options = table.options
    if sample and options.header is None and names_devices(sample[0][1][0]):
        options = dataclasses.replace(options, header=True)  # even if the names are numbers
    if (layout := find_layout(sample, options)) is None:
        raise FileError(f"{table.source} has no rows of readings; check --transpose")
    table.line_word = "column"
    return chain(sample, numbered), layout


def _packed(table: Table, rows: Iterable[Row], width: int) -> Iterator[str]:
    """Yield the rows of the table as one text each, without titles, comments and footers."""
    started = False
    for number, cells in rows:
        filled = filled_width(cells)
        if not filled or is_rule(cells) or cells[0].startswith(("# ", "//")):
            continue
        if filled <= width <= len(cells) and filled > (0 if started else width / 2):
            started = True
            yield JOINT.join(cells[:width]) + JOINT
        elif filled > 1 and (started or filled > width / 2):
            table.notes.warn(
                f"{table.source}, {table.line_word} {number} has {counted(filled, 'field')} where "
                f"the table has {width}, and is skipped; if it is a device, pass --short-rows"
            )
