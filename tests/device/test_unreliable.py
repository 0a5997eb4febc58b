"""Devices that are told to drop out and to straggle, against a live server."""

import asyncio
import contextlib
import itertools
import math
import signal
import threading

import numpy as np
import pytest
from scipy import stats

from tbma.errors import InvalidInputError
from tbma_device import _loop, _notices, _unreliable, run_device, running_devices
from tbma_device._for_lab import Fleet, Synthetic, Unreliability, device_ids
from tbma_server import Tokens, running
from tests.live import Network, peak_megabytes
from tests.server.participants import listed
from tests.support import call_tbma, needs_signals

EXACT = {"bins": 10, "low": 0, "high": 10, "snr_db": None}
OPENING = {"deadline_from": "opening"}
UNLIKELY = 1e-3


@pytest.fixture(autouse=True)
def _hear_every_warning(monkeypatch):
    monkeypatch.setattr(_notices, "_last", {})


def warnings_in(caplog):
    """Return what was logged, apart from the pointer to deadlines from the opening."""
    return [message for message in caplog.messages if not message.startswith("note:")]


def where(net):
    return {"server": net.server, "network": net.name, "interval_s": 0}


def column(net, key):
    return [summary[key] for summary in net.read("/rounds")["items"]]


def fleet(net, count, rounds, batch=False, **unreliable):
    ids, unreliability = device_ids("d", count), Unreliability(**unreliable)
    return Fleet(net.server, net.name, ids, Synthetic(), rounds, 0, True, batch, unreliability)


def test_delays_are_exponential_and_independent_of_each_other_and_of_dropouts():
    told = Unreliability(dropout=0.3, delay_s=2.5, seed=4)
    cases = list(itertools.product(device_ids("d", 100), range(100)))
    delays = np.array([told.delay(*case) for case in cases])
    dropped = np.array([told.drops(*case) for case in cases])
    reseeded = [Unreliability(0.3, 2.5, seed=5).delay(*case) for case in cases]
    assert stats.kstest(delays, stats.expon(scale=2.5).cdf).pvalue > UNLIKELY
    for other in (np.roll(delays, 1), np.roll(delays, 100), dropped.astype(float), reseeded):
        assert stats.pearsonr(delays, other).pvalue > UNLIKELY


@pytest.mark.slow
async def test_the_reports_of_a_round_are_binomial_and_dropping_out_evicts_nobody(network, caplog):
    net = network(devices=50, deadline_s=0.001)  # a gateway's one request cannot be late
    await fleet(net, 50, 100, batch=True, dropout=0.7).run()
    reported, law = np.array(column(net, "reported")), stats.binom(50, 0.3)
    assert stats.binomtest(reported.sum(), 50 * 100, 0.3).pvalue > UNLIKELY
    spread = ((reported - law.mean()) ** 2).sum() / law.var()
    assert UNLIKELY < stats.chi2(100).cdf(spread) < 1 - UNLIKELY
    assert column(net, "expected") == [50] * 100
    assert warnings_in(caplog) == []


@pytest.mark.slow
async def test_the_share_that_beats_the_deadline_is_exponential(network, caplog):
    net = network(devices=40, deadline_s=2)
    await fleet(net, 40, 5, delay_s=2).run()
    reported = sorted(column(net, "reported"))[1:]  # a pause of the machine may spoil one round
    followers = sum(reported) - 4  # the first of a round starts its deadline
    assert stats.binomtest(followers, 39 * 4, 1 - math.exp(-1)).pvalue > UNLIKELY
    assert column(net, "expected") == [40] * 5
    assert caplog.text == ""


