"""A database that a release wrote opens whole, and goes on as it would have under that release."""

import contextlib
import csv
import os
import random
import re
import runpy
from pathlib import Path

import pytest

from tbma_server import running
from tests.live import Network, Processes
from tests.release.conftest import COMMITS
from tests.release.promises import lost
from tests.server.participants import listed, on_air_by_bin
from tests.support import run_tbma

DEVICES = [f"d{number}" for number in range(6)]
PLUGIN = Path(__file__).with_name("plugin.py")
FIRST = {
    "plain": {"snr_db": 8.0, "functions": ["mean", "max", "product", "quantile:0.9"]},
    "learnt": {"snr_db": 6.0, "detector": "map"},
    "faded": {"channel": {"fading": "rayleigh", "fading_threshold": 0.6, "phase_error_deg": 15.0}},
    "tones": {"detector": "rounding", "channel": {"waveform": "mfsk", "frequency_offset": 0.2}},
    "pruned": {"snr_db": None, "keep_rounds": 4},
}
SECOND = {
    "bayesian": {"snr_db": 5.0, "detector": "bayes", "functions": ["mean", "median"]},
    "energy": {"detector": "ml", "channel": {"fading": "noncoherent", "antennas": 8}},
    "plugged": {"snr_db": 9.0, "detector": "habitual", "functions": ["mean", "iqr"]},
}
FOURTH = {
    "aligned": {"channel": {"fading": "rayleigh", "power_control": "align"}},
    "bounded": {
        "detector": "bayes",
        "channel": {"fading": "rayleigh", "power_control": "mmse", "csi_error": 0.1},
    },
    "mistaken": {"channel": {"fading": "rayleigh", "fading_threshold": 0.5, "csi_error": 0.2}},
}
NETWORKS = {1: FIRST, 2: FIRST | SECOND, 3: FIRST | SECOND, 4: FIRST | SECOND | FOURTH}
"""By release."""
FAILS = "from tbma import plugins\nplugins.function(lambda readings: 1 / 0, name='iqr')"
SIZE = {"devices": len(DEVICES), "bins": 24, "low": 0.0, "high": 24.0, "seed": 5}
fourth_release = pytest.mark.parametrize("release", COMMITS[3:4], indirect=True, ids=["fourth"])


def report(net, number, devices):
    reports = []
    for device in devices:
        reading = random.Random(f"{number} {device}").triangular(6, 14)
        heard = {"index": int(reading), "reading": reading}
        reports.append({"device": device} | ({"silent": True} if reading > 13 else heard))
    net.post(f"/rounds/{number}/symbols", json=reports).raise_for_status()


def miss(net, numbers, devices):
    """Let rounds close by their deadline, with reports from `devices` alone."""
    net.patch(net.url, json={"deadline_s": 0.01}).raise_for_status()
    for number in numbers:
        report(net, number, devices)
        net.closed(number)
    net.patch(net.url, json={"deadline_s": 600}).raise_for_status()


def begin(url, release):
    """Leave d3 two rounds behind, d4 absent, d5 gone, and round 12 open with a change pending."""
    with Network(url, "waiting", **SIZE) as net:
        net.join("d0", "d1")
        report(net, 0, ["d0"])
    for name, settings in NETWORKS[release.number].items():
        with Network(url, name, **SIZE, **settings) as net:
            net.join(*DEVICES)
            for number in range(9):
                report(net, number, DEVICES)
            net.delete("/devices/d5").raise_for_status()
            miss(net, [9], DEVICES[:4])
            miss(net, [10, 11], DEVICES[:3])
            report(net, 12, DEVICES[:2])
            net.patch(net.url, json={"snr_db": 7.0}).raise_for_status()


def go_on(url, release):
    answers = []
    with Network(url, "waiting") as net:
        answers.append(net.join(*DEVICES))
        report(net, 0, DEVICES[1:])
    for name in NETWORKS[release.number]:
        with Network(url, name) as net:
            report(net, 11, DEVICES[:3])  # a repeat is still known for one
            answers.append(net.report(11, d0=23).json())
            if name == "plain":  # d3 is still waited for; leaving ends that
                report(net, 12, ["d2"])
                answers.append(net.read("/rounds/12"))
                net.delete("/devices/d3").raise_for_status()
            else:
                report(net, 12, DEVICES[2:4])
            miss(net, [13, 14], DEVICES[:2])
            answers += [net.join("new"), net.read("/devices")]
            miss(net, [15], ["d0", "d1", "new"])
            answers += [net.read("/devices"), net.join(*DEVICES)]
            for number in range(16, 22):
                report(net, number, [*DEVICES, "new"])
    return answers


def everything(url, release):
    found = {}
    for name in ("waiting", *NETWORKS[release.number]):
        with Network(url, name) as net:
            network = net.read()
            numbers = range(network["oldest_round"], network["open_round"] + 1)
            found[name] = {
                "network": network,
                "members": net.read("/devices"),
                "rounds": [net.read(f"/rounds/{number}") for number in numbers],
                "medians": [net.read(f"/rounds/{n}/functions/median") for n in numbers[:-1]],
                "page": net.read("/rounds"),
                "summary": net.read("/summary"),
                "export": list(csv.DictReader(net.get("/rounds.csv").text.splitlines())),
            }
    return found


def timeless(value):
    if isinstance(value, dict):
        return {key: timeless(it) for key, it in value.items() if not re.search("ed_at$", key)}
    return list(map(timeless, value)) if isinstance(value, list) else value


