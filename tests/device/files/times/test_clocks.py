"""Halves of the day, zones, patterns, and where a period starts."""

import pytest

from tbma.errors import FileError, InvalidInputError


def times(readings):
    return [readings.time(round) for round in range(readings.rounds)]


@pytest.mark.parametrize(
    ("names", "row", "columns"),
    [
        ("", "3/25/2024 {h}:05:00 {M} 1.5", ["1"]),
        ("", "3/25/2024 {h}:05 {m} 1.5", ["1", "2"]),
        ("Date Time v\n", "3/25/2024 {h}:05 {M} 1.5", ["Date"]),
        ("d;c;half;v\n", "25.03.2024;{h}:05;{m};1,5", ["c"]),
        ("d;c;half;v\n", "25.03.2024;{h}:05;{m};1,5", ["d..half"]),
        ("t,v,AM/PM\n", "2024-03-25 {h:02}:05,1.5,{M}", ["t"]),
        ("y,m,d,h,i,half,v\n", "2024,3,25,{h},5,{M},1.5", ["y..i"]),
        ("", "2024/3/25 {zh} {h}:05:00 1.5", ["1"]),
        ("时间,v\n", "2024/3/25 {zh}{h}:05:00,1.5", ["1"]),
        ("时间,v\n", "2024年3月25日 星期一 {zh}{h}时05分,1.5", ["1"]),
        ("日時\tv\n", "2024年3月25日(月) {ja}{h}時5分0秒\t1.5", ["1"]),
        ("日付,時刻,v\n", "2024/03/25,{ja} {h}:05,1.5", ["1"]),
        ("시간,v\n", "2024. 3. 25. {ko} {h}:05:00,1.5", ["1"]),
    ],
)
def test_half_of_the_day(load, names, row, columns):
    am = {"M": "AM", "m": "a.m.", "zh": "上午", "ja": "午前", "ko": "오전"}
    pm = {"M": "PM", "m": "p.m.", "zh": "下午", "ja": "午後", "ko": "오후"}
    rows = [row.format(h=hour, **half) for half in (am, pm) for hour in (12, 2)]
    readings = load(names + "\n".join(rows), time_columns=columns)
    assert times(readings) == [f"2024-03-25T{hour:02}:05:00" for hour in (0, 2, 12, 14)]


def test_shift_beside_a_full_clock_changes_nothing(load):
    text = "t,shift,v\n2024-03-25 00:30,PM,1\n2024-03-25 13:00,AM,2\n"
    assert times(load(text, time_columns=["t"])) == ["2024-03-25T00:30:00", "2024-03-25T13:00:00"]


@pytest.mark.parametrize(
    ("name", "east", "west"),
    [
        ("tz_cd", "EST", "PST"),
        ("Fuseau", "America/New_York", "America/Los_Angeles"),
        ("offset", "-05:00", "-08:00"),
        ("utc_offset", "-5", "-8"),
    ],
)
@pytest.mark.parametrize("day", ["2024-01-19 ", "19.01.2024;"])
def test_column_of_zones(warnings, load, day, name, east, west):
    names = "t;c" if ";" in day else "t"
    text = f"id;{names};v;{name}\na;{day}11:00;1,5;{east}\nb;{day}08:00;2,5;{west}\n"
    options = {"device_columns": ["id"], "columns": ["v"]}
    (warning,) = warnings(text, time_columns=["t"], **options)
    assert warning.endswith(f"add --time-column {name}")
    assert times(load(text, time_columns=["t", name], **options)) == ["2024-01-19T16:00:00Z"]
    assert not warnings(text, time_columns=["t", name], **options)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("t1,a,t2,b\n10:00,1.5,11:00,7.5\n11:00,2.5,12:00,8.5\n", ["t1", "t2"]),
        ("a;t;b;t\n1,5;13.01.24;7,5;14.01.24\n2,5;14.01.24;8,5;15.01.24\n", ["2", "4"]),
        ("time1\ta\ttime2\tb\n0\t1.5\t5\t7.5\n5\t2.5\t10\t8.5\n", ["time1", "time2"]),
        (
            "d1,c1,a,d2,c2,b\n1/13/24,9:00,1.5,1/13/24,9:30,7.5\n1/13/24,9:30,2.5,1/13/24,9:45,8.5\n",
            ["c1", "c2"],
        ),
    ],
)
def test_each_device_has_its_own_times(warnings, read, text, columns):
    advice = " ".join(f"--time-column {column}" for column in columns)
    assert warnings(text, time_columns=columns[:1], columns=["a", "b"])[0].endswith(advice)
    assert read(text, time_columns=columns) == {"a": [1.5, 2.5, None], "b": [None, 7.5, 8.5]}
    assert not warnings(text, time_columns=columns)


