"""Closing a round on request."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tbma import plugins
from tbma_server import _closer, running
from tests.live import Network, read_until

SETTINGS = {"devices": 3, "seed": 2, "snr_db": 4.0, "channel": {"fading": "rayleigh"}}
QUICK_AND_ASIDE = pytest.mark.parametrize("bins", [8, 5000], ids=["quick", "aside"])


def close(net, round):
    return net.post(f"/rounds/{round}/close")


@QUICK_AND_ASIDE
def test_it_gives_what_the_deadline_would_have(network, bins):
    asked = network(bins=bins, detector="map", **SETTINGS)
    waited = network(bins=bins, detector="map", deadline_s=0.01, **SETTINGS)
    for net in (asked, waited):
        net.join(*"abc")
    for round in range(3):
        asked.report(round, a=1, b=round)
        summary = close(asked, round).json()
        assert (summary["closed_by"], summary["expected"], summary["reported"]) == ("request", 3, 2)
        assert close(asked, round).json() == summary
        assert waited.report(round, wait=30, a=1, b=round).json()["closed_by"] == "deadline"
    assert [it | {"closed_by": "deadline"} for it in asked.outcomes(3)] == waited.outcomes(3)
    for path in ("/summary", "/devices"):
        assert asked.read(path) == waited.read(path)
    complete = asked.report(3, a=0, b=0).json()
    assert complete["closed_by"] == "complete"
    assert close(asked, 3).json() == complete


def test_a_round_that_no_deadline_could_close_is_refused(network):
    def refusal(round):
        answer = close(net, round)
        assert answer.status_code == 409
        return answer.json()["code"], answer.json()["detail"]

    net = network(devices=2)
    net.join("a")
    net.report(0, a=0)
    assert refusal(0) == ("conflict", "round 0 cannot close: only 1 of 2 have joined")
    net.join("b")
    assert net.report(0, b=0).json()["closed_by"] == "complete"
    assert "has no report" in refusal(1)[1]
    assert refusal(2)[0] == "round_not_open"
    assert net.report(1, a=0).json()["state"] == "open"


def test_a_plugin_that_fails_is_named_and_the_request_is_forgotten(network, unplugged):
    plugins.function(lambda readings: 1 / 0, name="broken")
    net = network(devices=2, functions=["broken"])
    net.join("a", "b")
    net.report(0, a=0)
    answer = close(net, 0)
    assert answer.status_code == 409
    assert "broken" in answer.json()["detail"]
    net.patch("", json={"functions": ["mean"]})
    assert net.read("/rounds/0", wait=0.2)["state"] == "open"
    assert net.report(0, b=0).json()["closed_by"] == "complete"


def test_a_refused_request_leaves_the_deadline_running(network, unplugged):
    plugins.function(lambda readings: 1 / 0, name="broken")
    net = network(devices=2, functions=["broken"], deadline_s=0.5)
    net.join("a", "b")
    net.report(0, a=0)
    assert close(net, 0).status_code == 409
    net.patch("", json={"functions": ["mean"]})
    assert net.closed(0)["closed_by"] == "deadline"


def test_another_request_gives_the_plugin_another_try(network, unplugged, monkeypatch):
    monkeypatch.setattr(_closer, "_RETRY_S", 0.01)
    divisor = [0]
    plugins.function(lambda readings: 1 / divisor[0], name="flaky")
    net = network(devices=2, functions=["flaky"])
    net.join("a", "b")
    net.report(0, a=0)
    assert [close(net, 0).status_code for _ in range(2)] == [409, 409]
    divisor[0] = 4
    assert close(net, 0).json()["results"] == {"flaky": 0.25}
    assert net.read()["state"] == "running"


def race(nets, rounds):
    """Let two requests to close race each other, a report, and any deadline."""
    nets[0].join(*"abc")
    with ThreadPoolExecutor() as pool:
        for round in range(rounds):
            nets[0].join(*"abc")
            nets[0].report(round, a=0).raise_for_status()
            late = pool.submit(nets[round % 2].report, round, b=1)
            first, second = (it.json() for it in pool.map(close, nets, [round] * 2))
            assert first == second == nets[1].read("/rounds", after=round - 1)["items"][0]
            assert first["reported"] == {200: 2, 409: 1}[late.result().status_code]
            assert nets[1].read()["open_round"] == round + 1
    assert nets[0].read("/summary")["items"][0]["rounds"] == rounds


@QUICK_AND_ASIDE
@pytest.mark.parametrize("deadline_s", [600, 0.004])
def test_it_closes_once_in_a_race(network, bins, deadline_s):
    net = network(devices=3, bins=bins, deadline_s=deadline_s)
    race([net, net], rounds=6)


@QUICK_AND_ASIDE
def test_it_closes_once_among_replicas(postgres, bins):
    with (
        running(postgres) as one,
        running(postgres) as other,
        Network(one, devices=3, bins=bins) as first,
        Network(other, first.name) as second,
    ):
        for net in (first, second):  # FastAPI builds its routes lazily, and not safely in threads
            net.get("/nowhere")
        race([first, second], rounds=15)
        assert {it["closed_by"] for it in first.outcomes(15)} == {"request"}


HANGS = """
import sys, threading
from tbma import plugins

@plugins.function
def own(readings):
    print("computing", file=sys.stderr, flush=True)
    threading.Event().wait()
"""


@pytest.mark.slow
def test_a_request_outlives_a_server_that_is_killed_while_it_computes(
    processes, database, tmp_path, unplugged
):
    (tmp_path / "hangs.py").write_text(HANGS)
    server = processes.serve(database, 0, "--plugin", tmp_path / "hangs.py")
    with (
        Network(server.url, "n", devices=2, functions=["own"]) as net,
        ThreadPoolExecutor() as pool,
    ):
        net.join("a", "b")
        net.report(0, a=5)
        pool.submit(close, net, 0)
        read_until(server.stderr, "computing")
        server.kill()
        server.wait()
    plugins.function(lambda readings: 7.0, name="own")
    with running(database) as url, Network(url, "n") as net:
        closed = net.closed(0)
    assert (closed["closed_by"], closed["results"]) == ("request", {"own": 7.0})
