"""From a column of text to a column of readings: its decimal mark, its numbers, its markers."""

import functools
import math
import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field

from tbma.errors import FileError
from tbma_device.files._basics.cells import Vocabulary, parse_number
from tbma_device.files._basics.messages import argument, counted, quoted
from tbma_device.files._basics.table import JOINT, TYPED, Column, Table

NAN = math.nan
# What `float` reads just as `parse_number` does. It would also take "1_0" and "infinity".
_NOT_PLAIN = {".": re.compile(rf"[^-+\d.eE\0 {TYPED}]"), ",": re.compile(r"[^-+\d,eE\0 ]")}
_PLAIN_CELL = re.compile(r"-?\d{1,30}(?:\.\d+)?").fullmatch
# 1.234 and 1,234 are numbers under either mark; any other number with a mark settles it.
_EITHER = re.compile(r"(?<![\d.,])(?<!\d[^\0])[1-9]\d{0,2}([.,])\d{3}(?![\d.,]|[eE][-+]?\d)")
_without_typed = functools.partial(re.compile(f"{TYPED}[^\0]*").sub, "")
_HUNDREDS = re.compile(r"(?:^|\0)\s*-?[1-9]\d\d\s*(?:\0|$)")
_NINES = [float("9" * count + tail) for count in range(2, 11) for tail in ("", ".9", ".99", ".999")]
_HUGE = 1e20


def _with_singles(markers: set[float]) -> set[float]:
    """Add what float32 makes of markers, except whole numbers, which may well be readings."""
    return markers | {it for it in array("f", markers) if not it.is_integer() or abs(it) >= _HUGE}


# These are suspect wherever they stand; the others only when far from all other readings.
_CERTAIN = _with_singles({-value for value in _NINES if value >= 999} | {-32768.0, -2147483648.0})
_POSSIBLE = _CERTAIN | _with_singles(
    {sign * it for it in [*_NINES, 888.0, 8888.0, 6999.0, 7999.0, 32767.0] for sign in (1, -1)}
    | {-100.0, -127.0, -128.0, -200.0, -273.15, -888.88, -1000.0, -3276.8, -327.68, -7777.0}
    | {255.0, 327.67, 655.35, 3276.7, 6553.5, 65535.0, 2147483647.0, 4294967295.0}
)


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
        return next(cell for at, cell in enumerate(self.column.cells()) if at == position)

    def word_error(self, table: Table, position: int) -> FileError:
        """Return the error for one of `words`."""
        cell = self.cell(position)
        fault, way_out = "is not a number", f"--missing {argument(cell)} to skip it"
        if parse_number(cell, "," if self.decimal == "." else "."):
            fault += f" with the column's decimal mark '{self.decimal}'"
            way_out += ", or another --decimal"
        elif position < 30:
            way_out += ", or --header-line if the table starts further down"
        return table.cell_error(self.column, cell, f"{fault}; pass {way_out}")

    def check(self, table: Table) -> None:
        """Refuse mixed units, and warn of numbers that look like markers."""
        column, values, name = self.column, self.values, quoted(self.column.name)
        optional = all(unit[0] in "°%℃℉" for unit in self.units if unit)  # may be left out
        cells = [cell for unit, cell in self.units.items() if unit or not optional]
        if cells[1:]:
            fault = f"has another unit than {quoted(cells[0])}; convert it, or pass --missing"
            raise table.cell_error(column, cells[1], f"{fault} {argument(cells[1])} to skip it")
        if unit := next(filter(None, self.units), None):
            column.unit = unit
            table.notes.tell(f"column {name} is read without its unit {quoted(unit)}")
        for marker in suspect_markers(values):
            shown = repr(marker).removesuffix(".0")
            place = table.place(column.rows[values.index(marker)])
            table.notes.warn(
                f"{place}: {shown} in column {name} ({counted(values.count(marker), 'cell')}) "
                f"looks like a marker but is used as a reading; pass --missing {shown} to skip it"
            )


def read_numbers(column: Column, decimal: str, missing: Sequence[str]) -> Numbers:
    """Return the values of a column, without those that the user calls `missing`."""
    numbers, vocabulary = Numbers(column, decimal), Vocabulary(missing)
    # A marker may be written with a point, or as the column would.
    marks = ((text, decimal if "," in text else ".") for text in missing)
    markers = (parse_number(text, mark) or parse_number(text, ",") for text, mark in marks)
    dropped = _with_singles({it[0] for it in markers if it and not it[1]}) | {math.inf, -math.inf}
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


@dataclass
class DecimalMarks:
    """The decimal marks of one table's columns."""

    table: Table

    def of(self, column: Column) -> str:
        """Return the mark that the column's cells prove, or else the one that its file suggests."""
        table = self.table
        if mark := table.options.decimal or _proved(column.blocks):
            return mark
        blocks = filter(_EITHER.search, map(_without_typed, column.blocks))
        cells = (cell for block in blocks for cell in block.split(JOINT) if _EITHER.search(cell))
        if not (cell := next((cell for cell in cells if parse_number(cell, ".")), None)):
            return "."
        used = "," if "," in cell else "."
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
            doubt = "may have a decimal mark or a thousands mark; pass --decimal , or --decimal ."
            raise table.cell_error(column, cell, doubt)
        if not sure:
            value, _ = parse_number(cell, mark) or (0.0, "")
            say = table.notes.tell if mark == used else table.notes.warn
            say(
                f"{table.source}: {quoted(cell)} in column {quoted(column.name)} is read as "
                f"{value:g}; if that is wrong, pass --decimal {',' if mark == '.' else '.'}"
            )
        return mark

    @functools.cached_property
    def _proved_elsewhere(self) -> set[str]:
        return {mark for column in self.table.columns if (mark := _proved(column.blocks[:2]))}


def _proved(blocks: list[str]) -> str | None:
    """Return the mark of the first cell that is a number under only one."""
    for block in map(_without_typed, blocks):
        if block.count(".") + block.count(",") == len(_EITHER.findall(block)):
            continue
        for cell in dict.fromkeys(block.split(JOINT)):
            if "." in cell or "," in cell:
                marks = [mark for mark in ".," if parse_number(cell, mark)]
                if len(marks) == 1:
                    return marks[0]
    return None


def suspect_markers(values: Sequence[float]) -> list[float]:
    """Return the values that look like markers for a missing reading."""
    found = _POSSIBLE.intersection(values)
    if abs(largest := max(filter(math.isfinite, values), key=abs, default=0.0)) >= _HUGE:
        found.add(largest)
    if not found:
        return []
    if not (others := array("d", (it for it in values if it not in found and not math.isnan(it)))):
        return sorted(found)
    low, high = min(others), max(others)

    def stands_out(value: float) -> bool:
        gap = max(low - value, value - high)
        if (value <= -99 and low >= 0) or abs(value) >= 9999:
            return gap > 0
        return gap > max(min(high - low, abs(value)) / 2, abs(value) / 10)

    return sorted(value for value in found if value in _CERTAIN or stands_out(value))
