"""The questions asked of the result: each fault draws one warning, and a clean file none."""

import json
import re

import pytest

from tbma.errors import FileError
from tests.support import ROOT

LEVELS = [20.4, 21.1, 20.7, 22.3, 21.8, 20.9, 21.5, 22.6]


def table(names, *rows, count=8):
    """Repeat `rows` for each hour `n`, with a changing reading `v`, a far one `w` and an epoch."""
    values = [
        {"n": n, "v": v, "w": v + 980, "t": f"2025-03-14 {n + 10}:00", "epoch": 1741946400 + n * 60}
        for n, v in enumerate(LEVELS[:count])
    ]
    return "\n".join([*filter(None, [names]), *(it.format(**at) for at in values for it in rows)])


TIMED = {"time_columns": ["t"]}
LONG = {"device_columns": ["id"], "columns": ["v"]}
HOURLY = TIMED | {"every": "1h"}
FAULTS = {
    "jitter": (
        [table("t,id,v", "2025-03-14 1{n}:59:57,a,{v}", "2025-03-14 1{n}:00:02,b,{v}")],
        HOURLY | LONG,
        "--align nearest",
    ),
    "jitter between files": (
        [table("t;v", "14.03.2025 1{n}:58;{v}"), table("t;v", "14.03.2025 1{n}:03;{v}")],
        HOURLY,
        "--align nearest",
    ),
    "jitter of one clock": (
        ["t,v\n0,1.5\n9.9,2.5\n20.1,1\n29.8,3\n40,2\n"],
        TIMED | {"every": "10s"},
        "--align nearest",
    ),
    "clocks apart": (
        [table("t,id,v", "{t}:01,a,{v}", "{t}:07,b,{v}")],
        TIMED | LONG,
        "pass --every",
    ),
    "sparse": ([table("t,a,b", "{t}:01,{v},", "{t}:07,,{v}")], {}, "--every with --time-column"),
    "restart": (["t;v\n5;1,5\n10;2\n15;1\n1;4\n6;3\n"], TIMED, "line 5: .*starts over"),
    "restart of one device": (
        ["t,id,v\n100,a,1\n100,b,2\n200,a,3\n200,b,1\n300,a,2\n100,b,5\n400,a,1\n200,b,3\n"],
        TIMED | LONG,
        "line 7: the clock of 'b' starts over",
    ),
    "clock reset": (
        [table("t,v", "{t},{v}") + "\n2000-01-01 00:00,3\n2000-01-01 01:00,4"],
        TIMED,
        "line 10: .*starts over",
    ),
    "summer time ends": (
        [
            table("t,v", "2024-10-27 02:{n}5,{v}", count=6)
            + "\n2024-10-27 02:05,3\n2024-10-27 02:15,4"
        ],
        TIMED,
        "line 8: .*--timezone",
    ),
    "quantities": (
        [table("t|id|Größe|v", "{t}|a|Temp|{v}", "{t}|a|Druck|{w}")],
        HOURLY | LONG,
        "a further --device-column 'Größe'",
    ),
    "quantities by order": (
        [table("id,what,v", "a,temp,{v}", "b,temp,{v}", "a,air,{w}", "b,air,{w}")],
        LONG,
        "a further --device-column what",
    ),
    "depths": (
        [table("t,cm,v", "{t},10,{v}", "{t},20,{w}")],
        HOURLY | {"columns": ["v"]},
        "different readings at 2025-03-14T10:00:00.*--device-column",
    ),
    "a device starts late": (
        [table("t,id,v", "{t},a,{v}") + "\n2025-03-14 12:00,b,3\n2025-03-14 13:00,b,4"],
        LONG,
        "round 0 .*pass --time-column t",
    ),
    "a gap in epochs": (
        [table("", "{epoch} 7 {v}", "{epoch} 8 {v}").replace("1741946460 8 21.1\n", "")],
        {"device_columns": ["2"], "columns": ["3"]},
        "round 1 .*pass --time-column 1",
    ),
    "files start apart": (
        [table("Datum;Zeit;v", f"0{day}.03.2025;1{{n}}:00;{{v}}") for day in (1, 2)],
        {},
        "pass --time-column Zeit",
    ),
    "labels in turn": ([table("", "left,{v}", "right,{v}")], {}, "--device-column 1"),
    "labels after a time": (
        [table("", "{t}:01 Soil = {v}", "{t}:02 Air = {w}")],
        {},
        "--device-column",
    ),
    "labels in blocks": (
        [table("origin,t,v", "EWR,{t},{v}") + "\n" + table("", "JFK,{t},{v}")],
        {},
        "--device-column origin",
    ),
    "numbered sensors": (
        [table("sensor_id,v", "4,{v}", "9,{v}")],
        {"columns": ["v"]},
        "--device-column sensor_id",
    ),
    "numbered blocks": (
        [table("buoy,t,v", "104,{t},{v}") + "\n" + table("", "217,{t},{w}")],
        {"columns": ["v"]},
        "--device-column buoy",
    ),
    "date in parts": (
        [table("id,year,month,day,v", "a,2025,3,1{n},{v}") + "\nb,2025,3,12,3\nb,2025,3,13,4"],
        LONG,
        r"pass --time-column year\.\.day",
    ),
    "another's times": (
        [table("t1,a,t2,b", "{n}0,{v},{n}5,{w}")],
        {"time_columns": ["t1"], "columns": ["b"]},
        "'t2' are not used",
    ),
    "times side by side": (
        [table("timeA,timeB,A,B", "{t},{t}:30,{v},{w}")],
        {"time_columns": ["timeA"]},
        "--time-column timeA --time-column timeB",
    ),
    "numbered times side by side": (
        [table("hall;roof;Zeit 1;Zeit 2", "{v};{w};{t};{t}:30")],
        {"time_columns": ["Zeit 2"]},
        "'Zeit 1' are not used",
    ),
    "unnamed rounds": ([table("", "probe{n},{v},{w},{v}")], {}, "--transpose"),
    "bare rows of rounds": ([table("", "{v} {w} " * 15, count=3)], {}, "--transpose"),
    "rounds after positions": (
        [table("Ort,lat,t1,t2,t3", "s{n},{w},{v},{v},{v}", count=3)],
        {},
        "--transpose",
    ),
    "a last field now and then": (
        [table("", "{t},{v}", "{t}:20,{v}", "{t}:40,{v}").replace(":00,21.", ":00,3.7,21.")],
        {},
        "if the others only lack .*--short-rows",
    ),
    "title": ([table("Greenhouse north wall", "{v} {w} {v}")], {}, "remark.*--no-header"),
    "dated title": ([table("Messung Keller 12.03.2023", "{v} {w} {v}")], {}, "remark"),
    "greeting": ([table("Starting up, one moment...", "{v},{w}")], {}, "remark"),
    "settings": ([table("Site: North field, operator: Kim", "{v},{w}")], {}, "remark"),
    "settings in fields": ([table("Logger;4711;Gain;2.1", "{t};{v};{w};{v}")], {}, "remark"),
    "flag after any number": (
        [table("t\tv", "{t}\t10{n}4,1", "{t}:30\t9{n}7,5")],
        {},
        "value and a flag",
    ),
    "a list for each sensor": (
        [json.dumps([{"id": n, "v": LEVELS[n : n + 3]} for n in (4, 2)])],
        {},
        "--transpose",
    ),
    "a date and a clock each": (
        [table("Day,At,a,Day,At,b", "2025-03-14,1{n}:00,{v},2025-03-15,1{n}:00,{w}")],
        {"time_columns": ["1"]},
        "--time-column 2 --time-column 5",
    ),
    "jitter beside a steady clock": (
        [
            "t,id,v\n"
            + "".join(f"{n * 60 + (-1) ** n},a,{n}\n{n * 60 + 30},b,2\n" for n in range(1, 9))
        ],
        TIMED | LONG | {"every": "1min"},
        "--align nearest",
    ),
    "clocks apart in turn": (
        ["t,id,v\n" + "".join(f"{n * 10},a,{n}\n{n * 10 + 25},b,2\n" for n in range(8))],
        LONG,
        "round 0 .*pass --time-column t",
    ),
    "months": ([table("site,Jan,Feb,Mar", "s{n},{v},{w},{v}")], {}, "--transpose"),
    "positions among rounds": (
        [table("site,lat,r1,r2,r3", "s{n},{w},{v},{v},{v}")],
        {"transpose": True},
        "'lat' is read as rounds",
    ),
    "old dates as numbers": ([table("when?,v", "1965011{n},{v}")], {}, "may count"),
    "unnamed months": ([table("p,v", "19{n}803,{v}", "19{n}811,{w}")], {}, "'p' may count"),
    "days first": ([table("DDMMYY,v", "1{n}0324,{v}")], {}, "'DDMMYY' may count"),
    "clocks as numbers": ([table("hhmm,v", "1{n}30,{v}")], {}, "'hhmm' may count"),
    "summer time ends between readings": (
        [
            table("t,v", "2024-10-27 02:{n}5,{v}", count=6)
            + "\n2024-10-27 02:07,3\n2024-10-27 02:17,4"
        ],
        TIMED,
        "line 8: .*--timezone",
    ),
    "names in two rows": (
        [table(";Nord;Nord;Süd\nZeit;Wind;Regen;Wind", "{t};{v};{w};{v}")],
        {},
        "line 2 gives the names.*--header-line 1",
    ),
    "calendar": ([table("Yr Mo Dy v", "98 1 1{n} {v}")], {}, "'Yr', 'Mo', 'Dy' may count"),
    "rates": ([table("a (mm/h),b (in/h)", "{v},{w}")], {}, "'mm/h'.*'in/h'"),
    "ambiguous zones": (
        [table("t,id,z,v", "{t},a,CST,{v}", "{t},b,IST,{w}")],
        TIMED | LONG,
        "add --time-column z",
    ),
    "position": ([table("lat,lon,v", "47.1,9.8,{v}", count=3)], {}, "'lat', 'lon' never change"),
    "height of each station": (
        [table("id;Höhe;v", "a;410;{v}", "b;873;{v}")],
        {"device_columns": ["id"]},
        "'Höhe' never change",
    ),
    "serial in JSON": ([table("", '{{"sn": 7714, "v": {v}}}')], {}, "'sn' never change"),
    "elapsed time": ([table("Time (s),v", "{n}.5,{v}")], {}, r"'Time \(s\)' may count"),
    "sentence": ([table("# logged by Ann", "{v} {w} {v}")], {}, "line 1 .*remark.*--no-header"),
    "setting": ([table("#Rate:\t10\tHz", "{v}\t{w}\t{v}")], {}, "line 1 .*remark.*--no-header"),
    "legend": (
        [table("# col one depth\n# col two heat", "{v} {w} {v}")],
        {},
        "remark.*--no-header",
    ),
    "flag": ([table("t;v", "{t};001{n},1")], {}, "value and a flag"),
    "units in names": ([table("a [hPa],b [inHg]", "{v},{w}")], {}, "'hPa'.*'inHg'"),
    "units as suffixes": ([table("temp_c", "{v}"), table("temp_f", "{w}")], {}, "'c'.*'f'"),
    "units in cells": ([table("v", "{v} W"), table("v", "{v} kW")], {}, "'W'.*'kW'"),
    "units in a row": ([table("hall,roof\ndegC,degF", "{v},{w}")], {}, "'degC'.*'degF'"),
    "units in a column": ([table("id,v,uom", "a,{v},m/s", "b,{w},km/h")], LONG, "'m/s'.*'km/h'"),
    "zone of each file": (
        [table("t,tz,v", "{t},CET,{v}"), table("t,tz,v", "{t},EET,{v}")],
        TIMED,
        "add --time-column tz",
    ),
}
CLEAN = {
    "example": ([ROOT / "examples/rooms.csv"], {}),
    "example by time": ([ROOT / "examples/rooms.csv"], {"time_columns": ["time"], "every": "6h"}),
    "one unit": ([table("t,a (°C),b [deg C],c Celsius", "{t},{v},{w},{v}")], TIMED),
    "one rate": ([table("a (ug/m3),b (µg/m³)", "{v},{w}")], {}),
    "rising temperatures": ([table("temps,min,h", "2{n}.{n},{n}{n},4{n}0")], {}),
    "whole numbers that dwell": (
        ["t,v\n" + "".join(f"10:{n + 10},{20 + n * 2 // 3}\n" for n in range(12))],
        TIMED,
    ),
    "letters": ([table("room_a,room_b,room_c,Wall (W)", "{v},{w},{v},{w}")], {}),
    "numbered": ([table("s1,s2,s3", "{v},{w},{v}")], {}),
    "long": ([table("t,id,v,unit", "{t},a,{v},°C", "{t},b,{w},°C")], LONG),
    "long with places": ([table("t,id,room,v", "{t},a,hall,{v}", "{t},b,roof,{w}")], TIMED | LONG),
    "seconds apart by order": ([table("t,id,v", "{t}:01,a,{v}", "{t}:09,b,{w}")], LONG),
    "seconds apart": ([table("t,id,v", "{t}:01,a,{v}", "{t}:09,b,{w}")], HOURLY | LONG),
    "dense": (["t,v\n" + "".join(f"{n},{n % 7}\n" for n in range(99))], TIMED | {"every": "10s"}),
    "newest first": (["t,v\n30,1.5\n20,2.5\n10,2\n"], TIMED),
    "months out of order": (
        [table("t,v", "{t},{v}") + "\n" + table("", "2025-02-1{n} 10:00,{v}")],
        TIMED,
    ),
    "exports overlap": ([table("t,v", "{t},{v}") + "\n" + table("", "{t},{v}")], TIMED),
    "hours out of order": (
        [
            "t,v\n"
            + "".join(f"2025-03-14 {n:02}:00,{n % 5}\n" for n in [1, 2, *range(6, 20), 3, 4, 5])
        ],
        TIMED,
    ),
    "two exports in turn": (
        [table("t,v", "{t},{v}") + "\n" + table("", "{t}:30,{w}")],
        TIMED,
    ),
    "dry rain gauge": ([table("t,hill,vale", "{t},{v},0.0")], TIMED),
    "dust": ([table("PM2d5_ATM,pm10_atm,PM1 (ug/m3)", "{v},{w},{v}")], {}),
    "states": ([table("Erie_PA,Salem_MA,Gary_IN", "{v},{w},{v}")], {}),
    "a late row": ([table("t,v", "{t},{v}").replace("14:00", "12:30")], TIMED),
    "files of unequal length": ([table("t,v", "{t},{v}", count=it) for it in (8, 2)], TIMED),
    "files by order": ([table("t,v", "{t},{v}", count=it) for it in (8, 5)], {}),
    "monthly files": (
        [table("t,id,v", *(f"2025-0{m}-1{{n}},{it},{{v}}" for it in "ab")) for m in (1, 2)],
        LONG,
    ),
    "time of arrival": (
        [table("n,t,v,received", "{n},{t},{v},{t}:07")],
        TIMED | {"columns": ["v"]},
    ),
    "hours beside dates": ([table("t,h,v", "2025-03-1{n},0,{v}", "2025-03-1{n},12,{w}")], {}),
    "start and end": ([table("t,end,a,b", "{t},{t}:30,{v},{w}")], TIMED),
    "unnamed start and end": ([table("", "{t},{t}:30,{v},{w}")], {"time_columns": ["1"]}),
    "unnamed and wide": ([table("", "{v} {w} " * 6, count=3)], {}),
    "unnamed and timed": ([table("", "{t}" + ",{v},{w}" * 15, count=3)], {}),
    "names between spaces": ([table("Time inside outside", "{t} {v} {w}")], {}),
    "names with colons": ([table("CH1: Hall,CH2: Roof", "{v},{w}")], {}),
    "halves": ([table("t;v", "{t};2{n},0", "{t}:30;1{n},5")], {}),
    "one zone": ([table("t,tz,v", "{t},CET,{v}")], TIMED),
    "zones of times in UTC": (
        [table("t,id,tz,v", "{t}Z,a,CET,{v}", "{t}Z,b,PST,{v}")],
        TIMED | LONG,
    ),
    "status": ([table("t,v,state", "{t},{v},ok").replace("3,ok", "3,high")], TIMED),
    "weekdays": (["day,v\n" + "Mon,1.5\nTue,2\nWed,1\n" * 3], {}),
    "chosen constant": ([table("a,b", "{v},0")], {"columns": ["a", "b"]}),
    "names in a comment": ([table("# made by a logger\n# in out", "{v} {w}")], {}),
    "decimal commas": (['t,v\n10:00,"21,5"\n11:00,"20,7"\n'], TIMED),
    "JSON lists": ([json.dumps([{"t": f"1{n}:00", "v": LEVELS[n : n + 3]} for n in range(4)])], {}),
}


