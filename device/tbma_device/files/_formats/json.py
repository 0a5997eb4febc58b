"""JSON Lines, and JSON documents that hold a list of records or lists of values."""

import contextlib
import dataclasses
import json
import re
from array import array
from collections.abc import Iterator
from itertools import accumulate, chain, groupby, islice
from typing import Any

from tbma.errors import FileError
from tbma_device.files._basics import limits
from tbma_device.files._basics.messages import counted, printable
from tbma_device.files._basics.table import JOINT, TYPED, Column, Table
from tbma_device.files._formats.json_parts import chosen
from tbma_device.files._formats.json_records import items_of, records_in, unnested
from tbma_device.files._formats.text import Text
from tbma_device.files._layout.layout import Layout
from tbma_device.files._layout.rows import fill_table

_START = re.compile(r'\s*(?:(?:\[\s*)*\{\s*["}]|\[\s*[-\d\[][^\n]*\][ \t]*(?:\n|$)|\[\s*\n)')
# Comments, or a Markdown fence, above a document; and the fence below it.
_WRAPPING = re.compile(r'\A(?:(?:(?:#|//|```).*)?\n)++(?=\[?\{"|[\[{] *\n)|\n```\s*\Z')
_BLOCK_RECORDS = 4096
_NO_BRACKET = re.compile(r'(?:"(?:[^"\\]++|\\.)*+"?|[^][{}"]++)++')  # strings, and other text
_DECODER = json.JSONDecoder(
    parse_float=TYPED.__add__, parse_int=TYPED.__add__, parse_constant=str, strict=False
)


def _decode(content: str) -> Any:
    """Parse JSON within our limit on nesting, because the parser's own depends on the Python."""
    many = content.count("[") + content.count("{") > limits.MAX_DEPTH
    if many and re.match(r"\s*[\[{]", content):
        steps = (1 if it in "[{" else -1 for it in _NO_BRACKET.sub("", content))
        if max(accumulate(steps), default=0) > limits.MAX_DEPTH:
            raise RecursionError
    return _DECODER.decode(content)


def _is_json(text: Text) -> bool:
    """Tell whether a file starts as JSON does, or has records after a few lines of log."""
    head = _unwrapped(next(text.blocks()))
    if _START.match(head) and not re.match(r"\s*\[\d+[-:/]\d", head):
        return True
    lines = [line for line in head.splitlines()[:200] if line.strip()]
    return sum(line.startswith('{"') for line in lines) * 2 >= len(lines) > 0


def _unwrapped(content: str) -> str:
    return _WRAPPING.sub(lambda found: "\n" * found[0].count("\n"), content)


def read_json(text: Text, table: Table) -> bool:
    """Fill `table` from JSON, with nested keys joined by dots; tell whether the text is JSON."""
    if not _is_json(text):
        return False
    table.detected = {"format": "JSON Lines", "encoding": text.encoding}
    if _has_a_record_per_line(text):
        records = _lines(text)
    else:
        table.detected["format"], table.line_word = "JSON", "record"
        records = enumerate(records_in(chosen(_document(text), table)), 1)
    fill_records(table, unnested(records), "a JSON record")
    return True


def _has_a_record_per_line(text: Text) -> bool:
    start = _unwrapped("".join(islice(text.blocks(), 17))).lstrip()
    lines = [line for line in start.split("\n", 200)[:200] if line.strip()]
    if len(lines) < 2 or lines[0].strip() == "{" or lines[0].rstrip().endswith("["):
        return False
    if lines[0].startswith("[") and _START.match(lines[0]):
        return json_record(lines[0]) is not None
    return any(line.startswith("{") and json_record(line) is not None for line in lines)


def json_record(line: str) -> Any:
    """Return the value on a line, or None if it is not JSON."""
    with contextlib.suppress(ValueError):
        return _decode(line)
    with contextlib.suppress(ValueError):
        return _decode(re.sub(r",(\s*\})?\s*$", r"\1", line))  # a comma too many
    return None


def _lines(text: Text) -> Iterator[tuple[int, Any]]:
    started = False
    for number, line in enumerate(text.lines(), 1):
        started = started or bool(_START.match(line)) or line.startswith("{")
        if started and not line.isspace() and not line.startswith(("#", "//", "```")):
            yield number, json_record(line)


def _document(text: Text) -> Any:
    if text.size > limits.MAX_DOCUMENT_BYTES:
        most = limits.MAX_DOCUMENT_BYTES // limits.MEBIBYTE
        raise FileError(f"{text.source} is JSON of more than {most} MiB; write it as JSON Lines")
    content = _unwrapped("".join(text.blocks()))
    try:
        try:
            return _decode(content)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return _decode("[" + re.sub(r"\}(\s*)\{(?=\s*\")", r"},\1{", content) + "]")
    except json.JSONDecodeError as error:
        place = f"{text.source}, line {error.lineno}, character {error.colno}"
        raise FileError(f"{place} is not valid JSON: {error.msg.removesuffix(' at')}") from None


def fill_records(table: Table, records: Iterator[tuple[int, Any]], form: str) -> None:
    """Give `table` a row for each numbered record, and a column for each key; `form` names one."""
    columns: dict[str, tuple[Column, array[int], list[str]]] = {}

    def add(record: Any, prefix: str, row: int) -> None:
        for key, value in items_of(record):
            key = prefix + key
            if len(key) > limits.MAX_KEY_CHARACTERS or len(columns) > limits.MAX_COLUMNS:
                raise FileError(
                    f"{table.place(row)} passes the limit of {limits.MAX_COLUMNS:,} keys of "
                    f"{limits.MAX_KEY_CHARACTERS:,} characters; put names in values, not in keys"
                )
            if type(value) is str and "{" in value:  # a payload that is JSON itself
                value = json_record(value) or value
            if type(value) is not str:
                if isinstance(value, dict | list):
                    add(value, key + ".", row)
                    continue
                value = "" if value is None else str(value).lower()
            if key not in columns:
                rows = array("i")
                columns[key] = Column(printable(key), rows), rows, []
            _, rows, cells = columns[key]
            if rows and rows[-1] == row:  # "a.b" beside {"a": {"b": ...}}
                continue
            rows.append(row)
            cells.append(value.replace(JOINT, "\ufffd"))

    for _, block in groupby(enumerate(records), lambda numbered: numbered[0] // _BLOCK_RECORDS):
        for row, (number, record) in block:
            table.lines.append(number)
            if isinstance(record, dict | list):
                add(record, "", row)
            else:
                table.broken[row] = ""
        for column, _, cells in columns.values():
            column.blocks += [JOINT.join(cells)] if cells else []
            cells.clear()
    table.columns = [column for column, _, _ in columns.values()]
    if table.broken:
        place, count = table.place(min(table.broken)), len(table.broken)
        table.notes.warn(f"{place} is not {form}; {counted(count, 'such row')} counted as missing")
    if table.options.transpose:
        _turn(table)


def _turn(table: Table) -> None:
    """Turn a table of records, with the numbered keys last."""
    columns = sorted(table.columns, key=lambda column: bool(re.search(r"\d", column.name)))
    records = dataclasses.replace(table)
    cells = map(list, zip(*map(records.aligned, columns), strict=True))
    rows = chain([(0, [it.name for it in columns])], zip(records.lines, cells, strict=True))
    table.lines, table.broken = array("i"), {}
    fill_table(table, rows, Layout(len(columns), {}, []))
