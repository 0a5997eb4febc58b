"""Deciding a column's decimal mark. One mark holds for all its cells."""

import functools
import re

from tbma_device.files._basics.cells import parse_number
from tbma_device.files._basics.messages import Notes, quoted
from tbma_device.files._basics.table import JOINT, TYPED, Column, Table

# 1.234 and 1,234 are numbers under either mark; any other number with a mark settles it.
_EITHER = re.compile(r"(?<![\d.,])(?<!\d[^\0])[1-9]\d{0,2}([.,])\d{3}(?![\d.,]|[eE][-+]?\d)")
_TYPED_CELL = re.compile(f"{TYPED}[^\0]*")
_HUNDREDS = re.compile(r"(?:^|\0)\s*-?[1-9]\d\d\s*(?:\0|$)")


class DecimalMarks:
    """The decimal marks of one table's columns."""

    def __init__(self, table: Table, given: str | None, notes: Notes) -> None:
        self._table, self._given, self._notes = table, given, notes

    def of(self, column: Column) -> str:
        """Return the mark that the column's cells prove, or else the one that its file suggests."""
        if mark := self._given or _proved(column.blocks):
            return mark
        if not (cell := _first_in_doubt(column)):
            return "."
        used = "," if "," in cell else "."
        table = self._table
        if len(self._proved_elsewhere) == 1:
            (mark,) = self._proved_elsewhere
            sure = mark == used
        elif used == "." and table.separator != ";":
            mark, sure = ".", True
        elif table.separator == ";" and not any(map(_HUNDREDS.search, column.blocks)):
            mark, sure = used, False  # 998 beside 1.013 would suggest a thousands mark
        elif used == "." and "." in self._proved_elsewhere:
            mark, sure = ".", False
        else:
            raise table.cell_error(
                column,
                cell,
                "may have a decimal mark or a thousands mark; pass --decimal , or --decimal .",
            )
        if not sure:
            value, _ = parse_number(cell, mark) or (0.0, "")
            say = self._notes.tell if mark == used else self._notes.warn
            say(
                "decimal marks",
                f"{table.source}: {quoted(cell)} in column {quoted(column.name)} is read as "
                f"{value:g}; if that is wrong, pass --decimal {',' if mark == '.' else '.'}",
            )
        return mark

    @functools.cached_property
    def _proved_elsewhere(self) -> set[str]:
        return {mark for column in self._table.columns if (mark := _proved(column.blocks[:2]))}


def _written(block: str) -> str:
    return _TYPED_CELL.sub("", block) if TYPED in block else block


def _proved(blocks: list[str]) -> str | None:
    """Return the mark of the first cell that is a number under only one."""
    for block in map(_written, blocks):
        if block.count(".") + block.count(",") == len(_EITHER.findall(block)):
            continue
        for cell in dict.fromkeys(block.split(JOINT)):
            if "." in cell or "," in cell:
                marks = [mark for mark in ".," if parse_number(cell, mark)]
                if len(marks) == 1:
                    return marks[0]
    return None


def _first_in_doubt(column: Column) -> str | None:
    for block in map(_written, column.blocks):
        if _EITHER.search(block):
            for cell in block.split(JOINT):
                if _EITHER.search(cell) and parse_number(cell, "."):
                    return cell
    return None
