import csv
import os
import signal

import numpy as np
import pytest
from matplotlib.image import imread

from tests.live import Network, free_port, read_until
from tests.support import call_tbma, needs_signals, shared, unix_only


def rows(text):
    return list(csv.DictReader(text.splitlines()))


@pytest.fixture
def long_form(tmp_path):
    path = tmp_path / "in.csv"
    path.write_text(
        "when,room,temp\n2026-01-02 00:00,=cmd,22.0\n2026-01-01 00:00,=cmd,20.0\n"
        "2026-01-01 00:00,hall,24.0\n2026-01-03 00:00,hall,NA\n"
    )
    return path, "--column", "temp", "--device-column", "room", "--time-column", "when"


@pytest.mark.slow
def test_irish_wind_comes_through_within_half_a_bin(tmp_path):
    path, out = shared("data/irish_wind.data"), tmp_path / "results.csv"
    options = "--column RPT..MAL --low 0 --high 45 --snr-db 20 --functions mean,max"
    call_tbma("replay", path, *options.split(), "--out", out)
    table, results = np.loadtxt(path, skiprows=1)[:, 3:], rows(out.read_text())
    assert [int(row["transmitters"]) for row in results] == np.isfinite(table).sum(1).tolist()
    for name, truth in (("mean", np.nanmean(table, 1)), ("max", np.nanmax(table, 1))):
        assert [float(row[f"{name}_true"]) for row in results] == pytest.approx(truth)
        assert [float(row[name]) for row in results] == pytest.approx(truth, abs=45 / 256 + 1e-9)


def test_times_the_range_from_the_data_and_a_plot(long_form, tmp_path):
    done = call_tbma(
        "replay", *long_form, "--snr-db", "inf", "--bins", 4, "--plot", tmp_path / "p.png"
    )
    assert "range 20 to 24 from the data" in done.stderr
    assert [(r["time"][:10], r["mean"], r["mean_true"]) for r in rows(done.stdout)] == [
        ("2026-01-01", "22.0", "22.0"),
        ("2026-01-02", "22.5", "22.0"),
        ("2026-01-03", "", ""),
    ]
    assert "=cmd" not in done.stdout
    assert imread(tmp_path / "p.png").std() > 0


def test_a_seed_gives_the_same_results_on_any_server(long_form, url):
    options = *long_form, "--seed", 5, "--snr-db", 0, "--detector", "map", "--fading", "rayleigh"
    remote = "--server", url, "--network", "kept"
    assert call_tbma("replay", *options).stdout == call_tbma("replay", *options, *remote).stdout
    with Network(url, "kept") as net:
        assert net.read()["open_round"] == 3
    assert "in use" in call_tbma("replay", *options, *remote, status=2).stderr


@pytest.mark.slow
@needs_signals
def test_a_failed_run_keeps_the_earlier_output(long_form, tmp_path, processes, url):
    out = tmp_path / "results" / "out.csv"
    out.parent.mkdir()
    out.write_text("earlier")
    call_tbma("replay", *long_form, "--out", out, "--functions", "avg", status=2)
    call_tbma(
        "replay", *long_form, "--out", out, "--server", f"http://127.0.0.1:{free_port()}", status=1
    )
    endless = tmp_path / "endless.csv"
    endless.write_text("x\n" + "1.5\n2.5\n" * 50_000)
    replay = processes.start("replay", endless, "--out", out, "--server", url, "--network", "cut")
    read_until(replay.stderr, "replaying")
    with Network(url, "cut") as net:
        while net.get("/rounds/3?wait=30").status_code != 200:
            pass
    replay.send_signal(signal.SIGTERM)
    assert replay.wait() == 130
    assert [path.read_text() for path in out.parent.iterdir()] == ["earlier"]


@pytest.mark.slow
@unix_only("/dev/stdout")
def test_standard_output_by_name_is_appended_to(long_form, tmp_path, processes):
    log = tmp_path / "log.txt"
    log.write_text("earlier\n")
    with log.open("a") as file:
        assert (
            processes.start("replay", *long_form, "--out", "/dev/stdout", stdout=file).wait() == 0
        )
    assert log.read_text().startswith("earlier\nround,time,")


def test_the_input_is_never_the_output(long_form):
    assert "overwrite" in call_tbma("replay", *long_form, "--out", long_form[0], status=2).stderr


def test_the_first_rounds_of_a_long_file(tmp_path):
    table = np.random.default_rng(1).normal(20, 2, (400, 2)).round(2)
    table[1, 0] = np.nan
    np.savetxt(tmp_path / "t.csv", table, "%.2f", ",", header="a,b", comments="")
    results = rows(call_tbma("replay", tmp_path / "t.csv", "--rounds", 3).stdout)
    assert [float(row["mean_true"]) for row in results] == pytest.approx(np.nanmean(table[:3], 1))


@pytest.mark.parametrize(("name", "said"), [(".", "is a folder"), ("x" * 255, "cannot write")])
def test_an_output_that_cannot_be_written_is_named(long_form, tmp_path, name, said):
    assert said in call_tbma("replay", *long_form, "--out", tmp_path / name, status=2).stderr


@unix_only("mkfifo")
def test_a_pipe_is_written_to_and_not_replaced(long_form, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        call_tbma("replay", *long_form, "--out", pipe)
        assert [row["mean_true"] for row in rows(reader.read())] == ["22.0", "22.0", ""]


def test_results_are_kept_if_their_file_cannot_be_replaced(long_form, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    (out := tmp_path / "out.csv").write_text("earlier")
    monkeypatch.setattr("pathlib.Path.replace", refuse)
    said = call_tbma("replay", *long_form, "--out", out, status=2).stderr
    with open(said.partition("the new results are in ")[2].strip()) as kept:
        assert [row["mean_true"] for row in rows(kept.read())] == ["22.0", "22.0", ""]
    assert out.read_text() == "earlier"
