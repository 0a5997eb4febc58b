"""Times as whole microseconds: the scales on which they count, their zones, and their periods."""

import enum
import functools
import re
import zoneinfo
from array import array
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise

from tbma.errors import FileError

SECOND = 1_000_000
HOUR = 3600 * SECOND
DAY = 24 * HOUR
NO_TIME = -(1 << 63)
EPOCH = datetime(1970, 1, 1)
_EPOCH_UTC = EPOCH.replace(tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)
# CST and IST are left out: each names several zones in wide use.
_HOURS = (
    {"Z": 0, "UTC": 0, "UT": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "EET": 2, "EEST": 3}
    | {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "MSK": 3, "JST": 9, "KST": 9, "SGT": 8}
    | {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "HST": -10}
    | {"AKST": -9, "AKDT": -8, "AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
)
_OFFSET = r"([-+])(\d\d?)(?::?([0-5]\d))?"
_IN_A_NAME = re.compile(rf"\b(?:(?:GMT|UTC) ?{_OFFSET}|{'|'.join(list(_HOURS)[1:])})\b")
_QUARTER = 900 * SECOND  # clocks change on a quarter of an hour


class Scale(enum.StrEnum):
    """What times count from. Times on different scales cannot be compared."""

    UTC = "times with a zone"
    LOCAL = "times without a zone"
    CLOCK = "clock times without a date"
    ELAPSED = "plain numbers"


@dataclass
class Times:
    """The time of each row of a table, or `NO_TIME`."""

    source: str
    values: "array[int]"
    scale: Scale
    stated_zone: tzinfo | None
    """The zone in the column's name; it matters only beside files in other zones."""

    def localise(self, zone: tzinfo) -> None:
        """Take times without a zone to be in `zone`, and convert them to UTC."""
        if self.scale is Scale.LOCAL:
            moved = (time if time == NO_TIME else to_utc(time, zone) for time in self.values)
            self.values, self.scale = array("q", moved), Scale.UTC


def as_iso(time: int, scale: Scale) -> str:
    """Return a time in ISO 8601: a date and time, a time of day, or a duration."""
    if scale is Scale.ELAPSED or (scale is Scale.CLOCK and not 0 <= time < DAY):
        seconds = f"{abs(time) // SECOND}.{abs(time) % SECOND:06d}".rstrip("0").rstrip(".")
        return f"{'-' if time < 0 else ''}PT{seconds}S"
    moment = EPOCH + timedelta(microseconds=time)
    if scale is Scale.CLOCK:
        return moment.time().isoformat()
    return moment.isoformat() + ("Z" if scale is Scale.UTC else "")


def since_1970(moment: datetime) -> int:
    """Return a time in microseconds: in UTC if it has a zone, and else as its clock shows it."""
    return (moment - (_EPOCH_UTC if moment.tzinfo else EPOCH)) // MICROSECOND


def to_utc(time: int, zone: tzinfo) -> int:
    """Return the instant at which clocks in `zone` first show `time`."""
    offset = zone.utcoffset(EPOCH + timedelta(microseconds=time))
    return time - (offset or timedelta()) // MICROSECOND


def share_scale(everything: list[Times]) -> None:
    """Put the times of all files on one scale: in UTC, where other files' zones call for it."""
    files = [it for it in everything if it.values.count(NO_TIME) < len(it.values)] or everything
    stated = {file.stated_zone for file in files} - {None}
    if len(stated) > 1 or any(file.scale is Scale.UTC for file in files):
        for file in files:
            if file.stated_zone:
                file.localise(file.stated_zone)
    for file in files:
        if file.scale is not files[0].scale:
            zones = {file.scale, files[0].scale} == {Scale.UTC, Scale.LOCAL}
            raise FileError(
                f"{files[0].source} has {files[0].scale.value} but {file.source} has "
                f"{file.scale.value}; {'pass --timezone' if zones else 'check --time-column'}"
            )
    for file in everything:
        file.scale = files[0].scale


@functools.lru_cache(maxsize=64)
def named_zone(text: str) -> tzinfo | None:
    """Return the zone for an abbreviation, an offset or a name such as Europe/Paris."""
    text = text.strip()
    if text.upper() in _HOURS:
        return timezone(timedelta(hours=_HOURS[text.upper()]))
    if match := re.fullmatch(rf"(?:GMT|UTC)? ?{_OFFSET}(?: [A-Z]{{1,5}})?", text):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset) if offset.days == 0 else None
    if not re.fullmatch(r"[A-Za-z]+(/[-+\w]+){1,2}", text):
        return None
    try:
        return zoneinfo.ZoneInfo(text)
    except (zoneinfo.ZoneInfoNotFoundError, OSError, ValueError):
        return None


def zone_in_name(name: str) -> tzinfo | None:
    """Return the zone that a column's name states, as in "Date Time, GMT-08:00"."""
    match = _IN_A_NAME.search(name)
    return named_zone(match[0]) if match else None


def _clock(quarter: int, zone: tzinfo) -> datetime:
    return (_EPOCH_UTC + quarter * _QUARTER * MICROSECOND).astimezone(zone)


def _offset(moment: datetime) -> int:
    return (moment.utcoffset() or timedelta()) // MICROSECOND


def unfold(times: "array[int]", zone: tzinfo, owners: Sequence[int]) -> None:
    """Move times to the second pass of a repeated hour, where the order of the rows shows it."""
    shifts = {}
    for quarter in {time // _QUARTER for time in times if time != NO_TIME}:
        moment = _clock(quarter, zone)
        if shift := _offset(moment) - _offset(moment.replace(fold=1)):
            shifts[quarter] = moment.year, shift
    if not shifts:
        return
    first, last = (next(filter(NO_TIME.__ne__, it)) for it in (times, reversed(times)))
    hours = defaultdict(list)
    for row in range(len(times)) if first <= last else reversed(range(len(times))):
        if hour := shifts.get(times[row] // _QUARTER):
            hours[hour].append(row)
    for (_, shift), rows in hours.items():
        devices = defaultdict(list)
        for row in rows:
            devices[owners[row] if owners else 0].append(row)
        together = abs(rows[-1] - rows[0]) < len(rows) and _second_pass(rows, times, _QUARTER)
        for row in together or [it for own in devices.values() for it in _repeats(own, times)]:
            times[row] += shift


def _second_pass(rows: list[int], times: Sequence[int], slack: int) -> list[int]:
    """Return the rows after the clock's one step back by more than `slack`."""
    steps = [times[after] - times[before] for before, after in pairwise(rows)]
    back = [at for at, step in enumerate(steps, 1) if step < -slack]
    return rows[back[0] :] if len(back) == 1 else []


def _repeats(rows: list[int], times: Sequence[int]) -> list[int]:
    hourly = len(rows) == 2 and times[rows[1]] == times[rows[0]]
    return rows[1:] if hourly else _second_pass(rows, times, 0)


def period_start(length: int, nearest: bool, zone: tzinfo | None) -> Callable[[int], int]:
    """Return the function that rounds a time to a multiple of `length` on the clock of `zone`."""
    half = length // 2 if nearest else 0
    if zone is None:
        return lambda time: time + half - (time + half) % length
    offset_in = functools.lru_cache(64)(lambda quarter: _offset(_clock(quarter, zone)))
    instant = functools.lru_cache(64)(lambda local: to_utc(local, zone))

    def start(time: int) -> int:
        offset = offset_in(time // _QUARTER)
        local = (time + offset + half) // length * length
        # A day may have 25 hours, but the hour that repeats is two periods.
        return instant(local) if length > 4 * _QUARTER else local - offset

    return start
