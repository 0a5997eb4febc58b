"""Cells for CSV files that people open in a spreadsheet."""

from collections.abc import Mapping
from typing import Any


def cell(value: object) -> object:
    """Return `value` ready for `csv.writer`; text that would start a formula gets an apostrophe.

    >>> [cell(value) for value in ("=A1", "-5 cm", -5.0, True, None)]
    ["'=A1", "'-5 cm", -5.0, 'true', '']
    """
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value


def outcome_columns(
    summary: Mapping[str, Any], functions: Mapping[str, str], confident: bool
) -> dict[str, Any]:
    """Return a closed round's results by column, and if `confident` also how sure they are.

    `functions` holds each one's name in the summary, by the name that its columns get.
    """
    truth, confidence = summary["truth"], summary.get("confidence", {})
    columns = {"correct": truth["correct"]}
    if confident:
        columns["confidence"] = confidence.get("correct")
    for name, key in functions.items():
        columns[name] = summary["results"].get(key)
        columns[f"{name}_true"] = truth["results"].get(key)
        if confident:
            interval = confidence.get("intervals", {}).get(key)
            columns[f"{name}_low"], columns[f"{name}_high"] = interval or (None, None)
    return columns
