"""Users' code in live networks: working, failing, and missing after a restart."""

import threading

import numpy as np
import pytest
import scipy.stats

from tbma import plugins
from tbma.detectors import sic
from tbma_server import _closer, running
from tbma_server._rounds.rules import NetworkState
from tests.live import Network

pytestmark = pytest.mark.usefixtures("unplugged")
SMALL = {"devices": 2, "bins": 4, "low": 0, "high": 4, "snr_db": None, "seed": 1}


def counting(received, devices, noise_std, memory):
    """Put all devices into the bin of the round's number."""
    seen = 0 if memory is None else int(memory[0])
    return devices * np.eye(len(received))[seen], np.array([seen + 1])


def test_names_work_in_settings_closed_rounds_and_the_schema(network):
    plugins.function(scipy.stats.iqr)
    plugins.detector(lambda received, devices, noise_std: received / 2, name="half")
    net = network(**SMALL, functions=["iqr"])
    net.join("a", "b")
    assert net.report(0, a=0, b=3).json()["results"] == {"iqr": scipy.stats.iqr([0.5, 3.5])}
    plugins.function(np.ptp)
    assert net.read("/rounds/0/functions/ptp")["value"] == 3
    net.patch(net.url, json={"detector": "half", "functions": ["sum"]}).raise_for_status()
    net.report(1, a=0, b=3)
    assert net.closed(1)["histogram"] == [0.5, 0, 0, 0.5]
    assert net.closed(1)["results"] == {"sum": 2}
    assert "whole counts" in net.get("/rounds/1/functions/iqr").json()["detail"]
    fields = net.read(f"{net.server}/openapi.json")["components"]["schemas"]["Settings"]
    assert "half" in fields["properties"]["detector"]["enum"]
    assert "ptp" in fields["properties"]["functions"]["examples"][0]


def leaving(*_):
    raise SystemExit(3)


@pytest.mark.parametrize(
    ("kind", "code", "cause"),
    [
        ("detector", lambda *_: 1 / 0, "raised ZeroDivisionError"),
        ("detector", leaving, "raised SystemExit"),
        ("detector", lambda *_: [1, 1], "the shape (2,)"),
        ("detector", lambda received, *_: received * np.nan, "not finite"),
        ("function", lambda readings: "high", "not real numbers"),
    ],
)
def test_a_failure_stalls_its_own_network_until_a_patch(network, caplog, kind, code, cause):
    getattr(plugins, kind)(code, name="mine")
    broken = {"detector": "mine"} if kind == "detector" else {"functions": ["mine"]}
    net, other = network(**SMALL | broken), network(**SMALL)
    net.join("a", "b"), other.join("a", "b")
    assert net.report(0, a=1, b=2).json()["reported"] == 2
    status = net.until("stalled")["status"]
    assert "'mine'" in status
    assert cause in status
    assert cause in caplog.text
    assert other.report(0, a=1, b=2).json()["state"] == "closed"
    net.patch(net.url, json={"detector": "sic", "functions": ["mean"]}).raise_for_status()
    assert (net.closed(0)["histogram"], net.read()["state"]) == ([0, 1, 1, 0], "running")


def test_one_that_hangs_holds_up_no_other(network, monkeypatch):
    monkeypatch.setattr(_closer, "_PATIENCE_S", 0.05)
    monkeypatch.setattr(_closer, "_REQUEST_PATIENCE_S", 0.05)
    monkeypatch.setattr(_closer, "_MOST_THREADS", 1)
    release = threading.Event()
    plugins.detector(lambda *given: release.wait() and sic(*given[:2]), name="slow")
    net = network(**SMALL, detector="slow")
    net.join("a", "b")
    try:
        assert net.report(0, a=1, b=2).json()["state"] == "open"
        assert ": 'slow' has not returned" in net.until("stalled")["status"]
        whole = network(**SMALL, detector="slow")
        whole.join("a", "b")
        assert "'slow' has not returned" in whole.report_rounds(0, "ab", [[1, 2]]).json()["detail"]
        assert whole.report_rounds(0, "ab", [[1, 2]]).status_code == 503
        net.patch(net.url, json={"detector": "sic"}).raise_for_status()
        assert net.closed(0)["detector"] == "sic"
    finally:
        release.set()


