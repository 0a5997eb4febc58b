"""One draw of the channel for a whole update."""

import re

import numpy as np
import pytest

from tbma.aggregation import aggregate
from tbma.errors import InvalidInputError
from tests.own_code import Amplitude, gaussian, variant

DEEP = {"fading": "rayleigh", "fading_threshold": 0.8}
PAIRS = variant(
    block=2, send=lambda it: it, receive=lambda it, devices, _: {"mean": it / devices[:, None]}
)


def held(updates, generator=1, **options):
    return aggregate(updates, fading_per="update", generator=generator, **options)


def levels(clients, size=30_001):
    """Values that three bins hold exactly, in several chunks."""
    return np.random.default_rng(1).integers(-1, 2, (clients, size))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"function": "median"},
        {"detector": "map"},
        {"channel": DEEP | {"waveform": "mfsk"}},
        *({"scheme": it} for it in ("analog", "digits:2", Amplitude, PAIRS)),
    ],
)
def test_the_result_is_the_function_of_those_on_the_air(options):
    updates = levels(9)
    result = held(updates, bins=3, limit=1, snr_db=150, **{"channel": DEEP} | options)
    assert 1 < result.on_air.sum() < 8
    twin = getattr(np, options.get("function", "mean"))
    np.testing.assert_allclose(result.value, twin(updates[result.on_air], axis=0), atol=1e-6)


@pytest.mark.parametrize("scheme", ["analog", PAIRS])
def test_a_mean_has_the_weights_of_those_on_the_air_and_is_zero_without_any(scheme):
    updates, weights, seen = levels(4, 51), np.array([100, 0, 10, 1]), set()
    for seed in range(40):
        options = {"weights": weights, "limit": 9, "snr_db": None, "scheme": scheme}
        result = held(updates, seed, channel=DEEP, **options)
        on_air = result.on_air
        seen.add(tuple(on_air))
        mean = weights[on_air] @ updates[on_air] / max(weights[on_air].sum(), 1)
        assert result.value == pytest.approx(mean, abs=1e-6)
    assert len(seen) == 8
    assert not any(second for _, second, _, _ in seen)


def test_clients_are_on_the_air_as_often_as_rayleigh_says():
    result = held(levels(5_000, 2), channel=DEEP)
    assert result.on_air.mean() == pytest.approx(np.exp(-(0.8**2)), abs=0.02)
    assert aggregate(levels(3, 2), channel=DEEP, generator=1).on_air is None


@pytest.mark.parametrize("scheme", ["tbma", Amplitude, PAIRS])
def test_the_users_code_runs_once_and_the_noise_stays_independent(scheme):
    calls = []

    def fading(generator, shape):
        calls.append(("fading", shape))
        return np.broadcast_to([[1, 0], [2j, 0], [0.1, 0]], shape)

    def policy(h, noise_std):
        calls.append(("policy", h.shape))
        return np.where(abs(h[..., 0]) > 0.5, 0.5 / h[..., 0], 0), np.array([[2, 0]])

    def gains(generator, shape):
        calls.append(("gains", shape))
        return np.ones(shape)

    channel = {"fading": fading, "power_control": policy, "antennas": 2}
    updates = np.ones((3, 100_000))
    options = {"scheme": scheme, "limit": 1, "bins": 2, "snr_db": 0}
    result = held(updates, channel=channel, gains=gains, **options)
    assert sorted(calls) == [("fading", (1, 3, 2)), ("gains", (1, 3)), ("policy", (1, 3, 2))]
    assert result.on_air.tolist() == [True, True, False]
    assert result.transmit_energy == pytest.approx((0.5**2 + 0.25**2) / 3)
    # Two clients behind receive weights of 2 are two clients with 6 dB less.
    twin = aggregate(updates[:2], generator=2, **options | {"snr_db": -20 * np.log10(2)})
    assert result.value.std() == pytest.approx(twin.value.std(), rel=0.02)
    assert abs(np.corrcoef(result.value[1:], result.value[:-1])[0, 1]) < 0.02


