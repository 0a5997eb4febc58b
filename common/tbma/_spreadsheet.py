"""Cells for CSV files that people open in a spreadsheet."""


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
