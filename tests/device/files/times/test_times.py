"""Times, and the rounds that they form."""

import pytest

from tbma.errors import FileError, InvalidInputError


@pytest.fixture
def times(load):
    def times(*cells, **options):
        text = "when;v\n" + "".join(f"{cell};1.5\n" for cell in cells)
        readings = load(text, time_columns=["when"], **options)
        return [readings.time(round) for round in range(readings.rounds)]

    return times


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-03-25T14:05:00",
        "2024-03-25 14:05",
        "2024/3/25 14:05:00.000",
        "2024.03.25 14:05",
        "2024-03-25_14-05-00",
        "2024-03-25 14:05:00,000",
        "25/03/2024 14:05",
        "25.03.2024, 14:05 Uhr",
        "25. 3. 2024 14.05.00",
        "25-03-2024 14h05",
        "3/25/2024 2:05 PM",
        "03/25/24 02:05:00 p.m.",
        "25-Mar-24 14:05",
        "25 mars 2024 14:05",
        "25. März 2024 14:05",
        "March 25th, 2024 at 2:05pm",
        "Mon Mar 25 14:05:00 2024",
        "Mon 25/03/2024 14:05",
        "2024年3月25日 14:05",
        "20240325140500",
        "202403251405",
        "20240325T140500",
        "[2024-03-25 14:05:00]",
        "45376.58680556",
        "45376,58680556",
    ],
)
def test_local_spellings(times, spelling):
    assert times(spelling) == ["2024-03-25T14:05:00"]


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-03-25T14:05:00Z",
        "2024-03-25T14:05:00.000000000Z",
        "2024-03-25 14:05:00 UTC",
        "2024-03-25T19:35:00+05:30",
        "2024-03-25 15:05:00 +0100 CET",
        "2024-03-25 15:05:00 Europe/Paris",
        "3/25/2024 7:05 AM PDT",
        "Mon, 25 Mar 2024 14:05:00 GMT",
        "Mon Mar 25 15:05:00 CET 2024",
        "Mon Mar 25 2024 15:05:00 GMT+0100 (Central European Time)",
        "25/Mar/2024:09:05:00 -0500",
        "1711375500",
        "1711375500.0",
        "1711375500000",
        "1711375500000000",
        "1711375500000000000",
    ],
)
def test_zoned_spellings(times, spelling):
    assert times(spelling) == ["2024-03-25T14:05:00Z"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1/2/2024", "13/2/2024"], ["2024-02-01T00:00:00", "2024-02-13T00:00:00"]),
        (["1/2/2024", "1/13/2024"], ["2024-01-02T00:00:00", "2024-01-13T00:00:00"]),
        (["01.02.2024", "01.03.2024"], ["2024-02-01T00:00:00", "2024-03-01T00:00:00"]),
        (["24-01-15", "24-01-19"], ["2024-01-15T00:00:00", "2024-01-19T00:00:00"]),
        (["1/13/24 12:00 AM", "1/13/24 12:00 PM"], ["2024-01-13T00:00:00", "2024-01-13T12:00:00"]),
        (["2024-01-01 24:00", "2024-01-02 00:00"], ["2024-01-02T00:00:00"]),
        (["202312", "202401"], ["2023-12-01T00:00:00", "2024-01-01T00:00:00"]),
        (["18991231", "19000101"], ["1899-12-31T00:00:00", "1900-01-01T00:00:00"]),
        (["202312", "202313"], ["PT202312S", "PT202313S"]),
        (["9:30", "08:15:01.5"], ["08:15:01.500000", "09:30:00"]),
        (["10", "0", "2.5"], ["PT0S", "PT2.5S", "PT10S"]),
    ],
)
def test_whole_column_decides(times, cells, expected):
    assert times(*cells) == expected


