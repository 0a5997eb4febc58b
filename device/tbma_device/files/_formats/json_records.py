"""Finding the records among nested lists and objects."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from tbma_device.files._basics.cells import Kind, kind_of
from tbma_device.files._basics.names import time_word

_EPOCH_TIME = re.compile(r"\s?1\d{9}(?:\d{3})*(?:\.\d+)?").fullmatch


def records_in(document: Any) -> list[Any]:
    """Return the longest run of records in a document."""
    if isinstance(document, list):
        if all(isinstance(it, list) and all(isinstance(r, dict) for r in it) for it in document):
            return list(chain.from_iterable(document))
        return [it if isinstance(it, dict | list) else {"value": it} for it in document]
    lists = {key: value for key, value in document.items() if isinstance(value, list) and value}
    inner = {key: value for key, value in document.items() if isinstance(value, dict)}
    runs = list(map(records_in, inner.values()))
    if len(inner) == len(document) > 1 and len(set(map(keys_of, inner.values()))) * 2 <= len(inner):
        # Like records, each under its time or id.
        keyed = [{"key": key, **part} for key, part in inner.items()]
        if max(map(len, runs)) > len(inner):  # or a run of them under each sensor's name
            named = zip(inner, map(_objects, runs), strict=True)
            keyed = [{"key": key, **it} for key, run in named for it in run]
        runs.insert(0, keyed)
    if any(shape_of(value[0]) for value in lists.values()):  # a matrix outweighs its labels
        lists = {key: value for key, value in lists.items() if isinstance(value[0], dict | list)}
    if lists and not any(isinstance(value[0], dict | list) for value in lists.values()):
        runs.append(transposed(lists))
    elif len(lists) > 1 and len({keys_of(value[0]) for value in lists.values()}) == 1:
        # A list of like records under each sensor's name.
        runs.append([{"key": key, **it} for key, its in lists.items() for it in _objects(its)])
    else:
        runs += map(records_in, lists.values())
    return max([[document], *runs], key=len)


def unnested(records: Iterator[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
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
        yield from (record | row for row in transposed(_abreast(record, key)))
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
    pairs = zip(items_of(value[0]), items_of(value[1]), strict=False)
    changed = {key: it for (key, it), (_, other) in pairs if isinstance(it, str) and it != other}
    kinds = list(map(kind_of, changed.values()))
    timed = any(time_word(key) or _EPOCH_TIME(it) for key, it in changed.items())
    return (timed or Kind.TIME in kinds) and Kind.TEXT not in kinds


def _objects(values: list[Any]) -> list[dict[str, Any]]:
    return [it if isinstance(it, dict) else dict(items_of(it)) for it in records_in(values)]


def transposed(lists: dict[str, list[Any]]) -> list[dict[str, Any]]:
    records: list[dict[str, Any]] = [{} for _ in range(max(map(len, lists.values())))]
    for key, values in lists.items():
        for record, value in zip(records, values, strict=False):
            record[key] = value
    return records


def shape_of(value: Any) -> tuple[int, ...]:
    return (len(value), *shape_of(value[0])) if isinstance(value, list) and value else ()


def first_of(value: Any) -> Any:
    return first_of(value[0]) if isinstance(value, list) and value else value


def keys_of(record: Any) -> frozenset[str]:
    return frozenset(record if isinstance(record, dict) else ())


def items_of(value: Any) -> Any:
    if isinstance(value, dict):
        return value.items()
    return ((str(position), it) for position, it in enumerate(value, 1))
