"""Where a zone's clock matters: the hour that repeats in autumn, and the start of a period."""

import functools
from array import array
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise

from tbma_device.files._basics.scales import EPOCH, MICROSECOND, NO_TIME, SECOND, to_utc

_QUARTER = 900 * SECOND  # clocks change on a quarter of an hour


def _clock(quarter: int, zone: tzinfo) -> datetime:
    return (EPOCH.replace(tzinfo=UTC) + quarter * _QUARTER * MICROSECOND).astimezone(zone)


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
    for row in range(len(times))[:: 1 if first <= last else -1]:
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
    half = length // 2 * nearest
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
