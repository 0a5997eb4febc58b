"""`tbma sweep` and `tbma reproduce`, as a user meets them."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from tbma.errors import InvalidInputError
from tbma_device.files import read_files
from tbma_lab._cli.ranges import numbers, whole_numbers
from tbma_lab.sweep import sweep
from tests.own_code import Amplitude
from tests.support import ROOT, call_tbma, needs_signals


def read(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.slow
def test_the_record_is_enough_to_repeat_a_sweep(tmp_path):
    arguments = "--devices 2,5 --bins 8 --snr-db 0:20:10 --schemes tbma,analog --workers 1"
    done = call_tbma("sweep", *arguments.split(), "--out", tmp_path)
    rows = read(tmp_path / "sweep.csv")
    assert len(rows) == len(done.stdout.splitlines()) - 1 == 2 * 3 * (2 + 1)
    assert list(rows[0])[:11] == [
        *("scheme", "detector", "devices", "bins", "snr_db", "metric"),
        *("value", "ci_low", "ci_high", "trials", "theory"),
    ]
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "sweep.pdf").read_bytes().startswith(b"%PDF")
    record = json.loads((tmp_path / "sweep.json").read_text())
    assert record["versions"]["numpy"] == np.__version__
    assert [row.value for row in sweep(**record["settings"])] == [float(r["value"]) for r in rows]


@pytest.mark.usefixtures("undrawn")
def test_a_file_gives_the_readings_and_the_range(tmp_path):
    (tmp_path / "t.csv").write_text("a;b;c\n1,5;2,5;9\n2,0;n.d.;9\n4,0;3,5;9\n")
    options = "--column a --column b --missing n.d. --bins 4 --snr-db 20 --seed 1"
    done = call_tbma("sweep", tmp_path / "t.csv", *options.split(), "--out", tmp_path)
    assert "taking the range 1.5 to 4 from the data" in done.stderr
    expected = sweep(readings=[[1.5, 2.5], [2, None], [4, 3.5]], bins=4, snr_db=20, seed=1)
    assert [float(r["value"]) for r in read(tmp_path / "sweep.csv")] == [r.value for r in expected]


def test_every_form_of_a_table_gives_the_same_rows(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n1.5,7\n2.5,\n")
    settings = {"bins": 4, "snr_db": 8, "seed": 1, "max_trials": 100}
    expected = sweep(readings=[[1.5, 7], [2.5, None]], **settings)
    assert sweep(readings=read_files([tmp_path / "t.csv"]), **settings) == expected
    assert sweep(readings=np.ma.masked_equal([[1.5, 7], [2.5, -99]], -99), **settings) == expected
    assert sweep(readings=[[1.5, 7], [2.5, None], [50, 60]], rounds=2, **settings) == expected


@pytest.mark.usefixtures("undrawn")
def test_a_terminal_gets_a_bar_and_the_same_table(tmp_path):
    arguments = "sweep", "--snr-db", 5, "--seed", 1, "--max-trials", 100, "--out", tmp_path
    terminal = {"FORCE_COLOR": 1, "TTY_COMPATIBLE": 1, "TTY_INTERACTIVE": 1, "TERM": "xterm"}
    shown = call_tbma(*arguments, env=terminal)
    assert "━" in shown.stderr or "-" * 20 in shown.stderr  # as in Windows' old console
    assert shown.stdout == call_tbma(*arguments).stdout


def test_clipping_is_told(caplog):
    sweep(readings=[[0, 5, 7]], low=0, high=4, snr_db=20)
    assert "2 readings lie outside 0 to 4" in caplog.text


@pytest.mark.slow
def test_a_plot_with_nothing_to_show(tmp_path):
    settings = {"devices": [30, 60], "snr_db": 40, "max_trials": 100, "out": tmp_path}
    sweep(functions=["product", "count"], detectors="rounding", **settings)
    sweep(readings=[[-1, 1]], functions="geometric_mean", snr_db=40, max_trials=100, out=tmp_path)
    assert read(tmp_path / "sweep.csv")[1]["value"] == ""


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"functions": "meen"}, "unknown function 'meen'"),
        ({"detectors": "mle"}, "unknown detector 'mle'"),
        ({"schemes": "cdma"}, "unknown scheme 'cdma'"),
        ({"schemes": []}, "schemes: name at least one"),
        ({"devices": 0}, "devices"),
        ({"devices": 2.5}, "devices"),
        ({"bins": 1}, "bins must be from 2"),
        ({"snr_db": float("nan")}, "snr_db"),
        ({"low": 3}, "must be below high"),
        ({"high": 1e200}, "rescale"),
        ({"seed": -1}, "seed"),
        ({"workers": -1}, "workers"),
        ({"workers": 2, "scheduler": ""}, "one or the other"),
        ({"devices": range(1, 200), "bins": range(2, 200)}, "points"),
        ({"channel": {"frequency_offset": 0.1}}, "needs waveform mfsk"),
        ({"schemes": "analog", "channel": {"waveform": "mfsk"}}, "no tones"),
        ({"channel": {"antennas": [1, 2]}}, "antennas needs fading noncoherent"),
        ({"channel": {"phase_error_deg": []}}, "at least one"),
        ({"detectors": "bayes", "devices": 20_000}, "at most 10,000 devices"),
        ({"functions": [lambda x: 1, lambda x: 2]}, "two functions are called"),
        ({"gains": [1, 2]}, "gains must be a function"),
        ({"readings": lambda generator, shape: generator.normal(20, 1, shape)}, "set low and high"),
        ({"axis": "seed"}, "unknown axis"),
        ({"width": "wide"}, "single, double"),
        ({"schemes": "analog", "functions": "product"}, "computes only"),
        ({"schemes": "analog", "channel_part": True}, "no quantizer"),
        ({"schemes": "tdma", "detectors": "map"}, "choice of detector"),
        ({"schemes": "tdma", "devices": 10**6}, "channel uses"),
        ({"with_ideal": True}, "ideal already"),
        ({"faulty": 0.05}, "is no device"),
        ({"functions": "geometric_mean"}, "negative readings"),
        ({"rounds": 50}, "rounds matters only"),
        ({"detectors": "map", "rounds": 1}, "more than one"),
        ({"detectors": "map", "max_trials": 500}, "allow 2,000 trials"),
        ({"readings": [[1, 2]], "devices": 5}, "readings decide"),
        ({"readings": [[1, 2]], "faulty": 0.5}, "synthetic"),
        ({"readings": [[1, 2], [3]]}, "table"),
        ({"readings": [[1, float("inf")]]}, "finite"),
        ({"readings": [[None]]}, "no round has a reading"),
        ({"readings": [[2, 2]], "low": 3}, "below high"),
        ({"readings": [[2, 2]], "low": 3, "high": 1}, "below high"),
        ({"readings": [[1j, 2]]}, "table"),
        ({"readings": lambda _, shape: np.full(shape, np.nan)}, "no round has a reading"),
        ({"readings": lambda _, shape: np.zeros(shape), "spread": 0.5}, "narrow the distribution"),
        ({"functions": [f"quantile:{n / 40}" for n in range(33)]}, "at most 32"),
        ({"functions": {"two\nlines": "mean"}}, "cannot name a function"),
        ({"functions": [3]}, "a function is a name or a callable, not 3"),
        ({"detectors": [3]}, "a detector is a name, a callable or a Detector, not 3"),
        ({"metrics": "mae"}, "unknown metric 'mae'"),
        ({"metrics": {"error": "mse"}, "functions": {"probability": "max"}}, "another row"),
        ({"channel": {"fading_threshold": [0.1, 0.2]}}, "without fading rayleigh"),
        ({"schemes": Amplitude, "functions": []}, "needs a function"),
        ({"schemes": "analog_calibrated", "devices": 10_001}, "at most 10,000 devices"),
    ],
)
def test_nonsense_is_refused_before_any_work(tmp_path, settings, reason):
    with pytest.raises(InvalidInputError, match=reason):
        sweep(**{"snr_db": 10, **settings}, out=tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_ranges_include_both_ends():
    assert numbers("", "-1:0.5:0.5,7") == [-1, -0.5, 0, 0.5, 7]
    assert numbers("", "20:10:-4") == [20, 16, 12, 10]
    assert whole_numbers("", "1:3,1e3") == [1, 2, 3, 1000]


@pytest.mark.parametrize(
    "text", ["", "a", "1,", "20:0:2", "0:9:0", "1:2:3:4", "nan", "0:inf", "0:1e9", "1e999", "1.5"]
)
def test_an_impossible_range_is_refused(text):
    with pytest.raises(InvalidInputError, match="--bins"):
        whole_numbers("--bins", text)


@pytest.mark.parametrize(
    "arguments", ["sweep --snr-db 20:0:2", "sweep --column a", "sweep", "reproduce"]
)
def test_a_mistake_is_one_line(tmp_path, arguments):
    (tmp_path / "taken").write_text("a file")
    done = call_tbma(*arguments.split(), "--out", tmp_path / "taken", status=2)
    assert len(done.stderr.splitlines()) == 1


@pytest.mark.slow
def test_reproduce_draws_both_figures_and_the_live_service_agrees(tmp_path):
    call_tbma("reproduce", "--out", tmp_path, "--max-trials", 1_000, "--live-rounds", 150)
    assert {path.name for path in tmp_path.iterdir()} == {
        f"figure{number}.{kind}" for number in (1, 2) for kind in ("png", "pdf", "csv", "json")
    }
    errors, mses = read(tmp_path / "figure1.csv"), read(tmp_path / "figure2.csv")
    assert {row["metric"] for row in errors} == {"error_probability"}
    assert {row["metric"] for row in mses} == {"mse_mean", "mse_max", "mse_product"}
    live = [row for row in errors + mses if row["sampling"] == "http"]
    assert len(live) == 12
    for row in live:
        if row["metric"] != "mse_max":
            simulated = sweep(snr_db=float(row["snr_db"]), seed=2)[row["metric"] == "mse_mean"]
            value, low, high = (float(row[name]) for name in ("value", "ci_low", "ci_high"))
            assert 2 * low - value <= simulated.value <= 2 * high - value


@pytest.mark.slow
@needs_signals
def test_a_sweep_that_may_never_end_says_so(processes, tmp_path):
    options = "--rounds", 10**9, "--detector", "map", "--snr-db", 10, "--workers", 1
    endless = processes.start("sweep", *options, "--out", tmp_path)
    assert "may take minutes" in endless.stderr.readline()
    endless.terminate()
    assert endless.wait() == 130


@pytest.mark.slow
def test_the_example_runs():
    command = [sys.executable, ROOT / "examples" / "sweep.py"]
    assert "map at 9 dB" in subprocess.check_output(command, text=True)
