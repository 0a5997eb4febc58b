"""Finding the table in the first rows of a file: its width, its names and its first row.

Above the data may stand titles, a preamble, names and units. They are told from data by the
table's profile: the kind of value that each column mostly holds.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from tbma_device.files._cells import VALUES, Kind, Vocabulary, bare, parse_number
from tbma_device.files._table import Row

_HEADER_BONUS = 50
_UNSPLIT_PENALTY = 0.01
_UNSPLIT = re.compile(r"\d[,;|\t]|[,;|\t] ?[-+]?\d|\d +-?\d")
_RULE = re.compile(r"[-=+_|: ]*[-=_]{3}[-=+_|: ]*")
_UNIT = re.compile(
    r"[\[(].*[\])]|[°%µμ].{0,6}|\w{1,4}/\w{1,3}\^?\d?|deg\w*( ?[cf])?|celsius|fahrenheit|kelvin"
    r"|percent|units?|[kmh]?(pa|bar|wh|[vwasmg])|[cfk]|pp[mb]|lux|lx|dbm?|hz|sec|seconds|utc|rh"
    r"|volts?|(yy|dd|mm|hh)[-/.:dmyhs ]*|string|float|double|int(eger)?|number",
    re.IGNORECASE,
)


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
    def has_values(self) -> bool:
        """Tell whether any cell is a number or a time."""
        return any(kind in self.kinds for kind in VALUES)


@dataclass
class Layout:
    """Where a table stands among the rows of a file."""

    width: int
    """The number of fields in a row of data, empty ones at its end included."""
    profile: dict[int, Kind]
    data: list[Line]
    """The sample's rows of data."""
    header: Line | None = None
    above: list[Line] = field(default_factory=list)
    """All that stands before the data."""
    score: float = 0.0
    """How well this reading explains the sample; compares widths and separators."""
    doubt: str | None = None
    """Why the user must say whether there is a header."""

    @property
    def names(self) -> list[str]:
        """Return the header's names, one for each field, or none."""
        return (_names(self.header, self.width) or []) if self.header else []


