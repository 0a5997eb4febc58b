"""From the time columns of a table to one time for each row, in microseconds."""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, tzinfo
from itertools import islice, pairwise
from unicodedata import normalize

from tbma.errors import FileError
from tbma_device.files._basics import instants
from tbma_device.files._basics.cells import Kind, Vocabulary, parse_number
from tbma_device.files._basics.instants import DAY, HOUR, NO_TIME, SECOND, Scale, Times
from tbma_device.files._basics.messages import argument, quoted
from tbma_device.files._basics.options import zone_of
from tbma_device.files._basics.table import Column, Table, bare
from tbma_device.files._times import time_columns
from tbma_device.files._times.dates import DateError, read_dates
from tbma_device.files._times.time_columns import HALF, is_half, is_zone, qualifier
from tbma_device.files._values import DecimalMarks

_EARLIEST, _LATEST = -354_000 * DAY, 2_932_000 * DAY  # within the years 1000 to 9999
_DAY_ZERO = {"excel": -25_569 * DAY, "datenum": -719_529 * DAY}
_MOST_CLOCKS = 100_000
_UNITS = {"h": HOUR, "min": 60 * SECOND, "s": SECOND, "ms": 1000, "us": 1, "ns": 0.001}

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d|$)").match
_ZONE = r"(?:GMT|UTC)? ?[-+]\d\d?(?::?\d\d)?(?: [A-Z]{1,5})?|[A-Za-z]+(?:/[-+\w]+)+|[A-Z]{1,5}|z"
_STAMP = re.compile(
    r"(?:(?P<date>.*?\d[.日일]?)(?:,? +(?:at |- )?|[T_:-]))??"
    r"(?P<hour>\d{1,4})(?P<mark>[:.h-])(?P<minute>\d\d)(?:(?:(?P=mark)|m)(?P<second>\d\d)"
    r"(?:[.,:](?P<fraction>\d+))?)? ?(?:(?P<half>[AaPp])(?:\.? ?[Mm])?\b\.?|Uhr)?"
    rf" ?(?P<zone>{_ZONE})?(?: \(.*\))?(?P<year> \d{{4}})?"
).fullmatch
_COMPACT = re.compile(r"(\d{8})[T_ -]?(\d\d)(\d\d)?(\d\d)?(?:\.(\d+))?(Z|[-+]\d{4})?").fullmatch
_PARTS = re.compile(
    r"(\d+ \d+ \d+|\d{8}|\d+[-/.]\d+[-/.]\d+) (\d{1,4})(?: (\d\d?))?(?: (\d\d?)(?:\.(\d+))?)?"
    rf"(?: ([AP])M)?(?: ({_ZONE}))?"
).fullmatch
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}").fullmatch
_UNPADDED = re.compile(r"(?<![\d:])\d\d?:(?:\d(?::\d\d?)?|\d\d:\d)(?!\d)")
_COMPACT_DATE = re.compile(
    r"(?:1[89]|20)\d\d(?:0[1-9]|1[0-2])(?:[0-3]\d(?:[0-2]\d(?:[0-5]\d){0,2})?)?"
)


def read_times(table: Table, clocks: list[list[Column]], owners: Sequence[int]) -> Times:
    """Return the times of all rows by each clock in turn. `owners` are the rows' devices."""
    first, *others = each = [_Reader(table, columns).times(owners) for columns in clocks]
    instants.share_scale(each)
    first.values.extend(time for other in others for time in other.values)
    return first


