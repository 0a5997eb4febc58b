"""`bayes` and the non-coherent channel in live networks."""

import csv

import numpy as np
import pytest

from tbma.detectors import ml, posterior
from tbma_server import running
from tests.live import Network

SETTINGS = {"devices": 4, "bins": 12, "snr_db": 4, "seed": 5, "detector": "bayes"}
SETTINGS["functions"] = ["mean", "max"]
ROWS = np.random.default_rng(2).integers(3, 8, (30, 4)).tolist()


def play(net, rounds, order=1):
    net.join(*"abcd")
    for round in rounds:
        for device, index in list(zip("abcd", ROWS[round], strict=True))[::order]:
            net.report(round, **{device: index}).raise_for_status()


@pytest.mark.parametrize("channel", [{}, {"fading": "noncoherent", "antennas": 4}])
def test_restarts_and_the_order_of_arrival_change_no_digit(database, channel):
    settings = SETTINGS | {"channel": channel}
    with running(database) as url, Network(url, "cut", **settings) as net:
        play(net, range(3), order=-1)
    with running(database) as url, Network(url, "cut") as net, Network(url, **settings) as whole:
        play(net, range(3, 6), order=-1)
        play(whole, range(6))
        assert (net.outcomes(6), net.read("/summary")) == (
            whole.outcomes(6),
            whole.read("/summary"),
        )
        first = net.closed(0)  # whose prior is still flat
    found = posterior(first["received"], 4, first["noise_std"], generator=1, channel=channel)
    assert first["confidence"]["correct"] == pytest.approx(found.correct)


def test_a_function_asked_later_is_what_the_round_would_have_given(network):
    nets = network(**SETTINGS), network(**SETTINGS | {"functions": ["median", "mean"]})
    for net in nets:
        net.join(*"abcd")
        net.report_rounds(0, "abcd", ROWS).raise_for_status()
    for round in (0, 7, 29):
        closed = nets[1].closed(round)
        for name in ("mean", "median"):
            assert nets[0].read(f"/rounds/{round}/functions/{name}") == {
                "function": name,
                "value": closed["results"][name],
                "interval": closed["confidence"]["intervals"][name],
            }


def test_the_summary_and_the_export_tell_how_often_intervals_held(network):
    net = network(**SETTINGS | {"snr_db": -3})
    net.join(*"abcd")
    net.report_rounds(0, "abcd", ROWS).raise_for_status()
    rows = list(csv.DictReader(net.get("/rounds.csv").text.splitlines()))
    low, true, high, sure = (
        np.array([float(row[column]) for row in rows])
        for column in ("mean_low", "mean_true", "mean_high", "confidence")
    )
    (item,) = net.read("/summary")["items"]
    assert item["coverage"]["mean"] == np.mean((low <= true + 1e-12) & (true - 1e-12 <= high))
    assert item["error_rate_believed"] == pytest.approx(1 - sure.mean())
    assert item["error_rate_theory"] is None


def test_ml_is_the_librarys(network):
    channel = {"fading": "noncoherent"}
    net = network(**SETTINGS | {"detector": "ml", "snr_db": 15, "channel": channel})
    play(net, range(8))
    for closed in net.outcomes(8):
        assert (
            ml(closed["received"], 4, closed["noise_std"], channel).tolist() == closed["histogram"]
        )
        assert "confidence" not in closed


def test_a_network_beyond_the_size_is_refused_or_falls_back(network):
    net = network(**SETTINGS | {"devices": 1, "bins": 2**16})
    refused = net.put(f"{net.url}-large", json=SETTINGS | {"devices": 65, "bins": 2**16})
    assert "fewer bins" in refused.json()["detail"]
    ids = [f"d{n}" for n in range(65)]
    net.join(*ids)
    closed = net.report(0, **dict.fromkeys(ids, 9)).json()
    assert (closed["state"], closed["detector"]) == ("closed", "map")
    assert "too many for bayes" in closed["note"]
    assert "confidence" not in closed


@pytest.mark.slow
def test_a_stand_in_between_whole_rounds_shares_what_is_learnt(network):
    ids = [f"d{n}" for n in range(65)]
    few, nobody = [9, 9] + [None] * 63, [None] * 65
    rows = [few, [9] * 65, nobody, few]
    whole, single = (network(**SETTINGS | {"devices": 1, "bins": 2**16}) for _ in range(2))
    for net in (whole, single):
        net.join(*ids)
    closed = whole.report_rounds(0, ids, rows).json()["items"]
    assert [it["detector"] for it in closed] == ["bayes", "map", "bayes", "bayes"]
    for round, row in enumerate(rows):
        single.report_rounds(round, ids, [row]).raise_for_status()
    assert whole.outcomes(4) == single.outcomes(4)
