"""`--plugin` and `TBMA_PLUGIN`."""

import os

import pytest

from tests.live import Network
from tests.support import ROOT, call_tbma, run_tbma

EXAMPLE, ROOMS = ROOT / "examples/plugin.py", ROOT / "examples/rooms.csv"


@pytest.mark.slow
def test_only_the_server_needs_the_plugins(processes, tmp_path):
    (tmp_path / "my spread.py").write_text(
        "import numpy\nfrom tbma import plugins\nplugins.function(numpy.ptp)\n"
    )
    both = {"TBMA_PLUGIN": f"{EXAMPLE}{os.pathsep}{tmp_path / 'my spread.py'}"}
    server = processes.serve("sqlite://", env=both)
    options = "--server", server.url, "--functions", "iqr,ptp"
    call_tbma("network", "own", "--devices", 3, *options)
    with Network(server.url, "own") as net:
        processes.device(net, "--count", 3, "--rounds", 1)
        assert [*net.closed(0)["results"]] == ["iqr", "ptp"]
    assert "ptp_true" in call_tbma("replay", ROOMS, *options).stdout
    assert "iqr" in call_tbma("network", *options, "--functions", "iqq", status=2).stderr


@pytest.mark.slow
def test_a_module_in_replay_and_a_file_in_the_demo():
    options = "--detector", "linear", "--functions", "mean", "--rounds", 2
    replayed = run_tbma("replay", ROOMS, "--plugin", "examples.plugin", *options, cwd=ROOT)
    demo = call_tbma("demo", "--plugin", EXAMPLE, "--devices", 1, "--port", 0, *options)
    assert "linear at 15 dB" in replayed.stderr
    assert "linear at 15 dB" in demo.stdout


def test_the_demo_ends_when_its_network_stalls():
    options = "--detector", "linear", "--functions", "iqr", "--devices", 1, "--port", 0
    demo = call_tbma("demo", "--plugin", EXAMPLE, *options, status=2, traceback=True)
    assert "needs whole counts" in demo.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("name", "source", "reason"),
    [
        ("absent.py", None, "cannot read the plug-in absent.py"),
        ("absent", None, "there is no module absent"),
        ("absent.inner", None, "there is no module absent.inner"),
        ("bad.py", "def f(:", "bad.py raised SyntaxError"),
        ("needy.py", "import absent", "needy.py raised ModuleNotFoundError"),
        ("mean.py", "from tbma import plugins\nplugins.function(len, name='mean')", "built in"),
    ],
)
def test_one_that_cannot_be_loaded_stops_the_start(tmp_path, name, source, reason):
    if source:
        (tmp_path / name).write_text(source)
    options = "--port", 0, "--plugin", name
    server = call_tbma("serve", *options, status=2, cwd=tmp_path, traceback=True)
    assert reason in server.stderr.splitlines()[-1]


def test_sic_without_coherence_draws_a_suggestion():
    assert "--detector ml" in call_tbma("replay", ROOMS, "--fading", "noncoherent").stderr


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("import absent", "raised ModuleNotFoundError: No module named 'absent'"),
        ("a + 1", "raised NameError: name 'a' is not defined"),
        ("from absent_detectors import mine", "raised ImportError: cannot import name 'mine'"),
    ],
)
def test_a_module_that_fails_is_not_called_missing(tmp_path, source, reason):
    (tmp_path / "absent_detectors.py").write_text(source)
    options = "--plugin", "absent_detectors"
    done = call_tbma("replay", ROOMS, *options, status=2, cwd=tmp_path, traceback=True)
    assert reason in done.stderr


def test_a_file_that_plugs_nothing_in_draws_a_warning(tmp_path):
    (tmp_path / "bare.py").write_text("def spread(readings): ...")
    done = call_tbma("replay", ROOMS, "--plugin", "bare.py", "--rounds", 1, cwd=tmp_path)
    assert "bare.py plugs nothing in" in done.stderr
