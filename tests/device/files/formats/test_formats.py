"""Encodings, JSON, workbooks, and the limits."""

import datetime
import json
import zipfile

import openpyxl
import pytest

from tbma.errors import FileError


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *[("Küche °C", it) for it in ("utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252")],
        *[("Küche °C", it) for it in ("utf-16-le", "utf-16-be")],
        ("Температура воздуха", "cp1251"),
        ("室内温度センサー", "cp932"),
        *[(it, "gbk") for it in ("温度", "仓库", "一号车间温度（℃）", "室外湿度")],
        ("Влажность", "cp1251"),
        ("실내 온도 센서", "cp949"),
    ],
)
def test_encoding_is_found(read, name, encoding):
    assert read(f"{name};b\r\n1,5;2\r\n".encode(encoding))[name] == [1.5]


def test_late_byte_decides_the_encoding(read, caplog):
    text = "id,v\n" + "hall,1\n" * 20_000 + "Büro,2\n"
    assert list(read(text.encode("cp1252"), device_columns=["id"])) == ["hall", "Büro"]
    assert "--encoding" in caplog.text


def test_given_encoding_is_binding(read):
    assert list(read("Łódź\n1\n".encode("cp1250"), encoding="cp1250")) == ["Łódź"]
    with pytest.raises(FileError, match="line 3 is not utf-8"):
        read(b"v\n1\n2\xb0\n", encoding="utf-8")


RECORDS = [{"t": "10:00", "s": {"v": 1.234}}, {"t": "10:01"}, {"t": "10:02", "s": {"v": "2,5"}}]


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(map(json.dumps, RECORDS)),
        "starting up\n" + "\n".join(map(json.dumps, RECORDS)),
        "\n".join(json.dumps(record, indent=1) for record in RECORDS),
        json.dumps(RECORDS),
        json.dumps(RECORDS, indent=2),
        json.dumps([RECORDS[:1], RECORDS[1:]]),
        json.dumps({"channel": {"id": 9, "tags": ["a"]}, "feeds": RECORDS}),
        '{"feeds": [\n' + ",\n".join(map(json.dumps, RECORDS)) + "\n]}",
        json.dumps({f"id{n}": {"s": None, **record} for n, record in enumerate(RECORDS)}),
        json.dumps({"hourly": {"t": ["10:00", "10:01", "10:02"], "v": [1.234, None, 2.5]}}),
    ],
)
def test_json_shapes(read, text):
    assert list(read(text, columns=["v"], time_columns=["t"]).values()) == [[1.234, None, 2.5]]


def test_json_with_a_list_for_each_sensor(read):
    text = json.dumps({"a": [{"v": 1}, {"v": 0}], "b": [{"v": 3}]})
    assert read(text, device_columns=["key"]) == {"a": [1, 0], "b": [3, None]}


SERIES = {
    "a": [{"t": "2025-01-05T10:00Z", "v": 1.5}, {"t": "2025-01-05T11:00Z", "v": 2.5}],
    "b": [{"t": "2025-01-05T11:00Z", "v": 7.5}, {"t": "2025-01-05T12:00Z", "v": 8.5}],
}
OWN = [{"data": items, "key": key} for key, items in SERIES.items()]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(OWN),
        json.dumps({"status": "ok", "result": OWN}, indent=1),
        "\n".join(map(json.dumps, OWN)),
        json.dumps({key: {"data": items} for key, items in SERIES.items()}),
    ],
)
def test_json_with_a_series_in_each_sensors_record(read, caplog, text):
    read(text)
    assert "pass --device-column key" in caplog.text
    found = read(text, device_columns=["key"], time_columns=["t"])
    assert found == {"a": [1.5, 2.5, None], "b": [None, 7.5, 8.5]}


def test_json_with_the_sensors_in_each_rounds_record(read):
    sensors = [{"id": "a", "seen": "10:00", "v": 1.5}, {"id": "b", "seen": "10:01", "v": 2.5}]
    assert read(json.dumps([{"all": sensors}] * 2)) == {"all.1.v": [1.5] * 2, "all.2.v": [2.5] * 2}


def test_json_lines_of_lists(read):
    assert read("[1, 2.5]\n[7, 4.5]\n") == {"1": [1, 7], "2": [2.5, 4.5]}


def test_broken_record_is_missing(read, caplog):
    assert read('{"v": 1}\n{"v": 2\n{"v": NaN}\n{"v": 4}\n') == {"v": [1, None, None, 4]}
    assert "line 2 is not a JSON record" in caplog.text


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


