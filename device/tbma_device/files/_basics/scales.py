"""Times as whole microseconds, and the scales on which they count."""

import enum
from array import array
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

SECOND = 1_000_000
DAY = 86_400 * SECOND
NO_TIME = -(1 << 63)
EPOCH = datetime(1970, 1, 1)
MICROSECOND = timedelta(microseconds=1)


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


def as_iso(time: int, scale: Scale) -> str:
    """Return a time in ISO 8601: a date and time, a time of day, or a duration."""
    if scale is Scale.ELAPSED or (scale is Scale.CLOCK and not 0 <= time < DAY):
        seconds = f"{abs(time) // SECOND}.{abs(time) % SECOND:06d}".rstrip("0").rstrip(".")
        return f"{'-' if time < 0 else ''}PT{seconds}S"
    moment = EPOCH + timedelta(microseconds=time)
    if scale is Scale.CLOCK:
        return moment.time().isoformat()
    return moment.isoformat() + ("Z" if scale is Scale.UTC else "")


def to_utc(time: int, zone: tzinfo) -> int:
    """Return the instant at which clocks in `zone` first show `time`."""
    offset = zone.utcoffset(EPOCH + timedelta(microseconds=time))
    return time - (offset or timedelta()) // MICROSECOND
