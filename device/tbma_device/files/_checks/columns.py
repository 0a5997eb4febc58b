"""Checks of one file: are the columns what they were taken for?"""

import math
import re
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from itertools import compress, count, groupby, islice, pairwise, permutations
from operator import itemgetter, ne

from tbma_device.files._basics.cells import VALUES, Kind, is_number, kind_of, parse_number
from tbma_device.files._basics.messages import listed, quoted
from tbma_device.files._basics.names import calendar_word, known_unit, names_devices, time_word
from tbma_device.files._basics.table import Column, Table
from tbma_device.files._checks.survey import Survey, option
from tbma_device.files._times.time_columns import is_half, is_zone, paired
from tbma_device.files._tracks import Contents, counts

# A number after a label's mark, a fraction after a word, or a last number after a clock.
_INNER_NUMBER = re.compile(
    r"(?:[=>]|[^\W\d]\d{0,3}:|[\W]:|:\s|\s(?=-?\d+\.\d+(?:\s|$))|:\d\d\S{0,12} (?=\d{1,3}$))"
    r'[\s"]{0,3}(-?\d+(?:[.,]\d+)?)(?![\d:])'
)
_ADDRESS = re.compile(r"(?:\w{1,4}:){5}|\w+://").match
_CALENDAR = re.compile(r"(?:mon|tue|jan|feb|mo|di)(?:day|sday|uary|ruary|ntag)?\.?", re.I).fullmatch
_FIXED = re.compile(r"(?<![^\W_])(id|lat|lon|lng|l\w+itude|alt|elev\w*|serial)(?![^\W_])", re.I)
_EDGES = re.compile(r"(?i)(from|src|source)(.{0,6})\0(to|dst|target)\2").fullmatch
_PROSE = re.compile(
    r"the|of|by|with|for|from|was|is|and|und|der|vo[nm]|im|mit|les?|du|dans|par|del|por|van"
    r"|.*\w(?:\.\.\.|…|!)|[Pp]lease .*|(?i:site|operator|serial|model|firmware|interval)[:=] ?\S.*"
).fullmatch
_SENTENCE = re.compile(r"[A-Z][a-z]{2,}(?: [a-z]{2,})+ (?:[a-z]{2,}\.?|\d+)").fullmatch
_POSITION = re.compile(r"(?:\D*\.)?(\d+)(?:\.\D*)?|(?:column |\D{0,6})(\d+)").fullmatch


def unused_names(survey: Survey) -> Iterator[str]:
    """Ask whether a column tells apart devices whose rows were taken for those of one."""
    file = survey.file
    for column in survey.columns:
        named = bool(names_devices(column.name)) and not file.naming
        worded = column in survey.unused and column.mostly(lambda it: kind_of(it) is Kind.TEXT)
        coded = bool(survey.times) and column.mostly(str.isdecimal) and column not in file.naming
        timely = column in survey.times or calendar_word(column.name) or is_half(column)
        if not (named or worded or coded) or (timely and not named) or is_zone(column):
            continue
        if _tells_apart(survey, column, named, worded):
            further = "a further " if file.naming else ""
            yield (
                f"{survey.table.source}: column {quoted(column.name)} seems to tell devices apart, "
                f"but their rows are read as one device's; pass {further}"
                f"--device-column {option(survey.table, column)}"
            )


def _tells_apart(survey: Survey, column: Column, named: bool, worded: bool) -> bool:
    """Judge labels by the first rows, and by those from which the label first changes."""
    file, table = survey.file, survey.table
    differs = map(next(table.aligned(column), "").__ne__, table.aligned(column))
    if not (change := next(compress(count(), differs), 0)):
        return False

    def sample(cells: Iterator[Hashable]) -> list[Hashable]:
        return [*islice(cells, 100), *islice(cells, max(change - 100, 0), max(change, 100))]

    labels = sample(table.aligned(column))
    owners = sample(iter(file.owners)) or [0] * len(labels)
    both = list(zip(owners, labels, strict=True))
    splits = len(set(owners)) < len(set(both)) <= len(both) * 2 / 3
    if not splits or labels.count("") * 4 > len(both):
        return False
    if named:
        return True
    if not worded and sum(map(ne, labels, labels[1:])) >= len(set(labels)):
        return False  # numbers are names only where each heads a block of rows
    times = [sample(table.aligned(it)) for it in survey.times[:8]]
    if times and len(set(zip(owners, *times, strict=True))) <= 0.7 * len(both):
        return len(set(zip(both, *times, strict=True))) > 0.9 * len(both)
    # Otherwise the labels must take turns: in a fixed order, or with readings that jump with them.
    turns = Counter(it for it in pairwise(sorted(both, key=itemgetter(0))) if it[0] != it[1])
    if not worded or turns.total() * 2 < len(labels) or any(map(_CALENDAR, map(str, labels))):
        return False
    if len(turns) == len(set(labels)) and turns.total() == len(labels) - 1 > 2 and not file.naming:
        return True
    cells = map(str, sample(table.aligned(file.readings[0])))
    values = [parse_number(cell, ".") or parse_number(cell, ",") for cell in cells]
    return _mean_step(owners, values) > 4 * _mean_step(both, values)


