"""How files are read, for a person to check."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from tbma_device.files._basics.options import FileOptions
from tbma_device.files._read import DEFAULTS, load


@dataclass(frozen=True)
class Inspection:
    """What `tbma inspect` prints. Text from the files has its control characters spelled out."""

    @dataclass(frozen=True, slots=True)
    class Device:
        """One device: `valid` rounds have a reading, and `missing` ones are silent."""

        name: str
        valid: int
        missing: int
        first: Sequence[float]
        """The first three valid readings."""
        min: float | None
        max: float | None

    devices: Sequence[Device]
    rounds: int
    first_time: str | None
    last_time: str | None
    files: Sequence[Mapping[str, str]]
    """Each file's name under "file", then what was detected, in words for a person."""


def inspect_files(paths: Sequence[str | Path], options: FileOptions = DEFAULTS) -> Inspection:
    """Read files as `read_files` does and describe them, even if no reading is valid."""
    loaded = load(paths, options)
    devices = [
        Inspection.Device(
            name=series.name,
            valid=len(series.values),
            missing=loaded.rounds - len(series.values),
            first=list(series.values[:3]),
            min=min(series.values, default=None),
            max=max(series.values, default=None),
        )
        for series in loaded.series
    ]
    timeline = loaded.timeline if loaded.rounds else None
    first, last = (timeline.iso(0), timeline.iso(-1)) if timeline else (None, None)
    return Inspection(devices, loaded.rounds, first, last, loaded.files)
