"""General questions about what was read. Each answer is one line: the cause, and the way out.

A check is a function that yields its warnings. None changes a reading, and a clean file draws none.
"""

from collections.abc import Iterator
from itertools import islice

from tbma_device.files._basics.options import FileOptions, round_length
from tbma_device.files._checks import columns, rounds
from tbma_device.files._checks.survey import Survey
from tbma_device.files._readings import Series
from tbma_device.files._rounds import Devices


def of_columns(survey: Survey) -> Iterator[str]:
    """Check a file while its text is at hand."""
    options = survey.table.options
    for warning in islice(columns.unused_names(survey), 1):
        survey.merges_devices = True
        yield warning
    yield from columns.own_times(survey)
    yield from rounds.untimed_rows(survey.file)
    yield from columns.no_rounds(survey.table) if options.transpose else columns.crosswise(survey)
    if not options.columns:
        yield from columns.numbers_in_text(survey)
        yield from columns.no_sensors(survey)
    if options.header is None and options.header_line is None:
        yield from columns.names_from_remark(survey.table)
    if options.decimal is None:
        yield from islice(columns.flags_as_decimals(survey.file), 1)


def of_clocks(devices: Devices, surveys: list[Survey], options: FileOptions) -> Iterator[str]:
    """Check the times as they are written, before `--every` rounds them."""
    files = [survey.file for survey in surveys]
    if not any(survey.merges_devices for survey in surveys):  # or else that is the cause
        yield from rounds.out_of_order(devices, files)
    if (length := round_length(options)) and options.align is None:
        yield from rounds.astride(files, length, options)


def of_rounds(devices: Devices, surveys: list[Survey], series: list[Series]) -> Iterator[str]:
    """Check that the devices belong together."""
    yield from rounds.respelled(devices)
    yield from rounds.mixed_units(surveys)
    yield from rounds.unused_zones(surveys)
    by_order = list(islice(rounds.unused_times(surveys), 1))
    yield from by_order or rounds.lonely(devices, series, surveys[0].table.options)
