"""Serial and MQTT logs, and numbers that stand in text."""

import json

import pytest

from tbma.errors import FileError


@pytest.mark.parametrize("mark", [",", ";", "\t", " ", ", "])
def test_time_before_an_arrow_is_a_column(load, mark):
    text = f"10:15:01.123 -> 512{mark}498\n10:15:02.123 -> 515{mark}501\n"
    readings = load(text, time_columns=["1"])
    assert [readings.value(device, 1) for device in range(2)] == [515, 501]
    assert readings.time(0) == "10:15:01.123000"


def test_decimal_comma_after_an_arrow(read, caplog):
    text = "10:15:01 -> 21,5\n10:15:02 -> 21,7\n"
    read(text)
    assert "pass --separator none --decimal ," in caplog.text
    assert read(text, separator="none", decimal=",") == {"column 2": [21.5, 21.7]}


@pytest.mark.parametrize(
    "line", ["a:{}.5,b:{}", "a={},5 b={}", "a: {}.5\tb: {}", "10:15:01.123 -> a:{}.5, b:{}"]
)
def test_labelled_values(read, line):
    assert read(f"{line.format(1, 2)}\n{line.format(3, 4)}\n") == {"a": [1.5, 3.5], "b": [2, 4]}


def test_line_with_a_name_twice_is_missing(read, caplog):
    assert read("a:1,b:2\n" * 3 + "a:1,a:3,b:4\n")["a"] == [1, 1, 1, None]
    assert "line 4 is not a line of labelled values" in caplog.text


def test_topic_before_a_record(read):
    text = 'x/a {"t":{"c":1}}\nx/b {"t":{"c":2}}\nx/a {"t":{"c":3}}\n'
    assert read(text, device_columns=["topic"]) == {"x/a": [1, 3], "x/b": [2, None]}


def test_payload_that_is_json(read):
    lines = [json.dumps({"payload": json.dumps({"t": value})}) for value in (1.5, 2.5)]
    assert read("\n".join(lines)) == {"payload.t": [1.5, 2.5]}


def test_deep_record_after_a_topic_is_refused(read):
    with pytest.raises(FileError, match="nested too deeply"):
        read("x/a " + '{"a":' * 100_000)


def test_trailing_commas_in_json(read):
    with pytest.raises(FileError, match=r"line \d, character \d+ is not valid JSON"):
        read('{\n"a": [1, 2,]\n}\n')
    assert read('{"a": 1},\n{"a": 2,}\n{"a": 3}\n') == {"a": [1, 2, 3]}


@pytest.mark.parametrize("cell", ["10:15:01 > 51{}", "[10:15:01] 51{}", "t1:2{}", "hall 21.{}"])
def test_numbers_in_text_are_reported(read, caplog, cell):
    read(f"x,v\n{cell.format(1)},1.5\n{cell.format(2)},2.5\n")
    assert "column 'x' is left out, as its numbers stand in text" in caplog.text


@pytest.mark.parametrize("cell", ["Room {}", "AA:BB:CC:DD:EE:1{}", "2024-03-01T10:0{}:00+01:00"])
def test_names_and_times_are_not_reported(read, caplog, cell):
    read(f"x,v\n{cell.format(1)},1.5\n{cell.format(2)},2.5\n")
    assert "warning" not in caplog.text


def test_preamble_taken_for_the_table_names_the_options(read, caplog):
    text = (
        "Logger Measurement\t\nVersion\t2\nRevision\t7\n\nChannels\t2\t\t\n"
        "X\ta\tb\tComment\n0\t1\t2\n1\t3\t4\n"
    )
    read(text)
    assert "pass --header-line 6 --short-rows" in caplog.text
    assert read(text, header_line=6, short_rows=True, columns=["a..b"]) == {
        "a": [1, 3],
        "b": [2, 4],
    }
