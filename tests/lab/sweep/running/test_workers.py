"""The same numbers wherever they are computed, and what is left when the work breaks off."""

import contextlib
import csv
import json
import os
import signal
import socket
import subprocess
import sys
import time
from importlib.util import find_spec
from multiprocessing.connection import Pipe, wait

import pytest

from tbma.detectors import sic
from tbma.errors import InvalidInputError, PluginError, RunError
from tbma_lab.sweep import sweep
from tbma_lab.sweep._running import processes
from tests.live import read_until
from tests.support import TBMA, need, needs_signals, run_tbma

SETTINGS = {
    "devices": 3,
    "bins": 8,
    "snr_db": [2, 14],
    "schemes": ["tbma", "analog", "tdma"],
    "detectors": ["sic", "map"],
    "rounds": 10,
    "max_trials": 2_000,
    "seed": 5,
}

CLUSTER = """
import sys
from distributed import LocalCluster

with LocalCluster(
    n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
) as cluster:
    print(cluster.scheduler_address, flush=True)
    sys.stdin.read()
"""


@pytest.fixture(scope="module")
def scheduler():
    need(find_spec("distributed"), "the extra 'cluster'")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", CLUSTER], **pipes) as cluster:
        yield cluster.stdout.readline().strip()


@pytest.mark.slow
def test_processes_give_the_same_numbers():
    assert sweep(**SETTINGS, workers=2) == sweep(**SETTINGS)


def test_more_pipes_than_windows_can_wait_for(monkeypatch):
    def as_on_windows(handles, timeout):
        if len(handles) > 63:
            raise ValueError("need at most 63 handles")
        return wait(handles, timeout)

    monkeypatch.setattr(processes, "wait", as_on_windows)
    with contextlib.ExitStack() as stack:
        pipes = [[*map(stack.enter_context, Pipe())] for _ in range(130)]
        ours, theirs = zip(*pipes, strict=True)
        assert processes._readable(ours) == []
        for index in (0, 59, 60, 129):
            theirs[index].send(index)
        assert [pipe.recv() for pipe in processes._readable(ours)] == [0, 59, 60, 129]


@pytest.mark.slow
def test_a_cluster_gives_the_same_numbers(scheduler):
    assert sweep(**SETTINGS, scheduler=scheduler) == sweep(**SETTINGS)


@pytest.mark.slow
def test_a_scheme_that_no_worker_can_import_runs_on_a_cluster(scheduler):
    class Dithered:
        def __init__(self, setup):
            self.generator = setup.generator

        def send(self, readings):
            return self.generator.normal(readings, 0.1)[..., None]

        def receive(self, received, devices, noise_std):
            return {"mean": received[..., 0] / devices}

    own = {
        "schemes": [Dithered, "digits:6", "analog"],
        "channel": lambda signals, std, generator: generator.laplace(signals.sum(axis=-2), std),
        "metrics": {"absolute": lambda result, truth: abs(result - truth)},
    }
    settings = {"snr_db": [6, 9], "seed": 1, "max_trials": 300, **own}
    assert sweep(**settings, scheduler=scheduler) == sweep(**settings)


@pytest.mark.slow
def test_a_policy_and_a_fading_run_on_a_cluster(scheduler):
    channel = {
        "fading": lambda generator, shape: generator.rayleigh(size=shape),
        "power_control": ["mmse", lambda h, noise_std: (h[..., 0] ** 0, 1 / h.sum(axis=-2))],
        "antennas": 2,
    }
    settings = {"schemes": ["tbma", "analog"], "snr_db": 9, "seed": 1, "max_trials": 300}
    rows = sweep(channel=channel, scheduler=scheduler, **settings)
    assert rows == sweep(channel=channel, **settings)


@pytest.mark.slow
@pytest.mark.parametrize("where", ["workers", "scheduler"])
def test_own_code_travels_and_so_does_its_traceback(request, where):
    elsewhere = {where: 2 if where == "workers" else request.getfixturevalue("scheduler")}
    own = {
        "detectors": {"mine": lambda received, devices, _: sic(received, devices)},
        "functions": {"top": lambda readings, axis=-1: readings.max(axis)},
        "readings": lambda generator, shape: generator.beta(2, 5, shape),
        "gains": lambda generator, shape: generator.normal(1, 0.1, shape),
    }
    settings = {"snr_db": [6, 9], "seed": 1, "max_trials": 300, **own}
    assert sweep(**settings, **elsewhere) == sweep(**settings)

    home = os.getpid()  # the rehearsal in this process must pass

    def brittle(readings):
        return sorted(readings)[0 if os.getpid() == home else 99]

    with pytest.raises(PluginError, match=r"'brittle' raised IndexError.*128 bins") as failure:
        sweep(**settings | {"functions": brittle, "detectors": "sic"}, **elsewhere)
    assert f"line {brittle.__code__.co_firstlineno + 1}, in brittle" in str(failure.value.__cause__)