@pytest.mark.parametrize("name", FAULTS)
def test_fault_draws_one_warning(warnings, name):
    files, options, pattern = FAULTS[name]
    (warning,) = warnings(*files, **options)
    assert re.search(pattern, warning)


@pytest.mark.parametrize("name", CLEAN)
def test_clean_file_draws_none(warnings, name):
    files, options = CLEAN[name]
    assert warnings(*files, **options) == []


@pytest.mark.parametrize("names", ["timeA,timeB,A,B", "t_roof,t_hall,roof,hall", "tA,tB,x,y"])
def test_times_side_by_side_go_with_their_readings(read, names):
    text = f"{names}\n10:00,11:00,1.5,7\n11:00,12:00,2.5,8\n"
    found = read(text, time_columns=["1..2"])
    assert list(found.values()) == [[1.5, 2.5, None], [None, 7, 8]]


def test_names_pair_times_and_readings_in_any_order(read):
    text = "time_roof,time_hall,hall,roof\n10:00,11:00,1.5,7\n11:00,12:00,2.5,8\n"
    assert read(text, time_columns=["1..2"]) == {"hall": [None, 1.5, 2.5], "roof": [7, 8, None]}


def test_named_month_with_a_huge_number_is_refused(load):
    with pytest.raises(FileError, match="--time-format"):
        load("t,v\n5 Mar 2024,1\n6 Mar 99999999999,2\n", time_columns=["t"])


