"""Rows from anywhere as one table: a sweep's, a DataFrame's, a CSV reader's or plain dicts."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from tbma._common.spreadsheet import cell
from tbma._internals import shown
from tbma.errors import InvalidInputError
from tbma_lab.sweep._rows import Row

Cells = dict[str, Any]
"""A row by column. A cell is a float or text, and an empty one is left out."""

COLUMNS = tuple(field.name for field in dataclasses.fields(Row))
ENERGY_AXES = ("transmit_snr_db", "transmit_energy")
_TEXT = ("scheme", "detector", "metric", "effects", "readings", "fading", "power_control")
_NUMBERS = (
    *("value", "ci_low", "ci_high", "theory", "devices", "bins", "snr_db", "faulty", "antennas"),
    *("transmit_energy", "fading_threshold", "csi_error", "phase_error_deg", "frequency_offset"),
)
_EMPTY = ("", "None", "nan", "<NA>", "NaT")


def as_table(given: Any) -> list[Cells]:
    """Return the rows, if each has a scheme, a metric and a value, which may be empty."""
    try:
        records = given.to_dict("records") if hasattr(given, "columns") else given
        rows = [dataclasses.asdict(row) if isinstance(row, Row) else dict(row) for row in records]
    except (TypeError, ValueError):
        raise InvalidInputError(
            f"plot takes a list of rows or dicts, or a DataFrame, not {shown(given)}"
        ) from None
    if not rows:
        raise InvalidInputError("there are no rows to plot")
    return [_cells(row, number) for number, row in enumerate(rows, 1)]


def _cells(row: Mapping[Any, Any], number: int) -> Cells:
    texts = {str(column): str(value) for column, value in row.items()}
    cells = {column: _parsed(column, text) for column, text in texts.items() if text not in _EMPTY}
    if not ("scheme" in cells and "metric" in cells and "value" in row):
        raise InvalidInputError(
            f"rows need a scheme, a metric and a value, but row {number} has {shown([*cells])}"
        )
    for column in _NUMBERS:
        text = cells.get(column)
        if isinstance(text, str):
            raise InvalidInputError(f"row {number}: {shown(text)} in {column!a} is not a number")
    return cells


def _parsed(column: str, text: str) -> float | str:
    if cell(text[1:]) == text:  # our CSV files put an apostrophe before what looks like a formula
        return text[1:]
    try:
        return text if column in _TEXT else float(text)
    except ValueError:
        return text
