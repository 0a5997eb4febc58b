"""Logs whose lines name their own values: `t1:21.3,t2:20.1`, or a topic and a JSON record."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import dropwhile
from typing import Any

from tbma_device.files._basics.names import known_unit
from tbma_device.files._basics.options import FileOptions, named_columns
from tbma_device.files._basics.table import Table
from tbma_device.files._formats.json import fill_records, json_record
from tbma_device.files._formats.text import ARROW, STAMP, Text

_Record = dict[str, Any] | None

# A name of a few words, which does not end in the hour of a clock.
_LABEL = re.compile(r"([^\W\d][-\w.]*+(?: (?!\d\d?:\d\d(?!\.))[\w.(\[°%/)\]]++){0,6}+) *[:=]\s*+")
_VALUE = re.compile(r"([^\s,;|]++(?:,\d[^\s,;|.]*+)?+)( [^\s\d,;|:=][^\s,;|:=]*+(?! ?[:=]))?")
_GAP = re.compile(r"[\s,;|]*+(?:[-/] )?")
_NUMBER = re.compile(r"[-+]?\d").match
# Without an arrow, a time heads a record only if no number after it is a word of its own.
_STAMP = re.compile(
    rf"\[?({STAMP})\]?[\s,;:]++(?:\[?(?:INFO|DEBUG)\]?[\s:]++)?"
    r"(?=(?:[^\W\d][\w.]*+[:=][^\s,;|]++[\s,;|]*+)++$)"
)
_TOPIC = re.compile(r'(?:([^\s,;"{]+) )?(\{".*)').fullmatch


def read_labelled(text: Text, table: Table) -> bool:
    """Fill `table` from a log, with a column for each name; tell whether the text is one."""
    options = table.options
    if options.separator is not None or options.header_line is not None:
        return False
    if not (usual := _usual_names(text, options)):
        return False
    table.detected = {"format": "labelled values", "encoding": text.encoding}
    lines = ((at, it) for at, it in enumerate(text.lines(), 1) if it.strip("-=*_ \t\n"))
    records = ((number, _record(line)) for number, line in lines if line[0] != "#")
    body = dropwhile(lambda it: usual.isdisjoint(it[1] or ()), records)  # a greeting comes first
    cycles = _cycles(body, timed=bool(options.time_columns))
    fill_records(table, cycles, "a line of labelled values")
    return True


def _usual_names(text: Text, options: FileOptions) -> set[str]:
    """Return the names that recur, if most of the first lines with digits are such records."""
    lines = [it for it in next(text.blocks()).splitlines()[:200] if re.search(r"[\d{]", it)]
    records = [_record(line) or {} for line in lines]
    forms = [
        "JSON" if '{"' in it else tuple(record) for it, record in zip(lines, records, strict=True)
    ]
    counts = Counter(form for form, record in zip(forms, records, strict=True) if record)
    least = max(2, max(counts.values(), default=0) / 2)
    usual = [it for it, form in zip(records, forms, strict=True) if it and counts[form] >= least]
    starts = (at for at, it in enumerate(lines) if counts[forms[at]] >= least or _NUMBER(it))
    greeting = next(starts, 0)
    if any(map(_NUMBER, named_columns(options))) and usual and "JSON" not in counts:
        # Positions count the words of a line, unless its labels are all there is to go by.
        worded = any(" " in f"{name}{value}" for name, value in usual[0].items() if name != "time")
        usual = [] if worded else [it for it in usual if it.keys() == usual[0].keys()]
    return set().union(*usual) if len(usual) > (len(lines) - greeting) * 2 / 3 else set()


def _cycles(records: Iterable[tuple[int, _Record]], timed: bool) -> Iterator[tuple[int, _Record]]:
    """Join successive lines that have different names, until the names start over."""
    order: dict[str, int] = {}
    start, last = 0, -1
    joined: dict[str, Any] = {}
    for number, record in records:
        names = [name for name in record or () if name != "time"]
        places = [order.setdefault(name, len(order)) for name in names] or [-1]
        later = timed and record and record.get("time") != joined.get("time")
        if joined and (min(places) <= last or later):
            yield start, joined
            joined = {}
        if record is None:
            yield number, None
        else:
            start, last = start if joined else number, max(places)
            joined |= {name: value for name, value in record.items() if name not in joined}
    if joined:
        yield start, joined


def _record(line: str) -> _Record:
    start = {}
    if stamp := ARROW.match(line) or _STAMP.match(line):
        start["time"], line = stamp[1], line[stamp.end() :]
    line = line.strip()
    if match := _TOPIC(line):
        start |= {"topic": match[1]} if match[1] else {}
        record = json_record(match[2])
    else:
        record = _pairs(line)
    if not record:
        return None
    return {f"line {key}" if key in record else key: it for key, it in start.items()} | dict(record)


def _pairs(line: str) -> _Record:
    """Return the values of a line by name. Further numbers after one are numbered."""
    record: dict[str, str] = {}
    at, name, count = 0, "", 0
    while at < len(line):
        if label := _LABEL.match(line, at):
            at, name, count = label.end(), label[1], 0
        elif not (name and _NUMBER(record[name]) and line[at - 1].isspace() and _NUMBER(line, at)):
            return None
        count += 1
        key = name if count == 1 else f"{name} {count}"
        if key in record or not (value := _VALUE.match(line, at)):
            return None
        # A word after a number is its unit, unless it starts the next name.
        unit = value[2] and (known_unit(value[2]) or not _LABEL.match(line, value.start(2) + 1))
        record[key] = value[0 if unit else 1].replace(" *", " °")
        gap = _GAP.match(line, value.end(0 if unit else 1))
        at = gap.end() if gap else len(line)
    return record
