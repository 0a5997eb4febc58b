"""From a column of text to a column of readings."""

import math
import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field

from tbma.errors import FileError
from tbma_device.files._basics.cells import Vocabulary, parse_number
from tbma_device.files._basics.messages import argument, quoted
from tbma_device.files._basics.table import JOINT, TYPED, Column, Table

NAN = math.nan
# What `float` reads just as `parse_number` does. It would also take "1_0" and "infinity".
_NOT_PLAIN = {".": re.compile(rf"[^-+\d.eE\0 {TYPED}]"), ",": re.compile(r"[^-+\d,eE\0 ]")}
_PLAIN_CELL = re.compile(r"-?\d{1,30}(?:\.\d+)?").fullmatch


@dataclass
class Numbers:
    """A column's values, NaN where it has none."""

    column: Column
    decimal: str
    values: "array[float]" = field(default_factory=lambda: array("d"))
    words: "array[int]" = field(default_factory=lambda: array("i"))
    """The positions of the cells that are neither numbers nor known to mean a missing one."""
    units: dict[str, str] = field(default_factory=dict)
    """A cell for each unit, "" included, that a number other than zero has."""

    def count(self) -> int:
        """Return the number of valid readings."""
        return len(self.values) - sum(map(math.isnan, self.values))

    def cell(self, position: int) -> str:
        """Return the text of one cell."""
        return next(cell for at, cell in enumerate(self.column.cells()) if at == position)

    def word_error(self, table: Table, position: int) -> FileError:
        """Return the error for one of `words`."""
        cell = self.cell(position)
        if parse_number(cell, "," if self.decimal == "." else "."):
            complaint = (
                f"is not a number with the column's decimal mark '{self.decimal}'; "
                f"pass another --decimal, or --missing {argument(cell)} to skip it"
            )
        else:
            complaint = f"is not a number; pass --missing {argument(cell)} to skip it"
        return FileError(
            f"{table.place(self.column.rows[position])}: {quoted(cell)} in column "
            f"{quoted(self.column.name)} {complaint}"
        )

    def odd_unit(self) -> tuple[str, str] | None:
        """Return two cells whose units differ. A degree or per cent sign may be left out."""
        units = dict(self.units)
        if all(unit[0] in "°%℃℉" for unit in units if unit):
            units.pop("", None)
        first, second, *_ = [*units.values(), "", ""]
        return (first, second) if second else None


def read_numbers(column: Column, decimal: str, missing: Sequence[str]) -> Numbers:
    """Return the values of a column, without those that the user calls `missing`."""
    numbers, vocabulary = Numbers(column, decimal), Vocabulary(missing)
    # A marker may be written with a point, or as the column would.
    marks = ((text, decimal if "," in text else ".") for text in missing)
    markers = (parse_number(text, mark) or parse_number(text, ",") for text, mark in marks)
    dropped = {it[0] for it in markers if it and not it[1]} | {math.inf, -math.inf}
    for block in column.blocks:
        values = _read_plain(block, decimal)
        if values is None:
            values = _read_any(block.split(JOINT), numbers, vocabulary, dropped)
        elif "" not in numbers.units:
            for cell, value in zip(block.split(JOINT), values, strict=True):
                if abs(value) > 0 and value not in dropped:
                    numbers.units[""] = cell
                    break
        if not dropped.isdisjoint(values):
            values = [NAN if value in dropped else value for value in values]
        numbers.values.extend(values)
    return numbers


def _read_any(
    cells: list[str], numbers: Numbers, vocabulary: Vocabulary, dropped: set[float]
) -> list[float]:
    known: dict[str, float] = {}
    words = set()
    decimal, units = numbers.decimal, numbers.units
    for cell in dict.fromkeys(cells):
        if decimal == "." and _PLAIN_CELL(cell):
            value, unit = float(cell), ""
        elif vocabulary.is_missing(cell):
            value, unit = NAN, ""
        elif number := parse_number(cell, decimal):
            value, unit = number
        else:
            value, unit = NAN, ""
            words.add(cell)
        known[cell] = value
        if unit not in units and abs(value) > 0 and value not in dropped:
            units[unit] = cell
    if words:
        start = len(numbers.values)
        numbers.words.extend(at for at, cell in enumerate(cells, start) if cell in words)
    return list(map(known.__getitem__, cells))


def _read_plain(block: str, decimal: str) -> list[float] | None:
    """Read a block at full speed, if it has only bare numbers and empty cells."""
    if _NOT_PLAIN[decimal].search(block):
        return None
    try:
        return [float(cell) if cell else NAN for cell in block.replace(",", ".").split(JOINT)]
    except ValueError:
        return None
