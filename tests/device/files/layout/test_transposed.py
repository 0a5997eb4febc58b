"""Tables with a row per device."""

import json

import openpyxl
import pytest

from tbma.errors import FileError

AB = {"hall": [1.5, 2.5, 3.5], "roof": [4.5, None, 6.5]}
BODY = "hall,1.5,2.5,3.5\nroof,4.5,NaN,6.5\n"
RECORDS = [{"values": values, "name": name} for name, values in AB.items()]
TWINS = {
    "clocks": "mote,00:00,00:30,01:00\n" + BODY,
    "dates": "Ort;13.01.2024;14.01.2024;15.01.2024\n" + BODY.replace(",", ";").replace(".", ","),
    "no corner": ",2024-01-01,2024-01-02,2024-01-03\n" + BODY,
    "years": "country,2019,2020,2021\n" + BODY,
    "minutes": "Sensor ID\t0\t30\t60\n" + BODY.replace(",", "\t"),
    "words": "room t1 t2 t3\n" + BODY.replace(",", " "),
    "no header": BODY,
    "title and footer": "Weekly report\n\n# a, b, c, d\nid,Mon,Tue,Wed\n" + BODY + "\nThe end\n",
    "JSON": json.dumps(RECORDS),
    "JSON Lines": "\n".join(map(json.dumps, RECORDS)),
}


@pytest.mark.parametrize("name", TWINS)
def test_turned_table_reads_as_its_twin(read, name):
    assert read(TWINS[name], transpose=True) == AB


@pytest.mark.parametrize("name", ["clocks", "dates", "no corner", "words", "JSON"])
def test_table_that_wants_turning_says_so(warnings, name):
    assert "pass --transpose" in "".join(warnings(TWINS[name]))


def test_other_options_speak_of_the_turned_table(load):
    text = "id,10:30,10:00\n101,1.5,2.5\n102,3.5,4.5\n"
    readings = load(text, transpose=True, time_columns=["1"], columns=["102"])
    assert (readings.time(0), list(readings.column(0))) == ("10:00:00", [4.5, 3.5])


def test_sheet(read, tmp_path):
    book = openpyxl.Workbook()
    for row in [["Report"], ["room", "Mon", "Tue", "Wed"], *([it, *AB[it]] for it in AB)]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    assert read(tmp_path / "book.xlsx", transpose=True) == AB


def test_short_row_is_never_dropped_in_silence(read, caplog):
    assert read(BODY + "shed,7.5\n", transpose=True) == AB
    assert "line 3 has 2 fields" in caplog.text
    assert read(BODY + "shed,7.5\n", transpose=True, short_rows=True)["shed"] == [7.5, None, None]


def test_fault_is_placed_by_its_column(read):
    with pytest.raises(FileError, match=r"column 3: 'ERR' .*'roof'"):
        read(BODY.replace("NaN", "ERR"), transpose=True)


def test_turned_table_of_words_is_refused(read):
    with pytest.raises(FileError, match="no rows of readings; check --transpose"):
        read('[{"room": "hall"}, {"room": "roof"}]', transpose=True)
