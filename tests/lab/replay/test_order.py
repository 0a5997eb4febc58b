"""The truth of a replay takes the readings in the columns' order."""

import numpy as np
import pytest

from tbma import limits
from tbma_lab.replay import replay
from tests.support import call_tbma


def by_place(readings):
    return readings @ np.arange(1, len(readings) + 1)


@pytest.mark.parametrize("whole_rounds", [True, False])
def test_more_than_ten_columns_with_gaps(whole_rounds, monkeypatch, caplog):
    if not whole_rounds:
        monkeypatch.setattr(limits, "MAX_ROUND_REPORTS", 1)
    table = np.random.default_rng(1).integers(0, 50, (4, 23)).astype(float)
    table[1, [0, 10, 22]] = table[2, 3:] = np.nan
    lines = replay(table, snr_db=None, functions={"weighted": lambda x: by_place(x)})
    assert [line["weighted_true"] for line in lines] == [
        by_place(row[~np.isnan(row)]) for row in table
    ]
    assert caplog.text.count("function 'weighted' depends on the order") == 1


def test_the_command_shows_the_warning(tmp_path):
    (tmp_path / "in.csv").write_text("a,b,c\n9,1,5\n2,8,4\n")
    (tmp_path / "mine.py").write_text(
        "from tbma import plugins\nplugins.function(lambda x: x[0], name='first')\n"
    )
    options = ["--plugin", "mine.py", "--functions", "first"]
    done = call_tbma("replay", "in.csv", *options, cwd=tmp_path)
    assert [float(line.split(",")[-1]) for line in done.stdout.split()[1:]] == [9, 2]
    assert done.stderr.count("a histogram has no order") == 1
