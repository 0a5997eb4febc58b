"""Separators, headers, and the lines around and inside a table."""

import pytest

from tbma.errors import FileError

AB = {"a": [1.5, 3.5], "b": [2.5, 4.5]}
ROWS = "2024-01-01 10:00,1.5,2.5\n2024-01-01 11:00,3.5,4.5\n"
ONE, TWO = ROWS.splitlines(keepends=True)
TIMED = "time,a,b\n" + ROWS

TWINS = {
    "plain": "a,b\n1.5,2.5\n3.5,4.5",
    "semicolons": "a;b\r\n1,5;2,5\r\n3,5;4,5\r\n",
    "old Mac": "a\tb\r1,5\t2,5\r3,5\t4,5\r",
    "doubled returns": "a,b\r\r\n1.5,2.5\r\r\n3.5,4.5\r\r\n",
    "bars": "| a | b |\n|---|---|\n| 1.5 | 2.5 |\n| 3.5 | 4.5 |\n",
    "spaces and commas": "a b\n1,5 2,5\n3,5 4,5\n",
    "padded": ' a , "b"\n 1.5 , "2.5"\n 3.5 ,  4.5 \n',
    "quoted commas": 'a,b\n"1,5","2,5"\n"3,5","4,5"\n',
    "single quotes": "'a','b'\n'1.5','2.5'\n'3.5','4.5'\n",
    "declared": "sep=^\na^b\n1,5^2,5\n3,5^4,5\n",
    "underlined": "a    b\n---  ---\n1.5  2.5\n3.5  4.5\n",
    "hash word": "# a b\n1.5 2.5\n3.5 4.5\n",
    "hash names": "# made by a logger\n# a,b\n1.5,2.5\n3.5,4.5\n",
    "names by spaces": "a b\n1.5\t2.5\n3.5\t4.5\n",
    "space in the time": "time a b\n" + ROWS.replace(",", " "),
    "space in a name": "local time  a  b\n" + ROWS.replace(",", "  "),
    "trailing in rows": "a,b\n1.5,2.5,\n3.5,4.5,\n",
    "trailing in header": "a,b,\n1.5,2.5\n3.5,4.5\n",
    "trailing in one row": "a,b\n1.5,2.5\n3.5,4.5,\n",
    "R": '"a" "b"\n"1" 1.5 2.5\n"2" 3.5 4.5\n',
    "R, some rows": '"a","b","site"\n"3",1.5,2.5,"x"\n"17",3.5,4.5,"y"\n',
    "R, dates": '"a";"b"\n"2024-01-01";1,5;2,5\n"2024-01-02";3,5;4,5\n',
    "R, no quotes": "a\tb\n1\t1.5\t2.5\n2\t3.5\t4.5\n",
    "R, words": "a b\nMon 1.5 2.5\nTue 3.5 4.5\n",
    "last field unnamed": '"time","a","b"\n"10:00",1.5,2.5,"ok"\n"11:00",3.5,4.5,"ok"\n',
    "trailing after an empty column": "a;x;b\n1,5;;2,5\n3,5;;4,5;;\n",
    "trailing after an empty last column": "a,b,x\n1.5,2.5,\n3.5,4.5,,\n",
    "empty first column": "Channels\t2\t\t\nSamples\t9\t9\t\nUnit\tVolts\tAmps\t\n"
    "X0\t0.0\t0.0\t\nX\ta\tb\tComment\n\t1.5\t2.5\n\t3.5\t4.5\n",
    "two headings": "Gain,2,2\nKind,Volt,Ohm\nOffset,1,1\nn,a,b\n,1.5,2.5\n,3.5,4.5\n",
    "index": ",a,b\n0,1.5,2.5\n1,3.5,4.5\n",
    "empty rows": "\n\na,b\n\n1.5,2.5\n,\n\n3.5,4.5\n,\n",
    "title": "Weather, roof\n\na,b\n1.5,2.5\n3.5,4.5\n",
    "title as wide": "Site,Roof\na,b\n1.5,2.5\n3.5,4.5\n",
    "padded preamble": "Report,,\nSerial,1234,\nExported,2024-01-02,\n,,\n" + TIMED,
    "long preamble": "".join(f"setting {n},{n}\n" for n in range(900)) + TIMED,
    "long comments": "# 1,2,3 a remark of some length, and then some\n" * 4900 + TIMED,
    "numbers above": "Serial,1234\nInterval,60\nGain,2\na,b\n1.5,2.5\n3.5,4.5\n",
    "table above": "latitude,longitude,height\n52.5,13.4,38\n\n" + TIMED,
    "units": "time,a,b\nUTC,degC,%\n" + ROWS,
    "units in brackets": "a,b\n[m/s],[hPa]\n1.5,2.5\n3.5,4.5\n",
    "heights": "time,a,b\nheight,2,10\n" + ROWS,
    "repeated header": "time,a,b\n" + ONE + "time,a,b\n" + TWO,
    "joined files": "\ufeffLog\ntime,a,b\n" + ONE + "\ufeffLog\ntime,a,b\n" + TWO + "\x1a",
    "comment inside": "time,a,b\n" + ONE + "# 2024-01-01 10:30,9,9\n" + TWO,
    "message inside": "time,a,b\n" + ONE + "Logger restarted\n" + TWO,
    "power cut": "time,a,b\n" + ONE + "\0" * 40 + TWO,
    "footer": TIMED + "\nEnd of report,,\nRows: 2\nExported by,me\n",
    "totals": TIMED + "Total,5,7\nAverage:,2.5,3.5\n",
    "labelled totals": "day,a,b\nMon,1.5,2.5\nTue,3.5,4.5\nTotal,5,7\n",
    "line break": 'a,b,note\n1.5,2.5,"one,\ntwo"\n3.5,4.5,"x;y;z"\n',
    "line break in a name": '"a\n",b\n1.5,2.5\n3.5,4.5\n',
    "semicolons in text": "tags,a,b\nx;1;2,1.5,2.5\ny;3;4,3.5,4.5\n",
    "commas in text": "place;a;b\nHall, 1, left;1,5;2,5\nHall, 2, right;3,5;4,5\n",
    "worded dates": 'day,a,b\n"Jan 5, 2024",1.5,2.5\n"Jan 6, 2024",3.5,4.5\n',
}


