"""Decimal marks, units, missing values and markers."""

import pytest

from tbma.errors import FileError


def column(*cells, separator=";"):
    return f"id{separator}v\n" + "".join(f'x{separator}"{cell}"\n' for cell in cells)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["0.673", "1.234"], [0.673, 1.234]),
        (["0,673", "1,234"], [0.673, 1.234]),
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1,234", "2.5"], [1234, 2.5]),
        (["1.234", "2,5"], [1234, 2.5]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1,234"] * 30_000 + ["1,234.5"], [1234] * 30_000 + [1234.5]),
        (["1 013,2", "1\u202f013", "998"], [1013.2, 1013, 998]),
        (["1'013.2", "12,34,567"], [1013.2, 1234567]),
        (["−4,5", "+3", "(2,5)", "1,5-", ",5", "1,5E+02"], [-4.5, 3, -2.5, -1.5, 0.5, 150]),
        (["21.5 °C", "22°C", "23"], [21.5, 22, 23]),
        (["4 µg/m3", "0", "5.5 µg/m3"], [4, 0, 5.5]),
        (["45%", "46,5 %"], [45, 46.5]),
        (["－０．５", "'7"], [-0.5, 7]),
        (["", "NaN", "n/a", "NULL", "Unavailable", "#DIV/0!", "-INF", "1"], [None] * 7 + [1]),
        (["1e999", "1"], [None, 1]),
    ],
    ids=lambda values: str(values[:2]),
)
def test_spellings(read, cells, expected):
    assert read(column(*cells), columns=["v"]) == {"v": expected}


@pytest.mark.parametrize(
    "cells",
    [
        ["1,5", "0.673"],
        ["1.5", "1,25"],
        ["1", "1_000"],
        ["1", "0x1F"],
        ["1", "<0.5"],
        ["1", "1 2"],
        ["1", "1.2.3"],
        ["1", "1O"],
        ["800 W", "1.2 kW"],
        ["800", "1.2k"],
        ["20 °C", "68 °F"],
    ],
    ids=str,
)
def test_doubtful_cell_is_refused(read, cells):
    with pytest.raises(FileError, match=r"line 3: .* in column 'v' .*--missing"):
        read(column(*cells), columns=["v"])


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        (column("1,234", "2,345", separator=","), [1234, 2345], [1.234, 2.345]),
        (column("998", "1.013"), [998, 1.013], [998, 1013]),
    ],
)
def test_three_digits_after_the_only_mark_need_the_option(read, text, point, comma):
    with pytest.raises(FileError, match="decimal mark or a thousands mark; pass --decimal"):
        read(text)
    assert read(text, decimal=".") == {"v": point}
    assert read(text, decimal=",") == {"v": comma}


def test_other_columns_settle_a_doubt_aloud(read, caplog):
    assert read("t;p\n2,5;1.013\n3,5;1.012\n")["p"] == [1013, 1012]
    assert "warning: " in caplog.text
    assert "'1.013' in column 'p' is read as 1013" in caplog.text


def test_each_column_has_its_own_mark(read):
    assert read("a;b\n1,5;2.5\n1,234;1.234\n") == {"a": [1.5, 1.234], "b": [2.5, 1.234]}


def test_missing_compares_numbers_by_value_and_words_in_any_case(read):
    text = column("-200", "-200,0", "-2e2", "MQ", "99,9", "1,5")
    assert read(text, missing=["-200.0", "mq", "99.9"]) == {"v": [None] * 5 + [1.5]}


@pytest.mark.parametrize("marker", ["-200", "-9999", "-99999", "999.9", "-99.9", "65535", "1e+30"])
def test_marker_is_used_but_never_in_silence(read, caplog, marker):
    assert read(column(12, marker, 14))["v"] == [12, float(marker), 14]
    assert f"line 3: {marker} in column 'v'" in caplog.text
    assert f"pass --missing {marker} " in caplog.text


@pytest.mark.parametrize("cells", [(80, 95, 99), (-300, -200, 100), (998.5, 999.9, 1003)], ids=str)
def test_ordinary_reading_is_no_marker(read, caplog, cells):
    read(column(*cells))
    assert "warning" not in caplog.text


def test_marker_is_found_beside_readings_of_wide_range(read, caplog):
    read(column(-10, 1500, -200))
    assert "--missing -200" in caplog.text


def test_columns_chosen_unasked_are_named(read, caplog):
    text = "n,place,t,dead,mostly\n" + "".join(f"{n},x,2.5,,{n % 3 and 'MM'}\n" for n in range(6))
    assert list(read(text)) == ["n", "t"]
    assert "using columns 'n', 't'; no readings in 'dead'" in caplog.text
    assert "'mostly' is left out" in caplog.text
    assert "'n' may count rows" in caplog.text


def test_decimal_comma_between_commas_is_noted(read, caplog):
    assert read(column("10132,1", "987,5", separator=",")) == {"v": [10132.1, 987.5]}
    assert "is read as a decimal comma" in caplog.text


def test_three_decimals_after_a_point(read, caplog):
    assert read("a,b\n1.234,998\n2.345,7\n")["a"] == [1.234, 2.345]
    assert "--decimal" not in caplog.text
    assert read("a;b;c\n1.013;2.5;3,5\n998;2.5;3,5\n")["a"] == [1.013, 998]
    assert "is read as 1.013; if that is wrong, pass --decimal ," in caplog.text


def test_word_far_down_is_not_taken_for_a_header(read):
    with pytest.raises(FileError, match=r"line 42: 'ERR' .* pass --missing ERR to skip it$"):
        read(column(*["1.5"] * 40, "ERR"), columns=["v"])


def test_column_of_codes_is_no_sensor(read):
    assert read("seat,v\n1A,1.5\n2B,2.5\n3C,3.5\n4D,4.5\n") == {"v": [1.5, 2.5, 3.5, 4.5]}