@pytest.mark.slow
@pytest.mark.parametrize("token", ["admin", "device"])
def test_on_a_clock_each_device_is_in_time_by_its_own_draws(guarded, caplog, token):
    dropout, delay_s, deadline_s = 0.3, 2, 2
    told, reads = Unreliability(dropout, delay_s), dict.fromkeys(device_ids("d", 30), float)
    counts = []  # a busy machine spoils rounds, so we wait for four good ones in a row
    with (
        administered(guarded, devices=30, deadline_s=deadline_s, **OPENING) as net,
        running_devices(reads, **where(net), token=token, dropout=dropout, delay_s=delay_s),
    ):
        for round in range(30):
            assert net.closed(round)["expected"] == 30
            delays = {it: told.delay(it, round) for it in reads if not told.drops(it, round)}
            surely = {it for it, delay in delays.items() if delay < 0.75 * deadline_s}
            possibly = {it for it, delay in delays.items() if delay < deadline_s}
            in_time = listed(net, round).keys()
            assert in_time <= possibly
            counts = [*counts, len(in_time)] if surely <= in_time else []
            if len(counts) == 4:
                break
    assert len(counts) == 4
    chance = (1 - dropout) * (1 - math.exp(-deadline_s / delay_s))
    assert stats.binomtest(sum(counts), 30 * 4, chance).pvalue > UNLIKELY
    assert caplog.text == ""


@pytest.mark.parametrize(("count", "batch"), [(1, False), (3, False), (3, True)])
async def test_on_a_clock_a_round_that_all_drop_is_empty(network, caplog, count, batch):
    net = network(devices=count, deadline_s=0.15, **OPENING)
    await fleet(net, count, 5, batch, dropout=1).run()
    assert (column(net, "reported")[:5], column(net, "expected")[:5]) == ([0] * 5, [count] * 5)
    assert caplog.text == ""


def test_on_a_clock_a_delay_counts_from_the_opening(network, monkeypatch):
    waits = []

    async def wait(_, seconds):
        waits.append(seconds)

    monkeypatch.setattr(_unreliable.Watch, "wait", wait)
    net = network(devices=1, **OPENING)
    net.join("a")
    net.report(0, a=0)
    net.read("/rounds/1", wait=0.1)
    run_device(float, **where(net), device="a", rounds=1, delay_s=1000)
    assert 0.1 <= Unreliability(delay_s=1000).delay("a", 1) - waits[0] < 60


def test_a_dropout_with_a_device_token_follows_quick_rounds(guarded):
    with administered(guarded, devices=2, deadline_s=600) as net:
        net.join("quick")
        with running_devices([float], **where(net), token="device", dropout=1):
            for round in range(10):
                net.report(round, quick=0)
                net.read(f"/rounds/{round}", wait=0.1)  # too short for one who looks twice a second
                net.post(f"/rounds/{round}/close").raise_for_status()
        assert column(net, "expected") == [2] * 10


def test_on_a_clock_a_short_delay_follows_quick_rounds(network, monkeypatch):
    monkeypatch.setattr(_unreliable, "_SLOWEST_LOOK_S", 60)  # so that 50 s are a short delay
    monkeypatch.setattr(Unreliability, "delay", lambda *_: 50)
    net, reads = network(devices=1, **OPENING), threading.Semaphore(0)
    with running_devices([reads.release], **where(net), delay_s=50):
        for round in range(5):
            assert reads.acquire(timeout=30)
            net.post(f"/rounds/{round}/close").raise_for_status()
    assert (column(net, "reported"), column(net, "expected")) == ([0] * 5, [1] * 5)


def test_a_dropout_notices_a_change_to_the_clock(network):
    net = network(devices=1)
    with running_devices([float], **where(net), dropout=1, rounds=3) as devices:
        net.patch(net.url, json={"deadline_s": 0.1} | OPENING).raise_for_status()
        devices.wait()
    assert column(net, "reported")[:3] == [0] * 3


@pytest.mark.parametrize("told", [{}, {"delay_s": 0.001}])
def test_an_interval_beyond_the_deadline_is_named_once(network, caplog, told):
    net = network(devices=2, deadline_s=0.1, **OPENING)
    settings = where(net) | {"interval_s": 0.15, "rounds": 7}
    with running_devices([float] * 2, **settings, **told) as devices:
        devices.wait()
    assert column(net, "reported")[1] == 0
    (warning,) = caplog.messages
    assert "interval of 0.15 s uses up the deadline of 0.1 s" in warning