@pytest.mark.parametrize("name", TWINS)
def test_ordinary_file_reads_as_its_clean_twin(read, name):
    assert read(TWINS[name]) == AB


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("t\n21,5\n22\n21,7\n", {"t": [21.5, 22, 21.7]}),
        ("Room temperature\n21,5\n21,7\n", {"Room temperature": [21.5, 21.7]}),
        ("a,b\n21,5\n21,7\n", {"a": [21, 21], "b": [5, 7]}),
        ('t\n1\n""\nNaN\n2\n', {"t": [1, None, None, 2]}),
        ("t\nNaN\n2\n", {"t": [None, 2]}),
        ("1.5\n2.5\n", {"column 1": [1.5, 2.5]}),
        ("NaN,NaN\n1.5,2.5\n", {"column 1": [None, 1.5], "column 2": [None, 2.5]}),
        ("time,101,102\n" + ROWS, {"101": [1.5, 3.5], "102": [2.5, 4.5]}),
        (",101,102\n" + ROWS, {"101": [1.5, 3.5], "102": [2.5, 4.5]}),
        ("10cm,20cm\n1.5,2.5\n3.5,4.5\n", {"10cm": [1.5, 3.5], "20cm": [2.5, 4.5]}),
        ("t,t\n1.5,2.5\n", {"t": [1.5], "t (2)": [2.5]}),
        ("time,T,V\ns,K,V\n" + ROWS, {"T": [1.5, 3.5], "V": [2.5, 4.5]}),
    ],
)
def test_narrow_and_oddly_named_tables(read, text, expected):
    assert read(text) == expected


