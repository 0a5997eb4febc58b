"""Reading a set of files from start to end."""

import contextlib
import math
from collections import Counter
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import IO

from tbma.errors import FileError, InvalidInputError
from tbma_device.files import _checks
from tbma_device.files._basics.instants import share_scale
from tbma_device.files._basics.limits import MAX_DEPTH
from tbma_device.files._basics.messages import Notes, printable
from tbma_device.files._basics.names import words_of
from tbma_device.files._basics.options import FileOptions, named_columns
from tbma_device.files._basics.table import Table
from tbma_device.files._checks.survey import Survey
from tbma_device.files._formats.delimited import read_delimited
from tbma_device.files._formats.json import read_json
from tbma_device.files._formats.labelled import read_labelled
from tbma_device.files._formats.packing import Unpacker
from tbma_device.files._formats.parts import check_together
from tbma_device.files._formats.text import Text
from tbma_device.files._readings import Inspection, Readings
from tbma_device.files._rounds import Devices, by_time, series_of
from tbma_device.files._tracks import Contents, read_contents

_DEFAULTS = FileOptions()
_PACKED = (".gz", ".bz2", ".xz")


def read_files(paths: Sequence[str | Path], options: FileOptions = _DEFAULTS) -> Readings:
    """Read sensor files into one reading for each device and round.

    Args:
        paths: The files. Each selected column of each is a device, or each name in a device column.
        options: What to read, and what cannot be detected.

    Returns:
        The readings, of which at least one is valid.

    Raises:
        FileError: A file cannot be read, can be read in two ways, or no reading is valid.
        InvalidInputError: `paths` is not a list of at least one path.
    """
    readings, tables = _load(paths, options)
    if math.isnan(readings.low):
        others = f" or the {len(tables) - 1} other files" if tables[1:] else ""
        raise FileError(f"no valid reading in {tables[0].source}{others}; see `tbma inspect`")
    return readings


def inspect_files(paths: Sequence[str | Path], options: FileOptions = _DEFAULTS) -> Inspection:
    """Describe how files are read. Errors are those of `read_files`, but no reading need be valid.

    Args:
        paths: The files.
        options: As for `read_files`.

    Returns:
        What `tbma inspect` prints.
    """
    readings, tables = _load(paths, options)
    devices = []
    for series in readings._series:
        valid, first = len(series.values), list(series.values[:3])
        low, high = min(series.values, default=None), max(series.values, default=None)
        missing = readings.rounds - valid
        devices.append(Inspection.Device(series.name, valid, missing, first, low, high))
    start, end = (readings.time(0), readings.time(-1)) if readings.rounds else (None, None)
    forms = [{"file": table.source, **table.detected} for table in tables]
    return Inspection(devices, readings.rounds, start, end, forms)


def _load(paths: Sequence[str | Path], options: FileOptions) -> tuple[Readings, list[Table]]:
    """Read files, whether or not they hold a valid reading."""
    given = [] if isinstance(paths, str | PathLike) or hasattr(paths, "columns") else list(paths)
    if not given or not all(isinstance(path, str | PathLike) for path in given):
        raise InvalidInputError(
            "give a list of at least one file; a DataFrame or an array needs no reading, "
            "so pass the table to `replay` or `sweep`"
        )
    notes = Notes()
    surveys = [it for path in given for it in _read(Path(path), options, notes, len(given) == 1)]
    files = [survey.file for survey in surveys]
    devices = _devices(files, _labels([Path(file.table.source) for file in files]))
    timeline, round_of_row = None, list[Sequence[int]]()
    rounds = max([0, *(sum(track.length for _, track in own) for own in devices.values())])
    if times := [file.times for file in files if file.times]:
        share_scale(times)
        notes.warn(*_checks.of_clocks(devices, surveys, options))
        timeline, round_of_row = by_time(times, options)
        rounds = len(timeline.values)
    if options.every:
        notes.tell("a device with several readings in a round sends their mean")
    series = [series_of(name, tracks, round_of_row) for name, tracks in devices.items()]
    notes.warn(*_checks.of_rounds(devices, surveys, series))
    notes.close()
    return Readings(series, rounds, timeline), [file.table for file in files]


