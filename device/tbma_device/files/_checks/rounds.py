"""Checks across devices and files: does a round hold readings that belong together?"""

from collections.abc import Iterator
from itertools import chain

from tbma_device.files._basics.messages import argument, listed, quoted
from tbma_device.files._basics.names import known_unit
from tbma_device.files._basics.options import FileOptions
from tbma_device.files._checks.survey import Survey, option
from tbma_device.files._readings import Series
from tbma_device.files._rounds import Devices


def mixed_units(surveys: list[Survey]) -> Iterator[str]:
    """Ask whether the readings are in different units."""
    units: dict[str | None, str] = {}
    for survey in surveys:
        for unit, name in survey.units.items():
            where = f"{quoted(unit)} (column {quoted(name)} of {survey.table.source})"
            units.setdefault(known_unit(unit), where)
    if len(units) > 1:
        one, other, *_ = units.values()
        yield (
            f"readings in {one} and in {other} are mixed; "
            "choose those in one unit with --column, or convert them"
        )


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


def lonely(
    devices: Devices, series: list[Series], count: int, options: FileOptions
) -> Iterator[str]:
    """Ask whether the devices, or those of different files, rarely share a round."""
    way_out = "pass a longer --every" if options.every else "pass --every"
    way_out += " or --align nearest" * (options.align is None and bool(options.every))
    way_out += " with --time-column" * (not options.time_columns)
    fullest = {devices[it.name][0][0]: it for it in sorted(series, key=lambda it: len(it.rounds))}
    apart = all(len(tracks) == 1 for tracks in devices.values())
    if apart and (how := _sharing([*fullest.values()], count)):
        yield (
            f"the devices of different files {how} share a round; if the files continue one "
            f"another, join them into one, and if their clocks do not agree, {way_out}"
        )
    elif sum(len(it.rounds) for it in series) > 5 and (how := _sharing(series, count)):
        yield f"the devices {how} share a round; if their clocks do not agree, {way_out}"


def _sharing(series: list[Series], count: int) -> str | None:
    """Return "never" or "rarely" if few of the readings that could join others' rounds do."""
    lengths = [len(each.rounds) for each in series]
    enough = (sum(lengths) - max(lengths, default=0)) / 3
    if not enough or sum(lengths) - count >= enough:
        return None
    taken = bytearray(count)
    for round in chain.from_iterable(each.rounds for each in series):
        taken[round] = 1
    joined = sum(lengths) - taken.count(1)
    return None if joined >= enough else "rarely" if joined else "never"
