"""What files come to: a reading, or none, for each device in each round, and its description."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tbma_device.files._basics.instants import Times, as_iso


@dataclass(frozen=True, slots=True)
class Series:
    """The valid readings of one device. Silent rounds take no room."""

    name: str
    rounds: Sequence[int]
    """Ascending, each once."""
    values: Sequence[float]


class Readings:
    """The readings of every device, by round. `read_files` makes them."""

    def __init__(self, series: Sequence[Series], rounds: int, timeline: Times | None) -> None:
        self._series = series
        self._timeline = timeline
        self.names: Sequence[str] = tuple(each.name for each in series)
        """A different name for each device, in the order of the files."""
        self.rounds = rounds
        self.timed = timeline is not None
        self.low = min((min(each.values) for each in series if each.values), default=math.nan)
        """The smallest valid reading."""
        self.high = max((max(each.values) for each in series if each.values), default=math.nan)
        """The largest valid reading."""

    def value(self, device: int, round: int) -> float | None:
        """Return a finite reading, or None if the device is silent. Both count from 0."""
        series = self._series[device]
        at = bisect_left(series.rounds, round)
        return series.values[at] if at < len(series.rounds) and series.rounds[at] == round else None

    def column(self, device: int) -> "array[float]":
        """Return a new array of a device's reading in every round, NaN where it is silent."""
        series = self._series[device]
        column = array("d", [math.nan]) * self.rounds
        if isinstance(series.rounds, range):
            column[series.rounds.start : series.rounds.stop] = array("d", series.values)
        else:
            for round, value in zip(series.rounds, series.values, strict=True):
                column[round] = value
        return column

    def time(self, round: int) -> str | None:
        """Return the time of a round in ISO 8601, or None if rounds go by order.

        Times with a zone come in UTC. A clock without a date gives a time of day, and plain
        numbers give a duration such as `PT90S`.
        """
        times = self._timeline
        return as_iso(times.values[round], times.scale) if times else None


@dataclass(frozen=True)
class Inspection:
    """What `tbma inspect` prints. Text from the files has its control characters spelled out."""

    @dataclass(frozen=True, slots=True)
    class Device:
        """One device: `valid` rounds have a reading, and `missing` ones are silent."""

        name: str
        valid: int
        missing: int
        first: Sequence[float]
        """The first three valid readings."""
        min: float | None
        max: float | None

    devices: Sequence[Device]
    rounds: int
    first_time: str | None
    last_time: str | None
    files: Sequence[Mapping[str, str]]
    """Each file's name under "file", then what was detected, in words for a person."""