@pytest.mark.parametrize(
    "options",
    [
        {"channel": {"fading": "rayleigh", "csi_error": 0.3}},
        {
            "channel": {
                "fading": "rayleigh",
                "power_control": "align",
                "antennas": 4,
                "csi_error": 0.3,
            }
        },
        {"channel": {"phase_error_deg": 30}},
        {"gains": lambda generator, shape: generator.normal(1, 0.3, shape)},
    ],
)
def test_a_client_counts_as_the_same_wrong_number_in_every_parameter(options):
    updates = np.random.default_rng(1).normal(size=(5, 60_000))
    result = held(updates, scheme=Amplitude, snr_db=None, limit=9, **options)
    counts_as, residual, *_ = np.linalg.lstsq(updates.T, result.value * result.on_air.sum())
    assert residual < 1e-9
    assert counts_as[result.on_air].std() > 0.02


def test_phases_and_frequencies_of_tones_are_held_too():
    channel = {"waveform": "mfsk", "frequency_offset": 0.5, "phase_error_deg": 40}
    options = {"channel": channel, "snr_db": None, "limit": 1, "bins": 5}
    updates = np.repeat(np.linspace(-1, 1, 5)[:, None], 30_000, axis=1)
    assert len(set(held(updates, **options).value)) == 1
    assert len(set(aggregate(updates, generator=1, **options).value)) > 5


def test_advice_on_bins_is_for_the_fading_at_hand(caplog):
    updates = np.random.default_rng(1).normal(size=(8, 5_000))
    channel = {"fading": "rayleigh", "power_control": "align"}
    held(updates, bins=2, snr_db=60, channel=channel)
    assert "give bins=33" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channel": gaussian}, "cannot hold what channel 'channel' draws"),
        ({"channel": {"fading": "noncoherent"}}, "does nothing with noncoherent"),
        ({}, "does nothing on a channel that draws only noise"),
        ({"fading_per": "round"}, "must be 'parameter' or 'update', not 'round'"),
    ],
)
def test_it_is_refused_where_it_has_no_meaning(options, message):
    with pytest.raises(InvalidInputError, match=message):
        aggregate(levels(2, 4), generator=1, **{"fading_per": "update"} | options)


def first_is_blocked(generator, shape):
    return np.broadcast_to(np.arange(shape[1])[:, None] > 0, shape).astype(float)


@pytest.mark.parametrize(
    "options", [{}, {"scheme": "analog", "weights": np.arange(10, 20)}, {"function": "max"}]
)
def test_clipping_a_client_that_is_off_the_air_is_no_loss(options):
    updates = np.random.default_rng(1).normal(size=(10, 4_000))
    updates[0] *= 30
    result = held(updates, channel={"fading": first_is_blocked}, limit=2, snr_db=40, **options)
    weights = options.get("weights", np.ones(10))
    limits = 2 * weights.mean() / weights[1:, None]
    exact, kept = (
        it.max(axis=0) if "function" in options else weights[1:] @ it
        for it in (updates[1:], updates[1:].clip(-limits, limits))
    )
    # The maximum is judged on a sample of the coordinates.
    tolerance = 0.2 if "function" in options else 1e-9
    assert result.clipping_loss == pytest.approx(1 - kept @ exact / (exact @ exact), rel=tolerance)


def test_rounding_is_reported_when_the_client_that_set_the_range_is_off_the_air(caplog):
    updates = np.random.default_rng(1).normal(size=(10, 4_000))
    options = {"channel": {"fading": first_is_blocked}, "weights": [100] + [1] * 9, "snr_db": 30}
    exact = updates[1:].mean(axis=0)
    error = np.mean((held(updates, **options).value - exact) ** 2) / np.mean(exact**2)
    reported = re.search(r"rounding to 5 bins .* an MSE of (\d+) times", caplog.text)
    assert float(reported[1]) == pytest.approx(error, rel=0.1)