def _read(path: Path, options: FileOptions, notes: Notes, alone: bool) -> list[Survey]:
    """Read and check one file, or each file in an archive."""
    source, surveys = printable(str(path)), []
    with contextlib.ExitStack() as stack:
        unpacker = Unpacker(source, stack)
        try:
            for file, stream, form in unpacker.files(path, Table(source, options, notes)):
                notes.source = file.source
                for table in _tables(file, stream, form, unpacker):
                    survey = Survey(read_contents(table), alone=alone and table.source == source)
                    notes.warn(*_checks.of_columns(survey))
                    survey.file.drop_text()
                    surveys.append(survey)
        except OSError as error:
            raise FileError(f"cannot read {source}: {error.strerror or error}") from error
        except RecursionError:
            fault = f"is nested too deeply to be a table; the limit is {MAX_DEPTH} levels"
            raise FileError(f"{notes.source} {fault}") from None
        except FileError as error:
            raise FileError(f"{error}{unpacker.way_out}") from error.__cause__
    if not (options.members or named_columns(options)):
        _check_archive(source, surveys, notes)
    return surveys


def _check_archive(source: str, surveys: list[Survey], notes: Notes) -> None:
    """Refuse, or warn of, a much shorter table, unless all are logs or have like columns."""
    files = {it.table.source.removeprefix(f"{source}/"): it.file for it in surveys}
    shapes = {name: (len(file.table.lines), len(file.readings)) for name, file in files.items()}
    lengths, widths = zip(*shapes.values(), strict=True)
    headers = {tuple(column.name for column in it.table.columns) for it in surveys}
    square = min(lengths) == max(widths) > 2  # as an adjacency matrix is
    unlike = square or (len(headers) > 1 and max(map(len, headers)) > 1)
    if unlike and min(lengths) < 0.75 * max(lengths) and not all(it.is_log for it in surveys):
        check_together(Table(source, _DEFAULTS, notes), shapes)


def _tables(table: Table, stream: IO[bytes], form: str, unpacker: Unpacker) -> list[Table]:
    """Read a file in the format that its content shows, whatever its name."""
    if form not in ("text", "xlsx"):
        from tbma_device.files._formats.arrays import read_arrays

        return read_arrays(stream, table, form, unpacker)
    if form == "xlsx":
        from tbma_device.files._formats.workbook import read_workbook

        read_workbook(stream, table)
    elif not (read_json(text := Text(stream, table), table) or read_labelled(text, table)):
        read_delimited(text, table)
    if table.detected["format"] != "JSON" and (table.options.members or table.options.feature):
        raise FileError(f"{table.source} is one table, with no parts for --member or --feature")
    return [table]


def _labels(paths: list[Path]) -> list[str]:
    """Return short names that tell the files apart."""
    stems = [Path(path.stem).stem if path.suffix in _PACKED else path.stem for path in paths]
    for labels in (stems, [path.name for path in paths]):
        if len(set(labels)) == len(paths):
            return labels
    return list(map(str, paths))


def _devices(files: list[Contents], labels: list[str]) -> Devices:
    """Name the devices. One that a device column names is the same device in every file."""
    devices: Devices = {}
    names: dict[tuple[object, ...], str] = {}
    uses: Counter[str] = Counter()
    one_column = all(len(file.readings) == 1 for file in files)
    headers = {file.readings[0].name for file in files if not file.table.options.columns}
    telling = len(headers) == len(files) and all(file.table.heading for file in files)
    for number, (file, label) in enumerate(zip(files, labels, strict=True)):
        twins: Counter[tuple[str | None, str]] = Counter()
        shorter, longer = sorted(map(words_of, [label, file.readings[0].name]), key=len)
        echoes = shorter <= longer  # as "Hall (°C)" does in hall.csv
        for track in file.tracks:
            own = track.column.name
            column = "" if one_column else own.casefold()
            twins[track.device, column] += 1
            key = (track.device or number, column, twins[track.device, column])
            if key not in names:
                owner = track.device or (label if len(files) > 1 else None)
                enough = owner and one_column and (track.device or echoes or not telling)
                name = wanted = ": ".join(filter(None, [owner, None if enough else own]))
                while name in devices:
                    uses[wanted] += 1
                    name = f"{wanted} ({uses[wanted] + 1})"
                names[key], devices[name] = name, []
            devices[names[key]].append((number, track))
    return devices
