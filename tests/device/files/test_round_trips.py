"""Write a known table in a random dialect, and read it back."""

import csv
import io
import json
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tbma.errors import FileError
from tbma_device.files import FileOptions, inspect_files, read_files

NAMES = ["Temp °C", "Büro", "RH, %", "wind;max", "p (hPa)", "T2", 'pipe 3"', "co2", "soil 10 cm"]
START = datetime(2023, 12, 28, 22, tzinfo=UTC)
CLOCKS = ["%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M %p"]
CLOCKS += ["%d/%m/%Y %H:%M", "%d %b %Y %H:%M", "%Y%m%d%H%M%S", "%Y-%m-%dT%H:%M:%SZ"]
PREAMBLES = ["", "Roof station\n", "Site: roof, north\nSerial: 1234\n\n", "# a, b; c\n# 1 2 3\n"]

numbers = st.decimals(-20_000, 20_000, places=2)


@st.composite
def tables(draw):
    """Return each device's readings. Every device has at least one."""
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))
    rounds = draw(st.integers(1, 8))
    readings = st.lists(st.none() | numbers, min_size=rounds, max_size=rounds)
    some = readings.filter(lambda values: set(values) != {None})
    return {name: draw(some) for name in names}


@st.composite
def dialects(draw):
    """Return a function that writes rows of text, numbers and None as a file's bytes."""
    pick = lambda *choices: draw(st.sampled_from(choices))  # noqa: E731
    separator, end = pick(",", ";", "\t", "|", " "), pick("\n", "\r\n", "\r")
    decimal, group = pick((".", ""), (",", ""), (".", ","), (",", "."), (",", "\u00a0"))
    missing = pick("NaN", "NA", "null", "unavailable", "NaN" if separator == " " else "")
    quoting, minus = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), pick("-", "-", "−")
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "cp1252" if minus == "-" else "utf-16-be")
    preamble, footer = pick(*PREAMBLES), pick("", "\n", "\nEnd of the report\n")
    trailing, gaps = [""] * (separator != " " and draw(st.booleans())), draw(st.booleans())

    def spell(cell):
        if isinstance(cell, Decimal):
            return f"{cell:,f}".translate({44: group, 46: decimal, 45: minus})
        return missing if cell is None else cell

    def write(rows):
        out = io.StringIO()
        writer = csv.writer(out, delimiter=separator, quoting=quoting, lineterminator="\n")
        for row in rows:
            writer.writerow([*map(spell, row), *trailing])
            out.write("\n" * gaps)
        return (preamble + out.getvalue() + footer).replace("\n", end).encode(encoding)

    return write


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("round_trips") / "table"


def check(path, content, table, **options):
    path.write_bytes(content)
    readings = read_files([path], FileOptions(**options))
    found = {
        name: [readings.value(device, round) for round in range(readings.rounds)]
        for device, name in enumerate(readings.names)
    }
    assert found == {
        name: [None if value is None else float(value) for value in values]
        for name, values in table.items()
    }, content
    return readings


def moment(round):
    return START + timedelta(hours=13 * round)


@pytest.mark.slow
@settings(max_examples=150)
@given(tables(), dialects(), st.sampled_from(CLOCKS), st.booleans())
def test_column_per_device(path, table, write, clock, timed):
    rows = [
        [moment(round).strftime(clock), *row]
        for round, row in enumerate(zip(*table.values(), strict=True))
    ]
    if timed:
        readings = check(path, write([["time", *table], *rows[::-1]]), table, time_columns=["time"])
        assert readings.time(len(rows) - 1)[:19] == moment(len(rows) - 1).isoformat()[:19]
    else:
        check(path, write([["time", *table], *rows]), table, columns=list(table))


@pytest.mark.slow
@settings(max_examples=100)
@given(tables(), dialects(), st.sampled_from(CLOCKS), st.permutations(range(3)), st.randoms())
def test_row_per_reading(path, table, write, clock, order, random):
    rows = [
        [moment(round).strftime(clock), name, value]
        for name, values in table.items()
        for round, value in enumerate(values)
    ]
    random.shuffle(rows)
    content = write([[row[at] for at in order] for row in [["time", "sensor", "value"], *rows]])
    check(path, content, table, time_columns=["time"], device_columns=["sensor"])


@settings(max_examples=40)
@given(tables(), st.sampled_from([float, str]), st.booleans())
def test_json_lines(path, table, spell, escaped):
    records = [
        {name: spell(value) for name, value in zip(table, row, strict=True) if value is not None}
        for row in zip(*table.values(), strict=True)
    ]
    content = "".join(json.dumps(record, ensure_ascii=escaped) + "\n" for record in records)
    check(path, content.encode(), table)


PIECES = [
    *',;\t "\n\n\n#-.:/{}[]\0\x1b°',
    "1",
    "25",
    "2024",
    "a",
    "NaN",
    "e9",
    "2024-01-02",
    '{"a":',
]
OPTIONS = [{}, {"header": True}, {"header": False}, {"header_line": 2}, {"columns": ["1..2"]}]
OPTIONS += [{"time_columns": ["1"]}, {"time_columns": ["1..2"], "every": "1d"}]
OPTIONS += [{"device_columns": ["1"]}, {"separator": "none"}, {"transpose": True}]
OPTIONS += [{"short_rows": True}, {"time_columns": ["1"], "time_format": "%d"}]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=40), st.sampled_from(OPTIONS))
def test_any_text_is_read_or_refused_in_one_printable_line(path, pieces, options):
    path.write_bytes("".join(pieces).encode())
    try:
        shown = [device.name for device in inspect_files([path], FileOptions(**options)).devices]
    except FileError as error:
        shown = [str(error)]
    assert all(text.isprintable() for text in shown)
