"""The warnings of rounding and of clipping: when they come, and whether their advice works."""

import re

import numpy as np
import pytest

from tbma.aggregation import aggregate
from tbma.detectors import sic
from tests.channels import forgetful

UNEVEN = [50, 20, 10, 5, 5, 4, 3, 1, 1, 1]


def normal(*shape):
    return np.random.default_rng(1).normal(size=shape)


def error(updates, **options):
    """Return the MSE over the power of NumPy's aggregate."""
    exact = np.average(updates, axis=0, weights=options.get("weights"))
    if "function" in options:
        exact = np.median(updates, axis=0)
    value = aggregate(updates, generator=2, **options).value
    return ((value - exact) ** 2).mean() / (exact**2).mean()


def number(pattern, caplog):
    (text,) = caplog.messages
    return float(re.search(pattern.replace("#", r"([\d.e+-]*\d)"), text)[1])


@pytest.mark.parametrize(
    ("options", "at_most"),
    [
        ({"weights": UNEVEN, "snr_db": None}, 0.01),
        ({"weights": UNEVEN, "snr_db": 20, "scheme": "digits:6"}, 0.01),
        ({"weights": UNEVEN}, 0.25),
        ({"weights": [1] * 5 + [0] * 5, "bins": 2}, 0.08),
        ({"function": "median"}, 0.1),
        ({"function": np.median, "snr_db": 20}, 0.01),
    ],
)
def test_the_advised_bins_give_the_promised_error(options, at_most, caplog):
    updates = normal(10, 8_000).astype(np.float32)
    assert error(updates, **options) == pytest.approx(number("an MSE of # times", caplog), rel=0.2)
    bins, promised = int(number("give bins=#", caplog)), number("left # times", caplog)
    caplog.clear()
    reached = error(updates, **options | {"bins": bins})
    assert reached == pytest.approx(promised, rel=0.3)
    assert reached < at_most
    assert "rounding" not in caplog.text


@pytest.mark.parametrize("snr_db", [5, 10])
def test_more_bins_than_advised_add_more_errors_of_the_detector(snr_db, caplog):
    updates, options = normal(10, 8_000), {"weights": UNEVEN, "snr_db": snr_db}
    error(updates, **options)
    assert "did not pay at this SNR" in caplog.text
    bins = 5 if snr_db == 5 else int(number("give bins=#", caplog))
    assert error(updates, bins=4 * bins - 3, **options) > error(updates, bins=bins, **options)


@pytest.mark.parametrize("clients", [1, 3, 20])
@pytest.mark.parametrize("options", [{}, {"snr_db": None}, {"snr_db": -5}, {"bins": 16}])
def test_equal_clients_are_not_warned_whatever_the_tensors_size(clients, options, caplog):
    for size in (100, 1_000, 10_000):
        aggregate(normal(clients, size), generator=1, **options)
    assert caplog.messages == []
    for size in range(2, 12):  # here one clipped value can matter
        aggregate(normal(clients, size), generator=1, **options)
    assert "rounding" not in caplog.text


def test_rounding_is_not_blamed_for_the_noise(caplog):
    assert error(normal(10, 4_000), weights=UNEVEN, snr_db=-5) > 3
    assert caplog.messages == []


def test_a_trial_uses_neither_the_callers_generator_nor_their_receiver_and_channel(caplog):
    calls = []

    def detector(received, devices, noise_std):
        calls.append("detector")
        return sic(received, devices)

    def channel(signals, noise_std, generator):
        calls.append("channel")
        return signals.sum(axis=-2)

    generators = [np.random.default_rng(1), np.random.default_rng(1)]
    for generator in generators:  # only the first call warns
        aggregate(normal(3, 500), bins=2, detector=detector, channel=channel, generator=generator)
    assert number("give bins=#", caplog) > 2
    assert calls == ["channel", "detector"] * 2
    assert generators[0].random() == generators[1].random()


@pytest.mark.parametrize(
    "options",
    [
        {"scheme": "analog", "snr_db": 30},
        {"scheme": "analog", "snr_db": None, "weights": UNEVEN},
        {"bins": 257, "snr_db": None},
    ],
)
def test_clipping_that_causes_most_of_a_small_error_names_a_limit_that_mends_it(options, caplog):
    updates = normal(10, 2_000)
    before = error(updates, **options)
    assert "caused most of the error" in caplog.text
    limit = number("limit=#", caplog)
    assert error(updates, limit=limit, **options) < before / 2
    assert aggregate(updates, limit=limit, generator=1, **options).clipped == 0
    assert aggregate(updates, limit=0.97 * limit, generator=1, **options).clipped > 0


def test_clipping_is_not_blamed_for_the_noise(caplog):
    assert aggregate(normal(10, 2_000), scheme="analog", generator=1).clipped > 0
    assert caplog.messages == []


def test_a_training_run_is_warned_once_of_each_and_another_experiment_again(caplog):
    generator = np.random.default_rng(1)
    for round in range(20):
        for size in (300, 700):
            updates = generator.normal(0, 0.8**round, (3 + round % 2, size))
            aggregate(updates, generator=generator, limit=0.5, bins=2)
    assert [text.split()[0] for text in caplog.messages] == ["clipping", "rounding"]
    aggregate(normal(3, 300), generator=1, limit=0.5, scheme="analog")
    assert len(caplog.messages) == 3


def test_the_advice_stops_at_levels_that_the_function_cannot_take(caplog):
    def coarse_median(values, axis):
        if 40 < len(np.unique(values)) < 1_000:  # the levels of 65 bins or more
            raise ValueError("too many levels")
        return np.median(values, axis=axis)

    error(normal(10, 2_000), function=coarse_median, snr_db=None)
    assert number("give bins=#", caplog) == 33


def unclear(signals, noise_std, generator):
    return (signals.clip(-3, 3) ** 2).sum(axis=-2) + 0.1


@pytest.mark.parametrize(
    ("channel", "words"),
    [
        (unclear, "returns_energies"),
        ({"fading": "rayleigh", "power_control": forgetful}, "for a round alone"),
    ],
)
def test_own_code_that_would_mislead_is_named_once(caplog, channel, words):
    updates = np.random.default_rng(1).normal(size=(10, 500))
    for seed in range(2):
        aggregate(updates, scheme="analog", channel=channel, generator=seed)
    assert sum(words in message for message in caplog.messages) == 1
