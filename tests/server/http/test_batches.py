"""Many whole rounds in one request, against the same rounds in single requests."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tbma import limits, plugins
from tbma_server import running
from tbma_server._http.routes import batches
from tests.live import Network

DEVICES = ["c", "a", "d", "b", "e"]
SETTINGS = {"devices": 5, "bins": 16, "snr_db": 5, "seed": 11}
SETTINGS["functions"] = ["mean", "product", "std", "quantile:0.3"]
CHANNELS = [
    {},
    {"fading": "rayleigh", "fading_threshold": 0.9, "phase_error_deg": 20},
    {"waveform": "mfsk", "frequency_offset": 0.1},
    {"fading": "noncoherent", "antennas": 2},
]


def table(rounds=12):
    """Return indices and readings with gaps, a round without anyone, and one unshared reading."""
    generator = np.random.default_rng(3)
    values = generator.uniform(-1, 1, (rounds, 5))
    indices, readings = ((values + 1) * 8).astype(int).astype(object), values.astype(object)
    gaps = generator.random(values.shape) < 0.2
    gaps[4], gaps[6] = True, False
    indices[gaps] = readings[gaps] = readings[6, 0] = None
    return indices.tolist(), readings.tolist()


def one_by_one(net, indices, readings, first=0):
    for round, row in enumerate(zip(indices, readings, strict=True), first):
        reports = [
            {"device": device, "silent": True}
            if index is None
            else {"device": device, "index": index, "reading": reading}
            for device, index, reading in zip(DEVICES, *row, strict=True)
        ]
        net.post(f"/rounds/{round}/symbols", json=reports[::-1]).raise_for_status()


@pytest.fixture
def joined(network):
    def create(**settings):
        net = network(**SETTINGS | settings)
        net.join(*DEVICES)
        return net

    return create


@pytest.fixture(scope="module")
def sqlite():
    with running() as url:
        yield url


def assert_alike(single, whole):
    indices, readings = table()
    one_by_one(single, indices, readings)
    answer = whole.report_rounds(0, DEVICES, indices[:7], readings=readings[:7])
    assert answer.json()["items"] == whole.read("/rounds")["items"]
    one_by_one(whole, indices[7:8], readings[7:8], first=7)
    whole.report_rounds(8, DEVICES, indices[8:], readings=readings[8:]).raise_for_status()
    assert whole.outcomes(12) == single.outcomes(12)
    for path in ("/summary", "/devices"):
        assert whole.read(path) == single.read(path)


@pytest.mark.parametrize("channel", CHANNELS, ids=["ideal", "inversion", "mfsk", "noncoherent"])
@pytest.mark.parametrize("detector", ["sic", "rounding", "map", "ml", "bayes"])
def test_every_digit_is_that_of_single_requests(sqlite, detector, channel):
    settings = SETTINGS | {"detector": detector, "channel": channel}
    with Network(sqlite, **settings) as single, Network(sqlite, **settings) as whole:
        single.join(*DEVICES), whole.join(*DEVICES)
        assert_alike(single, whole)


def test_so_it_is_with_own_code(joined, unplugged):
    @plugins.detector(learns=True)
    def smooth(received, devices, noise_std, memory):
        average = received if memory is None else (received + memory) / 2
        return average, average

    settings = {"detector": "smooth", "functions": ["mean", "sum"]}
    assert_alike(joined(**settings), joined(**settings))


def test_repeating_and_overlapping_are_harmless(joined):
    net, once = joined(detector="map"), joined(detector="map")
    indices, _ = table()
    once.report_rounds(0, DEVICES, indices).raise_for_status()
    with ThreadPoolExecutor() as pool:
        answers = list(pool.map(lambda _: net.report_rounds(0, DEVICES, indices[:8]), range(3)))
    assert answers[0].json() == answers[1].json() == answers[2].json()
    later = net.report_rounds(5, DEVICES, indices[5:]).json()["items"]
    assert later[:3] == answers[0].json()["items"][5:]
    assert (net.outcomes(12), net.read("/summary")) == (once.outcomes(12), once.read("/summary"))


@pytest.mark.parametrize(
    ("first", "devices", "indices", "more", "code"),
    [
        (1, DEVICES, [[1] * 5, [1, 1, 1, 1, 16]], {}, "invalid_input"),
        (1, DEVICES, [[1] * 5, [1] * 4], {}, "invalid_input"),
        (1, DEVICES, [[None] * 5], {"readings": [[0.5] * 5]}, "invalid_input"),
        (1, [*DEVICES[:4], "a"], [[1] * 5], {}, "invalid_input"),
        (1, [*DEVICES, "z"], [[1] * 6], {}, "unknown_device"),
        (1, DEVICES[:4], [[1] * 4], {}, "conflict"),
        (2, DEVICES, [[1] * 5], {}, "round_not_open"),
        (0, DEVICES, [[1] * 5, [1] * 5], {}, "conflicting_report"),
        (0, DEVICES[:1], [[0]], {}, "round_closed"),
        (1, DEVICES, [[1] * 5] * (limits.MAX_ROUND_BINS // 1024 + 1), {}, "too_large"),
    ],
)
def test_a_refusal_takes_no_round(joined, first, devices, indices, more, code):
    net = joined(bins=1024 if code == "too_large" else 16)
    net.report_rounds(0, DEVICES, [[0] * 5]).raise_for_status()
    assert net.report_rounds(first, devices, indices, **more).json()["code"] == code
    assert net.read("/rounds/1") == {"round": 1, "state": "open", "expected": 5, "reported": 0}


def test_a_plugin_that_fails_in_a_later_round_takes_none(joined, unplugged):
    @plugins.function
    def fragile(readings):
        return 1 / (len(readings) - 4)

    net = joined(functions=["fragile"])
    answer = net.report_rounds(0, DEVICES, [[1] * 5, [1, 1, 1, 1, None]]).json()
    assert "'fragile' raised ZeroDivisionError" in answer["detail"]
    assert (net.read()["open_round"], net.read()["state"]) == (0, "running")


@pytest.mark.slow
def test_acknowledged_rounds_outlive_a_kill(processes, database):
    server = processes.serve(database)
    with Network(server.url, **SETTINGS) as net:
        net.join(*DEVICES)
        acknowledged = net.report_rounds(0, DEVICES, table(300)[0]).json()["items"]
        server.kill()
    with running(database) as url, Network(url, net.name) as net:
        assert net.read("/rounds", limit=1000)["items"] == acknowledged


def test_a_closed_round_is_repeated_only_if_kept_and_from_the_same_devices(joined):
    net = joined(keep_rounds=1)
    net.report_rounds(0, DEVICES, [[0] * 5] * 6).raise_for_status()
    net.join("z")
    assert net.report_rounds(5, DEVICES, [[0] * 5]).status_code == 200
    for first, devices in ((4, DEVICES), (5, [*DEVICES[:4], "z"])):
        detail = net.report_rounds(first, devices, [[0] * 5]).json()["detail"]
        assert detail == f"round {first} has closed; round 6 is open"
    assert "round 0 is no longer kept" in net.post("/rounds/0/close").json()["detail"]


@pytest.mark.parametrize("changes", [2, 3])
def test_rounds_are_computed_again_if_the_settings_change_meanwhile(joined, monkeypatch, changes):
    net, snrs, receive = joined(), [30, 20, 10][:changes], batches.receive

    def disturbed(*arguments):
        if snrs:
            net.patch(net.url, json={"snr_db": snrs.pop()}).raise_for_status()
        return receive(*arguments)

    monkeypatch.setattr(batches, "receive", disturbed)
    answer = net.report_rounds(0, DEVICES, [[1] * 5])
    if changes == 2:
        assert answer.json()["items"][0]["snr_db"] == 30
    else:
        assert (answer.status_code, net.read()["open_round"]) == (503, 0)
        assert "kept changing" in answer.json()["detail"]
