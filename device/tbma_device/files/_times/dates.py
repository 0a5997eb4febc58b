"""Calendar dates in any spelling. The order of day and month is decided for a whole column."""

import re
import unicodedata
from collections.abc import Collection
from datetime import date, datetime

_EPOCH = date(1970, 1, 1).toordinal()
_NUMERIC = re.compile(
    r"(?:[^\W\d_]{2,10}\.?,? )?"  # a weekday
    r"(\d{1,4})(\. ?|[-/ _]|[年년] ?)(\d\d?)(?:\2|[月월] ?)(\d{1,4})[.日일]?"
)
_COMPACT = re.compile(r"(\d{4})(?:(\d\d)(\d\d)|[-/](\d\d?))")
_NO_YEAR = re.compile(r"(?:\w{3} )?([^\W\d]{3,})\.? \d\d?|\d\d?\.?[- ]([^\W\d]{3,})\.?")
# The starts of the months' names in English, German, French, Spanish, Italian, Portuguese, Dutch.
_MONTHS = {
    "Jan": "jan ene gen",
    "Feb": "feb fev",
    "Mar": "mar mrz mrt maa",
    "Apr": "apr avr abr",
    "May": "may mai mag mei",
    "Jun": "jun juin giu",
    "Jul": "jul juil lug",
    "Aug": "aug aou ago",
    "Sep": "sep set",
    "Oct": "oct okt ott out",
    "Nov": "nov",
    "Dec": "dec dez dic",
}


class DateError(Exception):
    """A date cannot be read. The arguments are its text and the complaint."""


def read_dates(texts: Collection[str], order: str | None) -> tuple[dict[str, int], str | None]:
    """Return the day since 1970 of each text, and an order if it had to be assumed."""
    days: dict[str, int] = {}
    unordered: dict[str, tuple[int, int, int]] = {}
    marks, short_years = set(), True
    for text in texts:
        match = _NUMERIC.fullmatch(text)
        if match and len(match[1]) < 3 and not _month(text.split()[0]):
            unordered[text] = int(match[1]), int(match[3]), int(match[4])
            marks.add(match[2][0])
            short_years = short_years and len(match[4]) < 3
        elif (day := _unambiguous(text, order)) is not None:
            days[text] = day
        elif (match := _NO_YEAR.fullmatch(text)) and _month(match[1] or match[2]):
            raise DateError(text, "has no year; add one, or pass --time-format")
        else:
            raise DateError(
                text,
                "is not a time in a known spelling; check --time-column, or pass --time-format",
            )
    if not unordered:
        return days, None
    orders = [order] if order else ["dmy", "mdy", "ymd"][: 3 if short_years else 2]
    readings = _possible_readings(unordered, orders)
    chosen, assumed = _choose(readings, marks)
    return days | readings[chosen], chosen if assumed else None


def _day(year: int, month: int, day: int) -> int | None:
    if year < 100:
        year += 2000 if year < 50 else 1900
    try:
        return date(year, month, day).toordinal() - _EPOCH if year >= 1000 else None
    except ValueError:
        return None


def _month(word: str) -> str | None:
    plain = unicodedata.normalize("NFD", word.lower()).encode("ascii", "ignore").decode()
    return next(
        (it for it, starts in _MONTHS.items() if plain.startswith((*starts.split(),))), None
    )


def _unambiguous(text: str, order: str | None) -> int | None:
    """Read a date that starts with its year or names its month."""
    if (match := _NUMERIC.fullmatch(text)) and len(match[1]) == 4:
        return _day(int(match[1]), int(match[3]), int(match[4]))
    if match := _COMPACT.fullmatch(text):
        return _day(int(match[1]), int(match[2] or match[4]), int(match[3] or 1))
    months = [month for word in re.findall(r"[^\W\d_]{3,}", text) if (month := _month(word))]
    numbers = re.findall(r"\d+", text)
    if not months or len(numbers) != 2 or len(text) > 60:
        return None
    from dateutil import parser

    try:
        parsed = parser.parse(
            f"{numbers[0]} {months[-1]} {numbers[1]}",  # a weekday's name comes before a month's
            default=datetime(1, 1, 1),
            dayfirst=order != "ymd",
            yearfirst=order == "ymd",
        )
    except (ValueError, OverflowError):
        return None
    year = parsed.year if any(len(number) == 4 for number in numbers) else parsed.year % 100
    return _day(year, parsed.month, parsed.day)


def _possible_readings(
    dates: dict[str, tuple[int, int, int]], orders: list[str]
) -> dict[str, dict[str, int]]:
    """Return the days under each order that makes every text a date."""
    readings: dict[str, dict[str, int]] = {order: {} for order in orders}
    for text, parts in dates.items():
        left = " or ".join(readings)
        for order in list(readings):
            day = _day(*(parts[order.index(letter)] for letter in "ymd"))
            if day is None:
                del readings[order]
            else:
                readings[order][text] = day
        if not readings:
            raise DateError(text, f"is not a date in the order {left}; check it and --date-order")
    return readings


def _choose(readings: dict[str, dict[str, int]], marks: set[str]) -> tuple[str, bool]:
    """Return the order, and whether it rests on custom and not on the dates themselves."""
    orders = list(readings)
    if all(readings[order] == readings[orders[0]] for order in orders):
        return orders[0], False
    if "ymd" in orders:
        # Taking days for years spreads a week of readings over seven years.
        span = {it: max(days.values()) - min(days.values()) for it, days in readings.items()}
        others = min(span[order] for order in orders if order != "ymd")
        if others > 10 * span["ymd"] + 300 or marks == {" "}:
            return "ymd", True
        if span["ymd"] > 10 * others + 300 or "-" not in marks:
            orders.remove("ymd")
    if marks == {"."} and "dmy" in orders:
        return "dmy", True
    first = readings[orders[0]]
    for text, day in first.items():
        if any(readings[order][text] != day for order in orders):
            choices = " or ".join(
                f"--date-order {order} ({date.fromordinal(_EPOCH + readings[order][text])})"
                for order in orders
            )
            raise DateError(text, f"is ambiguous: day or month first? Pass {choices}")
    return orders[0], True