class _Reader:
    """Reads the times of one table."""

    def __init__(self, table: Table, columns: list[Column]) -> None:
        self._table = table
        self._options = options = table.options
        self._qualifiers = [it for it in columns[1:] if is_half(it) or is_zone(it)]
        self._columns = [it for it in columns if it not in self._qualifiers]
        self._localised = False  # whether a time without a zone was put into that of `--timezone`
        # `--missing 0` speaks of readings, not of midnight.
        self._missing = [it for it in options.missing if len(it) > 4 or not parse_number(it, ".")]
        self._vocabulary = Vocabulary(self._missing)
        self._name = " ".join(column.name for column in columns)
        self._zone = zone_of(options)

    def times(self, owners: Sequence[int]) -> Times:
        """Return the time of each row, in UTC if there is a `--timezone`."""
        times = Times(self._table.source, *self._read(), instants.zone_in_name(self._name))
        if self._zone and (times.scale is Scale.LOCAL or self._localised):
            times.localise(self._zone)
            instants.unfold(times.values, self._zone, owners)
        return times

    def _texts(self) -> Iterator[str]:
        """Return each row's time as one text, empty if a part of it is missing."""
        if not self._qualifiers:
            return self._plain_texts()
        ends = (map(qualifier, self._table.aligned(it)) for it in self._qualifiers)
        rows = zip(self._plain_texts(), *ends, strict=True)
        return (cells[0] and " ".join(filter(None, cells)) for cells in rows)

    def _plain_texts(self) -> Iterator[str]:
        is_missing = self._vocabulary.is_missing
        if len(self._columns) == 1 and not self._missing:
            for cell in self._table.aligned(self._columns[0]):
                yield cell.strip() if cell[:1].isdigit() else "" if is_missing(cell) else bare(cell)
        else:
            for cells in zip(*time_columns.time_parts(self._table, self._columns), strict=True):
                yield "" if any(map(is_missing, cells)) else " ".join(cells)

    def _error(self, row: int, complaint: str) -> FileError:
        text = next(islice(self._texts(), row, None))
        what = f"{quoted(text)} in column {quoted(self._name)}"
        return FileError(f"{self._table.place(row)}: {what} {complaint}")

    def _tell(self, message: str) -> None:
        self._table.notes.tell(f"column {quoted(self._name)} is read as {message}")

    def _read(self) -> "tuple[array[int], Scale]":
        if self._options.time_format:
            return self._read_formatted(self._options.time_format)
        first = next(filter(None, self._texts()), "")
        is_number = self._vocabulary.kind(first) is Kind.NUMBER and len(self._columns) == 1
        compact = map(_COMPACT_DATE.fullmatch, filter(None, self._texts()))
        is_date = not self._options.time_unit and all(compact)
        if is_date and len(first) == len("YYYYMM"):
            self._tell("years and months; if that is wrong, pass --time-format or --time-unit")
            return self._read_formatted("%Y%m")
        values, scale = self._read_numbers() if is_number and not is_date else self._read_stamps()
        if scale in (Scale.UTC, Scale.LOCAL):
            self._time_broken_rows(values)
        return values, scale

    def _time_broken_rows(self, values: "array[int]") -> None:
        """Let a broken row keep its round, if its time is in place and cannot be misread."""
        for row, cells in self._table.broken_cells(self._columns):
            neighbours = [it for it in values[max(row - 1, 0) : row + 2] if it != NO_TIME]
            if neighbours and (moment := _from_iso(" ".join(map(bare, cells)))):
                time = self._in_zone(*moment)[0]
                if min(neighbours) - DAY <= time <= max(neighbours) + DAY:
                    values[row] = time

    def _in_zone(self, time: int, zoned: bool) -> tuple[int, bool]:
        if zoned or not self._zone:
            return time, zoned
        self._localised = True
        return instants.to_utc(time, self._zone), True

    def _read_formatted(self, pattern: str) -> "tuple[array[int], Scale]":
        fields = set(re.findall("%(.)", pattern))
        dated = not fields.isdisjoint("YyGmbBdjcx")
        # Without a year, one that has every day; without a date, the day from which times count.
        year = "" if not fields.isdisjoint("YyGcx") else "2000 " if dated else "1970 "
        pattern_with_year = f"%Y {pattern}" if year else pattern
        values = array("q")
        for row, text in enumerate(self._texts()):
            try:
                moment = text and datetime.strptime(year + text, pattern_with_year)
            except ValueError:
                moment = datetime.min
            if moment and not 1000 < moment.year < 9997:
                raise self._error(row, f"does not fit --time-format {argument(pattern)}; mend one")
            values.append(instants.since_1970(moment) if moment else NO_TIME)
        if dated and year:
            self._tell("dates of 2000, as --time-format has no year")
        return values, Scale.CLOCK if not dated else Scale.UTC if "z" in fields else Scale.LOCAL

    def _read_numbers(self) -> "tuple[array[int], Scale]":
        decimal = DecimalMarks(self._table).of(self._columns[0])
        numbers = array("d")
        for row, text in enumerate(self._texts()):
            if text.isdecimal() or not text:
                numbers.append(float(text or "nan"))
            elif (number := parse_number(text, decimal)) and not number[1]:
                numbers.append(number[0])
            else:
                raise self._error(row, "is not a number like those before it; try --time-format")
        low = min(number for number in numbers if number == number)
        high = max(number for number in numbers if number == number)
        unit = self._options.time_unit or time_columns.unit_in_name(self._columns[0].name)
        unit = unit or _likely_unit(low, high, self._table.detected.get("format"))
        factor, zero = _UNITS.get(unit, DAY), _DAY_ZERO.get(unit, 0)
        if low * factor + zero <= _EARLIEST or high * factor >= _LATEST:
            row = numbers.index(max(low, high, key=abs))
            raise self._error(row, "is too large for a time; check --time-column and --time-unit")
        if zero:
            meaning = "a spreadsheet's days" if unit == "excel" else "MATLAB's days"
            values, scale = _from_days(numbers, zero), Scale.LOCAL
        else:
            dated = high * factor >= 1e8 * SECOND
            if dated and low < high / 100 and not self._options.time_unit:
                fault = f"the time {low:.0f} is far from the latest, {high:.0f}; check --time-unit"
                self._table.notes.warn(f"{self._table.place(numbers.index(low))}: {fault}")
            scale = Scale.UTC if dated else Scale.ELAPSED
            meaning = f"{unit} since {'1970' if dated else 'the start'}"
            values = array("q", (_scaled(it, factor) if it == it else NO_TIME for it in numbers))
        if not self._options.time_unit:
            self._tell(f"{meaning}; if that is wrong, pass --time-unit, or --time-format for dates")
        return values, scale

    def _read_stamps(self) -> "tuple[array[int], Scale]":
        values = array("q")
        first_of: dict[Scale, int] = {}
        dates: dict[str, int] = {}  # each spelling of a date, and its first row
        clocks: dict[str, tuple[int, tzinfo | None]] = {}
        pending: dict[tuple[str, tzinfo | None], array[int]] = defaultdict(lambda: array("i"))
        for row, text in enumerate(self._texts()):
            if not text:
                values.append(NO_TIME)
                continue
            if moment := _from_iso(text):
                time, zoned = self._in_zone(*moment) if self._zone else moment
                scale = Scale.UTC if zoned else Scale.LOCAL
            else:
                date, _, clock = text.partition(" ")
                if date in dates and clock in clocks:
                    time, zone = clocks[clock]
                else:
                    first_word = date
                    date, time, zone = self._split(row, text)
                    if date == first_word and len(clocks) < _MOST_CLOCKS:
                        clocks[clock] = time, zone
                scale = Scale.CLOCK if not date else Scale.UTC if zone else Scale.LOCAL
                if date:
                    dates.setdefault(date, row)
                    pending[date, zone].append(row)
            values.append(time)
            first_of.setdefault(scale, row)
        if len(first_of) > 1:
            (one, _), (other, row), *_ = first_of.items()
            way_out = "mend it" if Scale.CLOCK in first_of else "pass --timezone"
            raise self._error(row, f"mixes {other.value} with {one.value}; {way_out}")
        days = self._days(dates)
        for (date, zone), rows in pending.items():
            for row in rows:
                time = values[row] + days[date] * DAY
                if not _EARLIEST < time < _LATEST:
                    raise self._error(row, "is not a time of the years 1001 to 9996; mend it")
                values[row] = instants.to_utc(time, zone) if zone else time
        return values, next(iter(first_of), Scale.LOCAL)

    def _days(self, dates: dict[str, int]) -> dict[str, int]:
        order = self._options.date_order or time_columns.order_in_names(self._columns)
        try:
            days, assumed = read_dates(dates, order)
        except DateError as error:
            raise self._error(dates[error.args[0]], error.args[1]) from None
        if assumed:
            self._tell(f"dates in the order {assumed}; if that is wrong, pass --date-order")
        return days

    def _split(self, row: int, text: str) -> tuple[str, int, tzinfo | None]:
        """Return the date as written, the time since its midnight, and the zone."""
        text = " ".join((text if text.isascii() else _westernised(text)).strip("[]").split())
        text = _UNPADDED.sub(lambda it: re.sub(r"\b(\d)\b", r"0\1", it[0]), text, count=1)
        date, half, zone_name = text, None, None
        clock: Sequence[str | None] = ()
        if len(text) > 80 or _DATE(text):
            pass
        elif (match := _PARTS(text)) and len(self._columns) > 1:
            date, *clock, half, zone_name = match.groups()
            if len(match[2]) > 2:
                clock = match[2][:-2], match[2][-2:]
        elif match := _COMPACT(text):
            date, *clock, zone_name = match.groups()
        elif (match := _STAMP(text)) and (match["date"] or match["mark"] == ":"):
            date = (match["date"] or "") + (match["year"] or "")
            clock = match.group("hour", "minute", "second", "fraction")
            half, zone_name = match["half"], match["zone"]
        hours, minutes, seconds, fraction = [part or "0" for part in [*clock, "", "", "", ""][:4]]
        hour = int(hours)
        if half and hour <= 12:
            hour = hour % 12 + (12 if half in "Pp" else 0)
        if int(minutes) > 59 or int(seconds) > 60 or (date and hour > 24):
            raise self._error(row, "is not a time of day; pass --missing or --time-format")
        zone = instants.named_zone(zone_name) if zone_name else None
        if zone_name and not (zone or self._zone):
            raise self._error(row, "has a zone that is unknown or ambiguous; pass --timezone")
        self._localised |= not zone
        time = (hour * 3600 + int(minutes) * 60 + int(seconds)) * SECOND
        return date, time + int(fraction[:6].ljust(6, "0")), zone or self._zone