def test_log_level_before_labelled_values(read):
    text = table("", "{t}:00 INFO a={v}", "{t}:00 INFO b={n}", count=2)
    assert read(text) == {"a": [20.4, 21.1], "b": [0, 1]}


@pytest.mark.parametrize(
    ("one", "other"), [("Hall", "hall."), ("room 1", "Room_1"), ("ｈａ", "ha")]
)
def test_name_in_two_spellings(warnings, one, other):
    first, second = (f"sensor,v\n{name},1.5\n1-11,2.5\n11-1,3.5\n" for name in (one, other))
    expected = f"warning: '{one}' and '{other}' are read as two devices"
    found = [it.partition(";")[0] for it in warnings(first, second, device_columns=["sensor"])]
    assert found == [expected]
    assert expected in warnings(f'{{"{one}": 1.5}}\n{{"{other}": 2.5}}\n')[0]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("MAX NA HORA ANT. (°C)", [16.0, 16.7, 17.0, 17.2, 17.5, 18.9, 19.0, 21.3]),
        ("response time", [31, 35, 44, 42, 47, 30, 33, 38]),
    ],
)
def test_readings_with_a_time_word_in_their_name_are_no_clock(warnings, name, values):
    rows = (f"1{at}:00,{at * at % 5}.5,{it},{at * at % 7}.5\n" for at, it in enumerate(values))
    assert warnings(f"when,a,{name},b\n" + "".join(rows), time_columns=["when"]) == []


@pytest.mark.parametrize("start", [0, 1_700_000_000])
def test_uneven_times_with_the_newest_first_are_no_readings(read, warnings, start):
    times = [start + it for it in (95, 81, 83, 60, 48, 51, 30, 22, 9, 12, 0)]
    values = [at * at % 7 + 0.5 for at in range(len(times))]
    rows = "".join(f"{time},{value}\n" for time, value in zip(times, values, strict=True))
    assert "'time' may count rows or time" in warnings("time,a\n" + rows)[0]
    for count in (5, len(times)):
        turned = [["time", *times[:count]], ["a", *values[:count]]]
        text = "".join(",".join(map(str, row)) + "\n" for row in turned)
        assert read(text, transpose=True) == {"a": values[:count]}


def test_a_few_instants_out_of_order_draw_a_warning(warnings):
    rows = (f"17000000{it},{at * at % 7}.5\n" for at, it in enumerate((10, 30, 25, 40, 50)))
    assert "'stamp' may count rows or time" in warnings("stamp,a\n" + "".join(rows))[0]
