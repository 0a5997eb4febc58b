"""Logs whose lines name their own values: `t1:21.3,t2:20.1`, or a topic and a JSON record."""

import re
from collections import Counter
from itertools import islice
from typing import Any

from tbma_device.files._basics.messages import Notes, counted
from tbma_device.files._basics.table import Table
from tbma_device.files._formats.json import fill_records, json_record
from tbma_device.files._formats.text import ARROW, Text

_PAIR = re.compile(r"([^\W\d][\w.]*+) ?[:=] *+([^\s,;|]++(?:,\d++)?+)(?:[\s,;|]++|$)")
_PAIRS = re.compile(rf"(?:{_PAIR.pattern})++").fullmatch
_TOPIC = re.compile(r'(?:([^\s,;"{]+) )?(\{".*)').fullmatch


def is_labelled(text: Text) -> bool:
    """Tell whether most of the first lines are records, with like names unless they are JSON."""
    lines = [line for line in islice(next(text.blocks()).splitlines(), 200) if line.strip()]
    forms = Counter(
        "JSON" if '{"' in line else tuple(record) for line in lines if (record := _record(line))
    )
    return max(forms.values(), default=0) > max(1, len(lines) * 2 / 3)


def read_labelled(text: Text, notes: Notes) -> Table:
    """Return the table of a log, with a column for each name."""
    table = Table(text.source, {"format": "labelled values", "encoding": text.encoding})
    lines = ((at, it) for at, it in enumerate(text.lines(), 1) if it.strip() and it[0] != "#")
    fill_records(table, ((number, _record(line)) for number, line in lines))
    if table.broken:
        notes.warn(
            "broken records",
            f"{table.place(next(iter(table.broken)))} is not a line of labelled values; "
            f"{counted(len(table.broken), 'such line')} counted as missing",
        )
    return table


def _record(line: str) -> dict[str, Any] | None:
    start = {}
    if stamp := ARROW.match(line):
        start["time"], line = stamp[1], line[stamp.end() :]
    line = line.strip()
    if match := _TOPIC(line):
        start |= {"topic": match[1]} if match[1] else {}
        record = json_record(match[2])
    else:
        pairs = _PAIR.findall(line) if _PAIRS(line) else []
        record = dict(pairs) if len(dict(pairs)) == len(pairs) else None
    if not record:
        return None
    return {f"line {key}" if key in record else key: it for key, it in start.items()} | dict(record)
