import contextlib
import re
import signal
import socket
import subprocess
import sys

import httpx
import psutil
import pytest

from tbma.theory import error_probability
from tbma_device._for_lab import Unreliability
from tbma_lab._cli.demo import _start_together
from tests.live import Network, read_until
from tests.support import call_tbma, needs_signals, run_tbma


def test_the_demo_ends_by_itself_on_a_busy_port():
    with socket.create_server(("127.0.0.1", 0)) as busy:
        options = "--devices 1 --rounds 20 --snr-db 7 --seed 1 --interval 0".split()  # noqa: SIM905
        done = call_tbma("demo", *options, "--port", busy.getsockname()[1])
    assert "in use" in done.stderr
    rows = re.findall(r"^ +(\d+) +1 .*(right|WRONG)$", done.stdout, re.MULTILINE)
    assert [int(round) for round, _ in rows] == list(range(20))
    assert f"{done.stdout.count('WRONG')} of 20 histograms wrong" in done.stdout
    assert f"exact theory {error_probability(1, 128, 7):.4g}" in done.stdout


@pytest.mark.slow
@needs_signals
@pytest.mark.parametrize(
    ("victim", "name", "status"),
    [
        ("demo", "SIGINT", 130),
        ("demo", "SIGTERM", 130),
        ("demo", "SIGKILL", -9),
        ("child", "SIGKILL", 1),
    ],
)
def test_no_process_is_left_behind(processes, victim, name, status):
    demo = processes.start("demo", "--devices", 2, "--rounds", 10_000, "--port", 0)
    read_until(demo.stdout, "right|WRONG")
    children = psutil.Process(demo.pid).children()
    assert len(children) == 2
    (demo if victim == "demo" else children[0]).send_signal(getattr(signal, name))
    errors = demo.communicate()[1]  # the children hold these pipes too, until they end
    assert demo.returncode == status
    assert "Traceback" not in errors
    assert ("died" in errors) == (victim == "child")
    if status > 0:
        assert not any(child.is_running() for child in children)


@pytest.mark.slow
def test_a_seed_decides_everything_also_with_fading():
    options = "--devices", 5, "--rounds", 3, "--seed", 1, "--port", 0, "--interval", 0
    options += "--fading", "rayleigh", "--fading-threshold", 0.8
    assert run_tbma("demo", *options).stdout == call_tbma("demo", *options).stdout


@pytest.mark.slow
def test_dropouts_and_delays_reach_devices_that_start_together():
    options = "--devices", 6, "--rounds", 3, "--seed", 1, "--port", 0, "--deadline-s", 4
    done = run_tbma("demo", *options, "--dropout", 0.4, "--delay-s", 0.01)
    told = Unreliability(0.4, seed=1)
    wanted = [sum(not told.drops(f"d{n}", round) for n in range(6)) for round in range(3)]
    assert list(map(int, re.findall(r"^ +\d+ +(\d+) ", done.stdout, re.MULTILINE))) == wanted
    assert not re.search("warning|note:", done.stderr)


@pytest.mark.slow
def test_with_dropouts_it_runs_on_a_clock_that_leaves_room_for_the_interval(processes):
    options = "--devices", 1, "--rounds", 2, "--port", 0, "--dropout", 1, "--interval", 0.5
    demo = processes.start("demo", *options, "--keep-running")
    with Network(read_until(demo.stderr, r"still running at (\S+);")[1], "demo") as net:
        settings, closed = net.read()["settings"], net.closed(1)
    assert (settings["deadline_from"], settings["deadline_s"]) == ("opening", 1.5)
    assert (closed["reported"], closed["expected"]) == (0, 1)
    demo.terminate()
    demo.wait()


@pytest.mark.slow
def test_a_demo_in_which_nobody_sends_ends():
    options = "--devices", 1, "--rounds", 2, "--port", 0, "--deadline-s", 0.01, "--dropout", 1
    printed = call_tbma("demo", *options).stdout
    assert printed.count("empty") == 2
    assert "nothing went on the air" in printed


@pytest.mark.slow
def test_devices_that_end_with_the_last_round_have_not_ended_early(monkeypatch):
    children, get = [], httpx.Client.get

    def start(loaded):
        children.extend(loaded)
        _start_together(loaded)

    def get_late(*arguments, **options):
        answer = get(*arguments, **options)
        children[0].wait(60)  # so the answer that the round is open is out of date
        return answer

    monkeypatch.setattr("tbma_lab._cli.demo._start_together", start)
    monkeypatch.setattr(httpx.Client, "get", get_late)
    options = "--devices", 1, "--rounds", 1, "--port", 0, "--deadline-s", 1, "--dropout", 1
    assert "nothing went on the air" in call_tbma("demo", *options).stdout


@pytest.mark.slow
def test_devices_that_end_before_the_last_round_end_the_demo(monkeypatch):
    monkeypatch.setattr("tbma_lab._cli.demo._devices", ended_devices)
    done = call_tbma("demo", "--devices", 1, "--port", 0, status=1)
    assert "ended early" in done.stderr


@contextlib.contextmanager
def ended_devices(*_):
    with subprocess.Popen([sys.executable, "-c", ""]) as child:
        yield [child]


def test_a_demo_of_gateways_refuses_delays():
    refusal = call_tbma("demo", "--devices", 201, "--delay-s", 1, status=2).stderr
    assert "tbma device --count" in refusal


@pytest.mark.slow
@needs_signals
def test_keep_running(processes):
    demo = processes.start("demo", "--devices", 2, "--rounds", 1, "--port", 0, "--keep-running")
    with Network(read_until(demo.stderr, r"still running at (\S+);")[1], "demo") as net:
        assert net.closed(3)["truth"]["source"] == "readings"
    demo.send_signal(signal.SIGINT)
    assert demo.wait() == 0


@pytest.mark.slow
def test_a_demo_of_gateways_shows_how_sure_bayes_is(monkeypatch):
    monkeypatch.setattr("tbma_lab._cli.demo._MOST_PROCESSES", 1)
    options = "--devices", 201, "--bins", 4, "--snr-db", 30, "--detector", "bayes", "--seed", 1
    done = call_tbma("demo", *options, "--rounds", 2, "--port", 0, "--interval", 0)
    assert re.findall(r"^ +(\d) +201 .* right, 100% sure$", done.stdout, re.MULTILINE) == ["0", "1"]
