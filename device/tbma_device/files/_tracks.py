"""From one table to the readings of each device in it."""

import math
import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

from tbma.errors import FileError
from tbma_device.files._basics.cells import Kind, Vocabulary, bare, is_summary
from tbma_device.files._basics.messages import Notes, argument, counted, listed, printable, quoted
from tbma_device.files._basics.options import FileOptions
from tbma_device.files._basics.scales import Times
from tbma_device.files._basics.table import Column, Table
from tbma_device.files._columns import select
from tbma_device.files._layout.totals import drop_totals
from tbma_device.files._times.time_columns import with_partner
from tbma_device.files._times.times import read_times
from tbma_device.files._values.decimals import DecimalMarks
from tbma_device.files._values.markers import suspect_markers
from tbma_device.files._values.numbers import NumberReader, Numbers

_NOBODY = -1
_MARKS = {".": "point", ",": "comma"}
# A number after a label's mark, a fraction after a word, or a last number after a clock.
_INNER_NUMBER = re.compile(
    r"(?:[=>]|[^\W\d]\d{0,3}:|[\W]:|:\s|\s(?=-?\d+\.\d+(?:\s|$))|:\d\d\S{0,12} (?=\d{1,3}$))"
    r'[\s"]{0,3}(-?\d+(?:[.,]\d+)?)(?![\d:])'
)
_ADDRESS = re.compile(r"(?:\w{1,4}:){5}|\w+://").match


@dataclass(slots=True)
class Track:
    """What one file holds of one device."""

    device: str | None
    """Its name in the device column, if there is one."""
    column: str
    places: Sequence[int]
    """Where each value belongs: its row if there are times, otherwise its round."""
    values: "array[float]"
    length: int
    """The number of rows that the device has, with a value or not."""


@dataclass
class Contents:
    """What remains of a file once its text has been read."""

    detected: dict[str, str]
    tracks: list[Track]
    times: Times | None
    one_column: bool


def read_contents(table: Table, options: FileOptions, notes: Notes) -> Contents:
    """Select the columns of `table`, read them, and split them by device."""
    naming = select(table, options.device_columns, "--device-column", notes)
    timing = with_partner(table, select(table, options.time_columns, "--time-column", notes), notes)
    marks, reader = DecimalMarks(table, options.decimal, notes), NumberReader(options.missing)
    if options.columns:
        chosen = select(table, options.columns, "--column", notes)
        chosen = [column for column in chosen if column not in naming + timing]
        if not chosen:
            raise FileError(f"{table.source}: --column names only the time or the device column")
        columns = [reader.read(column, marks.of(column)) for column in chosen]
    else:
        others = [column for column in table.columns if column not in naming + timing]
        columns = _numeric_columns(table, others, marks, options, notes)
    if not naming:
        drop_totals(table, columns, timing, notes)
    times = read_times(table, timing, options, notes) if timing else None
    owners = _Owners(table, naming, notes) if naming else None
    tracks = []
    for numbers in columns:
        if owners:
            tracks += owners.split(numbers, by_row=times is not None)
        elif numbers.words:
            raise numbers.word_error(table, numbers.words[0])
        else:
            name, rows = numbers.column.name, numbers.column.rows
            tracks.append(Track(None, name, rows, numbers.values, len(table.lines)))
        _check(table, numbers, notes)
    if owners:
        tracks += owners.unheard(columns[0].column.name)
        order = {name: at for at, name in enumerate(owners.names)}
        tracks.sort(key=lambda track: order[track.device or ""])
    used = {it.decimal for it in columns if any(it.decimal in block for block in it.column.blocks)}
    table.detected["decimal"] = " and ".join(_MARKS[mark] for mark in sorted(used or "."))
    table.detected["columns"] = listed([column.name for column in table.columns], 30)
    return Contents(table.detected, tracks, times, len(columns) == 1)


