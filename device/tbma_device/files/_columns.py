"""Finding the columns that the user names."""

from collections.abc import Callable, Sequence

from tbma.errors import FileError
from tbma_device.files._basics.messages import Notes, listed, printable, quoted
from tbma_device.files._basics.table import Column, Table


def select(table: Table, wanted: Sequence[str], option: str, notes: Notes) -> list[Column]:
    """Return the columns for the values of `option`, in the order given and each once."""
    positions: list[int] = []
    for text in map(printable, wanted):
        first, dots, last = text.partition("..")
        if dots and first and last and not _matches(table, text):
            start, end = (_find(table, end.strip(), option, notes) for end in (first, last))
            if start > end:
                raise FileError(
                    f"{table.source}: column {quoted(first)} comes after {quoted(last)}; "
                    f"give {option} FIRST..LAST"
                )
            positions += range(start, end + 1)
        else:
            positions.append(_find(table, text, option, notes))
    return [table.columns[position] for position in dict.fromkeys(positions)]


def _matches(table: Table, text: str) -> list[int]:
    """Return the columns that `text` names in the strictest way that it names any."""
    folded = text.casefold()
    tests: list[Callable[[str], bool]] = [
        lambda name: name == text,
        lambda name: name.casefold() == folded,
    ]
    if text and not text.isdecimal():
        tests += [
            lambda name: "#" + name.casefold() == folded,
            lambda name: name.casefold().startswith(folded),
            lambda name: name.casefold().endswith("." + folded),  # the last part of a nested key
        ]
    for test in tests:
        if found := [at for at, column in enumerate(table.columns) if test(column.name)]:
            return found
    return []


def _find(table: Table, text: str, option: str, notes: Notes) -> int:
    names = [column.name for column in table.columns]
    found = _matches(table, text)
    position = int(text) if text.isdecimal() and len(text) < 10 else 0
    is_position = 1 <= position <= len(names)
    if len(found) > 1:
        choices = ", ".join(f"{at + 1} ({quoted(names[at])})" for at in found[:6])
        raise FileError(
            f"{table.source}: {quoted(text)} fits columns {choices}; "
            f"give {option} more of the name, or a position"
        )
    if found and is_position and found[0] != position - 1:
        notes.warn(
            "column names",
            f"{table.source}: {option} {text} is taken as the name of column {found[0] + 1}; "
            f"for the position, write 0{text}",
        )
    if found or is_position:
        return found[0] if found else position - 1
    if table.detected.get("header") == "none":
        way_out = f"it has no header, so give {option} a position from 1 to {len(names)}"
    else:
        way_out = f"{option} takes a position up to {len(names)} or one of {listed(names, 30)}"
    raise FileError(f"{table.source} has no column {quoted(text)}; {way_out}")
