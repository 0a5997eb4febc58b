"""A last row of totals without a label."""

import pytest

ROWS = "1,1.5,2\n2,1.6,3\n3,1.7,4\n"


@pytest.mark.parametrize("options", [{"columns": ["a", "b"]}, {"time_columns": ["n"]}])
def test_unlabelled_totals_are_skipped(read, caplog, options):
    assert read(f"n,a,b\n{ROWS},4.8,9\n", **options) == {"a": [1.5, 1.6, 1.7], "b": [2, 3, 4]}
    assert "line 5 holds sums of the rows above it; it is taken for totals" in caplog.text


@pytest.mark.parametrize(
    "text", ["a,b\n1.5,2\n1.6,3\n1.7,4\n4.8,9\n", "n,a,b\n" + ROWS + "4,1,1\n,5.8,2.5\n"]
)
def test_doubtful_totals_are_used_with_a_warning(read, caplog, text):
    assert read(text)["a"][-1] > 4
    assert "but is used as readings" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "n,a\n5,1\n7,2\n,3\n",
        "n,a\n" + "5,0\n" * 9 + ",0\n",
        "a\n1\n-1\n2\n-1\n1\n",
        "t,a\n10:00,1\n10:01,1\n10:02,1\n10:03,1\n10:04,4\n",
    ],
)
def test_sums_by_chance_are_readings(read, caplog, text):
    assert len(read(text)["a"]) == text.count("\n") - 1
    assert "sums" not in caplog.text


def test_a_word_in_the_totals_goes_with_them(read):
    text = f"n,a,b\n{ROWS}4,1.2,5\n,6.0,none given\n"
    assert read(text, columns=["a", "b"]) == {"a": [1.5, 1.6, 1.7, 1.2], "b": [2, 3, 4, 5]}
