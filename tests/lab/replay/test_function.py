"""`replay` from Python."""

import csv

import numpy as np
import pandas as pd
import pytest
import scipy.stats

from tbma import limits, plugins
from tbma.detectors import DETECTORS, sic
from tbma.errors import InvalidInputError, PluginError, TooLargeError
from tbma.functions import function_names
from tbma_device import Client
from tbma_device.files import FileOptions, read_files
from tbma_lab.replay import replay
from tests.support import call_tbma

TABLE = np.random.default_rng(1).normal(20, 2, (40, 5)).round(2)
TABLE[0], TABLE[7, 1:] = np.nan, np.nan


@pytest.mark.slow
def test_the_rows_are_the_commands_lines(tmp_path):
    frame = pd.DataFrame(TABLE, pd.date_range("2026-01-01", periods=40, freq="h"), [*"abcde"])
    frame.to_csv(tmp_path / "in.csv", index_label="time")
    options = "--snr-db 8 --seed 1 --detector bayes --fading rayleigh --functions mean"
    options += " --time-column time"
    lines = csv.DictReader(
        call_tbma("replay", tmp_path / "in.csv", *options.split()).stdout.split()
    )
    settings = {"detector": "bayes", "channel": {"fading": "rayleigh"}, "functions": ["mean"]}
    rows = replay(frame, snr_db=8, seed=1, plot=tmp_path / "p.svg", **settings)
    as_text = [{key: str("" if it is None else it) for key, it in row.items()} for row in rows]
    assert [line | {"correct": line["correct"].title()} for line in lines] == as_text
    assert [*rows[0]][-5:] == ["confidence", "mean", "mean_true", "mean_low", "mean_high"]
    assert "95% interval" in (tmp_path / "p.svg").read_text()


async def test_own_code_runs_inside_an_event_loop_and_leaves_no_name():
    def mine(received, devices, noise_std):
        return sic(received, devices)

    before = [*DETECTORS], function_names()
    own = replay(TABLE, snr_db=5, seed=1, detector=mine, functions=[np.max, scipy.stats.iqr])
    assert [r["max"] for r in own] == [r["max"] for r in replay(TABLE, snr_db=5, seed=1)]
    assert own[3]["iqr_true"] == scipy.stats.iqr(TABLE[3])
    assert before == ([*DETECTORS], function_names())


@pytest.mark.parametrize("most_reports", [3, 12])
def test_a_limit_on_bodies_changes_no_row(monkeypatch, most_reports):
    expected, request = replay(TABLE, snr_db=5, seed=1, detector="map"), Client.request

    def limited(client, method, path="", body=None, **options):
        size = np.size(body["indices"]) if "batch" in path else len(body or ())
        if "symbols" in path and size > most_reports:
            raise TooLargeError("a proxy's limit")
        return request(client, method, path, body, **options)

    monkeypatch.setattr(Client, "request", limited)
    assert replay(TABLE, snr_db=5, seed=1, detector="map") == expected


@pytest.mark.parametrize("in_one_request", [True, False])
def test_a_failing_detector_ends_the_replay(monkeypatch, in_one_request):
    if not in_one_request:
        monkeypatch.setattr(limits, "MAX_ROUND_REPORTS", 4)
    with pytest.raises(PluginError, match="'<lambda>' raised ZeroDivisionError") as failure:
        replay(TABLE, detector=lambda *_: 1 / 0)
    assert isinstance(failure.value.__cause__, ZeroDivisionError)


def test_weights_with_a_function_of_whole_counts_name_the_detector():
    with pytest.raises(PluginError, match="detector '<lambda>', function 'max' needs whole"):
        replay(TABLE, detector=lambda received, *_: received)


def test_clipping_is_told(caplog):
    replay([[0, 5, 7]], low=0, high=4)
    assert "2 readings lie outside 0 to 4" in caplog.text


@pytest.mark.slow
def test_a_long_one_is_plotted_in_spans(tmp_path):
    readings = np.sin(np.arange(4000)[:, None] / 300 + [0, 1])
    rows = replay(readings, bins=8, functions="mean", plot=tmp_path / "p.svg")
    assert [row["mean_true"] for row in rows] == pytest.approx(readings.mean(axis=1))
    assert "a point is the mean of 12 rounds" in (tmp_path / "p.svg").read_text()


@pytest.mark.parametrize(
    ("readings", "options", "reason"),
    [
        ([1, 2], {}, "table"),
        ([[np.nan]], {}, "no round"),
        (TABLE, {"functions": {"round": "mean"}}, "clash"),
        (TABLE, {"detector": ["sic", "map"]}, "one detector"),
        (TABLE, {"plot": "p.txt"}, "must end in"),
        (TABLE, {"functions": np.ptp, "server": "http://127.0.0.1:1"}, "--plugin"),
    ],
)
def test_nonsense_is_refused(readings, options, reason):
    with pytest.raises(InvalidInputError, match=reason):
        replay(readings, **options)


@pytest.mark.usefixtures("unplugged")
def test_plugged_code_is_known_to_a_running_server_by_its_name(url):
    plugins.function(np.ptp, name="width")
    (row,) = replay([[1, 4]], functions=np.ptp, server=url, seed=1)
    assert row["ptp_true"] == 3


def test_what_read_files_read_keeps_its_times(tmp_path):
    (tmp_path / "t.csv").write_text("when,a,b\n2026-01-01,1,4\n2026-01-02,2,\n")
    rows = replay(read_files([tmp_path / "t.csv"], FileOptions(time_columns=["when"])), seed=1)
    found = [(row["time"][:10], row["mean_true"]) for row in rows]
    assert found == [("2026-01-01", 2.5), ("2026-01-02", 2)]


@pytest.mark.parametrize(
    ("constant", "ends", "centre"),
    [(200, {"high": 200}, 199.5), (-200, {"low": -200}, -199.5), (0, {"low": 0}, 0.125)],
)
def test_a_constant_gets_a_range_of_some_width(constant, ends, centre):
    (row,) = replay([[constant]], bins=2, snr_db=None, **ends)
    assert row["mean"] == centre
