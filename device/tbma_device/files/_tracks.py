"""From one table to the readings of each device in it."""

import math
from array import array
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

from tbma.errors import FileError
from tbma_device.files._basics.cells import Kind, Vocabulary, is_summary
from tbma_device.files._basics.instants import Times
from tbma_device.files._basics.messages import argument, counted, listed, printable, quoted
from tbma_device.files._basics.names import names_devices
from tbma_device.files._basics.table import ROW_NAMES, Column, Table, bare, select
from tbma_device.files._layout.totals import drop_totals
from tbma_device.files._times.time_columns import clocks, is_time, paired
from tbma_device.files._times.times import read_times
from tbma_device.files._values import DecimalMarks, Numbers, read_numbers

_NOBODY = -1
_Parts = dict[int, tuple["array[int]", "array[float]"]]
_MARKS = {".": "point", ",": "comma"}


@dataclass(slots=True)
class Track:
    """What one file holds of one device."""

    device: str | None  # its name in the device column, if there is one
    column: Column
    places: Sequence[int]
    """Where each value belongs: its row if there are times, otherwise its round."""
    values: "array[float]"
    length: int  # the number of rows that the device has, with a value or not


@dataclass
class Contents:
    """What was read from a file, and from which columns."""

    table: Table
    naming: list[Column]
    clocks: list[list[Column]]
    readings: list[Column]
    tracks: list[Track]
    times: Times | None
    """With several clocks, the times of all rows by the first, then by the second, and so on."""
    owners: Sequence[int]  # with a device column, a number for the device of each row
    turns: Sequence[int]  # how many rows of the same device come before each row

    def drop_text(self) -> None:
        """Free the cells, and all else that only the checks of the columns need."""
        self.owners = self.turns = ()
        for column in self.table.columns:
            column.blocks, column.rows = [], ()


def read_contents(table: Table) -> Contents:
    """Select the columns of `table`, read them, and split them by device."""
    options = table.options
    naming = select(table, options.device_columns, "--device-column")
    timing = select(table, options.time_columns, "--time-column")
    groups = [] if not timing else [timing] if options.time_format else clocks(table, timing)
    for group in groups:
        if not set(group) <= set(timing):
            table.notes.tell(f"taking the time from {listed([column.name for column in group])}")
    timing = timing + [column for group in groups for column in group]
    marks = DecimalMarks(table)
    chosen = select(table, options.columns, "--column") or table.columns
    chosen = [column for column in chosen if column not in naming + timing]
    if not options.columns:
        columns = _numeric_columns(table, chosen, marks)
    elif chosen:
        columns = [read_numbers(column, marks.of(column), options.missing) for column in chosen]
    else:
        raise FileError(f"{table.source}: --column names only the time or the device column")
    if not naming:
        drop_totals(table, columns, timing)
    owners = _Owners(table, naming) if naming else None
    whose, turns = (owners.owner, owners.turn) if owners else ((), range(len(table.lines)))
    times = read_times(table, groups, whose) if groups else None
    tracks, pairs = [], paired(table, [group[0] for group in groups])
    for numbers in columns:
        column = numbers.column
        if owners:
            own = owners.split(numbers, by_row=times is not None)
        elif numbers.words:
            raise numbers.word_error(table, numbers.words[0])
        else:
            own = [Track(None, column, column.rows, numbers.values, len(table.lines))]
        if groups[1:]:
            clock = pairs.get(column, 0) if pairs else _clock_of(table, column, groups)
            for track in own:
                track.places = array("i", map((len(table.lines) * clock).__add__, track.places))
        tracks += own
        numbers.check(table)
    if owners:
        tracks += owners.unheard(columns[0].column)
        order = {name: at for at, name in enumerate(owners.names)}
        tracks.sort(key=lambda track: order[track.device or ""])
    used = {it.decimal for it in columns if any(it.decimal in block for block in it.column.blocks)}
    table.detected["decimal"] = " and ".join(_MARKS[mark] for mark in sorted(used or "."))
    if "," in used and table.separator == "," and options.decimal is None:
        doubt = "if it parts a value from a flag, give the flag a column of its own"
        table.notes.tell(f"{table.source}: a comma in a field is read as a decimal comma; {doubt}")
    table.detected["columns"] = listed([column.name for column in table.columns], 30)
    readings = [numbers.column for numbers in columns]
    return Contents(table, naming, groups, readings, tracks, times, whose, turns)


def _clock_of(table: Table, column: Column, groups: list[list[Column]]) -> int:
    """Return which clock stands before a column, or after it in a table that ends with one."""
    side = -1 if any(table.columns[-1] in group for group in groups) else 1
    distances = [side * (table.position(column) - table.position(group[0])) for group in groups]
    return distances.index(min(distances, key=lambda distance: (distance < 0, abs(distance))))


