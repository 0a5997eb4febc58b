"""The small functions that read one cell or one name."""

from tbma_device.files._basics.cells import parse_number
from tbma_device.files._basics.messages import printable
from tbma_device.files._basics.names import known_unit, stated_unit
from tbma_device.files._formats.labelled import _pairs
from tbma_device.files._times.time_columns import unit_in_name
from tbma_device.files._times.times import _westernised
from tbma_device.files._values import suspect_markers


def test_number_with_a_unit():
    assert parse_number("−1.013,2 hPa", ",") == (-1013.2, "hPa")
    assert parse_number("0.673", ",") is None


def test_marker_must_stand_out():
    assert suspect_markers([13.6, -200.0, 11.9]) == [-200.0]
    assert suspect_markers([-250.0, -200.0, 97.0, 99.0]) == []


def test_units():
    assert [*map(known_unit, ["°C", "deg C", "Celsius", "north"])] == ["c", "c", "c", None]
    assert [*map(stated_unit, ["T, °F (north)", "wind_mph", "Hall (north)"])] == ["°F", "mph", ""]
    assert [*map(unit_in_name, ["timestamp_ms", "Time (s)", "items"])] == ["ms", "s", None]


def test_further_numbers_after_a_label():
    expected = {"Soil 1": "23.4 C", "Heat index": "19.4°C", "Heat index 2": "66.9°F"}
    assert _pairs("Soil 1 = 23.4 C  Heat index: 19.4°C 66.9°F") == expected


def test_japanese_clock():
    assert _westernised("2022年8月19日(金) 午後3時5分").split() == ["2022年8月19日", "3:5:00", "PM"]


def test_control_characters_are_spelled_out():
    assert printable(" Temp\n(°C)\x1b[0m") == "Temp (°C)\\x1b[0m"
