"""What the names and the neighbours of time columns say about them."""

import re
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from itertools import islice

from tbma_device.files._basics.cells import Kind, Vocabulary, bare
from tbma_device.files._basics.messages import Notes, argument, quoted
from tbma_device.files._basics.table import Column, Table

_CLOCK = re.compile(r"\d\d?(?:[:h]\d[^-/]*(?:-[\d:]+)?|\.\d\d\.\d\d(?: ?[APap][Mm]?)?)").fullmatch
_CLOCK_NAME = re.compile(
    r"(?:time|hour|clock|hhmm|uhrzeit|zeit|heure|hora)(?:$| ?[(\[])", re.I
).match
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


def with_partner(table: Table, columns: list[Column], notes: Notes) -> list[Column]:
    """Add to a lone column of dates the clock beside it, or to a lone clock the date."""
    if len(columns) != 1:
        return columns
    kind = Vocabulary(()).kind

    def is_date(cell: str) -> bool:
        return kind(cell) is Kind.TIME and not re.search(r":|\dT\d|\d{4}[ _]\d\d[-.h]", cell)

    at = table.position(columns[0]) - 1
    pairs = [table.columns[at : at + 2], table.columns[max(at - 1, 0) : at + 1]]
    pairs = [pair for pair in pairs if len(pair) == 2]
    pairs = [it for it in pairs + [pair[::-1] for pair in pairs] if _mostly(it[0], is_date)]
    for pair in pairs:
        if _mostly(pair[1], _CLOCK):
            names = " and ".join(quoted(column.name) for column in pair)
            notes.tell("times", f"taking the time from the columns {names}")
            return pair
    for day, clock in pairs:
        if day is columns[0] and _CLOCK_NAME(clock.name):
            notes.warn(
                "times",
                f"{table.source}: column {quoted(clock.name)} does not look like a clock, so each "
                f"day is one round; if it is one, add --time-column {argument(clock.name)}",
            )
    return columns


def _mostly(column: Column, match: Callable[[str], object]) -> bool:
    cells = [cell for cell in map(bare, islice(column.cells(), 100)) if cell]
    return sum(bool(match(cell)) for cell in cells) * 2 > len(cells)


def _meaning(name: str, meanings: dict[str, str]) -> str | None:
    """Return the key of `meanings` that lists a word of `name`, if just one does."""
    words = set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).casefold()))
    found = [key for key, names in meanings.items() if words.intersection(names.split())]
    return found[0] if len(found) == 1 else None


def unit_in_name(name: str) -> str | None:
    """Return the unit of time that a column's name states.

    >>> unit_in_name("timestamp_ms"), unit_in_name("Time (s)"), unit_in_name("items")
    ('ms', 's', None)
    """
    return _meaning(name, _UNIT_NAMES)


def order_in_names(columns: list[Column]) -> str | None:
    """Return "dmy" or the like for columns that are named as the parts of a date."""
    order = "".join(_meaning(column.name, _DATE_PARTS) or "?" for column in columns[:3])
    return order if order in ("dmy", "mdy", "ymd") else None


def time_parts(table: Table, columns: list[Column]) -> list[Iterator[str]]:
    """Return each column's cells, with a day of the year as month and day, and 930 as 0930."""
    parts = [map(bare, table.aligned(column)) for column in columns]
    cells: list[Iterator[str]] = list(parts)
    by_ordinal = len(columns) > 1 and _DAY_OF_YEAR(columns[1].name)
    if by_ordinal:
        cells[1] = map(_month_and_day, map(bare, table.aligned(columns[0])), parts[1])
    if len(columns) > (2 if by_ordinal else 1):
        width = max(map(len, filter(str.isdecimal, map(bare, columns[-1].cells()))), default=0)
        if width > 2:
            cells[-1] = (it.zfill(width + width % 2) if it.isdecimal() else it for it in parts[-1])
    return cells


def _month_and_day(year: str, ordinal: str) -> str:
    if not ordinal[:1].isdigit():
        return ordinal
    try:
        start = date(int(year) + 2000 * (len(year) < 3), 1, 1)
        day = start + timedelta(int(ordinal) - 1)
        if day.year == start.year:
            return f"{day.month} {day.day}"
    except (ValueError, OverflowError):
        pass
    return f"day {ordinal}"  # which no date matches
