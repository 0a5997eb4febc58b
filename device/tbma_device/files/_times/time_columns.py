"""What the names and the neighbours of time columns say about them."""

import re
from collections.abc import Iterator
from datetime import date, timedelta
from itertools import pairwise
from operator import gt, lt
from statistics import median

from tbma_device.files._basics.cells import Kind, is_number, kind_of
from tbma_device.files._basics.instants import named_zone
from tbma_device.files._basics.names import stated_unit, stem, time_word, words_of
from tbma_device.files._basics.table import Column, Table, bare

HALF = re.compile(
    r"(?P<am>上午|凌晨|早上|午前|오전|vorm\.|(?<![a-z])a\.? ?m\b\.?)"
    r"|下午|晚上|午後|오후|nachm\.|(?<![a-z])p\.? ?m\b\.?",
    re.IGNORECASE,
)
"""The half of the day."""

_CLOCK = re.compile(
    r"(?:[^\0-\x7f]{2} ?)?\d\d?(?:[:h时時시] ?\d[^-/]*(?:-[\d:]+)?|\.\d\d\.\d\d(?: ?[APap][Mm]?)?)"
).fullmatch
_NEEDS_NO_HALF = re.compile(r"(?<![\d:+-])(?:00?|1[3-9]|2\d):\d\d|[AaPp]\.?[Mm]|^\d{7}").search
_SIGNED = re.compile(r"[-+]?\d+(?:[.,]\d+)?").fullmatch
_INSTANT = re.compile(
    r"1\d{9}(\d{3}){0,3}([.,]\d+)?|(1[89]|20)\d\d(0[1-9]|1[0-2])(\d\d){0,4}"
).fullmatch
_ZONE_NAME = re.compile(r"(?:tz|time.?zone|zeitzone)(?:$|[ _])|(?:utc|gmt).?offset", re.I).match
_DAY_OF_YEAR = re.compile(r"doy|yday|jday|julian|day.?of.?(?:the.)?year", re.I).match
_DATE_PARTS = {
    "d": "day dd tag jour dia día giorno dag",
    "m": "month mo mm monat mois mes mês mese maand",
    "y": "year yr yy yyyy jahr année año ano anno jaar",
}
_UNIT_NAMES = {
    "ns": "ns nsec nanos nanosecond nanoseconds",
    "us": "us μs usec micros microsecond microseconds",
    "ms": "ms msec millis millisec millisecond milliseconds",
    "s": "s sec secs second seconds",
    "min": "min mins minutes",
    "h": "h hrs hours",
}


def is_half(column: Column) -> bool:
    """Tell whether a column says AM or PM."""
    return any(map(HALF.fullmatch, column.head(3))) and column.mostly(HALF.fullmatch)


def is_zone(column: Column) -> bool:
    """Tell whether a column holds time zones. Bare numbers do only under a name that says so."""
    return bool(_ZONE_NAME(column.name)) or column.mostly(
        lambda cell: cell in ("AST", "CST", "IST") or (not _SIGNED(cell) and named_zone(cell))
    )


