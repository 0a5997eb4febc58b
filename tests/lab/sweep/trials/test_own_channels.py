"""A user's channel, truth and metric, on every kind of scheme."""

import functools
import math

import numpy as np
import pytest
from scipy import stats

from tbma import theory
from tbma.errors import InvalidInputError, PluginError
from tbma_lab.replay import replay
from tbma_lab.sweep import sweep
from tests.own_code import ANALOG_MSE, Amplitude, OneHot, gaussian, noise_of, scaled
from tests.sweeps import assert_covers, holds, intervals, rows_of


@pytest.mark.parametrize("scheme", ["tbma", "tdma", "digits:3", "analog", OneHot, scaled(40j)])
def test_the_papers_channel_by_hand_gives_the_papers_values(scheme):
    settings = {"devices": 3, "bins": 8, "snr_db": 5}
    ours = rows_of(scheme, precision=0.02, **settings)
    theirs = rows_of(scheme, channel=gaussian, **settings)
    for row, expected in zip(theirs, ours, strict=True):
        assert holds(row, expected.value)
        assert (row.theory, row.bound, row.sampling) == (None, None, "plain")
        assert (row.effects, row.channel_uses) == ("channel channel", expected.channel_uses)


@pytest.mark.parametrize("scheme", ["tbma", "tdma", "digits:3", "analog", scaled(1e4)])
def test_a_channel_gets_signals_of_energy_1_and_zeros_for_the_silent(scheme):
    energies = []

    def listening(signals, noise_std, generator):
        assert noise_std == pytest.approx(math.sqrt(0.05))
        energies.append((abs(signals) ** 2).sum(axis=-1))
        return signals.sum(axis=-2)

    def readings(generator, shape):
        return generator.uniform(-1, 1, shape) * [1, np.nan, 1]

    rows_of(scheme, devices=3, bins=8, readings=readings, channel=listening, max_trials=2000)
    assert energies[-1].mean(axis=0) == pytest.approx([1, 0, 1], rel=0.1)


def test_channels_are_named_by_their_arguments():
    def loud(signals, noise_std, generator, gain):
        return gaussian(signals, gain * noise_std, generator)

    channels = [functools.partial(loud, gain=gain) for gain in (2, 3)]
    rows = rows_of(Amplitude, channel=channels, with_ideal=True)
    assert [row.effects for row in rows] == ["channel loud(gain=2)", "channel loud(gain=3)", "none"]
    assert all(holds(row, gain**2 * ANALOG_MSE) for row, gain in zip(rows, (2, 3, 1), strict=True))
    (row,) = rows_of(Amplitude, channel={"plain": gaussian}, max_trials=100)
    assert row.effects == "channel plain"
    with pytest.raises(InvalidInputError, match="two channels have one name"):
        rows_of(Amplitude, channel=[gaussian, noise_of(None)])
    with pytest.raises(InvalidInputError, match="works in sweep and aggregate"):
        replay([[1, 2]], channel=gaussian)


def sensors(generator, shape):
    theta = generator.uniform(-0.5, 0.5, shape[:-1])
    return theta[..., None] + generator.normal(0, 0.1, shape), theta


def test_a_parameter_is_the_truth_of_every_function():
    settings = {"readings": sensors, "snr_db": 30, "bins": 256, "metrics": ["mse", "nmse"]}
    rows = rows_of(["tbma", Amplitude], functions=["mean", "median"], **settings)
    found = {(row.scheme, row.metric): row for row in rows}
    for scheme in ("tbma", "Amplitude"):
        assert holds(found[scheme, "mse_mean"], 0.1**2 / 10)
        assert holds(found[scheme, "nmse_mean"], 0.1**2 / 10 * 12)
    assert holds(found["tbma", "mse_median"], 0.1383 * 0.1**2)  # of ten normal samples
    assert found["tbma", "mse_mean"].sampling == "conditioned"


def test_a_truth_for_each_device_allows_any_lie():
    def two_negate(generator, shape):
        true = generator.uniform(-1, 1, shape)
        return true * np.where(np.arange(10) < 2, -1, 1), true

    for row in rows_of(["tbma", "analog", "digits:6"], readings=two_negate, snr_db=40)[1:]:
        assert holds(row, 2 * 4 / 3 / 100)


def test_the_first_devices_are_the_faulty_ones():
    def ranked(generator, shape):
        return np.broadcast_to([0.0, 0.5, 1.0, 1.0], shape)

    rows = rows_of(Amplitude, devices=4, readings=ranked, faulty=[0.25, 0.5], snr_db=200)
    assert [row.value for row in rows] == pytest.approx([0.25**2, 0.375**2])
    assert [(row.faulty, row.effects) for row in rows] == [(0.25, "1 faulty"), (0.5, "2 faulty")]


def far_off(result, truth):
    return abs(result - truth) > 0.02


def test_losses_against_the_normal_distribution():
    metrics = {"far": far_off, "absolute": lambda result, truth: abs(result - truth), "own": "mse"}
    far, absolute, squared = rows_of("analog", metrics=metrics)
    assert [far.metric, absolute.metric] == ["far_mean", "absolute_mean"]
    assert holds(far, 2 * stats.norm.sf(0.02 / math.sqrt(ANALOG_MSE)))
    assert holds(absolute, math.sqrt(2 / math.pi * ANALOG_MSE))
    assert (far.theory, squared.theory) == (None, pytest.approx(ANALOG_MSE))


def test_a_loss_stays_unbiased_under_conditioned_sampling():
    def wrong_sign(result, truth):
        return np.sign(result) != np.sign(truth)

    _, row = rows_of("tbma", devices=1, bins=2, snr_db=20, metrics=wrong_sign, max_trials=2000)
    assert row.value == pytest.approx(theory.pairwise_error(20), rel=1e-6, abs=0)
    assert row.sampling == "conditioned"


