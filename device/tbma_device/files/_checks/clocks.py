"""Checks of the times: do they put each reading into the round where it belongs?"""

import math
import operator
from array import array
from collections.abc import Iterator, Sequence
from itertools import compress, islice, pairwise

from tbma_device.files._basics.messages import counted, quoted
from tbma_device.files._basics.options import FileOptions, zone_of
from tbma_device.files._basics.scales import DAY, NO_TIME, Scale, as_iso
from tbma_device.files._rounds import Devices, ascends
from tbma_device.files._times.local import period_start
from tbma_device.files._tracks import Contents

_WAYS_OUT = {
    Scale.LOCAL: "pass --timezone if summer time ends there, or else ",
    Scale.CLOCK: "add the date with another --time-column, ",
}


def untimed_rows(file: Contents) -> Iterator[str]:
    """Ask whether readings are lost for lack of a time."""
    if not file.times or NO_TIME not in (times := file.times.values):
        return
    valid = (compress(it.places, map(math.isfinite, it.values)) for it in file.tracks)
    if lost := {place for places in valid for place in places if times[place] == NO_TIME}:
        clock, row = divmod(min(lost), len(file.table.lines))
        name = " ".join(column.name for column in file.clocks[clock])
        yield (
            f"{file.table.place(row)} has no time in column {quoted(name)}; "
            f"{counted(len(lost), 'such row')} skipped"
        )


def out_of_order(devices: Devices, files: list[Contents]) -> Iterator[str]:
    """Ask whether a device's clock starts over, or else has different readings at one time."""
    clocks = [file.times for file in files if file.times]
    sound = [
        ascends(it.values) or (it.scale is not Scale.CLOCK and ascends(it.values[::-1]))
        for it in clocks
    ]
    example, disputed = "", 0
    for name, tracks in devices.items():
        (number, track), *others = tracks
        at_row = clocks[number].values.__getitem__
        if not others and (sound[number] or ascends(array("q", map(at_row, track.places)))):
            continue
        times, values = array("q"), array("d")
        for number, track in tracks:
            scale, table = clocks[number].scale, files[number].table
            at_row = clocks[number].values.__getitem__
            timed = map(NO_TIME.__ne__, map(at_row, track.places))
            valid = bytes(map(operator.and_, timed, map(math.isfinite, track.values)))
            places = array("i", compress(track.places, valid))
            own = array("q", map(at_row, places))
            readings = array("d", compress(track.values, valid))
            if not ascends(own) and (at := _restart(own, readings, scale)):
                yield (
                    f"{table.place(places[at] % len(table.lines))}: the clock of {quoted(name)} "
                    f"starts over, at {as_iso(own[at], scale)} after {as_iso(own[at - 1], scale)}, "
                    f"so its readings are mixed up; {_WAYS_OUT.get(scale, '')}go by order without "
                    "--time-column, or split the file there"
                )
                return
            times += own
            values += readings
        if not ascends(times) and (clashes := _clashes(times, values)):
            disputed += len(clashes)
            when = as_iso(min(clashes), scale)
            example = example or f"{quoted(name)} has different readings at {when}"
    if disputed:
        yield (
            f"{example}; their mean is used, in {counted(disputed, 'such case')}. If they are from "
            "different sensors or times, pass a further --device-column or --time-column"
            + ", and if summer time ends there, --timezone"
            * (scale is Scale.LOCAL)
        )


def _restart(times: Sequence[int], values: Sequence[float], scale: Scale) -> int | None:
    """Return where times that mostly run one way turn back, if sorting them does not mend it."""
    back, forth = (
        array("i", compress(range(1, len(times)), map(compare, times, islice(times, 1, None))))
        for compare in (operator.gt, operator.lt)
    )
    midnight = scale is Scale.CLOCK and any(times[at - 1] - times[at] > DAY / 2 for at in back)
    sign = 1 if len(back) <= len(forth) or (midnight and not forth) else -1
    turns = back if sign > 0 else forth
    if scale in (Scale.CLOCK, Scale.ELAPSED):
        return turns[0] if turns else None
    if len(turns) * 3 > len(times):
        return None  # in no order at all
    # With dates, a late row, a repeated row, and months in the wrong order do no harm.
    for start, at in islice(pairwise([0, *turns]), 100):
        low, high = sorted((times[start], times[at - 1]))
        overlaps = all(low <= time <= high for time in times[at : at + 2]) and at + 1 < len(times)
        repeats = (times[at], values[at]) in zip(times[start:at], values[start:at], strict=True)
        if (overlaps and not repeats) or abs(times[at] - times[at - 1]) > 360 * DAY > high - low:
            return at
    return None


def _clashes(times: Sequence[int], values: Sequence[float]) -> set[int]:
    """Return the times that have different values."""
    if any(all(map(order, times, islice(times, 1, None))) for order in (operator.le, operator.ge)):
        pairs = zip(times, values, strict=True)
        return {one[0] for one, other in pairwise(pairs) if one[0] == other[0] and one != other}
    first = dict(zip(times, values, strict=True))
    return {time for time, value in zip(times, values, strict=True) if first[time] != value}


def astride(files: list[Contents], length: int, options: FileOptions) -> Iterator[str]:
    """Ask whether all times, or one device's, gather on both sides of the periods' edges."""
    phases: list[float] = []
    of_one = False
    for file, times in ((file, file.times) for file in files if file.times):
        start = period_start(length, False, zone_of(options) if times.scale is Scale.UTC else None)
        groups = [range(len(times.values)), *(track.places for track in file.tracks[:20])]
        samples = (map(times.values.__getitem__, [*it[:500], *it[500:][-500:]]) for it in groups)
        every, *own = ([(t - start(t)) / length for t in it if t != NO_TIME] for it in samples)
        phases += every
        of_one |= any(len(it) > 5 and _at_edges(it, 0.1) for it in own)
    if of_one or _at_edges(phases, 0.2):
        yield (
            f"the times lie just before and just after the edges of --every {options.every}, so "
            "readings that belong together fall into different rounds; pass --align nearest"
        )


def _at_edges(phases: list[float], reach: float) -> bool:
    early, late = sum(it > 1 - reach for it in phases), sum(it < reach for it in phases)
    return bool(early and late) and early + late > 0.9 * len(phases) > 2
