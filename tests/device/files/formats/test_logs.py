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


@pytest.mark.parametrize("start", ["10:15:0{} ", "[2025-03-14 10:15:0{}] ", "10:15:0{}.250,"])
def test_time_before_labelled_values(load, start):
    readings = load("".join(f"{start.format(n)}a={n}.5 b=7\n" for n in (1, 2)), time_columns=["1"])
    assert (readings.names, list(readings.column(0))) == (("a", "b"), [1.5, 2.5])
    assert "10:15:02" in readings.time(1)


@pytest.mark.parametrize("wrapped", ["// saved 2025-03-14\n{}", "```json\n{}\n```\n"])
def test_document_below_a_comment(read, wrapped):
    assert read(wrapped.format(json.dumps([{"a": 1}, {"a": 2}], indent=1))) == {"a": [1, 2]}


def test_records_in_a_fence(read):
    assert read('```jsonl\n{"a": 1}\n{"a": 2}\n```\n') == {"a": [1, 2]}


@pytest.mark.parametrize(
    "series",
    [
        lambda values: {"at": ["10:00", "11:00"], "v": values},
        lambda values: {"hourly": {"at": ["10:00", "11:00"], "v": values}},
        lambda values: {"days": [{"log": [{"at": f"{it}:00", "v": it} for it in values]}]},
    ],
)
def test_series_within_each_record(read, series):
    text = json.dumps([{"id": "a"} | series([10, 11]), {"id": "b"} | series([12, 13])])
    assert read(text, device_columns=["id"]) == {"a": [10, 11], "b": [12, 13]}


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


def test_preamble_longer_than_the_table(read):
    text = (
        "Logger Measurement\t\nVersion\t2\nRevision\t7\n\nChannels\t2\t\t\n"
        "X\ta\tb\tComment\n0\t1\t2\n1\t3\t4\n"
    )
    assert read(text, columns=["a..b"]) == {"a": [1, 3], "b": [2, 4]}


@pytest.mark.parametrize(
    ("cycle", "names"),
    [
        ("Soil = {} C\nAir = {} hPa\n", ["Soil", "Air"]),
        ("Sensor 1: {}\nSensor 2: {}\n-----\n\n", ["Sensor 1", "Sensor 2"]),
        ("Außen (°C): {}\r\nLuft Druck={} mbar\r\n", ["Außen (°C)", "Luft Druck"]),
        ("10:15:01.120 -> a: {}\n10:15:01.160 -> b: {}\n", ["a", "b"]),
        ("Humidity: {} %\tTemperature: {} *C\n", ["Humidity", "Temperature"]),
        ("Wet: {}%  Heat index: {}°C\n", ["Wet", "Heat index"]),
        ("T: {}°C {}°F\n", ["T", "T 2"]),
        ("Bus voltage = {} V | Load = {} mA\n", ["Bus voltage", "Load"]),
    ],
)
@pytest.mark.parametrize("greeting", ["", "Probe ready!\n", "boot v1.2\nFirmware: 7\nFound 2.\n"])
def test_serial_monitor(read, greeting, cycle, names):
    text = greeting + "".join(cycle.format(n + 0.5, n + 50) for n in range(3))
    assert read(text) == dict(zip(names, [[0.5, 1.5, 2.5], [50, 51, 52]], strict=True))


def test_lost_line_of_a_cycle_shifts_nothing(read):
    text = "a: 1\nb: 2\nc: 3\nb: 5\nc: 6\na: 7\nb: 8\nc: 9\n"
    assert read(text) == {"a": [1, None, 7], "b": [2, 5, 8], "c": [3, 6, 9]}


def test_positions_count_the_words_of_a_labelled_line(read):
    text = "Soil = 1.5 C\nAir = 2.5 C\n" * 2
    assert read(text, device_columns=["1"], columns=["3"]) == {"Soil": [1.5] * 2, "Air": [2.5] * 2}