@pytest.mark.slow
def test_a_cluster_with_another_numpy_is_refused(scheduler, monkeypatch):
    monkeypatch.setattr("tbma_lab.sweep._running.messages.version", lambda package: "0.1")
    with pytest.raises(RunError, match=r"a worker has numpy .*, not 0\.1"):
        sweep(**SETTINGS, scheduler=scheduler)


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer(monkeypatch):
    need(find_spec("distributed"), "the extra 'cluster'")
    monkeypatch.setattr("tbma_lab.sweep._running.cluster._CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(RunError, match="no Dask scheduler answers"):
            sweep(snr_db=10, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


def test_a_malformed_address():
    with pytest.raises(InvalidInputError, match="scheduler"):
        sweep(snr_db=10, scheduler="nosuch://127.0.0.1")


@pytest.mark.slow
def test_a_worker_that_dies_is_reported(tmp_path):
    script = tmp_path / "unguarded.py"
    script.write_text("from tbma_lab.sweep import sweep\nsweep(snr_db=[1, 2], workers=2)\n")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert "a worker process died" in done.stderr.splitlines()[-1]


def test_a_point_does_not_depend_on_the_others_but_on_the_seed():
    alone = sweep(snr_db=12, seed=5)
    among = sweep(snr_db=[14, 12], bins=[4, 128], functions=["mean", "min"], precision=0.05, seed=5)
    assert set(alone) < set(among)
    assert alone[0].value != sweep(snr_db=12, seed=6)[0].value


@pytest.mark.slow
@pytest.mark.parametrize(("workers", "kept"), [(1, "sweep.csv"), (2, "sweep.partial.csv")])
@needs_signals
def test_ctrl_c_keeps_the_finished_points(tmp_path, workers, kept):
    if kept != "sweep.csv":
        (tmp_path / "sweep.csv").write_text("earlier")
    # The first point is quick. The others wait for errors that never come.
    arguments = f"--detector rounding --snr-db 5,40,41,42 --max-trials {10**12} --workers {workers}"
    with subprocess.Popen(
        [*TBMA, "sweep", *arguments.split(), "--out", tmp_path],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        first = read_until(process.stderr, r"[1-4] of 4 points")[0]
        os.killpg(process.pid, signal.SIGINT)
        rest = process.stderr.read()  # ends only when no worker is left to hold the pipe
    assert (first, process.returncode) == ("1 of 4 points", 130)
    assert rest == f"Stopped. 1 of 4 points are in {tmp_path / kept}.\n"
    rows = csv.DictReader((tmp_path / kept).read_text().splitlines())
    assert [row["snr_db"] for row in rows] == ["5.0", "5.0"]
    assert json.loads((tmp_path / kept).with_suffix(".json").read_text())["complete"] is False
    assert kept == "sweep.csv" or (tmp_path / "sweep.csv").read_text() == "earlier"


@pytest.mark.slow
def test_the_command_on_a_cluster(scheduler, tmp_path):
    arguments = ("sweep", "--snr-db", "10,20", "--seed", 3, "--out", tmp_path)
    run_tbma(*arguments, "--scheduler", scheduler)
    rows = csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
    assert [float(row["value"]) for row in rows] == [
        row.value for row in sweep(snr_db=[10, 20], seed=3)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
@needs_signals
def test_a_cluster_drops_the_points_of_a_sweep_that_has_ended(scheduler, tmp_path, ending):
    from distributed import Client

    def until_running(tasks):
        for _ in range(600):
            if sum(client.run(lambda dask_worker: len(dask_worker.active_keys)).values()) == tasks:
                return
            time.sleep(0.1)  # a worker announces neither a task's start nor a cancelled one's end
        raise AssertionError(f"the workers never ran {tasks} tasks")

    arguments = f"--detector rounding --snr-db 40,41,42 --max-trials {10**12}".split()
    command = [*TBMA, "sweep", *arguments, "--scheduler", scheduler, "--out", tmp_path]
    with Client(scheduler, set_as_default=False) as client, subprocess.Popen(command) as process:
        try:
            until_running(2)
        finally:
            process.send_signal(getattr(signal, ending))
        until_running(0)
    assert sweep(**SETTINGS, scheduler=scheduler) == sweep(**SETTINGS)
