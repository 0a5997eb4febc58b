"""Checks of times and rounds: does each round hold the readings that belong together?"""

import math
import operator
import re
from array import array
from collections.abc import Iterator, Sequence
from itertools import chain, compress, islice, pairwise
from unicodedata import normalize

from tbma_device.files._basics.instants import DAY, HOUR, NO_TIME, Scale, as_iso, period_start
from tbma_device.files._basics.messages import argument, counted, listed, quoted
from tbma_device.files._basics.names import known_unit
from tbma_device.files._basics.options import FileOptions, zone_of
from tbma_device.files._checks.survey import Survey, option
from tbma_device.files._readings import Series
from tbma_device.files._rounds import Devices, ascends
from tbma_device.files._tracks import Contents

_SUNDAY = 3 * DAY  # the first of 1970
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
        place, count = file.table.place(row), counted(len(lost), "such row")
        yield f"{place} has no time in column {quoted(name)}; {count} skipped"


def out_of_order(devices: Devices, files: list[Contents]) -> Iterator[str]:
    """Ask whether a device's clock starts over, or else has different readings at one time."""
    clocks = [file.times for file in files if file.times]
    sound = [ascends(clock.values) for clock in clocks]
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
        summer = ", and if summer time ends there, --timezone" if scale is Scale.LOCAL else ""
        yield (
            f"{example}; their mean is used, in {counted(disputed, 'such case')}. If they are of "
            f"different sensors or times, pass a further --device-column or --time-column{summer}"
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
        before = dict(zip(times[start:at], values[start:at], strict=True))
        step, weekly = abs(times[at] - times[at - 1]), (times[at] - _SUNDAY) % (7 * DAY)
        summer_ends = step <= HOUR and weekly < 4 * HOUR
        again = before[times[at]] != values[at] if times[at] in before else summer_ends
        if (overlaps and again) or step > 360 * DAY > high - low:
            return at
    return None


def _clashes(times: Sequence[int], values: Sequence[float]) -> set[int]:
    """Return the times that have different values."""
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


def respelled(devices: Devices) -> Iterator[str]:
    """Ask whether two names differ only in case, in the width of letters, or in punctuation."""
    spellings: dict[str, str] = {}
    for name in devices:
        plain = re.sub(r"(?<=[^\W\d])[ _.-]+", "", normalize("NFKC", name).casefold())
        if (first := spellings.setdefault(plain, name)) != name:
            both = f"{quoted(first)} and {quoted(name)}"
            yield f"{both} are read as two devices; if they are one, spell its name in one way"


def mixed_units(surveys: list[Survey]) -> Iterator[str]:
    """Ask whether the readings are in different units."""
    units: dict[str | None, str] = {}
    for survey in surveys:
        for unit, name in survey.units.items():
            where = f"{quoted(unit)} (column {quoted(name)} of {survey.table.source})"
            units.setdefault(known_unit(unit), where)
    if len(units) > 1:
        one, other, *_ = units.values()
        yield f"readings in {one} and in {other} are mixed; choose one unit with --column"


def unused_zones(surveys: list[Survey]) -> Iterator[str]:
    """Ask whether a column gives the times different zones, and is not used."""
    for name in dict.fromkeys(name for survey in surveys for name in survey.zones):
        zones = dict.fromkeys(zone for survey in surveys for zone in survey.zones.get(name, ()))
        if len(zones) > 1:
            yield (
                f"column {quoted(name)} has the time zones {listed([*zones], 3)}, which are not "
                f"used; if the times are in them, add --time-column {argument(name)}"
            )


def unused_times(surveys: list[Survey]) -> Iterator[str]:
    """Ask whether going by order joins rows whose times are more than half a step apart."""
    schedules = [(it, times) for it in surveys for times in it.schedules.values()]
    if len({track.device for it in surveys for track in it.file.tracks} - {None}) < len(schedules):
        # A named device goes on in the next file, where its turns are no longer its rounds.
        schedules = [(it, own) for it, own in schedules if it is surveys[0] or not it.file.naming]
    first = max((times for _, times in schedules), key=len, default={})
    early = [time for turn, time in first.items() if turn < 100]
    step = (max(early) - min(early)) / (len(early) - 1) if len(early) > 1 else 0
    for survey, times in schedules:
        if apart := [it for it in times if it in first and abs(times[it] - first[it]) > step / 2]:
            ends = dict.fromkeys([survey.clock[0], survey.clock[-1]])
            name, flag = survey.clock[-1].name, "..".join(option(survey.table, it) for it in ends)
            yield (
                f"rounds go by the order of the rows, so round {apart[0]} joins readings whose "
                f"times in column {quoted(name)} differ; pass --time-column {flag}, "
                "and --every if the clocks do not agree"
            )


def lonely(devices: Devices, series: list[Series], options: FileOptions) -> Iterator[str]:
    """Ask whether the devices, or those of different files, rarely share a round."""
    way_out = "pass a longer --every" if options.every else "pass --every"
    way_out += " or --align nearest" if options.every and options.align is None else ""
    way_out += "" if options.time_columns else " with --time-column"
    fullest = {devices[it.name][0][0]: it for it in sorted(series, key=lambda it: len(it.rounds))}
    apart = all(len(tracks) == 1 for tracks in devices.values())
    if apart and (how := _sharing([*fullest.values()])):
        yield (
            f"the devices of different files {how} share a round; if the files continue one "
            f"another, join them into one, and if their clocks do not agree, {way_out}"
        )
    elif sum(len(it.rounds) for it in series) > 5 and (how := _sharing(series)):
        yield f"the devices {how} share a round; if their clocks do not agree, {way_out}"


def _sharing(series: list[Series]) -> str | None:
    """Return "never" or "rarely" if few of the readings that could join others' rounds do."""
    lengths = [len(each.rounds) for each in series]
    enough = (sum(lengths) - max(lengths, default=0)) / 3
    count = max((each.rounds[-1] + 1 for each in series if each.rounds), default=0)
    if not enough or sum(lengths) - count >= enough:
        return None
    joined = sum(lengths) - len(set(chain.from_iterable(each.rounds for each in series)))
    return None if joined >= enough else "rarely" if joined else "never"