@pytest.mark.parametrize(
    ("text", "option", "setting", "expected"),
    [
        ("701,702\n1.5,2.5\n", "--header", {"header": True}, {"701": [1.5], "702": [2.5]}),
        ("701,702,703\n1,5,2\n2,4,3\n", "--header", {"header": True}, {"703": [2, 3]}),
        ("0,1,2\n1,5,2\n2,4,3\n", "--header", {"header": True}, {"2": [2, 3]}),
        ("7,8\n1.5,2.5\n", "--no-header", {"header": False}, {"column 1": [7, 1.5]}),
        ("21,5\n21,7\n", "--decimal", {"decimal": ","}, {"column 1": [21.5, 21.7]}),
        ("21,5\n21,7\n", "--separator", {"separator": ","}, {"column 2": [5, 7]}),
        (
            "time,t\n10:00,21,5\n11:00,21,7\n",
            "--no-header",
            {"header": False},
            {"column 3": [5, 7]},
        ),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(read, text, option, setting, expected):
    with pytest.raises(FileError, match=f"line 1.*{option}"):
        read(text)
    assert read(text, **setting).items() >= expected.items()


def test_header_line_reaches_past_any_preamble(read):
    text = "1,2\n" * 9000 + "a,b\nm,s\n1.5,2.5\n3.5,4.5\n"
    assert read(text, header_line=9001) == AB


@pytest.mark.parametrize("position", range(4))
@pytest.mark.parametrize("row", ["7,9", "7,8,8,9", "7,,8,9", "7"])
@pytest.mark.parametrize("end", ["", ","])
def test_row_of_the_wrong_length_is_missing_and_shifts_nothing(read, caplog, position, row, end):
    rows, expected = ["1.5,2.5,3.5"] * 3, [2.5] * 3
    rows.insert(position, row)
    expected.insert(position, None)
    text = "".join(f"{line}{end}\n" for line in ["a,b,c", *rows])
    assert read(text, columns=["b"]) == {"b": expected}
    assert f"line {position + 2} has" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "a,b\nERR,2\n3,4\n5,6\n",
            "line 2: 'ERR' in column 'a' is not a number; pass --missing ERR",
        ),
        ("a,b\n1,2\n3,4\nERR,6\n", "line 4: 'ERR' in column 'a'"),
        ("a,b\n1,2\nERR,BAD\n3,4\n5,6\n", "line 3: 'ERR' in column 'a'"),
        ("a\n1\nn.d.\n3\n", "line 3: 'n.d.' in column 'a'"),
        ("a,b\nERR,ERR\n1,2\n3,4\n", "line 2: 'ERR' in column 'a'"),
        ('n,a\n"x\ny",1\nz,2\nz,no go\n', "line 5: 'no go' .* --missing 'no go'"),
        ("a,b\n1,2\n3,4\nb,a\n5,6\n", "line 4 starts a table with other columns"),
        ('a,n\n1,x\n2,"y\n3,z\n4,w"\n5,v\n', "line 3 opens a quote"),
        ('a,n\n1,x\n2,"y\n3,z\n', "line 3 opens a quote"),
        ("", "is empty"),
        ("a,b\n", "has no readings"),
        ("a,b\nNaN,NaN\n", "no column of numbers"),
    ],
)
def test_fault_is_refused_with_its_line(read, text, message):
    with pytest.raises(FileError, match=message):
        read(text)


def test_names_asked_for_find_the_header(read):
    with pytest.raises(FileError, match=r"line 2: 'ERR' in column 'level'"):
        read("level\nERR\n1\n3\n", columns=["level"])


def test_rows_may_lack_their_last_fields_only_if_the_user_says_so(read):
    text = "time,a,b,event\n" + ROWS
    with pytest.raises(FileError, match="--short-rows"):
        read(text)
    assert read(text, short_rows=True) == AB


def test_skipped_totals_are_reported(read, caplog):
    read(TIMED + "Total,5,7\n")
    assert "line 4: 'Total 5 7' is not a row of readings" in caplog.text