@contextlib.contextmanager
def released_server(release, database):
    with Processes() as processes:
        plugin = ("--plugin", PLUGIN) if release.number > 1 else ()
        server = processes.serve(database, 0, *plugin, env=release.env)
        yield server.url
        server.terminate()
        server.wait()


@pytest.fixture(autouse=True)
def _plugged(unplugged):
    runpy.run_path(str(PLUGIN))


@pytest.fixture(scope="module")
def unbroken(release):
    """What the release gives from the first round to the last."""
    with released_server(release, "sqlite://") as url:
        begin(url, release)
        return timeless([go_on(url, release), everything(url, release)])


def test_a_released_database_opens_whole_and_goes_on(release, unbroken, database):
    with released_server(release, database) as url:
        begin(url, release)
        stored = everything(url, release)
    assert stored["learnt"]["network"]["members"] | {"silent": 0} == {
        "joined": 5,
        "active": 4,
        "absent": 1,
        "silent": 0,
    }
    assert stored["faded"]["rounds"][-1]["reported"] == 2
    with running(database) as url:
        assert lost(stored, everything(url, release)) == []
        assert lost(unbroken, [go_on(url, release), everything(url, release)]) == []


def test_a_seed_gives_the_same_rounds(release, unbroken):
    with running() as url:
        begin(url, release)
        assert lost(unbroken, [go_on(url, release), everything(url, release)]) == []


def test_a_release_refuses_todays_format(release, database):
    """It could not read today's settings, and would fail for every network because of one."""
    with running(database) as url, Network(url, "n", deadline_from="opening") as net:
        stored = net.read()
    arguments = "serve", "--port", 0, "--database", database
    refusal = run_tbma(*arguments, status=2, env=os.environ | release.env).stderr
    assert "newer version" in refusal
    with running(database) as url, Network(url, "n") as net:
        assert net.read() == stored


@fourth_release
def test_rounds_that_were_stored_with_an_earlier_beam_stay(release, database):
    """New rounds get a better beam, and so differ from that release's."""
    channel = {"fading": "rayleigh", "power_control": "align", "antennas": 3}
    with (
        released_server(release, database) as url,
        Network(url, "n", **SIZE, channel=channel) as net,
    ):
        net.join(*DEVICES)
        report(net, 0, DEVICES)
        stored = [net.closed(0), net.read("/summary"), listed(net, 0)]
    with running(database) as url, Network(url, "n") as net:
        assert lost(stored, [net.closed(0), net.read("/summary"), listed(net, 0)]) == []
        report(net, 1, DEVICES)
        assert net.closed(1)["channel"]["antennas"] == 3


@fourth_release
def test_a_request_to_close_that_was_under_way_is_kept(release, database, tmp_path):
    (fails := tmp_path / "fails.py").write_text(FAILS, encoding="utf-8")
    with Processes() as processes:
        server = processes.serve(database, 0, "--plugin", fails, env=release.env)
        with Network(server.url, "n", devices=2, functions=["iqr"]) as net:
            net.join("a", "b")
            net.report(0, a=1)
            assert net.post("/rounds/0/close").status_code == 409
    with running(database) as url, Network(url, "n") as net:
        assert net.closed(0)["closed_by"] == "request"


def play_with_gaps(net, ids):
    """Let the n-th device report the n-th bin, and return each round's silent and missing ones."""
    net.join(*ids)
    changes = [
        {"channel": {"fading": "rayleigh", "fading_threshold": 0.8}},
        {"channel": {"fading_threshold": 1.1, "phase_error_deg": 10.0}, "snr_db": 3.0},
        {"channel": {"waveform": "mfsk", "frequency_offset": 0.1}},
        {"channel": {"fading": "none"}},
    ]
    gaps = []
    for number, change in enumerate(changes):
        net.patch(net.url, json=change).raise_for_status()
        silent, leaving, gone = ids[-1 - number], ids[number], ids[:number]
        net.post(f"/rounds/{number}/symbols", json={"device": silent, "silent": True})
        net.report(number, **{leaving: number}).raise_for_status()
        net.delete(f"/devices/{leaving}").raise_for_status()
        others = {it: n for n, it in enumerate(ids) if it not in (silent, leaving, *gone)}
        assert net.report(number, **others).json()["state"] == "closed"
        gaps.append((silent, gone))
    net.report(len(changes), d10=10, d11=11).raise_for_status()
    net.delete("/devices/d10").raise_for_status()
    return gaps


def test_who_took_part_is_known_for_the_rounds_that_a_release_stored(release, database):
    ids = [f"d{number}" for number in range(20)]
    with released_server(release, database) as url, Network(url, "n", **SIZE) as net:
        gaps = play_with_gaps(net, ids)
    with running(database) as url, Network(url, "n") as net:
        for number, (silent, gone) in enumerate(gaps):
            parts = on_air_by_bin(net.closed(number), ids) | {silent: "silent"}
            expected = {device: part for device, part in parts.items() if device not in gone}
            assert ("faded" in expected.values()) == (number < 3)
            assert listed(net, number, limit=6) == expected
        still_open = dict.fromkeys(ids[4:], "awaited") | {"d10": "reported", "d11": "reported"}
        assert listed(net, 4, limit=6) == still_open
        assert net.post("/rounds/4/close").json()["closed_by"] == "request"