@pytest.mark.parametrize(
    ("cell", "pattern", "expected"),
    [
        ("14h05 on 25|03|2024", "%Hh%M on %d|%m|%Y", "2024-03-25T14:05:00"),
        ("2024-085T14:05+0100", "%Y-%jT%H:%M%z", "2024-03-25T13:05:00Z"),
        ("2403251405", "%y%m%d%H%M", "2024-03-25T14:05:00"),
        ("Feb 29 14:05", "%b %d %H:%M", "2000-02-29T14:05:00"),
        ("1405", "%H%M", "14:05:00"),
    ],
)
def test_time_format(load, cell, pattern, expected):
    assert times(load(f"t,v\n{cell},1.5\n", time_columns=["t"], time_format=pattern)) == [expected]


def test_time_format_that_is_missing_wrong_or_senseless(load):
    text = "t,v\nday 85 of 2024,1.5\n"
    with pytest.raises(FileError, match=r"line 2: .*pass --time-format"):
        load(text, time_columns=["t"])
    with pytest.raises(FileError, match=r"line 2: .*does not fit --time-format %j"):
        load(text, time_columns=["t"], time_format="%j")
    for pattern in ("", "yyyy-MM-dd", "%Q", "%d %d", "%"):
        with pytest.raises(InvalidInputError, match="strptime pattern"):
            load(text, time_columns=["t"], time_format=pattern)


@pytest.mark.parametrize(
    ("zone", "cells", "starts"),
    [
        ("+05:30", ["2025-06-16 00:10", "2025-06-16 23:50"], ["2025-06-15T18:30:00Z"]),
        ("America/Denver", ["2025-01-02T07:00Z", "2025-01-03T06:59Z"], ["2025-01-02T07:00:00Z"]),
        ("Europe/Paris", ["2024-10-27 00:00", "2024-10-27 23:59"], ["2024-10-26T22:00:00Z"]),
        (
            "Asia/Tokyo",
            ["1735743599", "1735743600"],
            ["2024-12-31T15:00:00Z", "2025-01-01T15:00:00Z"],
        ),
    ],
)
def test_days_start_at_midnight_in_the_zone(load, zone, cells, starts):
    text = "t,v\n" + "".join(f"{cell},1.5\n" for cell in cells)
    assert times(load(text, time_columns=["t"], every="1d", timezone=zone)) == starts


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("devices", ["a", "ab"])
@pytest.mark.parametrize("by_device", [False, True])
@pytest.mark.parametrize(
    ("zone", "day", "clocks"),
    [
        ("America/New_York", "11/3/2024", "0:00 1:00 1:00 2:00"),
        ("Europe/Berlin", "27.10.2024", "01:45 02:15 02:45 02:15 02:45 03:15"),
        ("Australia/Sydney", "2025-04-06", "01:59 02:50 02:59 02:00 02:09 03:00"),
    ],
)
def test_hour_that_repeats(read, zone, day, clocks, by_device, devices, newest_first):
    rows = [(n, it, clock) for n, clock in enumerate(clocks.split()) for it in devices]
    rows = sorted(rows, key=lambda row: (row[by_device], row[0]), reverse=newest_first)
    text = "t,id,v\n" + "".join(f"{day} {clock},{it},{n}\n" for n, it, clock in rows)
    order = "mdy" if "/" in day else None
    found = read(text, time_columns=["t"], device_columns=["id"], timezone=zone, date_order=order)
    assert found == {it: [*range(len(clocks.split()))] for it in devices}


def test_align_nearest(load):
    text = "t,a,b\n09:59:58,1,\n10:00:02,,2\n10:29:59,3,\n10:30:00,,4\n"
    readings = load(text, time_columns=["t"], every="1h", align="nearest")
    assert times(readings) == ["10:00:00", "11:00:00"]
    assert (readings.value(0, 0), list(readings.column(1))) == (2, [2, 4])
