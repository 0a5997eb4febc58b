"""General questions about what was read. Each answer is one line: the cause, and the way out.

A check is a function that yields its warnings. None changes a reading, and a clean file draws none.
"""

from collections.abc import Iterable
from itertools import islice

from tbma_device.files._basics.messages import Notes
from tbma_device.files._basics.options import FileOptions, round_length
from tbma_device.files._checks import clocks, columns, rounds
from tbma_device.files._checks.survey import Survey
from tbma_device.files._readings import Series
from tbma_device.files._rounds import Devices
from tbma_device.files._tracks import Contents


class Checks:
    """Asks the questions about one set of files, each as soon as it can be answered."""

    def __init__(self, options: FileOptions, notes: Notes) -> None:
        self._options, self._notes = options, notes
        self._surveys: list[Survey] = []
        self._merged = False

    def _warn(self, kind: str, messages: Iterable[str]) -> bool:
        found = list(messages)
        for message in found:
            self._notes.warn(kind, message)
        return bool(found)

    def of_columns(self, file: Contents, *, alone: bool) -> None:
        """Check a file while its text is at hand, and keep what compares it with others."""
        survey = Survey(file, self._options, alone=alone)
        self._surveys.append(survey)
        self._merged |= self._warn("devices in one", islice(columns.unused_names(survey), 1))
        self._warn("columns of times", columns.own_times(survey))
        self._warn("rows without a time", clocks.untimed_rows(file))
        if self._options.transpose:
            self._warn("rounds", columns.no_rounds(file.table))
        else:
            self._warn("rows of devices", columns.crosswise(survey))
        if not self._options.columns:
            self._warn("columns left out", columns.numbers_in_text(survey))
            self._warn("columns that are no sensor", columns.no_sensors(survey))
        if self._options.header is None and self._options.header_line is None:
            self._warn("headers", columns.names_from_remark(file.table))
        if self._options.decimal is None:
            self._warn("decimal marks", islice(columns.flags_as_decimals(file), 1))

    def of_clocks(self, devices: Devices, files: list[Contents]) -> None:
        """Check the times as they are written, before `--every` rounds them."""
        if not self._merged:  # or else that is the cause, and has been named
            self._warn("clocks", clocks.out_of_order(devices, files))
        if (length := round_length(self._options)) and self._options.align is None:
            self._warn("clocks", clocks.astride(files, length, self._options))

    def of_rounds(self, devices: Devices, series: list[Series], count: int) -> None:
        """Check that the devices belong together."""
        self._warn("units", rounds.mixed_units(self._surveys))
        self._warn("zones", rounds.unused_zones(self._surveys))
        if not self._warn("rounds", islice(rounds.unused_times(self._surveys), 1)):
            self._warn("rounds", rounds.lonely(devices, series, count, self._options))
