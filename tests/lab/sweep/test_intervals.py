"""Do the 95% intervals cover? Each test allows the misses that chance explains, and no more."""

import math

import numpy as np
import pytest
from scipy import stats

from tbma import theory
from tbma_lab._paper.figures import floors
from tbma_lab.sweep import sweep
from tbma_lab.sweep._allowances import bounded, unbounded
from tbma_lab.sweep._intervals import Scores, Tally
from tests.sweeps import assert_covers


def repeated(times, metric, **settings):
    rows = (row for seed in range(times) for row in sweep(seed=seed, **settings))
    return [(row.ci_low, row.ci_high) for row in rows if row.metric == metric]


def estimate(values, unseen):
    tally = Tally(unseen)
    for part in np.array_split(values, min(3, len(values))):
        tally.add(Scores(part, np.ones(part.shape)))
    tally.end_runs()
    return tally.estimate()


@pytest.mark.parametrize("errors", [0, 1, 17, 200])
@pytest.mark.parametrize("scale", [1.0, 1e-250])
def test_errors_get_the_clopper_pearson_interval(errors, scale):
    found = estimate(scale * (np.arange(200) < errors)[None], bounded(scale))
    expected = stats.binomtest(errors, 200).proportion_ci()
    assert (found.low / scale, found.high / scale) == pytest.approx(expected)


def test_light_tails_get_the_normal_interval():
    values = np.random.default_rng(1).chisquare(1, (1, 200_000))
    found = estimate(values, unbounded())
    assert found.high - found.low == pytest.approx(2 * 1.96 * stats.sem(values[0]), rel=0.05)


def test_dependent_rounds_count_as_runs():
    generator = np.random.default_rng(2)
    runs = (generator.normal(10, 1, (1, 10)) + generator.random((300, 10)) for _ in range(500))
    assert_covers([estimate(values, unbounded())[1:] for values in runs], 10.5)


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [-3, 3, 6, 13])
def test_error_probability_with_early_stopping(snr_db):
    intervals = repeated(150, "error_probability", devices=3, bins=8, snr_db=snr_db, functions=[])
    assert_covers(intervals, theory.error_probability(3, 8, snr_db))


@pytest.mark.slow
def test_mse_with_early_stopping():
    intervals = repeated(150, "mse_mean", devices=3, bins=8, snr_db=25, precision=0.03)
    assert_covers(intervals, 1 / (3 * 64 * 3))


def test_errors_that_are_too_rare_to_be_seen_but_carry_the_mse():
    # A trace of phase error forces plain sampling. Half the samples hold no error at all.
    settings = {"devices": 1, "bins": 64, "snr_db": 12.5, "max_trials": 1_000}
    intervals = repeated(150, "mse_mean", channel={"phase_error_deg": 1e-6}, **settings)
    centres = np.linspace(-1, 1, 129)[1::2]
    harm = (np.subtract.outer(centres, centres) ** 2).sum() / (64 * 63)
    assert_covers(intervals, 1 / (3 * 64**2) + harm * theory.error_probability(1, 64, 12.5))


@pytest.mark.slow
def test_the_product():
    settings = {"bins": 8, "snr_db": 25, "functions": "product", "max_trials": 10_000}
    intervals = repeated(80, "mse_product", devices=5, **settings)
    assert_covers(intervals, floors(5, 8)["product"])
    assert all(high < 2 * low for low, high in intervals)


@pytest.mark.parametrize("devices", [14, 100, 3_000])
def test_a_product_beyond_the_reach_of_sampling_has_no_upper_end(devices):
    settings = {"bins": 8, "snr_db": 25, "functions": "product", "max_trials": 1_000}
    assert {high for _, high in repeated(3, "mse_product", devices=devices, **settings)} == {
        math.inf
    }


@pytest.mark.slow
def test_runs_over_recorded_readings():
    # Half the rounds occupy one bin of eight, and half three.
    readings = [[0.0, 0.0, None], [0.0, 0.5, 1.0]] * 200
    settings = {"bins": 8, "snr_db": 5, "functions": [], "max_trials": 4_000}
    intervals = repeated(150, "error_probability", readings=readings, **settings)
    assert_covers(intervals, theory.error_probability_given([1, 3], 8, 5).mean())


@pytest.mark.slow
def test_map_over_independent_runs():
    settings = {
        "devices": 3,
        "bins": 8,
        "snr_db": 3,
        "spread": 0.3,
        "detectors": "map",
        "rounds": 20,
    }
    _, long_run = sweep(seed=1_000, precision=0.02, **settings)
    assert_covers(repeated(60, "mse_mean", max_trials=200, **settings), long_run.value)
