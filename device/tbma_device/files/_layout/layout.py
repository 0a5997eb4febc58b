"""Finding the table in the first rows of a file: its width, its names and its first row.

Above the data may stand titles, a preamble, names and units. Each likely width is tried, and the
one that explains the most digits wins, with a strong preference for one that has a header.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from tbma_device.files._basics.cells import VALUES, Kind, Vocabulary, is_tag, parse_number
from tbma_device.files._basics.names import is_unit, time_word
from tbma_device.files._basics.options import FileOptions
from tbma_device.files._basics.table import Row, bare
from tbma_device.files._layout.profile import Line, Profile, asked_for, filled_width, stands_apart

_HEADER_BONUS = 50
_SETTINGS_PENALTY = 0.001  # unnamed rows of a word and a number are more often a preamble
_UNSPLIT_PENALTY = 0.01  # for a row with a cell that looks like several
_UNSPLIT = re.compile(r"\d[,;|\t]|[,;|\t] ?[-+]?\d|\d +-?\d")
_NO_DIGITS = str.maketrans("", "", "0123456789")
_NUMBERS_ONLY = re.compile(r"(?:[-+]?\d[-\d.,:/]* ){2,}[-+]?\d[\d.,]*").fullmatch
_RULE = re.compile(r"\s*|.*(?:---|===|___).*")
_REMARK = re.compile(
    r"[ck]omm?ent|not[eaiz]|remar|bemerk|opmerk|annot|seri[ae]|备注|備考", re.I
).search


@dataclass
class Layout:
    """Where a table stands among the rows of a file."""

    width: int  # the number of fields in a row of data, empty ones at its end included
    profile: dict[int, Kind]
    data: list[Line]  # the sample's rows of data
    header: Line | None = None
    above: list[Line] = field(default_factory=list)  # all that stands before the data
    score: float = 0.0  # how well this reading explains the sample; compares widths and separators
    shortest: int = 0  # the number of fields in a row that leaves out the optional last ones
    doubt: str | None = None  # why the user must say whether there is a header

    @property
    def names(self) -> list[str]:
        """Return the header's names, one for each field, or none."""
        return (_names(self.header, self.width) or []) if self.header else []

    def explains(self, text: str) -> bool:
        """Tell whether there is a header, and every digit of the data's text is in a value."""
        return self.score >= _HEADER_BONUS * sum(map(text.count, "0123456789")) > 0


def find_layout(rows: Sequence[Row], options: FileOptions, spaced: bool = False) -> Layout | None:
    """Return the most likely table among `rows`, or None if they hold no number or time.

    `spaced` says that spaces part the fields, and so may also have parted a name.
    """
    vocabulary = Vocabulary(options.missing)
    lines = [
        Line(number, cells, list(map(vocabulary.kind, cells)))
        for number, cells in rows
        if number >= (options.header_line or 0) and filled_width(cells) and not is_rule(cells)
    ]
    shortest = _fill_optional(lines, options, spaced) if options.header is not False else 0
    weights: Counter[int] = Counter()
    for line in lines:
        is_comment = line.is_comment and not is_tag(line.cells[0])
        weights[len(line.cells)] += line.has_values and not is_comment
    widths = [width for width, count in weights.most_common(3) if count]
    widths = widths or [len(line.cells) for line in lines[-1:]]
    layouts = [_layout_of_width(lines, width, options) for width in widths]
    best = max(filter(None, layouts), key=lambda layout: layout.score, default=None)
    if best and best.header and shortest < best.width:
        best.shortest = shortest
    return best


def is_rule(cells: Sequence[str]) -> bool:
    """Tell whether a row only underlines the one before it."""
    text = "".join(cells)
    return len(text) > 3 and not text.strip("-=+_|: ") and all(map(_RULE.fullmatch, cells))


def _layout_of_width(lines: list[Line], width: int, options: FileOptions) -> Layout | None:
    header, header_line = options.header, options.header_line
    fixed = lines[0] if lines[0].number == header_line else None
    start = 1 if fixed else _last_heading(lines, width)
    fitting = [line for line in lines[start:] if len(line.cells) == width]
    profile = Profile(fitting, width)
    data = [line for line in fitting if profile.is_data(line)]
    if not data:
        return _layout_without_values(lines, width, header)
    first = next(at for at, line in enumerate(lines) if line is data[0])
    layout = Layout(width, profile.kinds, data)
    if header_line is not None:
        layout.header = fixed if fixed and _names(fixed, width) else None
    elif header is not False:
        layout.header = _best_header(lines[:first], profile, options)
    floor = layout.header.number if layout.header else 0
    while first and lines[first - 1].number > floor:
        if not profile.may_be_data(lines[first - 1], named=bool(floor) or header is False):
            break
        first -= 1
    layout.above = lines[:first]
    layout.data = [line for line in lines[first : first + 1] if line is not data[0]] + data
    layout.score = sum(map(_weight, data)) * (_HEADER_BONUS if _is_split(layout.header) else 1)
    if layout.header is None and 0 not in profile.kinds and Kind.TIME not in profile.kinds.values():
        layout.score *= _SETTINGS_PENALTY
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
            if all(it.kinds[0] is Kind.TEXT for it in before):  # settings, each under its name
                if after[0].kinds[0] is not Kind.TEXT:
                    return at
                if after[-1].kinds[0] is not Kind.TEXT:
                    continue
            return at if len(after) > len(before) and (apart or not named) else 0
    return 0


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