def _numeric_columns(table: Table, columns: list[Column], marks: DecimalMarks) -> list[Numbers]:
    """Return the columns that hold mostly numbers, and say which they are."""
    options = table.options
    kind = Vocabulary(options.missing).kind
    found, empty = [], []
    for column in columns:
        if column.mostly(lambda cell: kind(cell) is Kind.TIME):
            continue
        numbers = read_numbers(column, marks.of(column), options.missing)
        count = numbers.count()
        if not count:
            empty += [] if numbers.words else [column.name]
        elif count < len(numbers.words) and not options.device_columns:
            word = numbers.cell(numbers.words[0])
            table.notes.warn(
                f"{table.source}: column {quoted(column.name)} is left out, having more text than "
                f"numbers; to use it, pass --missing {argument(word)} or name it with --column"
            )
        elif len(numbers.units) > 1 and len(numbers.units) * 2 > count > 3:
            continue  # codes such as 1A, 2B, 3C
        elif not _numbers_rows(table, numbers):
            found.append(numbers)
    if not found:
        names = listed([column.name for column in columns]) or "none"
        raise FileError(f"{table.source} has no column of numbers among {names}; try --column")
    rest = f"; no readings in {listed(empty)}" if empty else ""
    names = listed([numbers.column.name for numbers in found], 30)
    table.notes.tell(f"using {'columns' if len(found) > 1 else 'column'} {names}{rest}")
    return found


def _numbers_rows(table: Table, numbers: Numbers) -> bool:
    """Tell whether a first column is an index: an unnamed one, or what headed a turned table."""
    column = numbers.column
    if column is not table.columns[0] or len(table.columns) == 1:
        return False
    if table.options.transpose:
        start = numbers.values[:200]
        steps = {after - before for before, after in pairwise(start)}
        even = len(steps) == 1 and min(steps) > 0 and (start[0] in (0, *steps) or start[0] > 1900)
        return bool(even or names_devices(column.name) or is_time(column))
    unnamed = column.name == "column 1" and bool(table.heading)
    return column.name == ROW_NAMES or (unnamed and counts(numbers.values))


def counts(values: Sequence[float]) -> bool:
    """Tell whether the first values count rows, or seconds since 1970."""
    start = values[:200]
    steps = {after - before for before, after in pairwise(start)}
    is_clock = min(steps, default=-1) >= 0 and start[0] > 1e9
    return is_clock or (steps == {1} and (len(start) > 4 or start[0] in (0, 1)))


class _Owners:
    """The device of each row of a table with `--device-column`."""

    def __init__(self, table: Table, columns: list[Column]) -> None:
        self._table = table
        numbers: dict[str, int] = {"": _NOBODY}
        number = cache(lambda row: numbers.setdefault(_device_name(row), len(numbers) - 1))
        self.owner = array("i", map(number, zip(*map(table.aligned, columns), strict=True)))
        # A broken row is a silent round of its device, if a known name stands in the usual place.
        for row, fields in table.broken_cells(columns):
            self.owner[row] = numbers.get(_device_name(fields), _NOBODY)
        self.names = list(numbers)[1:]
        self._heard: set[int] = set()
        nameless = (row for row, owner in enumerate(self.owner) if owner == _NOBODY)
        if rows := [row for row in nameless if row not in table.broken]:
            place, count = table.place(rows[0]), counted(len(rows), "such row")
            table.notes.warn(f"{place} names no device; {count} skipped")
        self._drop_totals()
        self._lengths = array("i", [0]) * len(numbers)  # the last counts the rows of nobody
        self.turn = array("i")
        for owner in self.owner:
            self.turn.append(self._lengths[owner])
            self._lengths[owner] += 1

    def _drop_totals(self) -> None:
        """Drop last rows whose "device" is Total or the like, and is named nowhere else."""
        names = self.names
        for row in reversed(range(len(self.owner))):
            last = len(names) - 1
            if not (0 < last < row and is_summary(names[last]) and self.owner.index(last) == row):
                break
            place, name = self._table.place(row), quoted(names.pop())
            self._table.notes.warn(f"{place}: {name} is taken for a summary, and skipped")
            self.owner[row] = _NOBODY

    def split(self, numbers: Numbers, *, by_row: bool) -> list[Track]:
        """Return a track for each device that has cells in this column."""
        owner_of, rows = self.owner, numbers.column.rows
        parts: _Parts = defaultdict(lambda: (array("i"), array("d")))
        for row, value in zip(rows, numbers.values, strict=True):
            places, values = parts[owner_of[row]]
            places.append(row if by_row else self.turn[row])
            values.append(value)
        parts.pop(_NOBODY, None)
        self._heard.update(parts)
        self._drop_wordy(numbers, parts)
        return [
            Track(self.names[owner], numbers.column, *parts[owner], self._lengths[owner])
            for owner in sorted(parts)
        ]

    def unheard(self, column: Column) -> list[Track]:
        """Return an empty track for each device whose records have none of the selected keys."""
        return [
            Track(name, column, (), array("d"), self._lengths[owner])
            for owner, name in enumerate(self.names)
            if owner not in self._heard
        ]

    def _drop_wordy(self, numbers: Numbers, parts: _Parts) -> None:
        """Leave out switches and the like, which never report a number; refuse other words."""
        first_words: dict[int, int] = {}
        for position in numbers.words:
            first_words.setdefault(self.owner[numbers.column.rows[position]], position)
        first_words.pop(_NOBODY, None)
        only_words = first_words and not numbers.count()
        for owner, position in first_words.items():
            if not all(map(math.isnan, parts[owner][1])) or only_words:
                raise numbers.word_error(self._table, position)
            del parts[owner]
        if first_words:
            word = numbers.cell(next(iter(first_words.values())))
            names = listed([self.names[owner] for owner in first_words])
            self._table.notes.warn(
                f"{self._table.source}: leaving out {names}"
                f", with only text such as {quoted(word)} in column {quoted(numbers.column.name)}"
            )


def _device_name(cells: Sequence[str]) -> str:
    return " ".join(filter(None, (printable(bare(cell)) for cell in cells)))