def is_time(column: Column, *, named: bool = False, strict: bool = False) -> bool:
    """Tell whether a column holds times: as text, or as numbers that run like a clock."""
    if not any(map(_SIGNED, column.head(3))):
        return column.mostly(lambda cell: kind_of(cell) is Kind.TIME)
    numbers = [float(cell.replace(",", ".")) for cell in column.head() if _SIGNED(cell)]
    named |= column.name.casefold() in ("t", "temps") and not numbers[0]  # or else temperatures
    measured = len(stated_unit(column.name)) > 1  # as "peak since start time (°C)" is; not "timeC"
    instants = all(map(_INSTANT, column.head(20)))
    if not (instants or ((named or time_word(column.name)) and not measured)):
        return False
    steps = [after - before for before, after in pairwise(numbers) if after != before]
    back, on = sorted(([it for it in steps if it > 0], [-it for it in steps if it < 0]), key=len)
    runs = len(on) > len(steps) * 0.6
    if runs and strict and not instants:  # for warnings: a clock seldom turns back, or starts over
        runs = len(on) > len(steps) * 0.9 or min(back) > median(on)
    # Devices whose clocks differ take turns, so that only the whole runs one way.
    later = numbers[len(numbers) // 2 :]
    return runs or (len(numbers) > 5 and any(all(map(way, numbers, later)) for way in (lt, gt)))


def clocks(table: Table, columns: list[Column]) -> list[list[Column]]:
    """Return the columns of each time in a row: one, unless devices have times of their own."""
    zones = [column for column in columns[1:] if is_zone(column)]
    parts = [column for column in columns if column not in zones and not is_half(column)] or columns
    apart = all(abs(b - a) > 1 for a, b in pairwise(map(table.position, parts)))
    alike = all(map(is_time, parts)) or len({stem(it.name) for it in parts} - {"column"}) == 1
    alike = alike and len(set(map(_form, parts))) == 1
    groups = [[it] for it in parts] if alike and (apart or paired(table, parts)) else [parts]
    return [_completed(table, group) + zones for group in groups]


def paired(table: Table, timing: list[Column]) -> dict[Column, int]:
    """Return which of some times, side by side, each column has: `timeA,timeB,A,B`.

    Each name must recur in that of a reading, or else be numbered, with one reading to each.
    """
    if any(abs(b - a) > 1 for a, b in pairwise(map(table.position, timing))) or not timing[1:]:
        return {}
    readings = [it for it in table.columns if it not in timing and it.mostly(is_number)]
    shared = set.intersection(*(words_of(it.name) for it in timing))
    tags = [words_of(it.name) - shared for it in timing]
    names = {it: words_of(it.name) for it in readings}
    found = {it: at for at, tag in enumerate(tags) for it in names if tag and tag <= names[it]}
    if len(set(found.values())) == len(timing):
        return found
    marks = "".join(min(tag)[-1] if len(tag) == 1 else "?" for tag in tags)
    numbered = any(run.startswith(marks) for run in ("0123456789", "123456789", "abcdefgh"))
    return {it: at for at, it in enumerate(readings) if numbered and len(readings) == len(timing)}


def _form(column: Column) -> object:
    """Return what two whole times have in common, and a date and a clock do not."""
    word = time_word(column.name) if column.mostly(_SIGNED) else None
    return column.mostly(_is_date), column.mostly(_CLOCK), word and word[0].casefold()


def _is_date(cell: str) -> bool:
    return kind_of(cell) is Kind.TIME and not re.search(r"[:时時시]|\dT\d|\d{4}[ _]\d\d[-.h]", cell)


def _completed(table: Table, columns: list[Column]) -> list[Column]:
    """Add to a lone date the clock beside it, to a lone clock the date, and AM or PM to a clock."""
    halves = [column for column in table.columns if is_half(column) and column not in columns]
    if len(columns) == 1:
        others = [column for column in table.columns if column not in halves]
        at = others.index(columns[0])
        pairs = [it for it in (others[at : at + 2], others[max(at - 1, 0) : at + 1]) if it[1:]]
        pairs += [pair[::-1] for pair in pairs]
        pairs = [pair for pair in pairs if pair[0].mostly(_is_date) and pair[1].mostly(_CLOCK)]
        columns = pairs[0] if pairs else columns
    clock = columns[-1]
    if not halves or clock.mostly(_is_date) or any(map(_NEEDS_NO_HALF, clock.head())):
        return columns
    return [*columns, min(halves, key=lambda it: abs(table.position(it) - table.position(clock)))]


def _meaning(name: str, meanings: dict[str, str]) -> str | None:
    """Return the key of `meanings` that lists a word of `name`, if just one does."""
    found = [key for key, names in meanings.items() if words_of(name).intersection(names.split())]
    return found[0] if len(found) == 1 else None


def unit_in_name(name: str) -> str | None:
    """Return the unit of time that a column's name states."""
    return _meaning(name, _UNIT_NAMES)


def order_in_names(columns: list[Column]) -> str | None:
    """Return "dmy" or the like for columns that are named as the parts of a date."""
    order = "".join(_meaning(column.name, _DATE_PARTS) or "?" for column in columns[:3])
    return order if order in ("dmy", "mdy", "ymd") else None


def time_parts(table: Table, columns: list[Column]) -> list[Iterator[str]]:
    """Return each column's cells, with a day of the year as month and day, and 930 as 0930."""
    cells: list[Iterator[str]] = [map(bare, table.aligned(column)) for column in columns]
    by_ordinal = len(columns) > 1 and _DAY_OF_YEAR(columns[1].name)
    if by_ordinal:
        cells[1] = map(_month_and_day, map(bare, table.aligned(columns[0])), cells[1])
    if len(columns) > (2 if by_ordinal else 1):
        width = max(map(len, filter(str.isdecimal, map(bare, columns[-1].cells()))), default=0)
        if width > 2:
            cells[-1] = (it.zfill(width + width % 2) if it.isdecimal() else it for it in cells[-1])
    return cells


def qualifier(cell: str) -> str:
    """Return a cell of AM or PM, or a zone, as it would stand after a clock."""
    if half := HALF.fullmatch(cell := bare(cell)):
        return "AM" if half["am"] else "PM"
    return "+" + cell if cell[:1].isdigit() else cell


def _month_and_day(year: str, ordinal: str) -> str:
    if not ordinal[:1].isdigit():
        return ordinal
    try:
        start = date(int(year) + (2000 if len(year) < 3 else 0), 1, 1)
        day = start + timedelta(int(ordinal) - 1)
        if day.year == start.year:
            return f"{day.month} {day.day}"
    except (ValueError, OverflowError):
        pass
    return f"day {ordinal}"  # which no date matches