def filled_width(cells: Sequence[str]) -> int:
    """Return the number of cells up to the last that is not empty."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def find_layout(
    rows: Sequence[Row], vocabulary: Vocabulary, header: bool | None, header_line: int | None
) -> Layout | None:
    """Return the most likely table among `rows`, or None if they hold no number or time."""
    lines = [
        Line(number, cells, list(map(vocabulary.kind, cells)))
        for number, cells in rows
        if number >= (header_line or 0) and filled_width(cells) and not is_rule(cells)
    ]
    weights: Counter[int] = Counter()
    for line in lines:
        weights[len(line.cells)] += line.has_values and not line.is_comment
    widths = [width for width, count in weights.most_common(3) if count]
    widths = widths or [len(line.cells) for line in lines[-1:]]
    layouts = [_layout_of_width(lines, width, header, header_line) for width in widths]
    return max(filter(None, layouts), key=lambda layout: layout.score, default=None)


def is_rule(cells: Sequence[str]) -> bool:
    """Tell whether a row only underlines the one before it."""
    return cells[0].lstrip()[:4] in ("----", "====", "____") and all(map(_RULE.fullmatch, cells))


def _layout_of_width(
    lines: list[Line], width: int, header: bool | None, header_line: int | None
) -> Layout | None:
    fixed = lines[0] if lines[0].number == header_line else None
    start = 1 if fixed else _last_heading(lines, width)
    fitting = [line for line in lines[start:] if len(line.cells) == width]
    profile = _Profile(fitting, width)
    data = [line for line in fitting if profile.is_data(line)]
    if not data:
        return _layout_without_values(lines, width, header)
    first = next(at for at, line in enumerate(lines) if line is data[0])
    layout = Layout(width, profile.kinds, data)
    if header_line is not None:
        layout.header = fixed if fixed and _names(fixed, width) else None
    else:
        layout.header = _best_header(lines[:first], width, profile) if header is not False else None
    floor = layout.header.number if layout.header else 0
    while first and lines[first - 1].number > floor:
        if not profile.may_be_data(lines[first - 1], named=bool(floor) or header is False):
            break
        first -= 1
    layout.above = lines[:first]
    layout.data = [line for line in lines[first : first + 1] if line is not data[0]] + data
    layout.score = sum(map(_weight, data)) * (_HEADER_BONUS if _is_split(layout.header) else 1)
    if layout.header is None and header is not False:
        _settle_header(layout, lines[first:], header or header_line is not None)
    return layout


def _layout_without_values(lines: list[Line], width: int, header: bool | None) -> Layout | None:
    """Read names above rows of words, as from a sensor that was off all the time."""
    fitting = [line for line in lines if len(line.cells) == width]
    if header is False or len(fitting) < 2 or Kind.MISSING not in fitting[1].kinds:
        return None
    above = [line for line in lines if line.number < fitting[1].number]
    return Layout(width, {}, fitting[1:], fitting[0], above)


def _last_heading(lines: list[Line], width: int) -> int:
    """Return where the table starts, if a preamble with numbers is as wide as it is."""
    fitting = [(at, line) for at, line in enumerate(lines) if len(line.cells) == width]
    valued = [(at, line) for at, line in fitting if line.has_values and not line.is_comment]
    if width < 2 or not valued:
        return 0
    words = Counter(cell for _, line in fitting for cell in line.cells if not cell[:1].isdigit())
    named = False
    for at, line in fitting:
        is_heading = line.kinds.count(Kind.TEXT) >= max(2, width - 1) and not line.has_values
        if not is_heading or at > valued[-1][0]:
            continue
        if at < valued[0][0]:
            named = True
        elif all(words[cell] == 1 for cell in line.cells if cell):
            before = [other for position, other in valued if position < at]
            after = [other for position, other in valued if position > at]
            apart = line.number > lines[at - 1].number + 1
            if after[0].kinds[0] in VALUES and all(it.kinds[0] is Kind.TEXT for it in before):
                return at
            return at if len(after) > len(before) and (apart or not named) else 0
    return 0


class _Profile:
    """The kind of value that each column mostly holds."""

    def __init__(self, lines: list[Line], width: int) -> None:
        valued = [line for line in lines if line.has_values]
        valued = [line for line in valued if not line.is_comment] or valued[1:]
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
        commented = line.is_comment and not re.fullmatch(r"#\d+", line.cells[0])
        return agreeing > 0 and not (foreign or unlabelled or commented)

    def _has_time(self, line: Line) -> bool:
        return any(
            kind is Kind.TIME is self.kinds.get(column) for column, kind in enumerate(line.kinds)
        )

    def may_be_data(self, line: Line, *, named: bool) -> bool:
        """Tell whether a line just above the data is a flawed row of it."""
        agreeing, foreign = self._tally(line)
        if line.is_comment:
            return False
        if self._has_time(line):
            return named or len(line.cells) > 1
        if any(self.kinds[column] is Kind.TIME for column in foreign):
            return False
        if foreign:
            return named and agreeing >= len(foreign)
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
        if 0 in foreign and all(map(_is_whole, _numbers(line))):
            return len(set(line.cells)) == len(line.cells) or len(foreign) > agreeing
        return len(foreign) > agreeing


def _names(line: Line, width: int) -> list[str] | None:
    """Return a line's cells as the names of `width` columns, if they can be."""
    cells = [bare(cell) for cell in line.cells]
    if cells[0] in ("#", "%", "//") and filled_width(cells) == width + 1:
        del cells[0]
    elif line.is_comment and cells[0] != "#":
        cells[0] = cells[0].lstrip("#/ ")
    if filled_width(cells) > width:
        return None
    return (cells + [""] * width)[:width]


