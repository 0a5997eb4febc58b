"""Power control in a live network."""

import csv
import math
import random

import numpy as np
import pytest
from scipy import stats

from tbma import limits, plugins
from tbma.settings import Channel, Settings, SettingsChange
from tbma_server._rounds.receiver import is_quick
from tests.server.participants import listed, on_air_by_bin

ALIGN = {"fading": "rayleigh", "power_control": "align"}
MMSE = {"fading": "rayleigh", "power_control": "mmse", "antennas": 4, "csi_error": 0.1}
BLURRED = {"fading": "rayleigh", "fading_threshold": 0.7, "csi_error": 0.4}
IDS = [f"d{n}" for n in range(10)]
WIDEST = MMSE | {"antennas": limits.MAX_ANTENNAS}
MOST = limits.MAX_PATHS // limits.MAX_ANTENNAS


@pytest.mark.slow
def test_noise_energy_and_errors_under_align_follow_the_closed_forms(network):
    """The weakest of K channels has a power that is exponential with the mean 1/K."""
    net = network(devices=10, snr_db=20, seed=1, channel=ALIGN, functions=["mean"])
    net.join(*IDS)
    bins = np.random.default_rng(1).integers(128, size=(500, 10)).tolist()
    rounds = net.report_rounds(0, IDS, bins).json()["items"]
    weakest = [0.005 / closed["noise_std"] ** 2 for closed in rounds]
    assert stats.kstest(weakest, "expon", args=(0, 0.1)).pvalue > 0.01
    energies = [closed["transmit_energy"] for closed in rounds]
    assert np.mean(energies) == pytest.approx(math.log(10) / 9, abs=3 * stats.sem(energies))
    (item,) = net.read("/summary")["items"]
    assert item["error_rate_interval"][0] < 0.5634 < item["error_rate_interval"][1]
    assert (item["error_rate_theory"], item["mse_theory"]) == (None, {})
    exported = list(csv.DictReader(net.get("/rounds.csv").text.splitlines()))
    for column in ("noise_std", "transmit_energy"):
        assert [float(row[column]) for row in exported] == [it[column] for it in rounds]


def test_the_noise_in_a_round_is_what_it_reports_and_what_its_detector_is_told(network, unplugged):
    told = []

    @plugins.detector
    def listening(received, devices, noise_std):
        told.append(float(noise_std))
        return np.ones(received.shape)

    net = network(devices=2, bins=2000, seed=1, channel=ALIGN, detector="listening")
    net.join("a", "b")
    net.report_rounds(0, "ab", [[0, 0]] * 5).raise_for_status()
    rounds = net.outcomes(5)
    assert max(told) > 1.5 * min(told)
    assert told[-5:] == [closed["noise_std"] for closed in rounds]
    assert told[-5:] == pytest.approx([np.std(it["received"][1:]) for it in rounds], rel=0.06)


def test_confidence_uses_each_rounds_own_noise(network):
    """One device, two bins and a flat prior: the odds are exp(|x₀ − x₁|/σ²)."""
    for seed in range(3):
        net = network(devices=1, bins=2, snr_db=0, seed=seed, channel=ALIGN, detector="bayes")
        net.join("a")
        net.report(0, a=0)
        closed = net.closed(0)
        odds = math.exp(abs(np.subtract(*closed["received"])) / closed["noise_std"] ** 2)
        assert closed["confidence"]["correct"] == pytest.approx(odds / (1 + odds))
        assert net.read("/rounds/0/functions/sum")["value"] == pytest.approx(
            closed["results"]["mean"]
        )


@pytest.mark.parametrize(
    ("channel", "detector"),
    [(ALIGN, "sic"), (MMSE, "bayes"), (MMSE | {"waveform": "mfsk"}, "map"), (BLURRED, "ml")],
)
def test_no_digit_depends_on_the_order_or_on_batches(network, channel, detector):
    settings = {"devices": 10, "bins": 3, "seed": 5, "channel": channel, "detector": detector}
    whole, single = network(**settings), network(**settings)
    rows = [[n % 3 for n in range(10)], [None] * 10, [None, *[1] * 9]]
    for net in (whole, single):
        net.join(*IDS)
    whole.report_rounds(0, IDS, rows).raise_for_status()
    for round, row in enumerate(rows):
        reports = [
            {"device": device} | ({"silent": True} if index is None else {"index": index})
            for device, index in zip(IDS, row, strict=True)
        ]
        random.Random(round).shuffle(reports)
        single.post(f"/rounds/{round}/symbols", json=reports).raise_for_status()
    assert whole.outcomes(3) == single.outcomes(3)