def _numeric_columns(
    table: Table, columns: list[Column], marks: DecimalMarks, options: FileOptions, notes: Notes
) -> list[Numbers]:
    """Return the columns that hold mostly numbers, and say which they are."""
    kind, reader = Vocabulary(options.missing).kind, NumberReader(options.missing)
    found, empty = [], []
    for column in columns:
        kinds = [kind(cell) for cell in islice(column.cells(), 50)]
        if kinds.count(Kind.TIME) * 2 > len(kinds):
            _warn_of_inner_numbers(table, column, notes)
            continue
        numbers = reader.read(column, marks.of(column))
        count = numbers.count()
        if not count:
            empty += [] if numbers.words else [column.name]
            _warn_of_inner_numbers(table, column, notes)
        elif count < len(numbers.words) and not options.device_columns:
            word = numbers.cell(numbers.words[0])
            notes.warn(
                "columns left out",
                f"{table.source}: column {quoted(column.name)} is left out, having more text than "
                f"numbers; to use it, pass --missing {argument(word)} or name it with --column",
            )
        elif len(numbers.units) > 1 and len(numbers.units) * 2 > count > 3:
            continue  # codes such as 1A, 2B, 3C
        elif not (_is_counter(numbers) and column.name == "column 1" and _is_named(table)):
            found.append(numbers)
    if not found:
        names = listed([column.name for column in columns]) or "none"
        raise FileError(
            f"{table.source} has no column of numbers (it has {names}); "
            "name one with --column to see what stands in the way"
        )
    rest = f"; no readings in {listed(empty)}" if empty else ""
    names = listed([numbers.column.name for numbers in found], 30)
    notes.tell("columns", f"using {'columns' if len(found) > 1 else 'column'} {names}{rest}")
    if counters := [it.column.name for it in found if len(found) > 1 and _is_counter(it)]:
        notes.warn(
            "columns",
            f"{listed(counters)} may count rows or time and not be a sensor; "
            "choose the readings with --column",
        )
    return found


def _warn_of_inner_numbers(table: Table, column: Column, notes: Notes) -> None:
    """Name a column that is left out though changing numbers stand in its text."""
    cells = [cell[:200] for cell in islice(column.cells(), 200) if cell.strip()]
    holding = {
        it: found for it in cells if (found := _INNER_NUMBER.findall(it)) if not _ADDRESS(it)
    }
    changing = len(set(map(tuple, holding.values()))) > 1
    if changing and sum(cell in holding for cell in cells) * 2 > len(cells):
        notes.warn(
            "columns left out",
            f"{table.source}: column {quoted(column.name)} is left out, as its numbers stand in "
            f"text such as {quoted(next(iter(holding)))}; if they are readings, give them a "
            "column of their own",
        )


def _is_named(table: Table) -> bool:
    return table.detected.get("header") != "none" and len(table.columns) > 1


def _is_counter(numbers: Numbers) -> bool:
    start = numbers.values[:200]
    steps = {after - before for before, after in pairwise(start)}
    is_clock = start[0] > 1e9 and min(steps, default=-1) >= 0
    return is_clock or (steps == {1} and (len(start) > 4 or start[0] in (0, 1)))


def _check(table: Table, numbers: Numbers, notes: Notes) -> None:
    """Refuse mixed units, and warn of numbers that look like markers."""
    name = quoted(numbers.column.name)
    if odd := numbers.odd_unit():
        raise table.cell_error(
            numbers.column,
            odd[1],
            f"has another unit than {quoted(odd[0])}; export the values in one unit, "
            f"or pass --missing {argument(odd[1])} to skip it",
        )
    if unit := next(filter(None, numbers.units), None):
        notes.tell("units", f"column {name} is read without its unit {quoted(unit)}")
    for marker in suspect_markers(numbers.values):
        shown = repr(marker).removesuffix(".0")
        place = table.place(numbers.column.rows[numbers.values.index(marker)])
        notes.warn(
            f"the possible marker {shown}",
            f"{place}: {shown} in column {name} ({counted(numbers.values.count(marker), 'cell')}) "
            f"looks like a marker but is used as a reading; pass --missing {shown} to skip it",
        )