def close_each_round(net, counts):
    """Close the rounds on request, each as soon as it has that many reports."""
    for round, count in enumerate(counts):
        while net.read(f"/rounds/{round}", wait=0.01)["reported"] < count:
            pass
        net.post(f"/rounds/{round}/close").raise_for_status()


@pytest.fixture(scope="module")
def guarded():
    with running(tokens=Tokens(admin_token="admin", device_token="device")) as url:
        yield url


@contextlib.contextmanager
def administered(url, **settings):
    with Network(url) as net:
        net.headers["Authorization"] = "Bearer admin"
        net.put(net.url, json=settings).raise_for_status()
        yield net


@pytest.mark.slow
@pytest.mark.parametrize("token", ["admin", "device"])
async def test_single_devices_drop_what_a_gateway_does(network, guarded, caplog, token):
    gateway = network(devices=8, seed=1, deadline_s=0.001)
    await fleet(gateway, 8, 5, batch=True, dropout=0.5, seed=3).run()
    with administered(guarded, devices=8, seed=1, deadline_s=600) as net:
        singles = fleet(net, 8, 5, dropout=0.5, seed=3)
        singles.token = token
        closing = asyncio.to_thread(close_each_round, net, column(gateway, "reported"))
        await asyncio.gather(singles.run(), closing)
        for key in ("expected", "results", "truth"):
            assert column(net, key) == column(gateway, key)
        for path in (f"/rounds/{round}/devices" for round in range(5)):
            assert net.read(path) == gateway.read(path)
    assert warnings_in(caplog) == []


def test_the_seed_decides_who_drops_out_and_moves_no_reading(network):
    def means(*options):
        net = network(devices=1, deadline_s=0.001)
        place = "--server", net.server, "--network", net.name, "--interval", 0
        call_tbma("device", *place, "--id", "a", "--rounds", 12, "--share-readings", *options)
        return [truth["results"]["mean"] for truth in column(net, "truth")]

    every, some = means("--seed", 1), means("--seed", 1, "--dropout", 0.5, "--delay-s", 0.001)
    gaps = [mean is None for mean in some]
    assert 0 < sum(gaps) < 12
    assert some == [None if gap else mean for gap, mean in zip(gaps, every, strict=True)]
    assert gaps != [mean is None for mean in means("--seed", 2, "--dropout", 0.5)]


@pytest.mark.parametrize("source", ["file", "lines", "sensor"])
def test_a_dropped_reading_is_used_up(network, processes, tmp_path, source):
    net, told = network(devices=1, deadline_s=0.001, **EXACT), Unreliability(0.5)
    readings = np.arange(8) + 0.5
    text = "".join(f"{reading}\n" for reading in readings)
    (path := tmp_path / "a.csv").write_text(f"a\n{text}")
    if source == "sensor":
        run_device(iter(readings).__next__, **where(net), device="a", rounds=8, dropout=0.5)
    else:
        device = processes.device(net, path if source == "file" else "-", "--id=a", "--dropout=.5")
        assert "warning" not in device.communicate(text)[1]
        assert device.returncode == 0
    wanted = [None if told.drops("a", round) else readings[round] for round in range(8)]
    assert [results["mean"] for results in column(net, "results")] == wanted


@pytest.mark.parametrize(("count", "batch"), [(1, False), (3, True)])
async def test_a_round_that_all_drop_is_silent(network, caplog, count, batch):
    net = network(devices=count, deadline_s=0.02)
    await fleet(net, count, 4, batch, dropout=1).run()
    assert (column(net, "reported"), column(net, "transmitters")) == ([count] * 4, [0] * 4)
    (note,) = caplog.messages
    assert "--deadline-from opening" in note


