"""Reading a set of files from start to end."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from tbma.errors import FileError, InvalidInputError
from tbma_device.files._basics.messages import Notes, printable
from tbma_device.files._basics.options import FileOptions
from tbma_device.files._basics.table import Table
from tbma_device.files._checks import Checks
from tbma_device.files._formats.delimited import read_delimited
from tbma_device.files._formats.json import is_json, read_json
from tbma_device.files._formats.labelled import read_labelled
from tbma_device.files._formats.npy import NPY, read_npy
from tbma_device.files._formats.packing import ZIP, unpacked
from tbma_device.files._formats.text import Text
from tbma_device.files._layout.transposed import fill_transposed, rows_of
from tbma_device.files._readings import Readings, Series, Timeline
from tbma_device.files._rounds import Devices, by_order, by_time, share_scale
from tbma_device.files._tracks import Contents, read_contents

DEFAULTS = FileOptions()
_PACKED = (".gz", ".bz2", ".xz")


@dataclass(frozen=True)
class Loaded:
    """All that was found in a set of files."""

    files: list[dict[str, str]]
    series: list[Series]
    rounds: int
    timeline: Timeline | None


def read_files(paths: Sequence[str | Path], options: FileOptions = DEFAULTS) -> Readings:
    """Return the readings in some files, of which at least one must be valid.

    Each selected column of each file is a device, unless `options.device_columns` splits the rows.
    Raises `FileError` if a file cannot be read, or can be read in more than one way.
    """
    loaded = load(paths, options)
    if not any(series.values for series in loaded.series):
        others = f" or the {len(loaded.files) - 1} other files" if loaded.files[1:] else ""
        raise FileError(
            f"no valid reading in {loaded.files[0]['file']}{others}; "
            "`tbma inspect` shows the columns to choose from with --column"
        )
    return Readings(loaded.series, loaded.rounds, loaded.timeline)


def load(paths: Sequence[str | Path], options: FileOptions) -> Loaded:
    """Read files, whether or not they hold a valid reading."""
    if isinstance(paths, str) or not paths:
        raise InvalidInputError("give a list of at least one file")
    notes = Notes()
    checks = Checks(options, notes)
    names, files = [], []
    for name, table in _tables(paths, options, notes):
        names.append(name)
        files.append(read_contents(table, options, notes))
        checks.of_columns(files[-1], alone=[name] == list(map(Path, paths[:2])))
        files[-1].drop_text()
    devices = _devices(files, _labels(names))
    timeline = None
    if times := [file.times for file in files if file.times]:
        share_scale(times)
        checks.of_clocks(devices, files)
        series, timeline = by_time(devices, times, options, notes)
        rounds = len(timeline.times)
    else:
        series, rounds = by_order(devices)
    checks.of_rounds(devices, series, rounds)
    notes.close()
    forms = [{"file": file.table.source, **file.table.detected} for file in files]
    return Loaded(forms, series, rounds, timeline)


def _tables(
    paths: Sequence[str | Path], options: FileOptions, notes: Notes
) -> Iterator[tuple[Path, Table]]:
    """Yield the table of each file, and of each file in an archive."""
    for path in map(Path, paths):
        try:
            with contextlib.ExitStack() as stack:
                for name, stream in unpacked(path, stack):
                    yield name, _table(stream, printable(str(name)), options, notes)
        except OSError as error:
            source = printable(str(path))
            raise FileError(f"cannot read {source}: {error.strerror or error}") from error


def _table(stream: IO[bytes], source: str, options: FileOptions, notes: Notes) -> Table:
    """Read a file in the format that its content shows, whatever its name."""
    stream.seek(0)
    head = stream.read(len(NPY))
    if head == NPY:
        return read_npy(stream, source, options.transpose, notes)
    if head.startswith(ZIP):
        from tbma_device.files._formats.workbook import read_workbook

        return read_workbook(stream, source, options, notes)
    text = Text(stream, source, options.encoding, notes)
    try:
        table = read_json(text, notes) if is_json(text) else read_labelled(text, options, notes)
    except RecursionError:
        raise FileError(f"{source} is nested too deeply to be a table") from None
    if table is None:
        return read_delimited(text, options, notes)
    if options.transpose:
        records, table = table, Table(source, table.detected, line_word=table.line_word)
        fill_transposed(table, rows_of(records), len(records.columns), options, notes)
    return table


def _labels(paths: list[Path]) -> list[str]:
    """Return short names that tell the files apart."""
    stems = [Path(path.stem).stem if path.suffix in _PACKED else path.stem for path in paths]
    for labels in (stems, [path.name for path in paths]):
        if len(set(labels)) == len(paths):
            return list(map(printable, labels))
    return [printable(str(path)) for path in paths]


def _devices(files: list[Contents], labels: list[str]) -> Devices:
    """Name the devices. One that a device column names is the same device in every file."""
    devices: Devices = {}
    names: dict[tuple[object, ...], str] = {}
    uses: Counter[str] = Counter()
    one_column = all(len(file.readings) == 1 for file in files)
    for number, (file, label) in enumerate(zip(files, labels, strict=True)):
        twins: Counter[tuple[str | None, str]] = Counter()
        for track in file.tracks:
            column = "" if one_column else track.column.name.casefold()
            twins[track.device, column] += 1
            key = (track.device or number, column, twins[track.device, column])
            if key not in names:
                owner = track.device or (label if len(files) > 1 else None)
                wanted = track.column.name
                if owner is not None:
                    wanted = owner if one_column else f"{owner}: {track.column.name}"
                name = wanted
                while name in devices:
                    uses[wanted] += 1
                    name = f"{wanted} ({uses[wanted] + 1})"
                names[key], devices[name] = name, []
            devices[names[key]].append((number, track))
    return devices