def test_a_silent_device_holds_nobody_back_and_spends_nothing(network):
    alone, beside = (network(devices=1, seed=3, channel=MMSE) for _ in range(2))
    alone.join("a", "b")
    alone.report(0, a=1, b=2)
    beside.join("a", "b", *IDS)
    beside.report_rounds(0, [*IDS, "b", "a"], [[None] * 10 + [2, 1]]).raise_for_status()
    for key in ("received", "noise_std", "transmit_energy"):
        assert alone.closed(0)[key] == pytest.approx(beside.closed(0)[key], rel=1e-9)


@pytest.mark.parametrize(("channel", "some_fade"), [(BLURRED, True), (MMSE, False)])
def test_who_took_part(network, channel, some_fade):
    net = network(devices=10, bins=10, seed=2, channel=channel)
    net.join(*IDS)
    net.report_rounds(0, IDS, [list(range(10))]).raise_for_status()
    assert bool(net.closed(0)["faded"]) == some_fade
    assert listed(net, 0, limit=3) == on_air_by_bin(net.closed(0), IDS)


def test_without_fading_a_device_spends_one(network):
    net = network(devices=1)
    net.join("a")
    assert net.report(0, a=0).json()["transmit_energy"] == 1


@pytest.mark.parametrize(
    ("before", "change", "after"),
    [
        (MMSE, {"fading": "none"}, {}),
        (MMSE, {"fading": "rayleigh"}, MMSE),
        (MMSE, {"fading": "noncoherent"}, {"fading": "noncoherent", "antennas": 4}),
        (MMSE, {"power_control": "threshold"}, {"fading": "rayleigh", "csi_error": 0.1}),
        (BLURRED, {"power_control": "align"}, ALIGN | {"csi_error": 0.4}),
        (BLURRED, {"fading": "none"}, {"fading_threshold": 0.7}),
        ({"fading": "noncoherent", "antennas": 4}, ALIGN, ALIGN | {"antennas": 4}),
        ({"fading": "noncoherent", "antennas": 4}, {"fading": "rayleigh"}, {"fading": "rayleigh"}),
    ],
)
def test_a_change_drops_only_what_has_no_use_any_more(before, change, after):
    changed = Settings(channel=before).changed(SettingsChange(channel=change))
    assert changed.channel == Channel(**after)


def test_a_change_that_does_nothing_is_refused(network):
    net = network(devices=1)
    for change in ({"power_control": "mmse"}, {"csi_error": 0.1}, {"antennas": 2}):
        assert next(iter(change)) in net.patch("", json={"channel": change}).json()["detail"]


def test_too_many_paths_are_refused_at_creation_in_a_change_and_on_joining(network):
    def refused(answer):
        return answer.status_code == 422 and "devices times antennas" in answer.json()["detail"]

    net, ids = network(devices=1), [f"d{n}" for n in range(MOST)]
    assert refused(net.put(f"{net.url}x", json={"devices": MOST + 1, "channel": WIDEST}))
    net.join(*ids, "extra")
    assert refused(net.patch("", json={"channel": WIDEST}))
    assert net.read()["settings"]["channel"]["antennas"] == 1
    net.delete("/devices/extra")
    net.patch("", json={"channel": WIDEST}).raise_for_status()
    assert refused(net.put("/devices/extra"))
    net.join(*ids)

    # The open round keeps its channel, and the reports of members that have left.
    net.report(0, d0=0).raise_for_status()
    net.patch("", json={"channel": {"antennas": 2}}).raise_for_status()
    assert refused(net.put("/devices/extra"))
    net.delete("/devices/d0")
    net.join("extra")
    assert refused(net.report(0, **dict.fromkeys([*ids[1:], "extra"], 0)))
    assert net.post("/rounds/0/close").json()["reported"] == 1
    assert net.join("more")


def test_whole_rounds_with_too_many_paths_are_refused(network):
    net = network(devices=2, channel=WIDEST)
    net.join("a", "b")
    answer = net.report_rounds(0, "ab", [[0, 0]] * (MOST // 2 + 1))
    assert (answer.status_code, f"at most {MOST // 2} rounds" in answer.text) == (413, True)


def test_a_long_search_for_a_beam_is_kept_out_of_the_transaction():
    assert is_quick(Settings(channel=MMSE), 10)
    assert not is_quick(Settings(channel=WIDEST), 10)
    assert is_quick(Settings(channel={"fading": "noncoherent", "antennas": 1024}), 10)


@pytest.mark.parametrize("fading", ["none", "rayleigh", "noncoherent"])
def test_silent_devices_spend_no_energy(network, fading):
    net = network(devices=1, channel={"fading": fading})
    net.join("a")
    closed = net.post("/rounds/0/symbols", json={"device": "a", "silent": True}).json()
    assert closed["transmit_energy"] == 0