def _mean_step(keys: Sequence[Hashable], values: list[tuple[float, str] | None]) -> float:
    """Return how much a value differs from the last with the same key; NaN if too few tell."""
    last: dict[Hashable, float] = {}
    steps = []
    for key, value in zip(keys, values, strict=True):
        if value:
            steps += [abs(value[0] - last[key])] if key in last else []
            last[key] = value[0]
    return sum(steps) / len(steps) if len(steps) > 3 else math.nan


def own_times(survey: Survey) -> Iterator[str]:
    """Ask whether readings get another's times, where their own stand by them or share a name."""
    columns = [it for it in survey.columns if it in survey.times or it.mostly(is_number)]
    runs = [list(run) for _, run in groupby(columns, survey.times.__contains__)]
    columns = [it for run in runs if any(map(_varies, run)) for it in run]
    runs = [list(run) for _, run in groupby(columns, survey.times.__contains__)]
    if len(runs) % 2 or not runs:
        return
    clocks, values = runs[::2], runs[1::2]
    if runs[0][0] not in survey.times:
        clocks, values = values, clocks
    if not clocks[1:] and survey.table.detected.get("header") != "none":
        pairs = paired(survey.table, clocks[0])
        values = [[it for it in pairs if pairs[it] == at] for at in range(len(clocks[0]))]
        clocks = [[it] for it in clocks[0]]
    differ = len({tuple(cell for it in run for cell in it.head(20)) for run in clocks}) > 1
    unused = [
        max(clock, key=_varies).name
        for clock, own in zip(clocks, values, strict=True)
        if set(clock).isdisjoint(survey.timing) and not set(own).isdisjoint(survey.file.readings)
    ]
    if differ and unused and (survey.timing or unused[1:]):
        named = (option(survey.table, max(run, key=_varies)) for run in clocks[:4])
        options = " ".join(f"--time-column {it}" for it in named)
        yield (
            f"{survey.table.source}: the times in {listed(unused)} are not used; "
            f"if each device has its own, pass {options}{' and so on' if clocks[4:] else ''}"
        )


def _varies(column: Column) -> bool:
    return len(set(column.head())) > 1 and not _is_index(column)


def _is_index(column: Column) -> bool:
    return column.head(5) in (list("01234"), list("12345"))


def crosswise(survey: Survey) -> Iterator[str]:
    """Ask whether the columns are named like rounds, and the rows like devices."""
    table, readings = survey.table, survey.file.readings
    names = [it.name for it in readings[:100] if not names_devices(it.name)]
    names = [name for name in names if not _FIXED.search(name)]
    timed = sum(Kind.TIME in map(kind_of, (it, it.rpartition(".")[2])) for it in names)
    in_turn = all(map(_POSITION, names)) or sum(bool(_CALENDAR(it)) for it in names) > 1
    numbered = len(names) > 2 and in_turn and not survey.times and len(table.lines) > 1
    unnamed = table.detected.get("header") == "none"
    breadth = len(readings) / len(table.lines or [0])
    labelled = numbered and any(
        names_devices(it.name)
        or (it in survey.unused and "." in names[0])
        or (it is table.columns[0] and (unnamed or breadth > 1) and all(map(_is_label, it.head())))
        for it in survey.columns
        if len(set(it.head())) == min(len(table.lines), 100) and not _is_index(it)
    )
    if timed * 2 > len(names) > 1 or labelled or (numbered and unnamed and breadth >= 8):
        yield (
            f"{table.source}: columns such as {quoted(names[0])} are read as devices, but "
            "look like rounds; if each row is a device, pass --transpose"
        )


def _is_label(cell: str) -> bool:
    return cell[0].isalpha() and ":" not in cell and not _CALENDAR(cell)


def no_rounds(table: Table) -> Iterator[str]:
    """Ask whether a turned table has ids or positions among its rounds."""
    if names := [*filter(_FIXED.search, table.columns[0].head())]:
        yield f"{table.source}: what stands under {listed(names)} is read as rounds; remove it"