PREAMBLE = "Channels\t2\t\t\nUnit\tVolts\tAmps\t\nX0\t0.0E+0\t0.0E+0\t\n***End***\t\t\t\n"
ROOMS = {"hall": [1.5, 3.5], "roof": [2.5, 4.5]}
ABOVE = {
    "optional comment": "time,hall,roof,Comment\n" + ROWS,
    "optional text": "time,hall,roof,event\n" + ONE + TWO.replace("\n", ",door open\n"),
    "preamble as wide": PREAMBLE + ("time,hall,roof,Marker\n" + ROWS).replace(",", "\t"),
    "preamble of words": "Gerät;Nord;Süd\nFirmware;1,2\n\nZeit;hall;roof;Notiz\n"
    + ROWS.replace(",", ";"),
    "optional after spaces": "hall roof Remarks\n1.5 2.5\n3.5 4.5\n",
    "odd units": "time,hall,roof\nlocal,Knoten,Grad\n" + ROWS,
    "flags": "time,hall,roof\nTS,Avg,Smp\n" + ROWS,
    "units behind a hash": "#hall roof\n#kt degC\n1.5 2.5\n3.5 4.5\n",
    "units and flags": "hall;roof\nmph;inHg\nraw;qc\n1,5;2,5\n3,5;4,5\n",
}


@pytest.mark.parametrize("name", ABOVE)
def test_names_are_found_among_the_lines_above(read, name):
    assert read(ABOVE[name]) == read(ABOVE[name], columns=["hal..roof"]) == ROOMS


@pytest.mark.parametrize(("names", "more"), [("Serial", "0077"), ("Serial,Life", "A7,95")])
def test_only_the_first_row_has_the_last_fields(read, caplog, names, more):
    text = f"time,a,b,{names}\n{ONE.strip()},{more}\n" + TWO * 3
    assert read(text, columns=["a"]) == {"a": [1.5, 3.5, 3.5, 3.5]}
    assert "taken to lack only 'Serial'" in caplog.text


def test_name_too_many_for_one_time_is_not_optional(read):
    with pytest.raises(FileError, match="4 names"):
        read("Roof\nDate,Time,a,b\n" + ROWS)


@pytest.mark.parametrize(
    "text",
    [
        "1 1.5 2.5 9\n2  7.5 9\n3 3.5\n",
        "1 1.5 2.5 9\n2   9\n3 3.5 4.5\n",
        "1 1.5 2.5 9\n 6.5 7.5 9\n3 3.5 4.5\n",
        "1    1.5   12.5   9\n2           7.5   9\n3    3.5    4.5\n",
    ],
)
def test_blank_between_spaces_is_not_a_short_row(read, caplog, text):
    found = read(text + text.splitlines()[0], columns=["2"], short_rows=True)
    assert found == {"column 2": [1.5, None, 3.5, 1.5]}
    assert "line 2 has" in caplog.text


def test_numbered_names_between_tabs_stay_whole(read):
    rows = (f"Room {n}\t{n}.5\tgood\n" for n in (1, 2, 1, 2))
    found = read("place\tv\tstate\n" + "".join(rows), device_columns=["place"])
    assert found == {"Room 1": [1.5, 1.5], "Room 2": [2.5, 2.5]}


def test_gaps_between_names_excuse_no_blank(read):
    text = "n        a    b\n1  1.5  2.5\n2       7.5\n3  3.5  4.5\n"
    assert read(text, columns=["a"], short_rows=True) == {"a": [1.5, None, 3.5]}


@pytest.mark.parametrize(("full", "gapped"), [(3, 1), (1, 3), (6000, 1)])
def test_empty_field_between_single_spaces(read, caplog, full, gapped):
    text = "10:00 1.5 7 9.5\n" * full + "10:01 2.5  8.5\n" * gapped
    found = read(text, columns=["2..4"], separator=" ")
    assert [values[-1] for values in found.values()] == [2.5, None, 8.5]
    assert [values[0] for values in found.values()] == [1.5, 7, 9.5]
    read(text)
    assert "--separator space" in caplog.text


@pytest.mark.parametrize(
    "text", [" 1.5 2.5\n 3.5 4.5\n", "1.5  2.5\n3.5  4.5\n", "1.5  2.5\n3.5 4.5\n"]
)
def test_given_space_still_stands_for_a_run(read, text):
    assert read(text, separator="space") == {"column 1": AB["a"], "column 2": AB["b"]}


