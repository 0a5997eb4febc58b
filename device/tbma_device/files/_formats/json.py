"""JSON Lines, and JSON documents that hold a list of records or lists of values."""

import contextlib
import json
import re
from array import array
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from tbma.errors import FileError
from tbma_device.files._basics.cells import Kind, kind_of
from tbma_device.files._basics.limits import (
    MAX_COLUMNS,
    MAX_DOCUMENT_BYTES,
    MAX_KEY_CHARACTERS,
    MEBIBYTE,
)
from tbma_device.files._basics.messages import Notes, counted, printable
from tbma_device.files._basics.names import time_word
from tbma_device.files._basics.table import JOINT, TYPED, Column, Table
from tbma_device.files._formats.text import Text

_START = re.compile(r'\s*(?:(?:\[\s*)*\{\s*["}]|\[\s*[-\d\[][^\n]*\][ \t]*(?:\n|$)|\[\s*\n)')
# Comments, or a Markdown fence, above a document; and the fence below it.
_WRAPPING = re.compile(r'\A(?:(?:(?:#|//|```).*)?\n)++(?=\[?\{"|[\[{] *\n)|\n```\s*\Z')
_BLOCK_RECORDS = 4096
_EPOCH_TIME = re.compile(r"\s?1\d{9}(?:\d{3})*(?:\.\d+)?").fullmatch
_decode = json.JSONDecoder(
    parse_float=TYPED.__add__, parse_int=TYPED.__add__, parse_constant=str, strict=False
).decode


def is_json(text: Text) -> bool:
    """Tell whether a file starts as JSON does, or has records after a few lines of log."""
    head = _unwrapped(next(text.blocks()))
    if _START.match(head) and not re.match(r"\s*\[\d+[-:/]\d", head):
        return True
    lines = [line for line in head.splitlines()[:200] if line.strip()]
    return sum(line.startswith('{"') for line in lines) * 2 >= len(lines) > 0


def _unwrapped(content: str) -> str:
    return _WRAPPING.sub(lambda found: "\n" * found[0].count("\n"), content)


def read_json(text: Text, notes: Notes) -> Table:
    """Return the table of a JSON file. Nested keys are joined with dots."""
    table = Table(text.source, {"format": "JSON Lines", "encoding": text.encoding})
    if _has_a_record_per_line(text):
        records = _lines(text)
    else:
        table.detected["format"], table.line_word = "JSON", "record"
        records = enumerate(_records(_document(text)), 1)
    fill_records(table, _unnested(records), "a JSON record", notes)
    return table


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
        if started and not line.isspace() and not line.startswith(("#", "//")):
            yield number, json_record(line)


def _document(text: Text) -> Any:
    if text.size > MAX_DOCUMENT_BYTES:
        raise FileError(
            f"{text.source} is a JSON document of more than {MAX_DOCUMENT_BYTES // MEBIBYTE} MiB; "
            "write it as JSON Lines, one record a line"
        )
    content = _unwrapped("".join(text.blocks()))
    try:
        try:
            return _decode(content)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return _decode("[" + re.sub(r"\}(\s*)\{(?=\s*\")", r"},\1{", content) + "]")
    except json.JSONDecodeError as error:
        raise FileError(
            f"{text.source}, line {error.lineno}, character {error.colno} is not valid JSON: "
            f"{error.msg.removesuffix(' at').lower()}"
        ) from None


def _records(document: Any) -> list[Any]:
    """Return the longest run of records in a document."""
    if isinstance(document, list):
        if all(isinstance(it, list) and all(isinstance(r, dict) for r in it) for it in document):
            return list(chain.from_iterable(document))
        return [it if isinstance(it, dict | list) else {"value": it} for it in document]
    lists = {key: value for key, value in document.items() if isinstance(value, list) and value}
    parts = {key: value for key, value in document.items() if isinstance(value, dict)}
    runs = list(map(_records, parts.values()))
    if len(parts) == len(document) > 1 and len(set(map(_keys, parts.values()))) * 2 <= len(parts):
        # Like records, each under its time or id.
        keyed = [{"key": key, **part} for key, part in parts.items()]
        if max(map(len, runs)) > len(parts):  # or a run of them under each sensor's name
            named = zip(parts, map(_objects, runs), strict=True)
            keyed = [{"key": key, **it} for key, run in named for it in run]
        runs.insert(0, keyed)
    if lists and not any(isinstance(value[0], dict | list) for value in lists.values()):
        runs.append(_transposed(lists))
    elif len(lists) > 1 and len({_keys(value[0]) for value in lists.values()}) == 1:
        # A list of like records under each sensor's name.
        runs.append([{"key": key, **it} for key, its in lists.items() for it in _objects(its)])
    else:
        runs += map(_records, lists.values())
    return max([[document], *runs], key=len)


