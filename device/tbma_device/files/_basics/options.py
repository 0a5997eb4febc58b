"""What the user can say about a file."""

import codecs
import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from numbers import Integral

from tbma.errors import InvalidInputError
from tbma_device.files._basics.instants import DAY, HOUR, SECOND, named_zone
from tbma_device.files._basics.messages import quoted

_DURATIONS = {"ms": SECOND // 1000, "s": SECOND, "m": 60 * SECOND, "h": HOUR, "d": DAY}
_DURATIONS["min"] = _DURATIONS["m"]
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "none": ""}
_CHOICES = {
    "align": ("floor", "nearest"),
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "time_unit": ("s", "ms", "us", "ns", "excel"),
}


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """The file options of the command line. What is left unset is detected.

    A column is given by its name, a unique start of one, its position from 1, or `FIRST..LAST`.

    Attributes:
        columns: The readings; by default every numeric column.
        device_columns: The columns that together name the device of each row.
        time_columns: The columns that together give the time of each row.
        every: The length of a round, such as `30s`.
        align: How `every` rounds a time: `floor`, the default, or `nearest`.
        transpose: Whether the file has a row per device. Other options speak of the turned table.
        missing: Further words and numbers that stand for no reading.
        header: Whether a row names the columns.
        header_line: The line, from 1, that names the columns.
        short_rows: Whether a row with too few fields lacks its last ones, and so is sound.
        encoding: The encoding of text, such as `cp1250`.
        separator: What parts the fields: one character, `tab`, `space` or `none`.
        decimal: The decimal mark, `.` or `,`.
        sheet: A workbook's sheet, by its name or its position from 1.
        members: The parts to read: files in an archive, arrays in an npz or mat file, or JSON keys.
        feature: Which of the last axis, from 1, of an array (rounds, devices, features).
        date_order: The order of day, month and year: `dmy`, `mdy` or `ymd`.
        time_format: A `strptime` pattern for the time columns, joined by spaces.
        time_unit: For times that are numbers: `s`, `ms`, `us`, `ns` or `excel`.
        timezone: The zone of local times, such as `+01:00` or `Europe/Paris`.

    Raises:
        InvalidInputError: A value is not one of these, or two options cannot go together.
    """

    columns: Sequence[str] = ()
    device_columns: Sequence[str] = ()
    time_columns: Sequence[str] = ()
    every: str | None = None
    align: str | None = None
    transpose: bool = False
    missing: Sequence[str] = ()
    header: bool | None = None
    header_line: int | None = None
    short_rows: bool = False
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    members: Sequence[str] = ()
    feature: int | None = None
    date_order: str | None = None
    time_format: str | None = None
    time_unit: str | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        for name in ("columns", "device_columns", "time_columns", "missing", "members"):
            if isinstance(getattr(self, name), str):
                raise InvalidInputError(f"{name} takes a list of strings, not one string")
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise _refusal(name, " or ".join(map(repr, choices)), value)
        for name in ("every", "date_order", "time_format", "time_unit", "timezone"):
            if getattr(self, name) is not None and not self.time_columns:
                raise InvalidInputError(f"--{name.replace('_', '-')} needs --time-column")
        if self.align == "nearest" and self.every is None:
            raise InvalidInputError("--align nearest needs --every")
        if self.transpose and self.header_line is not None:
            raise InvalidInputError("--header-line cannot go with --transpose")
        if self.header_line is not None and (self.header_line < 1 or self.header is False):
            raise InvalidInputError("--header-line counts from 1 and cannot go with --no-header")
        if not (self.feature is None or (isinstance(self.feature, Integral) and self.feature > 0)):
            raise _refusal("feature", "a whole number from 1", self.feature)
        _check_encoding(self.encoding)
        _check_time_format(self.time_format)
        round_length(self)
        separator_of(self)
        zone_of(self)


def _refusal(field: str, takes: str, value: object) -> InvalidInputError:
    return InvalidInputError(f"--{field.replace('_', '-')} takes {takes}, not {quoted(str(value))}")


def _check_encoding(encoding: str | None) -> None:
    try:
        if encoding is not None:
            "a".encode(encoding)  # refuses the codecs that are not for text, such as base64
            codecs.getincrementaldecoder(encoding)
    except (LookupError, ValueError):
        raise _refusal("encoding", "a name such as utf-8, utf-16 or cp1252", encoding) from None


def _check_time_format(pattern: str | None) -> None:
    if pattern is not None:
        with contextlib.suppress(ValueError, re.error):
            whole = pattern if re.search("%[YyGcx]", pattern.replace("%%", "")) else f"%Y {pattern}"
            datetime.strptime(datetime(2001, 2, 3, tzinfo=UTC).strftime(whole), whole)
            if "%" in pattern:
                return
        raise _refusal("time_format", "a strptime pattern like '%d.%m.%Y %H:%M'", pattern)


def named_columns(options: FileOptions) -> list[str]:
    """Return all columns that the options name."""
    return [*options.columns, *options.device_columns, *options.time_columns]


def round_length(options: FileOptions) -> int | None:
    """Return `--every` in microseconds."""
    if options.every is None:
        return None
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?(ms|s|min|m|h|d|)", options.every.strip())
    if not match or not (length := round(float(match[1]) * _DURATIONS[match[2] or "s"])):
        raise _refusal("every", "a length such as 500ms, 30s, 5min, 1h or 1d", options.every)
    if length > 36_600 * DAY:
        raise InvalidInputError("--every takes at most 100 years")
    return length


def separator_of(options: FileOptions) -> str | None:
    """Return `--separator` as one character, or as "" for a file with one column."""
    if options.separator is None:
        return None
    separator = _SEPARATORS.get(options.separator.lower(), options.separator)
    if len(separator) > 1 or separator.isalnum() or separator in ('"', "\r", "\n", "\0"):
        raise _refusal("separator", "one punctuation mark, tab, space or none", options.separator)
    return separator


def zone_of(options: FileOptions) -> tzinfo | None:
    """Return `--timezone` as a zone."""
    if options.timezone is None:
        return None
    if (zone := named_zone(options.timezone)) is None:
        raise _refusal("timezone", "UTC, or a zone like +01:00 or Europe/Paris", options.timezone)
    return zone
