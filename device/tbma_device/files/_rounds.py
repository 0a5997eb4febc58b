"""Putting the tracks of all files into rounds, by order or by time."""

import math
import operator
from array import array
from collections.abc import Sequence
from itertools import chain, compress, groupby, islice

from tbma.errors import FileError
from tbma_device.files._basics.messages import Notes
from tbma_device.files._basics.options import FileOptions, round_length, zone_of
from tbma_device.files._basics.scales import NO_TIME, Scale, Times, to_utc
from tbma_device.files._readings import Series, Timeline
from tbma_device.files._times.local import period_start
from tbma_device.files._tracks import Track

Devices = dict[str, list[tuple[int, Track]]]
"""For each device's name, its tracks and the position of the file that each is from."""


def by_order(devices: Devices) -> tuple[list[Series], int]:
    """Give a device's rows to rounds 0, 1, 2 and so on; return the series and the rounds."""
    series, longest = [], 0
    for name, tracks in devices.items():
        rounds, values, start = array("i"), array("d"), 0
        for _, track in tracks:
            valid = bytes(map(math.isfinite, track.values))
            places = compress(track.places, valid)
            rounds.extend(map(start.__add__, places) if start else places)
            values.extend(compress(track.values, valid))
            start += track.length
            del track.values[:]
        longest = max(longest, start)
        series.append(_series(name, rounds, values))
    return series, longest


def by_time(
    devices: Devices, files: list[Times], options: FileOptions, notes: Notes
) -> tuple[list[Series], Timeline]:
    """Make a round of each time that a row has, and give it the readings of that time."""
    scale = files[0].scale
    if length := round_length(options):
        zone = zone_of(options) if scale is Scale.UTC else None
        start = period_start(length, options.align == "nearest", zone)
        for file in files:
            file.values = array("q", (it if it == NO_TIME else start(it) for it in file.values))
    times, round_of_row = _number_times([file.values for file in files])
    series, merged = [], False
    for name, tracks in devices.items():
        rounds, values = array("i"), array("d")
        for file_number, track in tracks:
            places = array("i", map(round_of_row[file_number].__getitem__, track.places))
            valid = bytes(map(math.isfinite, track.values))
            if -1 in places:
                valid = bytes(map(operator.and_, valid, map((-1).__ne__, places)))
            rounds.extend(compress(places, valid))
            values.extend(compress(track.values, valid))
            del track.values[:]
        if not ascends(rounds):
            rounds, values, disputed = _averaged(rounds, values)
            merged = merged or disputed
        series.append(_series(name, rounds, values))
    if merged and length:
        notes.tell("rounds", "a device with several readings in a round sends their mean")
    return series, Timeline(times, scale)


def _series(name: str, rounds: "array[int]", values: "array[float]") -> Series:
    unbroken = rounds and rounds[-1] - rounds[0] == len(rounds) - 1
    return Series(name, range(rounds[0], rounds[-1] + 1) if unbroken else rounds, values)


def ascends(values: Sequence[int]) -> bool:
    """Tell whether each value is greater than the one before."""
    return all(map(operator.lt, values, islice(values, 1, None)))


def share_scale(everything: list[Times]) -> None:
    """Put the times of all files on one scale: in UTC, where other files' zones call for it."""
    files = [it for it in everything if it.values.count(NO_TIME) < len(it.values)] or everything
    stated = {file.stated_zone for file in files} - {None}
    if len(stated) > 1 or any(file.scale is Scale.UTC for file in files):
        for file in files:
            if file.scale is Scale.LOCAL and (own := file.stated_zone):
                moved = (it if it == NO_TIME else to_utc(it, own) for it in file.values)
                file.values, file.scale = array("q", moved), Scale.UTC
    for file in files:
        if file.scale is not files[0].scale:
            zones = {file.scale, files[0].scale} == {Scale.UTC, Scale.LOCAL}
            raise FileError(
                f"{files[0].source} has {files[0].scale.value} but {file.source} has "
                f"{file.scale.value}; {'pass --timezone' if zones else 'check --time-column'}"
            )
    for file in everything:
        file.scale = files[0].scale


def _number_times(files: "list[array[int]]") -> tuple[Sequence[int], list[Sequence[int]]]:
    """Return the different times in order, and for each file the round of each row, or -1."""
    first = files[0]
    if all(file == first for file in files) and ascends(first) and NO_TIME not in first[:1]:
        return first, [range(len(first))] * len(files)
    rounds = dict.fromkeys(chain.from_iterable(files), -1)
    rounds.pop(NO_TIME, None)
    times = sorted(rounds)
    rounds.update(zip(times, range(len(times)), strict=True))
    rounds[NO_TIME] = -1
    return array("q", times), [array("i", map(rounds.__getitem__, file)) for file in files]


def _averaged(
    rounds: "array[int]", values: "array[float]"
) -> "tuple[array[int], array[float], bool]":
    """Sort readings by round and keep one a round; also tell whether any of them differed."""
    kept, means, disputed = array("i"), array("d"), False
    order = sorted(range(len(rounds)), key=rounds.__getitem__)
    for round, positions in groupby(order, rounds.__getitem__):
        group = [values[position] for position in positions]
        kept.append(round)
        same = group.count(group[0]) == len(group)
        means.append(group[0] if same else _mean(group))
        disputed = disputed or not same
    return kept, means, disputed


def _mean(values: list[float]) -> float:
    """Return the mean, the same for any order. Scaling by a power of two prevents overflow."""
    scale = 2.0 ** len(values).bit_length()
    return math.fsum(value / scale for value in values) / len(values) * scale
