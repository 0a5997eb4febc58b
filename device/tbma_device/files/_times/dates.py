"""Calendar dates in any spelling. The order of day and month is decided for a whole column."""

import re
import unicodedata
from collections.abc import Collection
from datetime import date

_EPOCH = date(1970, 1, 1).toordinal()
_NUMERIC = re.compile(
    r"(?:[^\W\d_]{2,10}\.?,? )?"  # a weekday
    r"(\d{1,4})(\. ?|[-/ _]|[年년] ?)(\d\d?)(?:\2|[月월] ?)(\d{1,4})[.日일]?"
)
_COMPACT = re.compile(r"(\d{4})(?:(\d\d)(\d\d)|[-/](\d\d?))")
_NO_YEAR = re.compile(r"(?:\w{3} )?([^\W\d]{3,})\.? \d\d?|\d\d?\.?[- ]([^\W\d]{3,})\.?")
# The starts of the months' names in English, German, French, Spanish, Italian, Portuguese, Dutch.
_MONTH = re.compile(
    "(jan|ene|gen)|(feb|fev)|(mar|mrz|mrt|maa)|(apr|avr|abr)|(may|mai|mag|mei)|(jun|juin|giu)"
    "|(jul|juil|lug)|(aug|aou|ago)|(sep|set)|(oct|okt|ott|out)|(nov)|(dec|dez|dic)"
).match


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
            raise DateError(text, "is not a time; check --time-column, or pass --time-format")
    if not unordered:
        return days, None
    orders = ["dmy", "mdy", "ymd"] if short_years else ["dmy", "mdy"]
    readings = _possible_readings(unordered, [order] if order else orders)
    chosen, assumed = _choose(readings, marks)
    return days | readings[chosen], chosen if assumed else None


def _day(year: int, month: int, day: int) -> int | None:
    if year < 100:
        year += 2000 if year < 50 else 1900
    try:
        return date(year, month, day).toordinal() - _EPOCH if year >= 1000 else None
    except (ValueError, OverflowError):
        return None


def _month(word: str) -> int | None:
    plain = unicodedata.normalize("NFD", word.lower()).encode("ascii", "ignore").decode()
    return match.lastindex if (match := _MONTH(plain)) else None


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
    first, last = numbers
    year_first = len(first) > 2 or int(first) > 31 or (order == "ymd" and int(last) <= 31)
    year, day = (first, last) if year_first else (last, first)
    return _day(int(year), months[-1], int(day))  # a weekday's name comes before a month's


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
    for text, day in readings[orders[0]].items():
        if any(readings[order][text] != day for order in orders):
            choices = " or ".join(
                f"--date-order {order} ({date.fromordinal(_EPOCH + readings[order][text])})"
                for order in orders
            )
            raise DateError(text, f"is ambiguous: day or month first? Pass {choices}")
    return orders[0], True