def test_day_or_month_first_needs_the_option(times):
    with pytest.raises(
        FileError, match=r"line 2: '01/02/2024' in column 'when' .*--date-order dmy"
    ):
        times("01/02/2024", "01/03/2024")
    assert times("01/02/2024", date_order="dmy") == ["2024-02-01T00:00:00"]
    assert times("01/02/2024", date_order="mdy") == ["2024-01-02T00:00:00"]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["2024-01-01", "soon"], "is not a time"),
        (["2024-01-01", "2024-02-30"], "is not a time"),
        (["2024-01-01", "2024-01-01 25:00"], "is not a time"),
        (["2024-01-01", "9999-12-31 23:00"], "is not a time"),
        (["13/01/2024", "01/13/2024"], "is not a date in the order dmy"),
        (["2024-01-01 10:00", "2024-01-01 11:00Z"], "pass --timezone"),
        (["2024-01-01 10:00Z", "2024-01-01 10:00 IST"], "pass --timezone"),
        (["5", "1e300"], "too large"),
        (["5", "2024-01-01"], "is not a number"),
    ],
)
def test_bad_time_is_refused_with_its_place(times, cells, message):
    with pytest.raises(FileError, match=f"line 3: .* in column 'when' .*{message}"):
        times(*cells)


def test_options_for_zone_and_unit(times):
    assert times("2024-07-01 12:00", timezone="Europe/Paris") == ["2024-07-01T10:00:00Z"]
    assert times("1500", time_unit="ms") == ["PT1.5S"]
    assert times("45000", time_unit="s") == ["PT45000S"]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("d,c,v\n25/03/2024,14:05,1\n", ["d", "c"]),
        ("d,c,v\n25/03/2024,14.05.00,1\n", ["d"]),
        ("d,c,v\n2024-03-25,2:05 PM,1\n", ["c"]),
        ("c,d,v\n14:05,2024-03-25,1\n", ["d"]),
        ("d,c,v\n20240325,1405,1\n", ["d", "c"]),
        ("y m d h i v\n2024 3 25 14 5 1\n", ["y..i"]),
        ("y m d h i v\n24 3 25 14 5 1\n", ["y..i"]),
    ],
)
def test_time_in_several_columns(load, text, columns):
    assert load(text, time_columns=columns).time(0) == "2024-03-25T14:05:00"


def test_equal_times_meet_whatever_the_order_and_spelling(read):
    newest_first = "t,v\n2024-03-25T12:00:00+01:00,3\n2024-03-25T09:00:00Z,1\n"
    epoch = "t,v\n1711360800,20\n1711364400,30\n"
    assert read(newest_first, epoch, time_columns=["t"]) == {
        "file1": [1, None, 3],
        "file2": [None, 20, 30],
    }


def test_zones_in_column_names_align_files(read):
    west, east = "Time GMT-01:00,v\n2024-01-01 10:00,1\n", "Time GMT+01:00,v\n2024-01-01 12:00,2\n"
    assert read(west, east, time_columns=["Time"]) == {"file1": [1], "file2": [2]}


def test_file_without_a_zone_does_not_mix_with_one_that_has(read):
    files = "t,v\n2024-01-01 10:00Z,1\n", "t,v\n2024-01-01 11:00,2\n"
    with pytest.raises(FileError, match="pass --timezone"):
        read(*files, time_columns=["t"])
    assert list(read(*files, time_columns=["t"], timezone="+01:00").values()) == [[1], [2]]


def test_every_groups_and_averages(load):
    text = "t,a,b\n10:00:01,1,\n10:00:29,2,5\n10:00:30,,6\n10:05:00,4,\n"
    readings = load(text, time_columns=["t"], every="30s")
    assert [readings.time(round) for round in range(3)] == ["10:00:00", "10:00:30", "10:05:00"]
    assert [readings.value(0, round) for round in range(3)] == [1.5, None, 4]
    assert (readings.timed, readings.low, readings.high) == (True, 1.5, 6)


def test_two_readings_at_one_time_warn_only_if_they_differ(read, caplog):
    assert read("t,v\n" + "10:00,0.1\n" * 3, time_columns=["t"]) == {"v": [0.1]}
    assert "warning" not in caplog.text
    assert read("t,v\n10:00,1.7e308\n10:00,1.5e308\n", time_columns=["t"]) == {"v": [1.6e308]}
    assert "'v' has different readings at 10:00:00" in caplog.text


def test_broken_row_is_a_silent_round_and_an_untimed_one_is_skipped(read, caplog):
    text = "t,a,b\n2024-01-01,1,1\n2024-01-02,9\n,8,8\n2024-01-03,3,3\n"
    assert read(text, time_columns=["t"])["a"] == [1, None, 3]
    assert "line 4 has no time" in caplog.text


def test_missing_number_is_not_a_missing_time(read):
    assert read("t,v\n0,5\n1,0\n", time_columns=["t"], missing=["0"]) == {"v": [5, None]}