def no_sensors(survey: Survey) -> Iterator[str]:
    """Ask whether columns taken unasked count, link nodes, or never change but are not 0."""
    counters, varying, constant = {}, set(), {}
    dated = [it for it in survey.columns if calendar_word(it.name) and it.mostly(str.isdecimal)]
    timely = survey.times + (dated if dated[2:] else [])
    for track in survey.file.tracks:
        column, valid = track.column, filter(math.isfinite, track.values)
        first = next(valid, math.nan)
        if column in timely or (counts(track.values) and not survey.file.naming):
            counters[column] = column.name
        elif any(map(first.__ne__, valid)):
            varying.add(column)
        elif first and track.values.count(first) > (1 if _FIXED.search(column.name) else 3):
            constant[column] = column.name
    if uneven := {it.column for it in survey.file.tracks if not _steps_evenly(it.values)}:
        counters |= {it: it.name for it in survey.file.readings if it not in uneven}
    way_out = "choose the readings with --column"
    if counters and len(survey.file.readings) > 1:
        yield f"{listed(counters.values())} may count rows or time and not be a sensor; {way_out}"
    for ends in permutations([it for it in survey.columns[:8] if it not in survey.times], 2):
        if _EDGES(f"{ends[0].name}\0{ends[1].name}") and _are_nodes(survey, *ends):
            names = listed([it.name for it in ends])
            yield f"{names} may be a graph's edges; {way_out} or --member"
    if varying and (fixed := [name for column, name in constant.items() if column not in varying]):
        yield f"the readings in {listed(fixed)} never change, like an id or a position; {way_out}"


def _are_nodes(survey: Survey, start: Column, end: Column) -> bool:
    """Tell whether two columns hold ids that are taken for readings, or the same names."""
    if start in survey.file.readings:
        return start.mostly(str.isdecimal)
    return start in survey.unused and not set(start.head()).isdisjoint(end.head())


def _steps_evenly(values: Sequence[float]) -> bool:
    """Tell whether the first values, at least six, rise or fall in steps that agree within 2%."""
    steps = [after - before for before, after in pairwise(values[:200])]
    return len(steps) >= 5 and all(abs(it - steps[0]) < 0.02 * abs(steps[0]) for it in steps)


def names_from_remark(table: Table) -> Iterator[str]:
    """Ask whether the names read like a sentence, a setting, or one of several like comments."""
    if not table.heading:
        return
    (number, names), *comments = table.heading
    words = [word for word in (name.strip("#/ ") for name in names) if word]
    settings = 0 < sum(word.endswith((":", "=")) for word in words) <= len(words) / 2
    kinds, commented = list(map(kind_of, words)), names[0].startswith(("#", "//"))
    settings |= len(words) > 3 and all((it in VALUES) == at % 2 for at, it in enumerate(kinds))
    remark = settings or any(map(_PROSE, words))
    if table.separator == " ":
        remark |= names[0] in ("%", ";", "!", "*") or kinds.count(Kind.TIME) == 1
        plain = not any(test(it) for test in (time_word, names_devices, known_unit) for it in words)
        remark |= plain and bool(_SENTENCE(" ".join(words)))
    if commented or table.separator == " ":
        remark |= (Kind.NUMBER, Kind.TEXT) in pairwise(kinds)
    if commented:
        remark |= Kind.TIME in kinds
        remark |= any(re.findall(r"\w+", " ".join(row))[:1] == words[:1] for _, row in comments)
    if remark:
        yield (
            f"{table.source}, {table.line_word} {number} gives the names, but reads like a remark: "
            f"{quoted(' '.join(words))}; pass --no-header if it is one, --header if not"
        )


def flags_as_decimals(file: Contents) -> Iterator[str]:
    """Ask whether decimal commas stand in padded codes, or always before one of two digits."""
    for column in file.readings[:100]:
        codes = [it for it in column.head(20) if re.fullmatch(r"(?:[-+]?0\d|\+)\d*,\d", it)]
        ends = {it[-2:] for it in column.head()}
        flags = len(ends) < 3 and all(re.fullmatch(",[1-9]", it) for it in ends) and ends != {",5"}
        padded = codes and len(set(map(len, column.head(20)))) == 1
        if padded or (flags and len(set(codes := column.head())) > 9):
            yield (
                f"{file.table.source}: {quoted(codes[0])} in column {quoted(column.name)} may be a "
                "value and a flag; if so, split the column, and if it is a number, pass --decimal ,"
            )


def numbers_in_text(survey: Survey) -> Iterator[str]:
    """Ask whether a column is left out though changing numbers stand in its text."""
    for column in survey.unused:
        cells = [cell[:200] for cell in column.head(200)]
        holding = {it: _INNER_NUMBER.findall(it) for it in cells if not _ADDRESS(it)}
        holding = {cell: found for cell, found in holding.items() if found}
        changing = len(set(map(tuple, holding.values()))) > 1
        if changing and sum(cell in holding for cell in cells) * 2 > len(cells):
            yield (
                f"{survey.table.source}: column {quoted(column.name)} is left out, as its numbers "
                f"stand in text such as {quoted(next(iter(holding)))}; to use them, split it"
            )