def _westernised(text: str) -> str:
    """Respell a Chinese, Japanese or Korean clock."""
    text = re.sub(r"\(\w\)|(?:星期|周|週)\w|\w(?:曜日|요일)", " ", normalize("NFKC", text))
    if clock := re.search(r"(\d+)[时時点시] ?(?:(\d+)[分분]? ?)?(?:(\d+)[秒초])?", text):
        text = text.replace(clock[0], ":".join(clock.groups("00")))
    if (half := HALF.search(text)) and not half[0].isascii():
        text = f"{text.replace(half[0], ' ')} {qualifier(half[0])}"
    return re.sub(r"([日일])", r"\1 ", text)


def _from_iso(text: str) -> tuple[int, bool] | None:
    if not _ISO(text):
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    time = instants.since_1970(moment)
    return (time, moment.tzinfo is not None) if _EARLIEST < time < _LATEST else None


def _likely_unit(low: float, high: float, form: str | None) -> str:
    """Return the unit that puts the numbers between 1973 and 2286, or else seconds."""
    if 30_000 <= low <= high < 60_000:
        return "excel"
    if form == "MATLAB" and 720_000 <= low <= high < 750_000:
        return "datenum"
    return next((it for it in ("ns", "us", "ms") if high * _UNITS[it] >= 1e8 * SECOND), "s")


def _scaled(number: float, factor: float) -> int:
    whole = int(number)
    return whole // 1000 if factor < 1 else whole * int(factor) + round((number - whole) * factor)


def _from_days(days: "array[float]", zero: int) -> "array[int]":
    """Days are written with few decimals, so round to seconds unless that joins rows."""
    steps = (abs(after - before) for before, after in pairwise(days))
    grain = 1000 if any(0 < step * DAY < SECOND * 0.8 for step in steps) else SECOND
    times = (round(it * DAY / grain) * grain + zero if it == it else NO_TIME for it in days)
    return array("q", times)