def _best_header(above: list[Line], width: int, profile: _Profile) -> Line | None:
    """Of the lines above the data, return the one with the most names and the fewest units."""
    last_value = max(profile.kinds)
    best, best_rank = None, (0.0, False)
    previous = None
    for line in reversed(above[-50:]):
        if best and previous and line.number < previous.number - 2 + (best is previous):
            break
        previous = line
        if not (names := _names(line, width)) or not profile.may_be_names(line):
            continue
        spare = width - len(line.cells)
        if len(line.cells) <= last_value or (spare > 0 and len(line.cells) == 1):
            continue
        if sum(bool(names[column]) for column in profile.kinds) * 2 < len(profile.kinds):
            continue
        if width > 2 and filled_width(names) == 1:
            continue
        merit = sum(map(_merit, set(names) - {""})) - 0.5 * names[0].endswith(":")
        rank = (merit, not line.is_comment)
        if best is None or rank > best_rank:
            best, best_rank = line, rank
    return best


def _merit(name: str) -> float:
    if _UNIT.fullmatch(name):
        return 0.3
    return 0.4 if parse_number(name, ".") else 1.0


def _is_split(header: Line | None) -> bool:
    """Tell whether there is a header, and it does not look like several names in one."""
    if header is None:
        return False
    return len(header.cells) > 1 or not re.search(r"[;|\t]|,\S", header.cells[0])


def _weight(line: Line) -> float:
    """Return the digits that a line has in well-formed values."""
    weight, trust = 0.0, 1.0
    for cell, kind in zip(line.cells, line.kinds, strict=True):
        if kind in VALUES:
            digits = sum(map(str.isdigit, cell))
            weight += digits * (0.9 if kind is not Kind.TIME and " " in cell.strip() else 1)
        elif kind is Kind.TEXT and _UNSPLIT.search(cell):
            trust = _UNSPLIT_PENALTY
    return weight * trust


def _settle_header(layout: Layout, body: list[Line], wanted: bool) -> None:
    """Deal with a table above which no names were found."""
    first = body[0]
    last = layout.above[-1] if layout.above else None
    if last and len(last.cells) == layout.width and last.has_values and not last.is_comment:
        first, body, doubtful = last, [last, *body], filled_width(last.cells) == layout.width
    elif last and filled_width(last.cells) > 1 and not (last.has_values or last.is_comment):
        layout.doubt = (
            f"{last.number} has {filled_width(last.cells)} names, but the rows below it have "
            f"{layout.width} fields; check --separator, or pass --no-header to skip it"
        )
        return
    else:
        doubtful = _stands_apart(first, layout.data[1:])
    if wanted and len(body) > 1:
        layout.header = first
        layout.data = [body[1], *(line for line in layout.data if line.number > body[1].number)]
        layout.above += [first] if first is not last else []
    elif doubtful:
        layout.doubt = (
            f"{first.number} may hold names or readings; "
            "pass --header if they are names, --no-header if not"
        )


def _numbers(line: Line) -> list[str]:
    return [cell for cell, kind in zip(line.cells, line.kinds, strict=True) if kind is Kind.NUMBER]


def _is_whole(cell: str) -> bool:
    return cell.strip().isdigit()


def _value(cell: str) -> float:
    return (parse_number(cell, ".") or parse_number(cell, ",") or (0.0, ""))[0]


def _stands_apart(first: Line, rest: list[Line]) -> bool:
    """Tell whether a first row of numbers looks like sensor ids, and unlike the other rows."""
    cells = _numbers(first)
    if not rest or Kind.TIME in first.kinds or not cells or len(set(cells)) < len(cells):
        return False
    whole = all(map(_is_whole, cells))
    if whole and len(cells) > 1:
        if not any(all(map(_is_whole, _numbers(line))) for line in rest):
            return True
        if cells[0].strip() in "01" and _counts_up(cells):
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