def test_seconds_among_milliseconds_warn(times, caplog):
    times("1700000000000", "1700000060")
    assert "line 3: the time 1700000060" in caplog.text


def test_clock_that_starts_over_warns(times, caplog):
    times("23:00", "01:00")
    assert "starts over" in caplog.text


@pytest.mark.parametrize("every", ["0s", "-1s", "soon", "1M", "999999999d"])
def test_bad_length(times, every):
    with pytest.raises(InvalidInputError, match="--every"):
        times("10:00", every=every)


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        ("d,c,v\n3/13/24,11:30p,1\n", ["d"], "2024-03-13T23:30:00"),
        ("d,c,v\n13 Mar 2024,12:00a,1\n", ["c"], "2024-03-13T00:00:00"),
        ("d,c,v\n2024/3/1,9:5:3,1\n", ["d"], "2024-03-01T09:05:03"),
        ("t,v\n2024/3/1 9:5:13,1\n", ["t"], "2024-03-01T09:05:13"),
        ("t,v\n2024-03-01 09:15:3,1\n", ["t"], "2024-03-01T09:15:03"),
        ("millis,v\n30000,1\n", ["millis"], "PT30S"),
        ("timestamp_ms,v\n500,1\n", ["1"], "PT0.5S"),
        ("Time (s),v\n45000,1\n", ["1"], "PT45000S"),
        ("Day,Month,Year,v\n1,3,2024,1\n", ["1..3"], "2024-03-01T00:00:00"),
        ("Month,Day,Year,v\n1,3,24,1\n", ["1..3"], "2024-01-03T00:00:00"),
        ("Year,DOY,v\n2024,100,1\n", ["1..2"], "2024-04-09T00:00:00"),
        ("Year,DOY,Hour,v\n2024,60,15,1\n2024,60,2400,1\n", ["1..3"], "2024-02-29T00:15:00"),
    ],
)
def test_names_and_short_clocks(load, text, columns, expected):
    assert load(text, time_columns=columns).time(0) == expected


def test_clock_beside_a_date_is_never_ignored_in_silence(load, caplog):
    with pytest.raises(FileError, match="line 4"):
        load(
            "d,c,v\n2024-03-13,10:00,1\n2024-03-13,11:00,2\n2024-03-13,noon,3\n", time_columns=["d"]
        )
    load("Date,Time,v\n2024-03-13,930,1\n2024-03-13,945,2\n", time_columns=["Date"], columns=["v"])
    assert "a further --device-column or --time-column" in caplog.text


def test_dates_that_cannot_be_placed(load, times):
    with pytest.raises(FileError, match="has no year"):
        times("Mar 11 10:00:00")
    with pytest.raises(FileError, match="line 2"):
        load("Year,DOY,v\n2023,366,1\n", time_columns=["1..2"])


def test_files_that_never_share_a_round_warn(read, caplog):
    march, april = "t,a\n2024-03-13,1\n", "t,a\n2024-04-13,2\n"
    assert read(march + april, time_columns=["t"]) == {"a": [1, 2]}
    read(march, march + april, time_columns=["t"])
    assert "warning" not in caplog.text
    read(march, april, time_columns=["t"])
    assert "never share a round" in caplog.text


@pytest.mark.parametrize("cell", ["202312", "2023365", "231231", "1999"])
def test_number_that_may_be_a_date_names_the_pattern(times, caplog, cell):
    times(cell)
    assert "--time-format" in caplog.text


def test_dates_whose_day_is_their_month_need_no_order(times):
    assert [time[:10] for time in times("01/01/24", "02/02/24")] == ["2024-01-01", "2024-02-02"]


def test_first_date_that_depends_on_the_order_is_named(times):
    with pytest.raises(
        FileError, match=r"'01-02-01' .*dmy \(2001-02-01\).*mdy \(2001-01-02\).*ymd"
    ):
        times("01-01-01", "01-02-01")


@pytest.mark.parametrize("day", ["soon", "1.5", "9" * 12])
def test_day_of_the_year_that_is_none(read, day):
    text = f"year,doy,v\n2024,59,1.5\n2024,60,2.5\n2024,{day},3.5\n"
    with pytest.raises(FileError, match=rf"line 4: .*{day}"):
        read(text, time_columns=["year", "doy"])
