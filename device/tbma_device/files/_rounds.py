"""Putting the tracks of all files into rounds, by order or by time."""

import math
import operator
from array import array
from collections.abc import Sequence
from itertools import compress, groupby, islice

from tbma_device.files._basics.instants import NO_TIME, Scale, Times, period_start
from tbma_device.files._basics.options import FileOptions, round_length, zone_of
from tbma_device.files._readings import Series
from tbma_device.files._tracks import Track

Tracks = list[tuple[int, Track]]
"""The tracks of a device, with the position of the file that each is from."""
Devices = dict[str, Tracks]


def by_time(files: list[Times], options: FileOptions) -> tuple[Times, list[Sequence[int]]]:
    """Return the time of each round, and for each file the round of each row, or -1."""
    scale = files[0].scale
    if length := round_length(options):
        zone = zone_of(options) if scale is Scale.UTC else None
        start = period_start(length, options.align == "nearest", zone)
        for file in files:
            file.values = array("q", (it if it == NO_TIME else start(it) for it in file.values))
    first = files[0].values
    if all(file.values == first for file in files) and ascends(first) and NO_TIME not in first[:1]:
        return files[0], [range(len(first))] * len(files)
    times = array("q", sorted(set().union(*(file.values for file in files)) - {NO_TIME}))
    rounds = dict(zip([NO_TIME, *times], range(-1, len(times)), strict=True))
    timeline = Times("", times, scale, None)
    return timeline, [array("i", map(rounds.__getitem__, file.values)) for file in files]


def series_of(name: str, tracks: Tracks, round_of_row: list[Sequence[int]]) -> Series:
    """Return a device's reading in each round. Without `round_of_row`, its rows go by order."""
    rounds, values, start = array("i"), array("d"), 0
    for file, track in tracks:
        round_of = round_of_row[file].__getitem__ if round_of_row else start.__add__
        row_is_round = isinstance(round_of_row[file], range) if round_of_row else not start
        places = track.places if row_is_round else array("i", map(round_of, track.places))
        valid = bytes(map(math.isfinite, track.values))
        if -1 in places:
            valid = bytes(map(operator.and_, valid, map((-1).__ne__, places)))
        rounds.extend(compress(places, valid))
        values.extend(compress(track.values, valid))
        start += track.length
        del track.values[:]
    if round_of_row and not ascends(rounds):
        rounds, values = _averaged(rounds, values)
    unbroken = rounds and rounds[-1] - rounds[0] == len(rounds) - 1
    return Series(name, range(rounds[0], rounds[-1] + 1) if unbroken else rounds, values)


def ascends(values: Sequence[int]) -> bool:
    """Tell whether each value is greater than the one before."""
    return all(map(operator.lt, values, islice(values, 1, None)))


def _averaged(rounds: "array[int]", values: "array[float]") -> "tuple[array[int], array[float]]":
    """Sort readings by round, and keep the mean of each round."""
    kept, means = array("i"), array("d")
    order = sorted(range(len(rounds)), key=rounds.__getitem__)
    for round, positions in groupby(order, rounds.__getitem__):
        group = [values[position] for position in positions]
        kept.append(round)
        means.append(group[0] if group.count(group[0]) == len(group) else _mean(group))
    return kept, means


def _mean(values: list[float]) -> float:
    """Return the mean, the same for any order. Scaling by a power of two prevents overflow."""
    scale = 2.0 ** len(values).bit_length()
    return math.fsum(value / scale for value in values) / len(values) * scale
