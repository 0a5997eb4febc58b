"""What a file's columns hold besides the readings. Only samples of the text are looked at."""

import contextlib
import dataclasses
from array import array
from itertools import compress, groupby, islice

from tbma.errors import FileError
from tbma_device.files._basics.instants import NO_TIME, Scale
from tbma_device.files._basics.messages import Notes, argument
from tbma_device.files._basics.names import calendar_word, known_unit, stated_unit, stem, time_word
from tbma_device.files._basics.table import JOINT, Column, Table
from tbma_device.files._times.time_columns import clocks, is_time, is_zone
from tbma_device.files._times.times import read_times
from tbma_device.files._tracks import Contents

_MOST_COLUMNS = 200
_MOST_SAMPLES = 20_000
_TURNS = frozenset(range(100)) | {int(1.05**power) for power in range(440)}


class Survey:
    """The columns of one file by what they seem to hold. The first 200 speak for a wider table."""

    def __init__(self, file: Contents, *, alone: bool) -> None:
        self.file, self.table = file, file.table
        self.columns = file.table.columns[:_MOST_COLUMNS]
        self.merges_devices = False
        self.timing = [column for group in file.clocks for column in group]
        used = {*file.naming, *self.timing, *file.readings}
        self.unused = [column for column in self.columns if column not in used]
        stems = {stem(column.name) for column in self.timing} - {"column"}
        alike = {it for it in self.columns if stem(it.name) in stems}
        timely = {it for it in self.columns if is_time(it, named=it in alike, strict=True)}
        self.times = [it for it in self.columns if it in timely or it in self.timing]
        self.is_log = any(it is self.columns[0] or time_word(it.name) for it in self.times)
        local = file.times and (file.times.scale is not Scale.UTC or file.table.options.timezone)
        zones = [it for it in self.columns if local and is_zone(it)]
        self.zones = {it.name: _values(it) for it in zones if set(zones).isdisjoint(self.timing)}
        """The values of each column of zones, if the times need one and are not given it."""
        self.units = self._units()
        """The readings' units as written, and the column that states each."""
        self.clock = [] if file.times or (alone and not file.naming) else self._likely_clock()
        self.schedules: dict[int, dict[int, int]] = {}
        """If rounds go by order: for each device, the times of some of its rounds."""
        if self.clock:
            self._sample_times()

    def _likely_clock(self) -> list[Column]:
        """Return the column with the most different times, or else year, month, day and so on."""
        if self.times:
            return [max(self.times, key=lambda column: len(set(column.head())))]
        runs = groupby(self.columns, lambda column: bool(calendar_word(column.name)))
        return max((list(run) for dated, run in runs if dated), key=len, default=[])

    def _units(self) -> dict[str, str]:
        readings = self.file.readings[:_MOST_COLUMNS]
        units = {it: it.unit if known_unit(it.unit) else stated_unit(it.name) for it in readings}
        if not all(units.values()):  # then a letter is more likely a name: room A, room B, room C
            units = {column: unit for column, unit in units.items() if unit[1:] or unit == "%"}
        places = {unit: column for column, unit in units.items()}
        holders = [it for it in self.unused + self.file.naming if it.mostly(known_unit)]
        for column in holders:
            values = _values(column)
            beside = self.table.columns[self.table.position(column) - 2] in self.file.readings
            letters = all(value.isalpha() and len(value) == 1 for value in values)
            plain = set(values) <= set("CFK") or (not letters and all(map(known_unit, values[:2])))
            if plain and (beside or len(holders) == 1):
                places |= dict.fromkeys(filter(known_unit, values), column)
        return {unit: column.name for unit, column in places.items()}

    def _sample_times(self) -> None:
        file, options = self.file, self.table.options
        turns = _TURNS | {min(track.length for track in file.tracks) - 1} if file.tracks else _TURNS
        wanted = bytes(map(turns.__contains__, file.turns))
        rows = list(islice(compress(range(len(wanted)), wanted), _MOST_SAMPLES))
        sample = Table(self.table.source, options, Notes(most=0), lines=array("i", rows))
        for column in clocks(self.table, self.clock)[0]:
            cells = islice(compress(self.table.aligned(column), wanted), len(rows))
            sample.columns.append(Column(column.name, range(len(rows)), [JOINT.join(cells)]))
        for order in (None, "dmy"):
            with contextlib.suppress(FileError):
                sample.options = dataclasses.replace(options, time_columns=["1"], date_order=order)
                times = read_times(sample, [sample.columns], ()).values
                for row, time in zip(rows, times, strict=True):
                    owner = file.owners[row] if file.owners else 0
                    if time != NO_TIME and owner >= 0:
                        self.schedules.setdefault(owner, {})[file.turns[row]] = time
                return


def option(table: Table, column: Column) -> str:
    """Return how to name a column on the command line."""
    twins = sum(other.name == column.name for other in table.columns) > 1
    by_position = twins or len(column.name) > 50 or column.name.startswith("column ")
    return str(table.position(column)) if by_position else argument(column.name)


def _values(column: Column) -> list[str]:
    """Return the different cells of a column that has few."""
    values: dict[str, None] = {}
    for block in column.blocks:
        if len(values) < 100:
            values |= dict.fromkeys(block.split(JOINT))
    return list(dict.fromkeys(filter(None, map(str.strip, values))))