@pytest.mark.parametrize("scheme", ["tbma", Amplitude])
def test_a_loss_that_was_never_seen_has_an_upper_limit_or_none(scheme):
    metrics = {"rare": lambda result, truth: abs(result - truth) > 1.5, "never": lambda x, _: 0 * x}
    *_, rare, never = rows_of(scheme, metrics=metrics, snr_db=40, max_trials=500)
    assert (rare.value, rare.ci_high) == (0, pytest.approx(theory.binomial_interval(0, 500)[1]))
    assert (never.value, never.ci_high) == (0, math.inf)


@pytest.mark.parametrize("scheme", ["tbma", "analog"])
@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"channel": lambda signals, *_: signals}, "channel '<lambda>' returned the shape"),
        ({"channel": lambda signals, *_: signals.sum(-2) * np.nan}, "channel .* NaN"),
        ({"metrics": lambda result, truth: result - truth}, "finite and 0 or more"),
        ({"metrics": lambda result, truth: 1.0}, "metric '<lambda>' returned the shape"),
        ({"readings": lambda _, shape: (np.zeros(shape), np.zeros(7))}, "a truth of the shape"),
    ],
)
def test_a_mistake_names_the_callable(scheme, settings, words):
    with pytest.raises(PluginError, match=words):
        rows_of(scheme, **settings)


def student(freedom):
    return noise_of(lambda generator, shape: generator.standard_t(freedom, shape))


def impulses(generator, shape):
    return generator.normal(size=shape) * np.where(generator.random(shape) < 5e-4, 100, 1)


def erasing(signals, noise_std, generator):
    kept = generator.random((len(signals), 1, 1)) > 2e-4
    return gaussian(signals * kept, noise_std, generator)


def dropping(generator, shape):
    return generator.random(shape) > 2e-5


RARE_FADES = {"fading": "rayleigh", "fading_threshold": 0.005}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "truth"),
    [
        ({"channel": RARE_FADES}, 2.5e-5 / 27),
        ({"gains": dropping}, 2e-5 / 30),
        ({"channel": erasing}, 2e-4 / 30),
    ],
)
def test_intervals_cover_dropouts_that_most_samples_miss(settings, truth):
    found = intervals("analog", snr_db=40, max_trials=1000, **settings)
    assert_covers(found, truth + ANALOG_MSE / 1000)


@pytest.mark.slow
def test_intervals_cover_an_energy_with_a_heavy_tail():
    readings = {"readings": stats.lognorm(1.5), "low": 0, "high": 100, "max_trials": 5000}
    assert_covers(intervals(**readings), math.exp(4.5) / 2000)


def jammed(signals, noise_std, generator):
    total = gaussian(signals, noise_std, generator)
    return total + 0.05 * np.exp(2j * np.pi * generator.random(total.shape))


@pytest.mark.parametrize(
    ("scheme", "channel", "words"),
    [
        ("tbma", noise_of(lambda generator, shape: generator.normal(size=shape[-1])), "same noise"),
        (Amplitude, noise_of(lambda generator, shape: generator.normal()), "same noise"),
        (scaled(1j), jammed, "imaginary part"),
        (scaled(1j), gaussian, None),
        (Amplitude, jammed, None),
        ("tbma", lambda signals, *_: signals.sum(axis=-2) + 0.1, None),
    ],
)
def test_noise_that_misleads_draws_a_warning(caplog, scheme, channel, words):
    rows_of(scheme, channel=channel, max_trials=100)
    assert words in caplog.text if words else not caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "truth"),
    [
        ({"devices": 1}, 100 * ANALOG_MSE),
        ({"metrics": "nmse"}, 30 * ANALOG_MSE),
        ({"metrics": lambda x, y: (x - y) ** 4, "max_trials": 2000}, 3 * ANALOG_MSE**2),
        ({"channel": student(5), "max_trials": 1000}, 5 / 3 * ANALOG_MSE),
        ({"channel": student(3), "max_trials": 20_000}, 3 * ANALOG_MSE),
        ({"channel": noise_of(impulses), "max_trials": 1000}, 6 * ANALOG_MSE),
    ],
    ids=["stopping early", "nmse", "fourth power", "t5", "t3", "impulses that most samples miss"],
)
def test_intervals_cover_and_most_are_finite(settings, truth):
    found = intervals(**settings)
    assert_covers(found, truth)
    assert sum(high < math.inf for _, high in found) >= 0.8 * len(found)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"channel": student(1)},
        {"channel": student(2)},
        {"metrics": lambda x, y: abs(x / y - 1)},
    ],
    ids=["Cauchy", "t2", "relative error"],
)
def test_a_mean_that_does_not_exist_has_no_upper_end(settings):
    assert_covers(intervals(max_trials=3000, **settings), math.inf)


@pytest.mark.slow
def test_intervals_cover_an_own_schemes_errors_that_no_trial_saw():
    found = intervals(OneHot, devices=1, bins=64, snr_db=12.5, max_trials=1000)
    centres = np.linspace(-1, 1, 129)[1::2]
    harm = (np.subtract.outer(centres, centres) ** 2).sum() / (64 * 63)
    assert_covers(found, 1 / (3 * 64**2) + harm * theory.error_probability(1, 64, 12.5))


@pytest.mark.slow
def test_own_code_gives_the_same_rows_in_workers():
    own = {"channel": student(5), "readings": sensors, "metrics": ["nmse", far_off]}
    settings = {"schemes": [scaled(2), "digits:6"], "snr_db": [8, 12], "seed": 1, "max_trials": 300}
    assert sweep(workers=2, **own, **settings) == sweep(**own, **settings)
