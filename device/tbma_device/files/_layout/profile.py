"""Telling data from what stands above it, by the kind of value that each column mostly holds."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from tbma_device.files._basics.cells import VALUES, Kind, is_tag, parse_number
from tbma_device.files._basics.names import is_unit
from tbma_device.files._basics.options import FileOptions, named_columns


def filled_width(cells: Sequence[str]) -> int:
    """Return the number of cells up to the last that is not empty."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def asked_for(names: list[str], options: FileOptions) -> int:
    """Count the columns that the options ask for: 2 for a whole name, 1 for the start of one."""
    ends = {end.strip().casefold() for text in named_columns(options) for end in text.split("..")}
    wanted = {end for end in ends if end and not end.isdecimal()}
    folded = {name.strip().casefold() for name in names}
    return len(wanted & folded) + sum(any(name.startswith(it) for name in folded) for it in wanted)


@dataclass
class Line:
    """A row of the sample, with the kind of each cell."""

    number: int
    cells: list[str]
    kinds: list[Kind]

    @property
    def is_comment(self) -> bool:
        """Tell whether the line starts with `#` or `//`, and not as a name or `#N/A` does."""
        first = self.cells[0].lstrip()
        return first.startswith(("#", "//")) and self.kinds[0] is not Kind.MISSING

    @property
    def is_units(self) -> bool:
        """Tell whether most cells that are not empty look like units."""
        cells = list(filter(None, map(str.strip, self.cells)))
        return sum(map(is_unit, cells)) * 2 > len(cells)

    @property
    def has_values(self) -> bool:
        """Tell whether any cell is a number or a time."""
        return any(kind in self.kinds for kind in VALUES)


class Profile:
    """The kind of value that each column mostly holds."""

    def __init__(self, lines: list[Line], width: int) -> None:
        valued = [line for line in lines if line.has_values]
        valued = [line for line in valued if not line.is_comment] or valued
        self.width = width
        self.kinds: dict[int, Kind] = {}
        self._usual_words: dict[int, set[str]] = {}
        for column, kinds in enumerate(zip(*(line.kinds for line in valued), strict=True)):
            words = Counter(
                line.cells[column] for line in valued if line.kinds[column] is Kind.TEXT
            )
            kind = max(VALUES, key=lambda kind: (kinds.count(kind), kind is kinds[-1]))
            if kinds.count(kind) >= max(1, len(words)):
                self.kinds[column] = kind
                self._usual_words[column] = {word for word, count in words.items() if count > 1}

    def _tally(self, line: Line) -> tuple[int, list[int]]:
        """Return how many cells agree with their column, and the columns of those that do not."""
        agreeing, foreign = 0, []
        for column, (cell, kind) in enumerate(zip(line.cells, line.kinds, strict=False)):
            expected = self.kinds.get(column)
            if kind is expected or (kind, expected) == (Kind.NUMBER, Kind.QUANTITY):
                agreeing += 1
            elif expected is None or kind in (Kind.EMPTY, Kind.MISSING):
                continue
            elif expected is Kind.TIME or column == 0 or cell not in self._usual_words[column]:
                foreign.append(column)
        return agreeing, foreign

    def is_data(self, line: Line) -> bool:
        """Tell whether a line is data beyond doubt."""
        agreeing, foreign = self._tally(line)
        unlabelled = self.kinds.get(0) is Kind.TIME and line.kinds[0] is Kind.EMPTY
        commented = line.is_comment and (0 in self.kinds or not is_tag(line.cells[0]))
        return agreeing > 0 and not (foreign or unlabelled or commented)

    def _has_time(self, line: Line) -> bool:
        return any(kind is Kind.TIME is self.kinds.get(at) for at, kind in enumerate(line.kinds))

    def may_be_data(self, line: Line, *, named: bool) -> bool:
        """Tell whether a line just above the data is a flawed row of it."""
        agreeing, foreign = self._tally(line)
        if line.is_comment:
            return False
        if self._has_time(line):
            return named or len(line.cells) > 1
        if untimely := [column for column in foreign if self.kinds[column] is Kind.TIME]:
            return named and agreeing > 0 and line.cells[untimely[0]][:1].isdigit()
        if foreign:
            one_word = len({line.cells[column] for column in foreign}) == 1
            untimed = Kind.TIME not in self.kinds.values()
            markers = one_word and untimed and not line.is_units
            return named and (agreeing >= len(foreign) or markers)
        if self.kinds.get(0) is Kind.TIME:
            return named and agreeing > 0
        if len(line.cells) != self.width:
            return agreeing > 0 and (named or Kind.TEXT not in line.kinds)
        return named or Kind.MISSING in line.kinds

    def may_be_names(self, line: Line) -> bool:
        """Tell whether a line above the data can name its columns."""
        agreeing, foreign = self._tally(line)
        if line.is_comment and not line.has_values:
            return True
        if self._has_time(line):
            return False
        if self.kinds.get(0) is Kind.TIME or any(self.kinds[it] is Kind.TIME for it in foreign):
            return bool(foreign) or agreeing > 0
        if 0 in foreign and all(map(str.isdigit, _numbers(line))):
            return len(set(line.cells)) == len(line.cells) or len(foreign) > agreeing
        return len(foreign) > agreeing


def _numbers(line: Line) -> list[str]:
    pairs = zip(line.cells, line.kinds, strict=True)
    return [cell.strip() for cell, kind in pairs if kind is Kind.NUMBER]


def _value(cell: str) -> float:
    return (parse_number(cell, ".") or parse_number(cell, ",") or (0.0, ""))[0]


def stands_apart(first: Line, rest: list[Line]) -> bool:
    """Tell whether a first row of numbers looks like sensor ids, and unlike the other rows."""
    cells = _numbers(first)
    if not rest or Kind.TIME in first.kinds or not cells or len(set(cells)) < len(cells):
        return False
    whole = all(map(str.isdigit, cells))
    if whole and len(cells) > 1:
        if not any(all(map(str.isdigit, _numbers(line))) for line in rest):
            return True
        if cells[0] in "01" and _counts_up(cells):
            return not any(_counts_up(_numbers(line)) for line in rest)
    outside = 0
    for column, kind in enumerate(first.kinds):
        others = [_value(it.cells[column]) for it in rest[:200] if it.kinds[column] is Kind.NUMBER]
        if kind is Kind.NUMBER and len(others) > 1:
            low, high = min(others), max(others)
            margin = max(3 * (high - low), abs(high) / 2, 1)
            outside += not low - margin <= _value(first.cells[column]) <= high + margin
    return outside * 2 > len(cells) and (whole or len(cells) > 2)


def _counts_up(cells: list[str]) -> bool:
    return all(after - before == 1 for before, after in pairwise(map(_value, cells)))
