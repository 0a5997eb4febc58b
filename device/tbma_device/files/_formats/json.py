"""JSON Lines, and JSON documents that hold a list of records or lists of values."""

import contextlib
import dataclasses
import json
import re
from array import array
from collections.abc import Iterator
from itertools import chain, groupby, islice
from typing import Any

from tbma.errors import FileError
from tbma_device.files._basics import limits
from tbma_device.files._basics.cells import Kind, kind_of
from tbma_device.files._basics.messages import counted, listed, printable
from tbma_device.files._basics.names import time_word
from tbma_device.files._basics.table import JOINT, TYPED, Column, Table
from tbma_device.files._formats import parts
from tbma_device.files._formats.packing import damage_reported
from tbma_device.files._formats.text import Text
from tbma_device.files._layout.layout import Layout
from tbma_device.files._layout.rows import fill_table

_START = re.compile(r'\s*(?:(?:\[\s*)*\{\s*["}]|\[\s*[-\d\[][^\n]*\][ \t]*(?:\n|$)|\[\s*\n)')
# Comments, or a Markdown fence, above a document; and the fence below it.
_WRAPPING = re.compile(r'\A(?:(?:(?:#|//|```).*)?\n)++(?=\[?\{"|[\[{] *\n)|\n```\s*\Z')
_BLOCK_RECORDS = 4096
_EPOCH_TIME = re.compile(r"\s?1\d{9}(?:\d{3})*(?:\.\d+)?").fullmatch
_decode = json.JSONDecoder(
    parse_float=TYPED.__add__, parse_int=TYPED.__add__, parse_constant=str, strict=False
).decode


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
        records = enumerate(_records(_chosen(_document(text), table)), 1)
    fill_records(table, _unnested(records), "a JSON record")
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


def _chosen(document: Any, table: Table) -> Any:
    """Return what `--member` and `--feature` leave of a document, if that can be one table."""
    options, found = table.options, dict(_parts(document))
    shapes = {name: _shape(part) or "(object)" for name, part in found.items()}
    if names := _with_times(parts.chosen(table.source, shapes, options.members), found, table):
        document = {name: found[name] for name in names}
    lists = {name: part for name, part in _parts(document) if _shape(part)}
    bare = {name: _shape(part) for name, part in lists.items() if not _keys(_first(part))}
    stacked = options.transpose or (options.device_columns and len({*map(len, lists.values())}) > 1)
    abreast = len(names) > 1 and list(bare) == names and not stacked
    if lists and not abreast:
        _check_rivals(lists, table)
    if options.feature or not options.columns:
        for name, index in parts.features(table, bare).items():
            with damage_reported(table.source, "has lists of several shapes"):
                lists[name][:] = [[cell and cell[index] for cell in row] for row in lists[name]]
    return _transposed(lists) if abreast else document


def _with_times(names: list[str], found: dict[str, Any], table: Table) -> list[str]:
    """Add a list that is named as time column to the chosen lists, or else to the matrices."""
    bare = {name: _shape(it) for name, it in found.items() if _shape(it) and not _keys(_first(it))}
    times = [name for name in table.options.time_columns if len(bare.get(name, ())) == 1]
    if not times or table.options.transpose or not bare.keys() >= set(names):
        return names
    as_long = [name for name in bare if bare[name][0] == bare[times[0]][0]]
    if not names and any(bare[name][1:] for name in as_long):
        names = [name for name in bare if name in as_long or bare[name][1:]]
        parts.check_together(table, {name: bare[name] for name in names})
    return list(dict.fromkeys(names + times)) if names else []


def _check_rivals(lists: dict[str, list[Any]], table: Table) -> None:
    """Refuse lists that would be stacked though they do not belong together; warn if in doubt."""
    options, longest = table.options, max(lists, key=lambda name: len(lists[name]))
    shapes = {name: _shape(part) for name, part in lists.items()}
    nested = [name for name, part in lists.items() if isinstance(part[0], dict | list)]
    if isinstance(_first(lists[longest]), dict):  # records, whose keys show which are alike
        unlike = len({_keys(_first(lists[name])) for name in nested}) > 1
        if unlike and len(options.members) > 1:
            raise parts.not_one_table(table.source, shapes)
        if unlike and not options.members:
            table.notes.tell(f"{table.source}: using the longest of {listed(nested)}; see --member")
        return
    # Words and times are labels. So is a short vector beside a matrix: a position, or ids.
    widths = [shape[1] for shape in shapes.values() if shape[1:]]
    worded = [name for name in lists if kind_of(str(lists[name][0])) in (Kind.TEXT, Kind.TIME)]
    short = [name for name in lists if widths and shapes[name][0] <= max(4, *widths)]
    labels = {*worded, *short, *filter(time_word, lists)}.difference(nested)
    values = {name: shape for name, shape in shapes.items() if name not in labels}
    parent = longest.rpartition(".")[0]
    siblings = {name: it for name, it in values.items() if name.rpartition(".")[0] == parent}
    keyed = options.device_columns or kind_of(str(_first(lists[longest]))) is Kind.TIME
    if keyed and widths and len({shape[1:] for shape in values.values()}) == 1:
        return  # a log under each device's name
    if len(siblings) > 1 and set(siblings) & set(nested) and not (keyed or options.transpose):
        raise parts.not_one_table(table.source, shapes)
    parts.check_together(table, siblings)
    if widths and siblings != values:
        table.notes.warn(f"{table.source}: not all of {listed(values)} are read; see --member")


def _parts(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the lists and objects in a document under their dotted keys."""
    if isinstance(value, list) or (name and isinstance(value, dict)):
        yield name, value
    for key, inner in value.items() if isinstance(value, dict) else ():
        yield from _parts(inner, f"{name}.{key}"[-limits.MAX_KEY_CHARACTERS :] if name else key)


def _shape(value: Any) -> tuple[int, ...]:
    return (len(value), *_shape(value[0])) if isinstance(value, list) and value else ()


def _first(value: Any) -> Any:
    return _first(value[0]) if isinstance(value, list) and value else value


def _records(document: Any) -> list[Any]:
    """Return the longest run of records in a document."""
    if isinstance(document, list):
        if all(isinstance(it, list) and all(isinstance(r, dict) for r in it) for it in document):
            return list(chain.from_iterable(document))
        return [it if isinstance(it, dict | list) else {"value": it} for it in document]
    lists = {key: value for key, value in document.items() if isinstance(value, list) and value}
    inner = {key: value for key, value in document.items() if isinstance(value, dict)}
    runs = list(map(_records, inner.values()))
    if len(inner) == len(document) > 1 and len(set(map(_keys, inner.values()))) * 2 <= len(inner):
        # Like records, each under its time or id.
        keyed = [{"key": key, **part} for key, part in inner.items()]
        if max(map(len, runs)) > len(inner):  # or a run of them under each sensor's name
            named = zip(inner, map(_objects, runs), strict=True)
            keyed = [{"key": key, **it} for key, run in named for it in run]
        runs.insert(0, keyed)
    if any(_shape(value[0]) for value in lists.values()):  # a matrix outweighs its labels
        lists = {key: value for key, value in lists.items() if isinstance(value[0], dict | list)}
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
    for number, record in chain(head, records):
        for row in _spread(record, path) if path else [record]:
            yield number, row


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


def fill_records(table: Table, records: Iterator[tuple[int, Any]], form: str) -> None:
    """Give `table` a row for each numbered record, and a column for each key; `form` names one."""
    columns: dict[str, tuple[Column, array[int], list[str]]] = {}

    def add(record: Any, prefix: str, row: int) -> None:
        for key, value in _items(record):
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