def _unnested(records: Iterator[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
    """Give a row to each item of a record's own series, as in `{"id": ..., "samples": [...]}`."""
    head = list(islice(records, 20))
    path = next(filter(None, (_series_path(record) for _, record in head)), None)
    if not path:
        return chain(head, records)
    return ((number, row) for number, it in chain(head, records) for row in _spread(it, path))


def _series_path(record: Any) -> list[str]:
    """Return the keys that lead to a list of timed readings, or of the times of other lists."""
    for key, value in record.items() if isinstance(record, dict) else ():
        if isinstance(value, list) and value[1:] and _is_series(record, key):
            return [key]
        if path := _series_path(value[0] if isinstance(value, list) and value else value):
            return [key, *path]
    return []


def _abreast(record: dict[str, Any], key: str) -> dict[str, list[Any]]:
    """Return a list of records alone, and a list of times with the others of its length."""
    items = record[key]
    keys = record if items and isinstance(items[0], str) else [key]
    lists = ((it, record[it]) for it in keys if isinstance(record[it], list))
    return {name: it for name, it in lists if len(it) == len(items)}


def _spread(record: Any, path: list[str]) -> Iterator[Any]:
    key, *rest = path
    value = record.get(key) if isinstance(record, dict) else None
    if rest and isinstance(value, dict | list):
        parts = value if isinstance(value, list) else [value]
        yield from (record | {key: row} for part in parts for row in _spread(part, rest))
    elif isinstance(value, list):
        yield from (record | row for row in _transposed(_abreast(record, key)))
    else:
        yield record


def _is_series(record: dict[str, Any], key: str) -> bool:
    """Tell whether a list's first items differ in their times, and in no name."""
    value = record[key]
    if all(
        isinstance(it, str) and (kind_of(it) is Kind.TIME or _EPOCH_TIME(it)) for it in value[:2]
    ):
        return value[0] != value[1] and len(_abreast(record, key)) > 1
    if {*map(type, value[:2])} - {dict, list}:
        return False
    pairs = zip(_items(value[0]), _items(value[1]), strict=False)
    changed = {key: it for (key, it), (_, other) in pairs if isinstance(it, str) and it != other}
    kinds = list(map(kind_of, changed.values()))
    timed = any(time_word(key) or _EPOCH_TIME(it) for key, it in changed.items())
    return (timed or Kind.TIME in kinds) and Kind.TEXT not in kinds


def _transposed(lists: dict[str, list[Any]]) -> list[dict[str, Any]]:
    records: list[dict[str, Any]] = [{} for _ in range(max(map(len, lists.values())))]
    for key, values in lists.items():
        for record, value in zip(records, values, strict=False):
            record[key] = value
    return records


def _keys(record: Any) -> frozenset[str]:
    return frozenset(record if isinstance(record, dict) else ())


def _objects(values: list[Any]) -> list[dict[str, Any]]:
    return [it if isinstance(it, dict) else dict(_items(it)) for it in _records(values)]


def _items(value: Any) -> Any:
    if isinstance(value, dict):
        return value.items()
    return ((str(position), it) for position, it in enumerate(value, 1))


def fill_records(table: Table, records: Iterator[tuple[int, Any]], form: str, notes: Notes) -> None:
    """Give `table` a row for each numbered record, and a column for each key; `form` names one."""
    columns: dict[str, tuple[Column, array[int], list[str]]] = {}
    waiting: list[tuple[Column, list[str]]] = []

    def add(record: Any, prefix: str, row: int) -> None:
        for key, value in _items(record):
            key = prefix + key
            if len(key) > MAX_KEY_CHARACTERS or len(columns) > MAX_COLUMNS:
                raise FileError(
                    f"{table.place(row)} passes the limit of {MAX_COLUMNS:,} keys of "
                    f"{MAX_KEY_CHARACTERS:,} characters; put names in values, not in keys"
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
            column, rows, cells = columns[key]
            if rows and rows[-1] == row:  # "a.b" beside {"a": {"b": ...}}
                continue
            if not cells:
                waiting.append((column, cells))
            rows.append(row)
            cells.append(value.replace(JOINT, "\ufffd"))

    def pack() -> None:
        for column, cells in waiting:
            column.blocks.append(JOINT.join(cells))
            cells.clear()
        waiting.clear()

    for row, (number, record) in enumerate(records):
        table.lines.append(number)
        if isinstance(record, dict | list):
            add(record, "", row)
        else:
            table.broken[row] = ""
        if row % _BLOCK_RECORDS == 0:
            pack()
    pack()
    table.columns = [column for column, _, _ in columns.values()]
    if table.broken:
        notes.warn(
            "broken records",
            f"{table.place(next(iter(table.broken)))} is not {form}; "
            f"{counted(len(table.broken), f'such {table.line_word}')} counted as missing",
        )
