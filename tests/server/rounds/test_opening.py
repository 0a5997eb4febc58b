"""Deadlines that count from a round's opening."""

import csv
import itertools
from datetime import datetime

import pytest

from tbma import plugins
from tbma.settings import Settings, SettingsChange
from tbma_server import running
from tbma_server._rounds.records import Progress
from tbma_server._rounds.reports import Batch
from tbma_server._rounds.rules import NetworkState
from tests.live import Network
from tests.server.participants import listed

OPENING = {"deadline_from": "opening"}


class NoPast:
    def totals(self, key):
        return None


def rules(**given):
    """Return a network of two devices and a deadline of 10, on a clock that the test turns."""
    settings = Settings(**{"devices": 2, "deadline_s": 10, "seed": 1} | OPENING | given)
    return NetworkState("n", Progress(settings, settings), NoPast())


def closings(state, times):
    """Return those of the times at which a round closes."""
    found = []
    for now in times:
        before = state.progress.open_round
        state.close_if_due(now)
        found += [now] * (state.progress.open_round - before)
    return found


def test_the_clock_starts_with_the_last_join_and_no_report_moves_it():
    state = rules()
    state.join(["a"], 0)
    assert closings(state, range(100)) == []
    state.join(["b"], 100)
    state.report(0, Batch({"a": (1, None)}), 107)
    assert closings(state, range(107, 500)) == [110, 120, 130, 140]


def test_a_complete_round_opens_the_next_at_once():
    state = rules()
    state.join(["a", "b"], 0)
    state.report(0, Batch({"a": (1, None), "b": (1, None)}), 3)
    assert closings(state, range(3, 500)) == [3, 13, 23, 33]
    state.join(["b"], 500)
    assert state.idle_s(502) == 2
    assert closings(state, range(500, 511)) == [510]


def test_the_clock_stops_when_the_last_member_leaves():
    state = rules()
    state.join(["a", "b"], 0)
    state.leave(["a", "b"], 5)
    assert closings(state, range(5, 100)) == []
    state.join(["c"], 100)
    assert closings(state, range(100, 111)) == [110]


@pytest.mark.parametrize(
    ("before", "change", "expected"),
    [
        ("opening", {"snr_db": 3.0}, [10, 20]),
        ("opening", {"deadline_s": 12.0}, [12, 24]),
        ("opening", {"deadline_s": 3.0}, [4, 7, 10]),
        ("opening", {"deadline_from": "first_report"}, []),
        ("first_report", OPENING, [14, 24]),
    ],
)
def test_a_change_reaches_a_round_without_a_report(before, change, expected):
    state = rules(deadline_from=before)
    state.join(["a", "b"], 0)
    state.change(SettingsChange(**change), 4)
    assert closings(state, range(4, 25)) == expected


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [("opening", "first_report", [10]), ("first_report", "opening", [12, 22])],
)
def test_a_round_with_a_report_keeps_its_deadline(before, after, expected):
    state = rules(deadline_from=before)
    state.join(["a", "b"], 0)
    state.report(0, Batch({"a": (1, None)}), 2)
    state.change(SettingsChange(deadline_from=after), 4)
    assert closings(state, range(4, 25)) == expected


@pytest.mark.parametrize("bins", [8, 5000], ids=["quick", "aside"])
def test_a_dead_network_stores_three_empty_rounds_and_rests(network, bins):
    net = network(devices=2, bins=bins, deadline_s=0.02, **OPENING)
    net.join("a", "b")
    for closed in net.outcomes(3):
        assert (closed["closed_by"], closed["reported"], closed["expected"]) == ("deadline", 0, 2)
        assert set(closed["results"].values()) == {None}
    assert net.read("/rounds/3", wait=0.1)["state"] == "open"
    assert (net.read()["state"], net.read()["status"]) == ("waiting", "0 of 2 active")
    assert "no member is active" in net.post("/rounds/3/close").json()["detail"]
    assert listed(net, 0) == {}
    assert net.read("/summary") == {"rounds": 3, "items": []}
    assert [row["mean"] for row in csv.DictReader(net.get("/rounds.csv").iter_lines())] == [""] * 3

    assert net.report(0, a=1).json()["code"] == "round_closed"  # which makes it active
    assert net.closed(5)["expected"] == 1


@pytest.mark.parametrize(
    "settings",
    [
        {"detector": "map", "channel": {"fading": "rayleigh", "phase_error_deg": 9.0}},
        {"detector": "bayes", "channel": {"fading": "rayleigh", "power_control": "mmse"}},
        {"detector": "ml", "channel": {"fading": "noncoherent", "antennas": 2}},
        {"functions": ["spread"], "channel": {"waveform": "mfsk", "frequency_offset": 0.1}},
    ],
)
def test_an_empty_round_is_on_the_air_what_a_silent_one_is(network, settings, unplugged):
    plugins.function(lambda readings: max(readings) - min(readings), name="spread")
    empty, silent = (network(devices=1, seed=3, **OPENING, **settings) for _ in range(2))
    for net in (empty, silent):
        net.join("a")
        net.report(0, a=4)
    empty.post("/rounds/1/close").raise_for_status()
    silent.post("/rounds/1/symbols", json={"device": "a", "silent": True})
    for net in (empty, silent):
        net.report(2, a=5)
    expected = silent.outcomes(3)
    expected[1] |= {"reported": 0, "closed_by": "request"}
    assert empty.outcomes(3) == expected
    assert empty.read("/rounds/1/functions/median")["value"] is None


def test_a_rounds_state_can_be_awaited(network):
    net = network(devices=2)
    net.join("a", "b")
    net.report(0, a=0)
    assert net.read("/rounds/0/state", wait=0.01) == {"round": 0, "state": "open", "reported": 1}
    assert net.get("/rounds/1/state").json()["code"] == "unknown_round"
    net.patch("", json={"deadline_s": 0.05} | OPENING)
    net.report(0, b=0)
    assert net.read("/rounds/1/state", wait=30) == {"round": 1, "state": "closed"}


def test_the_clock_goes_on_after_a_restart(database):
    with running(database) as url, Network(url, "n", devices=1, deadline_s=0.3, **OPENING) as net:
        net.join("a")
    with running(database) as url, Network(url, "n") as net:
        check_three_rounds_a_deadline_apart(net, 0.3)


def test_two_replicas_close_each_round_once(postgres):
    with (
        running(postgres) as one,
        running(postgres) as other,
        Network(one, devices=1, deadline_s=0.2, **OPENING) as first,
        Network(other, first.name) as second,
    ):
        second.read()
        first.join("a")
        for net in (second, first):
            check_three_rounds_a_deadline_apart(net, 0.2)


def check_three_rounds_a_deadline_apart(net, deadline_s):
    ends = [datetime.fromisoformat(net.closed(round)["closed_at"]) for round in range(3)]
    assert all((b - a).total_seconds() >= deadline_s for a, b in itertools.pairwise(ends))
    assert (net.read()["state"], net.read()["open_round"]) == ("waiting", 3)
