"""`tbma inspect`: how files are read."""

import dataclasses
import json
import sys
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from tbma_lab._cli.file_options import FileFlags, expanded

if TYPE_CHECKING:
    from tbma_device.files import Inspection


def command(
    files: Annotated[list[Path], Argument(help="Text, JSON, xlsx, mat or NumPy; packed or not.")],
    file_flags: FileFlags,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show how sensor files are read.

    The manual has the usual cases. These are the rarer ones.

    Text: A `sep=` line and R's row names are understood. A serial monitor's `10:15:01.123 ->` is
    a column of its own. An optional last field, such as a comment, may be left out of a row. A
    line may have 1,048,576 characters, and a field 131,072 unless spaces part the fields.

    Labelled values: A line may also be a `topic` and a JSON record. A time at its start is the
    column `time`. Successive lines form one row until the names start over.

    Totals: An unlabelled last row that sums at least four readings draws a warning. It is skipped
    if all its numbers are sums and no other row has an empty first cell.

    JSON: Records that are filed under names get the column `key`. If a record has its own list of
    timed readings, each of them becomes a row.

    Arrays: Single numbers and text are left out, unless --time-column or --device-column names
    the text. NumPy's records and a struct's sparse matrices are read if there is no plain array,
    or if --member names them. When columns are given by position, each matrix counts as a file.
    MATLAB's cell arrays, struct arrays and objects cannot be read. Rare damage to an uncompressed
    MATLAB file crashes SciPy's parser.

    Dates: Months may be named in English, German, French, Spanish, Italian, Portuguese or Dutch.
    20240325140500, 202403 and Chinese, Japanese and Korean dates are understood. A year of two
    digits lies between 1950 and 2049.

    A time in several columns: Name either a date column or the clock column beside it, and both
    are used, as is a column of AM and PM. If the clock is a number such as 930, name both. Names
    such as Day and Month settle the order of a date's parts, and a column named DOY (day of the
    year) may follow the year. A column of time zones is a further --time-column.

    A time for each device: In `time,A,time,B` a device takes the time to its left, and in
    `A,time,B,time` that to its right. In `timeA,timeB,A,B` it takes the time with its name, or
    else the first. In `time1,time2,A,B` the devices take the times in order.
    """
    from tbma_device.files import inspect_files

    inspection = inspect_files(expanded(files), file_flags.options())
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
