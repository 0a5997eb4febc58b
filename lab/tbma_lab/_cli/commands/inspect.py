"""`tbma inspect`: how files are read."""

import dataclasses
import json
import sys
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from tbma_lab._cli.file_options import FileFlags

if TYPE_CHECKING:
    from tbma_device.files import Inspection


def command(
    files: Annotated[list[Path], Argument(help="Text, JSON, xlsx, mat or NumPy; packed or not.")],
    file_flags: FileFlags,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show how sensor files are read."""
    from tbma_device.files import inspect_files

    inspection = inspect_files(files, file_flags.options())
    if as_json:
        print(json.dumps(dataclasses.asdict(inspection), indent=2))
        return
    encoding = sys.stdout.encoding or "utf-8"
    for line in (*_forms(inspection), *_devices(inspection)):
        print(line.encode(encoding, "backslashreplace").decode(encoding))


def _forms(inspection: "Inspection") -> Iterator[str]:
    """Describe the files, once for all that have the same form."""
    groups: dict[tuple[tuple[str, str], ...], list[str]] = {}
    for file in inspection.files:
        form = tuple(item for item in file.items() if item[0] != "file")
        groups.setdefault(form, []).append(file["file"])
    for form, names in groups.items():
        yield names[0] + (f" and {len(names) - 1} more" if len(names) > 1 else "")
        yield from (f"  {key:<10} {value}" for key, value in form)
        yield ""


def _devices(inspection: "Inspection") -> Iterator[str]:
    rows = [("device", "valid", "missing", "min", "max", "first")]
    for device in inspection.devices:
        low, high = (_number(value) for value in (device.min, device.max))
        first = ", ".join(map(_number, device.first))
        rows.append((device.name, str(device.valid), str(device.missing), low, high, first))
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    for name, *numbers, first in rows:
        aligned = [cell.rjust(width) for cell, width in zip(numbers, widths[1:], strict=False)]
        yield "  ".join([name + " " * (widths[0] - _width(name)), *aligned, first]).rstrip()
    span = f", {inspection.first_time} to {inspection.last_time}" if inspection.first_time else ""
    yield ""
    yield f"{_count(len(inspection.devices), 'device')}, {_count(inspection.rounds, 'round')}{span}"


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.8g}"


def _count(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _width(text: str) -> int:
    """Return the columns that `text` takes on a terminal."""
    return sum(2 if unicodedata.east_asian_width(each) in "WF" else 1 for each in text)