def _best_header(above: list[Line], profile: Profile, options: FileOptions) -> Line | None:
    """Of the lines above the data, return the one with the names asked for, or else the most."""
    width, last_value = profile.width, max(profile.kinds)
    clocks = [column for column, kind in profile.kinds.items() if kind is Kind.TIME]
    best, best_rank = None, (0, 0.0, False)
    previous = None
    for line in reversed(above[-50:]):
        largest_gap = 1 if best is previous else 2
        if best and previous and previous.number - line.number > largest_gap:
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
        timely = any(time_word(names[column]) for column in clocks)
        merit = sum(map(_merit, set(names) - {""})) + (0.5 if timely else 0)
        merit = merit * (0.3 if line.is_units else 1) - (0.5 if names[0].endswith(":") else 0)
        rank = (asked_for(names, options), merit, not line.is_comment)
        if best is None or rank > best_rank:
            best, best_rank = line, rank
    return best


def _merit(name: str) -> float:
    return 0.4 if parse_number(name, ".") or (len(name) > 1 and is_unit(name)) else 1.0


def _is_split(header: Line | None) -> bool:
    """Tell whether there is a header, and it does not look like several names in one."""
    if header is None or any(map(_NUMBERS_ONLY, header.cells)):
        return False
    return len(header.cells) > 1 or not re.search(r"[;|\t]|,\S", header.cells[0])


def _weight(line: Line) -> float:
    """Return the digits that a line has in well-formed values."""
    weight, trust = 0.0, 1.0
    for cell, kind in zip(line.cells, line.kinds, strict=True):
        if kind in VALUES:
            digits = min(len(cell) - len(cell.translate(_NO_DIGITS)), 40)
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
        count, way_out = filled_width(last.cells), "check --separator, or pass --no-header"
        if count > layout.width:
            way_out = f"if they only lack their last ones, pass --short-rows; else {way_out}"
        fault = f"{last.number} has {count} names, but the rows below it have {layout.width} fields"
        layout.doubt = f"{fault}; {way_out} to skip it"
        return
    else:
        doubtful = len(first.cells) == layout.width and stands_apart(first, layout.data[1:])
    if wanted and len(body) > 1:
        layout.header = first
        layout.data = [body[1], *(line for line in layout.data if line.number > body[1].number)]
        layout.above += [first] if first is not last else []
    elif doubtful:
        layout.doubt = f"{first.number} may hold names or readings; pass --header or --no-header"


def _fill_optional(lines: list[Line], options: FileOptions, spaced: bool) -> int:
    """Fill up rows that leave out last fields such as a comment; return their width, or else 0."""
    at, body = _longest_section(lines)
    names = lines[at].cells if body else []
    width = filled_width(names)
    lengths = Counter(len(line.cells) for line in body if 1 < len(line.cells) < width)
    if not lengths:
        return 0
    shortest = max(lengths, key=lengths.__getitem__)
    above, wanted = lines[at - 1], asked_for(names, options)
    has_rival = at > 0 and len(above.cells) == shortest and not above.has_values
    if has_rival and asked_for(above.cells, options) >= wanted:
        return 0  # the line above may be the true header of the short rows
    if time_word(names[1]) and body[0].kinds[:2] == [Kind.TIME, Kind.NUMBER]:
        return 0  # "Date,Time" above one field that holds both is a name too many, but not the last
    # Below a title, a header with a name too many or one that was asked for is to be trusted.
    trusted = at > 0 and not spaced and (shortest + 1 == width or wanted > 0)
    if not _lacks_only_last(body, names[:width], shortest, trusted):
        return 0
    for line in lines[at + 1 :]:
        if len(line.cells) == shortest and line.has_values:
            line.cells = line.cells + [""] * (width - shortest)
            line.kinds += [Kind.EMPTY] * (width - shortest)
    return shortest


def _lacks_only_last(body: list[Line], names: list[str], shortest: int, trusted: bool) -> bool:
    """Tell whether short rows lack their last fields. Lacking any other would shift the rest."""
    short = [line for line in body if len(line.cells) == shortest]
    full = [line for line in body if filled_width(line.cells) >= len(names)]
    if len(short) + len(full) < len(body) * 0.9:
        return False
    if shortest + 1 == len(names) and _REMARK(names[-1]):
        return True
    if not full:
        return trusted
    full_end_in_words = all(line.kinds[len(names) - 1] is Kind.TEXT for line in full)
    short_end_in_values = all(line.kinds[-1] is not Kind.TEXT for line in short)
    only_first_is_full = full == body[:1] and len(short) > 1
    few_are_full = len(full) * 4 <= len(short)
    return (full_end_in_words and short_end_in_values) or only_first_is_full or few_are_full


def _longest_section(lines: list[Line]) -> tuple[int, list[Line]]:
    """Return the position of the row of words that heads the most numbers, and their rows."""
    headings: dict[tuple[str, ...], int] = {}
    for at, line in enumerate(lines):
        if not (line.has_values or line.is_comment or filled_width(line.cells) < 3):
            headings.setdefault(tuple(line.cells), at)
    starts = [at for at in headings.values() if not lines[at].is_units]
    sections = [
        (at, [line for line in lines[at:end] if line.has_values and not line.is_comment])
        for at, end in pairwise([*starts, len(lines)])
    ]
    numbers = [sum(line.kinds.count(Kind.NUMBER) for line in body) for _, body in sections]
    return sections[numbers.index(max(numbers))] if sections else (0, [])