def test_workbook(workbook, load, read):
    start = datetime.datetime(2024, 1, 1)
    cells = [1.234, "2,5", "#N/A", None, 5]
    rows = [[None, start + datetime.timedelta(hours=n), cell] for n, cell in enumerate(cells)]
    path = workbook(
        Cover=[["Serial", 7]],
        Log=[["Roof"], [], [None, "When", "Temp "], *rows, [None, "Average", 2.9]],
        Spare=[["v"], [8], [9]],
    )
    assert read(path) == {"Temp": [1.234, 2.5, None, None, 5]}
    assert load(path, time_columns=["when"]).time(1) == "2024-01-01T01:00:00"
    assert read(path, sheet="spare") == read(path, sheet="3") == {"v": [8, 9]}
    with pytest.raises(FileError, match="--sheet takes 'Cover', 'Log', 'Spare'"):
        read(path, sheet="other")


def test_archive_that_unpacks_past_the_limit(workbook, read, monkeypatch):
    monkeypatch.setattr("tbma_device.files._formats.packing.MAX_FILE_BYTES", 1 << 20)
    path = workbook(Log=[["v"], [1]])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(1 << 20))
    with pytest.raises(FileError, match="unpacks to more than 1 MiB"):
        read(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\xd0\xcf\x11\xe0" + bytes(99), "save it as xlsx"),
        (bytes(range(256)) * 9, "not a text file"),
        (b"v\n1\n" + b"1," * 600_000, "line 3 is longer than 1,048,576"),
        (b'{"a":' * 100_000, "nested too deeply"),
        (b'[{"v": 1},\n{"v": }]', "line 2, character 7"),
    ],
    ids=range(5),
)
def test_unreadable_content(read, content, message):
    with pytest.raises(FileError, match=message):
        read(content)


def test_unreadable_path(read, tmp_path):
    with pytest.raises(FileError, match="is a folder"):
        read(tmp_path)
    with pytest.raises(FileError, match="cannot read"):
        read(tmp_path / "absent.csv")
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(513 << 20)
    with pytest.raises(FileError, match="larger than 512 MiB"):
        read(tmp_path / "huge.csv")


def test_a_faulty_byte_does_not_spoil_the_names_in_utf8(read, caplog):
    assert read("Küche,Büro,Gerät,x".encode() + b"\xff\n1.5,2.5,3.5,on\n")["Küche"] == [1.5]
    assert "read without its faulty bytes" in caplog.text


RUNS = {"a": [1.5, 2.5, 3.5], "b": [4.5, 5.5, 6.5]}


@pytest.mark.parametrize(
    ("document", "device", "expected"),
    [
        ({key: {"log": [{"v": v} for v in run]} for key, run in RUNS.items()}, "key", RUNS),
        ([OWN[0], {"key": "b"}], "key", {"a": [1.5, 2.5], "b": [None, None]}),
        ([{"s.v": v, "s": {"v": 9}} for v in RUNS["a"]], None, {"s.v": RUNS["a"]}),
    ],
    ids=["runs under names", "sensor without a series", "same dotted key twice"],
)
def test_uneven_json(read, document, device, expected):
    assert read(json.dumps(document), device_columns=[device] if device else []) == expected


def test_json_that_is_refused(read, monkeypatch):
    with pytest.raises(FileError, match="one table"):
        read(json.dumps({"a": [{"v": 1}], "b": [{"w": 2}]}), members=["a", "b"])
    with pytest.raises(FileError, match=r"record 2 passes the limit .* put names in values"):
        read(json.dumps([{"v": 1}, {"k" * 5000: 2}]))
    monkeypatch.setattr("tbma_device.files._basics.limits.MAX_DOCUMENT_BYTES", 1 << 20)
    with pytest.raises(FileError, match="more than 1 MiB; write it as JSON Lines"):
        read(json.dumps([{"v": 1}] * 9, indent=1 << 16))


def test_workbook_with_durations_and_switches(workbook, read):
    seconds = [90_000, 3599.5, 0, 3600]
    rows = [[datetime.timedelta(seconds=it), it + 0.25, it > 0] for it in seconds]
    path = workbook(Notes=[["Roof"]], Log=[["Elapsed", "v", "on"], *rows])
    assert read(path, time_columns=["elapsed"]) == {"v": [0.25, 3599.75, 3600.25, 90_000.25]}


def test_workbook_that_is_refused(workbook, read, monkeypatch):
    with pytest.raises(FileError, match="no rows of numbers on 'Log'; if its cells are formulas"):
        read(workbook(Log=[["v"], ["=1+1"]]))
    monkeypatch.setattr("tbma_device.files._formats.workbook._LAST_ROW", 2)
    with pytest.raises(FileError, match=r"not a sound xlsx workbook.*more than 2 rows"):
        read(workbook(Log=[["v"], [1], [2]]))