def test_a_stall_that_cannot_be_stored_is_told_again(network, monkeypatch):
    monkeypatch.setattr(_closer, "_PATIENCE_S", 0.05)
    monkeypatch.setattr(_closer, "_RETRY_S", 0.05)
    release, stall, failures = threading.Event(), NetworkState.stall, [OSError("lost")]

    def failing_once(*arguments):
        if failures:
            raise failures.pop()
        stall(*arguments)

    monkeypatch.setattr(NetworkState, "stall", failing_once)
    plugins.detector(lambda *given: release.wait() and sic(*given[:2]), name="slow")
    net = network(**SMALL, detector="slow")
    net.join("a", "b")
    try:
        assert net.report(0, a=1, b=2).json()["state"] == "open"
        assert (net.until("stalled")["open_round"], failures) == (0, [])
    finally:
        release.set()
    assert net.closed(0)["detector"] == "slow"


def test_restarts_keep_the_memory_and_need_the_plugin_only_to_go_on(database):
    plugins.detector(counting, learns=True)
    plugins.function(np.ptp)
    settings = SMALL | {"detector": "counting", "functions": ["ptp"]}
    with running(database) as url, Network(url, "lab", **settings) as net:
        net.join("a", "b")
        net.report(0, a=3, b=3)
        before = net.closed(0), net.read("/summary"), net.get("/rounds.csv").text

    plugins.remove("counting"), plugins.remove("ptp")
    with running(database) as url, Network(url, "lab") as net:
        assert "'counting' is not loaded" in net.read()["status"]
        assert (net.closed(0), net.read("/summary"), net.get("/rounds.csv").text) == before
        assert net.read("/rounds/0/functions/ptp")["value"] == 0
        assert net.report(1, a=3, b=3).json()["reported"] == 2

    plugins.detector(counting, learns=True)
    plugins.function(np.ptp)
    with running(database) as url, Network(url, "lab") as net:
        assert net.closed(1)["histogram"] == [0, 2, 0, 0]
        assert net.read()["state"] == "running"


def test_a_function_that_is_not_loaded_is_named(network):
    plugins.function(np.ptp)
    net = network(**SMALL, functions=["mean", "ptp"])
    net.join("a", "b")
    plugins.remove("ptp")
    assert "function 'ptp' is not loaded" in net.report_rounds(0, "ab", [[1, 2]]).json()["detail"]
    assert net.read()["open_round"] == 0


def test_an_interrupt_in_a_plugin_does_not_end_the_server(network):
    @plugins.function
    def interrupted(readings):
        raise KeyboardInterrupt

    net = network(**SMALL, functions=["interrupted"])
    net.join("a", "b")
    assert "raised KeyboardInterrupt" in net.report_rounds(0, "ab", [[1, 2]]).json()["detail"]
    assert net.read()["state"] == "running"


@pytest.mark.parametrize(
    "memory",
    [{"seen": 1}, [[1], [2, 3]], np.broadcast_to(0.0, 2**21 + 1)],
    ids=["no numbers", "ragged", "too large"],
)
def test_a_memory_that_cannot_be_stored_is_refused(network, memory):
    plugins.detector(lambda received, *_: (received, memory), name="mine", learns=True)
    net = network(**SMALL, detector="mine")
    net.join("a", "b")
    detail = net.report_rounds(0, "ab", [[1, 2]]).json()["detail"]
    assert detail.startswith("detector 'mine' returned the memory")
    assert detail.endswith("an array of numbers, of up to 16 MiB")
