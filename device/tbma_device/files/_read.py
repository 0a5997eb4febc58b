"""Reading a set of files from start to end."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tbma.errors import FileError, InvalidInputError
from tbma_device.files._basics.messages import Notes, printable
from tbma_device.files._basics.options import FileOptions
from tbma_device.files._basics.table import Table
from tbma_device.files._formats.delimited import read_delimited
from tbma_device.files._formats.json import is_json, read_json
from tbma_device.files._formats.labelled import is_labelled, read_labelled
from tbma_device.files._formats.text import Text, opened
from tbma_device.files._readings import Readings, Series, Timeline
from tbma_device.files._rounds import Devices, by_order, by_time
from tbma_device.files._tracks import Contents, read_contents

DEFAULTS = FileOptions()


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
        others = f" or the {len(paths) - 1} other files" if len(paths) > 1 else ""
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
    files = [read_contents(_table(Path(path), options, notes), options, notes) for path in paths]
    devices = _devices(files, _labels([Path(path) for path in paths]))
    timeline = None
    if options.time_columns:
        times = [file.times for file in files if file.times]
        series, timeline = by_time(devices, times, options, notes)
        rounds = len(timeline.times)
    else:
        series, rounds = by_order(devices)
    notes.close()
    forms = [
        {"file": printable(str(path)), **file.detected}
        for path, file in zip(paths, files, strict=True)
    ]
    return Loaded(forms, series, rounds, timeline)


def _table(path: Path, options: FileOptions, notes: Notes) -> Table:
    """Read a file in the format that its content shows, whatever its name."""
    source = printable(str(path))
    with opened(path, source) as stream:
        if stream.read(4) == b"PK\x03\x04":
            from tbma_device.files._formats.workbook import read_workbook

            return read_workbook(stream, source, options, notes)
        text = Text(stream, source, options.encoding, notes)
        try:
            if is_json(text):
                return read_json(text, notes)
            if options.separator is None and options.header_line is None and is_labelled(text):
                return read_labelled(text, notes)
        except RecursionError:
            raise FileError(f"{source} is nested too deeply to be a table") from None
        return read_delimited(text, options, notes)


def _labels(paths: list[Path]) -> list[str]:
    """Return short names that tell the files apart."""
    for labels in ([path.stem for path in paths], [path.name for path in paths]):
        if len(set(labels)) == len(paths):
            return list(map(printable, labels))
    return [printable(str(path)) for path in paths]


def _devices(files: list[Contents], labels: list[str]) -> Devices:
    """Name the devices. One that a device column names is the same device in every file."""
    devices: Devices = {}
    names: dict[tuple[object, ...], str] = {}
    uses: Counter[str] = Counter()
    one_column = all(file.one_column for file in files)
    for number, (file, label) in enumerate(zip(files, labels, strict=True)):
        twins: Counter[tuple[str | None, str]] = Counter()
        for track in file.tracks:
            column = "" if one_column else track.column.casefold()
            twins[track.device, column] += 1
            key = (track.device or number, column, twins[track.device, column])
            if key not in names:
                owner = track.device or (label if len(files) > 1 else None)
                wanted = track.column
                if owner is not None:
                    wanted = owner if one_column else f"{owner}: {track.column}"
                name = wanted
                while name in devices:
                    uses[wanted] += 1
                    name = f"{wanted} ({uses[wanted] + 1})"
                names[key], devices[name] = name, []
            devices[names[key]].append((number, track))
    return devices
