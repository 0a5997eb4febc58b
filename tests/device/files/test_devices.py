"""Choosing columns, and the three shapes: wide, long, and a file per device."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from tbma.errors import FileError, InvalidInputError
from tbma_device.files import FileOptions, read_files

WIDE = "T,Time lag,Temp (°C),RH,2020\n1.5,2.5,3.5,4.5,5.5\n"


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        (["t"], ["T"]),
        (["TEMP"], ["Temp (°C)"]),
        (["4", "1", "rh"], ["RH", "T"]),
        (["2020"], ["2020"]),
        (["time..4"], ["Time lag", "Temp (°C)", "RH"]),
    ],
)
def test_ways_to_name_a_column(read, wanted, expected):
    assert list(read(WIDE, columns=wanted)) == expected


@pytest.mark.parametrize(
    ("wanted", "message"),
    [("wind", "no column 'wind'.*'RH'"), ("6", "up to 5"), ("0", "up to 5"), ("RH..T", "after")],
)
def test_unknown_column(read, wanted, message):
    with pytest.raises(FileError, match=message):
        read(WIDE, columns=[wanted])


def test_start_of_two_names(read):
    with pytest.raises(FileError, match=r"fits columns 1 \('t1'\), 2 \('t2'\)"):
        read("t1,t2\n1,2\n", columns=["t"])


def test_long_form_goes_by_each_devices_own_order(read):
    text = "id,v,w\nb,1,0\na,unavailable,0\n b ,2,0\nb,9\na,5,0\nb,4,0\nTotal,12,0\n"
    assert read(text, device_columns=["id"], columns=["v"]) == {
        "b": [1, 2, None, 4],
        "a": [None, 5, None, None],
    }


def test_device_names_may_start_with_a_hash(read):
    text = "id,v\n#a,1\n# a remark,7\n#2,NaN\nc,3\n#2,4\n"
    assert read(text, device_columns=["id"]) == {"#a": [1, None], "#2": [None, 4], "c": [3, None]}


def test_several_device_columns_and_several_readings(read):
    text = "site,node,t,h\nx,1,1.5,50\nx,2,2.5,60\n"
    assert read(text, device_columns=["site", "node"]) == {
        "x 1: t": [1.5],
        "x 1: h": [50],
        "x 2: t": [2.5],
        "x 2: h": [60],
    }


def test_switch_among_sensors_is_left_out_aloud(read, caplog):
    text = "entity,state,at\n" + "door,on,10:00\ndoor,off,10:01\n" * 2 + "hall,20.5,10:00\n"
    assert read(text, device_columns=["entity"]) == {"hall": [20.5]}
    assert "leaving out 'door'" in caplog.text
    with pytest.raises(FileError, match="line 7: 'hot'"):
        read(text + "hall,hot,10:02\n", device_columns=["entity"])


def test_named_device_continues_in_the_next_file(read):
    january, february = "id,v\na,1\nb,2\n", "V,ID\n4,b\n3,a\n"
    assert read(january, february, device_columns=["id"]) == {"a": [1, 3], "b": [2, 4]}


def test_file_per_device(read, write):
    paths = [write("v\n1\n2\n", "a.csv"), write("v\n3\n", "b.csv"), write("v\nNA\n", "c.csv")]
    assert read(*paths, columns=["v"]) == {"a": [1, 2], "b": [3, None], "c": [None, None]}
    twins = [write("v\n1\n", "x/a.csv"), paths[0], paths[0]]
    assert len(read(*twins)) == 3


def test_no_valid_reading(read):
    with pytest.raises(FileError, match="no valid reading"):
        read("t,v\n10:00,NaN\n", columns=["v"])


def test_same_warning_from_many_files_is_cut_short(read, caplog):
    read(*["v\n1\n-9999\n"] * 10)
    assert caplog.text.count("looks like a marker") == 4
    assert "(6 more like this)" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("line", ["{0},d{0},1.5\n", '{{"t": {0}, "id": "d{0}", "k{0}": 1.5}}\n'])
def test_sparse_file_takes_no_room_for_its_silence(load, line):
    text = "t,id,v\n" * (line[1] == "0") + "".join(map(line.format, range(3000)))
    tracemalloc.start()
    try:
        readings = load(text, time_columns=["t"], device_columns=["id"])
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert (len(readings.names), readings.rounds) == (3000, 3000)
    assert (readings.value(7, 7), readings.value(7, 8)) == (1.5, None)
    assert peak < 3000 * 3000  # less than a byte for each device and round


@pytest.mark.parametrize(
    "options",
    [
        {"every": "1s"},
        {"time_columns": ["t"], "align": "nearest"},
        {"time_columns": ["t"], "every": "1s", "align": "up"},
        {"time_format": "%H"},
        {"transpose": True, "header_line": 2},
        {"decimal": ";"},
        {"separator": "ab"},
        {"encoding": "base64"},
        {"encoding": "klingon"},
        {"header_line": 0},
        {"columns": "abc"},
        {"members": "abc"},
        {"feature": 0},
        {"feature": "2"},
        {"time_columns": ["t"], "timezone": "Mars/Olympus"},
    ],
    ids=str,
)
def test_senseless_option(options):
    with pytest.raises(InvalidInputError):
        FileOptions(**options)


def test_column_has_every_round(load):
    readings = load("late,gaps,off\n,1.5,\n2.5,,\n3.5,4.5,\n,5.5,\n", columns=["1..3"])
    columns = [readings.column(device) for device in range(3)]
    assert {column.typecode for column in columns} == {"d"}
    assert [list(map(str, column)) for column in columns] == [
        ["nan", "2.5", "3.5", "nan"],
        ["1.5", "nan", "4.5", "5.5"],
        ["nan"] * 4,
    ]


FRAME = pd.DataFrame({"a": [1.5, 2.5]})


@pytest.mark.parametrize("given", [FRAME, [FRAME], FRAME["a"], np.ones((2, 2)), [[1.5]]])
def test_table_in_memory_is_sent_on_to_replay_and_sweep(given):
    with pytest.raises(InvalidInputError, match="pass the table to `replay` or `sweep`"):
        read_files(given)


def test_other_warnings_are_not_held_back_by_a_flood(read, caplog):
    read(*["v\n1\n-9999\n"] * 10, "v\n1\n2\n-200\n", "v\n1\n2\n-999\n")
    assert "--missing -200 " in caplog.text
    assert "--missing -999 " in caplog.text


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1.5,2.5\n3.5,4.5\n", {}, "no header, so give --column a position from 1 to 2"),
        ("id,v\na,1.5\n", {"device_columns": ["id"]}, "names only the time or the device column"),
    ],
)
def test_column_that_cannot_hold_readings(read, text, options, message):
    with pytest.raises(FileError, match=message):
        read(text, columns=["id"], **options)


def test_rows_without_a_device_are_skipped_aloud(read, caplog):
    text = 'v,w,id\n1.5,0,="007"\n2.5,0,\n3.5,0\n4.5,0,007\n'
    assert read(text, columns=["v"], device_columns=["id"]) == {"007": [1.5, 4.5]}
    assert "line 3 names no device; 1 such row skipped" in caplog.text
    assert "line 4 has 2 fields" in caplog.text
