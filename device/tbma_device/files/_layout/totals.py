"""A last row of totals that has no label, and so shows only by its numbers."""

import math

from tbma_device.files._basics.cells import Kind, kind_of
from tbma_device.files._basics.table import JOINT, Column, Table
from tbma_device.files._values import Numbers

_FEWEST_TERMS = 4  # 1, 2, 3 is no sum


def drop_totals(table: Table, columns: list[Numbers], timing: list[Column]) -> None:
    """Warn if the last row sums the others, and drop it if it also lacks their label."""
    first = table.columns[0]
    if len(first.rows) < 3 or any(column.rows is not first.rows for column in table.columns):
        return
    last = {column: column.blocks[-1].rpartition(JOINT)[2].strip() for column in table.columns}
    if any(map(last.get, timing)) or Kind.TIME in map(kind_of, last.values()):
        return
    unlabelled = not last[first] and sum(not cell.strip() for cell in first.cells()) == 1
    terms, all_sums = 0, True
    for values in (it.values for it in columns if not math.isnan(it.values[-1])):
        if math.isclose(sum(filter(math.isfinite, values[:-1])), values[-1], rel_tol=1e-3):
            # Only a sum that is too large to be a reading by chance counts, and no term of zero.
            sizes = [abs(value) for value in values[:-1] if abs(value) > 0]
            terms += len(sizes) if abs(values[-1]) > max(sizes, default=0) else 0
        elif unlabelled:
            all_sums = False
        else:
            return
    if terms < _FEWEST_TERMS:
        return
    fault = f"{table.place(first.rows[-1])} holds sums of the rows above it"
    if unlabelled and all_sums and first.rows[-1] == len(table.lines) - 1:
        table.notes.warn(f"{fault}; it is taken for totals, and skipped")
        _drop_last_row(table, columns)
    else:
        table.notes.warn(f"{fault} but is used as readings; if they are totals, delete it")


def _drop_last_row(table: Table, columns: list[Numbers]) -> None:
    table.lines.pop()
    rows = table.columns[0].rows[:-1]
    for column in table.columns:
        rest, joint, _ = column.blocks.pop().rpartition(JOINT)
        column.blocks += [rest] if joint else []
        column.rows = rows
    for numbers in columns:
        numbers.values.pop()
        if numbers.words and numbers.words[-1] == len(rows):
            numbers.words.pop()