@pytest.mark.slow
@pytest.mark.parametrize("token", ["admin", "device"])
def test_single_devices_that_all_drop_are_all_silent(guarded, caplog, token):
    with administered(guarded, devices=4, deadline_s=1) as net:
        with running_devices([float] * 4, **where(net), token=token, rounds=2, dropout=1) as four:
            four.wait()
        assert (column(net, "reported"), column(net, "transmitters")) == ([4, 4], [0, 0])
    assert (len(caplog.messages), warnings_in(caplog)) == (1, [])


def test_a_delay_ends_with_its_round_and_keeps_the_device_a_member(network, caplog):
    net, read = network(devices=2, **EXACT), threading.Semaphore(0)
    net.join("quick")
    with running_devices([read.release], **where(net), rounds=5, delay_s=1e9) as devices:
        for round in range(5):
            read.acquire()
            net.report(round, quick=0)
            net.post(f"/rounds/{round}/close").raise_for_status()
        devices.wait()
    assert (column(net, "reported"), column(net, "expected")) == ([1] * 5, [2] * 5)
    assert caplog.text == ""


def test_an_open_round_is_warned_of_only_once_it_is_past_its_deadline(network, caplog, monkeypatch):
    monkeypatch.setattr(_loop, "_START_S", 0.01)
    monkeypatch.setattr(_loop, "_WAIT_S", 0.01)
    patient, unfilled = network(devices=2), network(devices=2, deadline_s=0.01)
    patient.join("other")
    with running_devices([float], **where(patient), delay_s=0.001):
        assert patient.read("/rounds/0", wait=0.3)["state"] == "open"
    assert caplog.text == ""
    with running_devices([float], **where(unfilled), dropout=1):
        while "it also waits until the network's `devices` have joined" not in caplog.text:
            unfilled.read("/rounds/0", wait=0.01)


def test_a_shorter_deadline_reaches_a_device_that_has_dropped_out(network, monkeypatch):
    monkeypatch.setattr(_unreliable, "_LONGEST_WAIT_S", 0.05)
    net = network(devices=1, deadline_s=86_400)
    with running_devices([float], **where(net), dropout=1):
        net.patch(net.url, json={"deadline_s": 0.01}).raise_for_status()
        assert net.closed(0)["transmitters"] == 0


@pytest.mark.parametrize("told", [{"dropout": 1}, {"delay_s": 1e9}])
def test_a_waiting_device_outlives_its_networks_recreation(network, monkeypatch, told):
    monkeypatch.setattr(_unreliable, "_LONGEST_WAIT_S", 0.05)
    net = network(devices=1)
    with running_devices({"a": float}, **where(net), **told):
        net.delete(net.url)
        net.put(net.url, json={"devices": 1, "deadline_s": 0.01}).raise_for_status()
        net.until("running")
        assert net.read()["members"]["joined"] == 1


@needs_signals
@pytest.mark.parametrize("option", ["--delay-s=1e9", "--dropout=1"])
def test_a_waiting_device_is_light_and_leaves_on_ctrl_c(network, processes, option):
    net = network(devices=1, **OPENING)
    device = processes.device(net, option)
    net.until("running")
    assert peak_megabytes(device.pid) < 50
    device.send_signal(signal.SIGINT)
    assert (device.wait(), device.stderr.read()) == (130, "")
    assert net.read()["members"]["joined"] == 0


@pytest.mark.parametrize(
    ("told", "cause"),
    [
        ({"dropout": 30}, "dropout must be from 0 to 1, not 30"),
        ({"dropout": math.nan}, "dropout"),
        ({"dropout": "0.1"}, "dropout"),
        ({"delay_s": -1}, "delay must be 0 s or more"),
        ({"delay_s": math.inf}, "delay"),
        ({"seed": 0.5}, "seed must be an integer"),
    ],
)
def test_what_cannot_be_meant_is_refused(network, told, cause):
    with pytest.raises(InvalidInputError, match=cause):
        run_device(float, **where(network(devices=1)), **told)
