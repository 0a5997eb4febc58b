"""The file options that `device`, `replay`, `sweep` and `inspect` share."""

import dataclasses
import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    from tbma_device.files import FileOptions, Readings


@dataclasses.dataclass(frozen=True)
class FileFlags:
    """The fields of `tbma_device.files.FileOptions`."""

    column: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN",
            help="Readings: a name, a unique start of one, a position from 1, or FIRST..LAST. "
            "Repeatable. By default, every numeric column.",
        ),
    ] = None
    device_column: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Names each row's device. Repeatable.")
    ] = None
    time_column: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN",
            help="Equal times form a round. Repeatable, for a time in several columns.",
        ),
    ] = None
    every: Annotated[
        str | None, Option(metavar="LENGTH", help="Group times into rounds of 30s, 5min, 1h, ...")
    ] = None
    align: Annotated[
        str | None,
        Option(metavar="WAY", help="How --every rounds a time: floor (the default) or nearest."),
    ] = None
    transpose: Annotated[
        bool, Option("--transpose", help="The file has a row per device, a column per round.")
    ] = False
    missing: Annotated[
        list[str] | None,
        Option(metavar="VALUE", help="A word or number that means no reading. Repeatable."),
    ] = None
    header: Annotated[
        bool | None, Option("--header/--no-header", help="Whether a row names the columns.")
    ] = None
    header_line: Annotated[
        int | None,
        Option(
            metavar="LINE",
            help="The line, from 1, that names the columns. By default, it is looked for in the "
            "first 5,000 lines or 200,000 characters.",
        ),
    ] = None
    short_rows: Annotated[
        bool, Option("--short-rows", help="Rows with too few fields lack only their last ones.")
    ] = False
    encoding: Annotated[str | None, Option(metavar="NAME", help="Such as cp1250.")] = None
    separator: Annotated[
        str | None, Option(metavar="MARK", help="A character, or tab, space or none.")
    ] = None
    decimal: Annotated[
        str | None,
        Option(
            metavar="MARK",
            help="'.' or ','. If all cells of a column are like 1,234, the other columns or a "
            "semicolon separator decide. Failing that, 1.234 is a fraction and 1,234 is refused.",
        ),
    ] = None
    sheet: Annotated[
        str | None, Option(metavar="NAME", help="A workbook's sheet, by name or position.")
    ] = None
    member: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="The part to read: a file in a zip, an array in an npz or mat file, or a key in "
            "JSON. Repeatable, and may be a pattern such as '*.csv'.",
        ),
    ] = None
    feature: Annotated[
        int | None,
        Option(metavar="N", help="Which feature, from 1, of an array (rounds, devices, features)."),
    ] = None
    date_order: Annotated[str | None, Option(metavar="ORDER", help="dmy, mdy or ymd.")] = None
    time_format: Annotated[
        str | None,
        Option(
            metavar="PATTERN",
            help="A strptime pattern, such as '%d.%m.%Y %H:%M', for the time columns joined by "
            "spaces. Without a year, dates are in 2000.",
        ),
    ] = None
    time_unit: Annotated[
        str | None,
        Option(metavar="UNIT", help="For times that are numbers: s, ms, us, ns or excel."),
    ] = None
    timezone: Annotated[
        str | None,
        Option(
            metavar="ZONE",
            help="Of local times and of days: UTC, +01:00, Europe/Paris, ... The order of the rows "
            "then tells apart the two passes of the hour that repeats in autumn.",
        ),
    ] = None

    def options(self) -> "FileOptions":
        """Return the reader's options."""
        from tbma_device.files import FileOptions

        values = dataclasses.asdict(self)
        for name in ("column", "device_column", "time_column", "member"):
            values[f"{name}s"] = tuple(values.pop(name) or ())
        return FileOptions(**values | {"missing": tuple(self.missing or ())})

    def read(self, paths: Sequence[Path]) -> "Readings":
        """Return the readings in `paths`."""
        from tbma_device.files import read_files

        return read_files(expanded(paths), self.options())


def expanded(paths: Sequence[Path]) -> list[Path]:
    """Replace a pattern such as data/*.csv by its files, as no shell does on Windows."""
    found: list[Path] = []
    for path in paths:
        # Brackets are common in names, and mean nothing to the users of those shells.
        pattern = str(path).replace("[", "[[]")
        fitting = [] if os.path.lexists(path) else sorted(glob.glob(pattern))
        found += map(Path, fitting) if fitting else [path]
    return found
