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
    rounds: Sequence[int]  # ascending, each once
    values: Sequence[float]


class Readings:
    """The readings of every device, as `read_files` makes them. Devices and rounds count from 0.

    Args:
        series, timeline: Given by `read_files`, which alone builds a `Readings`.

    Attributes:
        names: A different name for each device, in the order of the files.
        rounds: The number of rounds.
        timed: Whether rounds go by time, and not by the order of the rows.
        low: The smallest valid reading.
        high: The largest valid reading.
    """

    def __init__(self, series: Sequence[Series], rounds: int, timeline: Times | None) -> None:
        self._series = series
        self._timeline = timeline
        self.names: Sequence[str] = tuple(each.name for each in series)
        self.rounds = rounds
        self.timed = timeline is not None
        self.low = min((min(each.values) for each in series if each.values), default=math.nan)
        self.high = max((max(each.values) for each in series if each.values), default=math.nan)

    def value(self, device: int, round: int) -> float | None:
        """Return the finite reading of a device in a round, or None if it is silent.

        Args:
            device, round: Their numbers.
        """
        series = self._series[device]
        at = bisect_left(series.rounds, round)
        return series.values[at] if at < len(series.rounds) and series.rounds[at] == round else None

    def column(self, device: int) -> "array[float]":
        """Return a new array of the reading of a device in every round, NaN where it is silent.

        Args:
            device: Its number.
        """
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

        Args:
            round: Its number.
        """
        times = self._timeline
        return as_iso(times.values[round], times.scale) if times else None


@dataclass(frozen=True)
class Inspection:
    """What `tbma inspect` prints. Text from the files has its control characters spelled out.

    Attributes:
        devices: A summary of each device.
        rounds: The number of rounds.
        first_time: The time of the first round in ISO 8601, or None if rounds go by order.
        last_time: That of the last round.
        files: Each file's name under "file", then what was detected, in words for a person.
    """

    @dataclass(frozen=True, slots=True)
    class Device:
        """One device: `valid` rounds have a reading, and `missing` ones are silent.

        `first` has its first three readings. `min` and `max` are None if it has none.
        """

        name: str
        valid: int
        missing: int
        first: Sequence[float]
        min: float | None
        max: float | None

    devices: Sequence[Device]
    rounds: int
    first_time: str | None
    last_time: str | None
    files: Sequence[Mapping[str, str]]