class _Owners:
    """The device of each row of a table with `--device-column`."""

    def __init__(self, table: Table, columns: list[Column], notes: Notes) -> None:
        self._table, self._notes = table, notes
        numbers: dict[str, int] = {"": _NOBODY}
        seen: dict[tuple[str, ...], int] = {}
        self._owner = array("i")
        for cells in zip(*map(table.aligned, columns), strict=True):
            if cells not in seen:
                seen[cells] = numbers.setdefault(_device_name(cells), len(numbers) - 1)
            self._owner.append(seen[cells])
        # A broken row is a silent round of its device, if a known name stands in the usual place.
        for row, fields in table.broken_cells(columns):
            self._owner[row] = numbers.get(_device_name(fields), _NOBODY)
        self.names = list(numbers)[1:]
        self._heard: set[int] = set()
        self._drop_totals()
        nameless = (row for row, owner in enumerate(self._owner) if owner == _NOBODY)
        if rows := [row for row in nameless if row not in table.broken]:
            notes.warn(
                "rows without a device",
                f"{table.place(rows[0])} names no device in column {quoted(columns[0].name)}; "
                f"{counted(len(rows), 'such row')} skipped",
            )
        self._owner.extend([_NOBODY] * (len(table.lines) - len(self._owner)))
        self._lengths = array("i", [0]) * len(numbers)  # the last counts the rows of nobody
        self._turn = array("i")
        for owner in self._owner:
            self._turn.append(self._lengths[owner])
            self._lengths[owner] += 1

    def _drop_totals(self) -> None:
        """Drop last rows whose "device" is Total or the like, and is named nowhere else."""
        owners, names = self._owner, self.names
        while len(owners) > len(names) > 1 and owners[-1] == len(names) - 1:
            if not is_summary(names[-1]) or owners.count(owners[-1]) > 1:
                break
            self._notes.warn(
                "skipped lines",
                f"{self._table.place(len(owners) - 1)}: {quoted(names.pop())} is taken for a "
                "summary, not a device, and skipped",
            )
            owners.pop()

    def split(self, numbers: Numbers, *, by_row: bool) -> list[Track]:
        """Return a track for each device that has cells in this column."""
        owner_of, rows = self._owner, numbers.column.rows
        parts: dict[int, tuple[array[int], array[float]]] = {}
        for row, value in zip(rows, numbers.values, strict=True):
            if (part := parts.get(owner := owner_of[row])) is None:
                part = parts[owner] = array("i"), array("d")
            part[0].append(row if by_row else self._turn[row])
            part[1].append(value)
        parts.pop(_NOBODY, None)
        self._heard.update(parts)
        self._drop_wordy(numbers, parts)
        return [
            Track(self.names[owner], numbers.column.name, *parts[owner], self._lengths[owner])
            for owner in sorted(parts)
        ]

    def unheard(self, column: str) -> list[Track]:
        """Return an empty track for each device whose records have none of the selected keys."""
        return [
            Track(name, column, (), array("d"), self._lengths[owner])
            for owner, name in enumerate(self.names)
            if owner not in self._heard
        ]

    def _drop_wordy(
        self, numbers: Numbers, parts: "dict[int, tuple[array[int], array[float]]]"
    ) -> None:
        """Leave out switches and the like, which never report a number; refuse other words."""
        first_words: dict[int, int] = {}
        for position in numbers.words:
            first_words.setdefault(self._owner[numbers.column.rows[position]], position)
        first_words.pop(_NOBODY, None)
        only_words = first_words and not numbers.count()
        for owner, position in first_words.items():
            if not all(map(math.isnan, parts[owner][1])) or only_words:
                raise numbers.word_error(self._table, position)
            del parts[owner]
        if first_words:
            word = numbers.cell(next(iter(first_words.values())))
            names = listed([self.names[owner] for owner in first_words])
            self._notes.warn(
                "devices left out",
                f"{self._table.source}: leaving out {names}"
                f", with only text such as {quoted(word)} in column {quoted(numbers.column.name)}",
            )


def _device_name(cells: Sequence[str]) -> str:
    return " ".join(filter(None, (printable(bare(cell)) for cell in cells)))