def test_counter_before_a_decimal_comma_is_no_row_name(read):
    with pytest.raises(FileError, match="2 names"):
        read("n,t\n1,21,5\n2,21,7\n")


def test_upper_row_of_names_is_offered(read, caplog):
    text = "site,hall,roof\ntime,air,surface\n" + ROWS
    assert list(read(text)) == ["air", "surface"]
    assert "pass --header-line 1" in caplog.text
    assert read(text, header_line=1) == ROOMS


def test_few_long_rows_name_the_turn(read, caplog):
    read("1.5,2.5,3.5,2.5\n7.5,8.5,9.5,8.5\n")
    assert "--transpose" in caplog.text


def test_dates_as_row_names_of_r(read):
    text = "east\twest\n2024-01-15\t1.5\t2.5\n2024-01-16\t3.5\t4.5\n"
    assert read(text, time_columns=["1"]) == {"east": [1.5, 3.5], "west": [2.5, 4.5]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("rate,5\n\nroom,a\nhall,1.5\nroof,3.5\n", {"a": AB["a"]}),
        ("Report,,\n1.5,2.5,ok\n3.5,4.5,ok\n", {"column 1": AB["a"], "column 2": AB["b"]}),
        ("a,b\nlogger,started,afresh\n1.5,2.5\n3.5,4.5\n", AB),
        ("time,a,b\n,1.5,2.5\n" + TWO, AB),
    ],
    ids=["settings", "padded title", "message below the names", "no first time"],
)
def test_lines_that_could_be_mistaken_for_the_start(read, text, expected):
    assert read(text) == expected


def test_first_row_with_one_word_among_numbers_needs_a_choice(read):
    text = "ERR,0.5,0.7\n1.5,2.5,5.5\n3.5,4.5,6.5\n"
    with pytest.raises(FileError, match="line 1 may hold names or readings; pass --header or"):
        read(text)
    assert read(text, header=True)["ERR"] == AB["a"]


def test_table_that_most_rows_do_not_fit_is_refused(read):
    with pytest.raises(FileError, match=r"line 302 has 3 fields, not 2, and most rows do not fit"):
        read("a,b\n" + "1.5,2.5\n" * 300 + "1.5,2.5,3.5\n" * 3000)


def test_rows_of_several_lengths_are_not_filled_up_unasked(read):
    text = "a,b,note\n1.5,2.5\n7.5\n3.5,4.5\n"
    with pytest.raises(FileError, match=r"line 1 has 3 names.* pass --short-rows"):
        read(text)
    assert read(text, short_rows=True) == {"a": [1.5, 7.5, 3.5], "b": [2.5, None, 4.5]}


@pytest.mark.parametrize(
    ("mark", "above", "name"),
    [
        (" ", "NET plot-1 47.1 9.2 410.0 0.05 probe-A\n", "column 2"),
        (",", "NET,plot-1,47.1,9.2,410.0,0.05,probe-A\n", "column 2"),
        (" ", "Soil water in plots north east south west\ntime v flag note\n", "v"),
        (",", "time,5,10,20,50\n", "5"),  # these are names, although no row is as wide
    ],
)
def test_short_rows_are_not_filled_up_to_a_wider_preamble(read, mark, above, name):
    body = "10:00 0.14 7 3\n11:00 0.18 7 4\n12:00 0.21 8\n13:00 0.23 7 3\n".replace(" ", mark)
    found = read(above + body, columns=["2"], time_columns=["1"], short_rows=True)
    assert found == {name: [0.14, 0.18, 0.21, 0.23]}


def test_short_rows_at_the_top_are_no_preamble(read, warnings):
    body = "".join(f"1{hour}:00,{hour}.5,2.5\n" for hour in range(2, 9))
    found = read("10:00\n11:00\n" + body, short_rows=True)
    assert found["column 2"] == [None, None, 2.5, 3.5, 4.5, 5.5, 6.5, 7.5, 8.5]
    body = "".join(f"{at * at % 7}.5,{at * at % 5}.5,{at % 3}.5\n" for at in range(30))
    assert "line 1 has numbers" in warnings("1.5,ERR\n" + body, short_rows=True)[0]
