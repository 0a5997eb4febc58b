import json

import numpy as np
import pytest
from scipy.stats import norm

from tbma import theory
from tbma.detectors import sic
from tbma.errors import InvalidInputError
from tbma_lab._plan import plan
from tbma_lab.sweep import sweep
from tests.support import call_tbma


@pytest.mark.parametrize(
    ("devices", "accuracy", "error_rate", "limit"),
    [(10, 0.05, 1e-9, "error_rate"), (10, 0.05, 0.1, "accuracy"), (300, 0.1, 0.5, "accuracy")],
)
def test_a_simulation_of_the_plan_meets_both_wishes(devices, accuracy, error_rate, limit):
    found = plan(devices, -10, 40, accuracy, error_rate)
    point = {"devices": devices, "low": -10, "high": 40, "precision": 0.02, "seed": 1}
    error, mse = sweep(bins=found.bins, snr_db=found.snr_db, **point)
    assert found.limited_by == limit
    assert error.ci_low <= error_rate
    assert 0.7 * accuracy**2 < mse.ci_low <= accuracy**2


def requests():
    generator = np.random.default_rng(8)
    yield from [(100, 0.04, 0.99), (10, 0.15, 0.7), (1000, 0.02, 1e-3), (1, 1.5, 0.9)]
    for _ in range(24):
        devices, accuracy = int(10 ** generator.uniform(0, 2.5)), 10 ** generator.uniform(-2, 0)
        yield devices, accuracy, generator.choice([0.01, 0.3, 0.7, 0.9, 0.999])


@pytest.mark.parametrize(("devices", "accuracy", "error_rate"), list(requests()))
def test_every_promise_holds_in_a_simulation(devices, accuracy, error_rate):
    found, generator = plan(devices, -1, 1, accuracy, error_rate), np.random.default_rng(1)
    shape = 2000, devices
    uniform, edges = generator.uniform(-1, 1, shape), generator.choice([-1.0, 1.0], shape)
    cases = [(found, uniform)]
    cases += [(found.any_readings, it) for it in (uniform, edges, np.full(shape, -1.0))]
    for promise, readings in cases:
        bins = promise.bins
        indices = ((readings + 1) / 2 * bins).astype(int).clip(max=bins - 1)
        sent = np.array([np.bincount(row, minlength=bins) for row in indices])
        noise = generator.normal(0, (2 * 10 ** (promise.snr_db / 10)) ** -0.5, sent.shape)
        detected = sic(sent + noise, devices)
        means = detected @ ((2 * np.arange(bins) + 1) / bins - 1) / devices
        squares, wrong = (means - readings.mean(axis=1)) ** 2, (detected != sent).any(axis=1)
        for scores, most in ((squares, promise.rms_error**2), (wrong, promise.error_probability)):
            assert scores.mean() - 4 * scores.std() / len(scores) ** 0.5 <= most * (1 + 1e-9)
        assert promise.rms_error <= accuracy
        assert promise.error_probability <= error_rate


def test_less_snr_would_not_do():
    found = plan(10, -1, 1, 0.002, 1e-6)
    for snr_db, occupied in ((found.snr_db, None), (found.snr_db_any_readings, 10)):
        enough, less = (
            theory.error_probability(10, found.bins, each, occupied)
            for each in (snr_db, snr_db - 0.01)
        )
        assert enough <= 1e-6 < less


@pytest.mark.parametrize(
    "arguments",
    [
        (0, -1, 1, 0.1, 0.1),
        (10, 1, -1, 0.1, 0.1),
        (10, -1, 1, 0, 0.1),
        (10, -1, 1, float("nan"), 0.1),
        (10, -1, 1, 1e-9, 0.1),
        (10, -1, 1, 0.1, 0),
        (10, -1, 1, 0.1, 1),
    ],
)
def test_nonsense_is_refused(arguments):
    with pytest.raises(InvalidInputError):
        plan(*arguments)


def test_the_command():
    arguments = ("plan", "--devices", 10**6, "--low", 0, "--high", 50, "--accuracy", 1e-5)
    found = json.loads(call_tbma(*arguments, "--json").stdout)
    assert (50 / found["bins"]) ** 2 / 12 / 10**6 == pytest.approx(0.9e-10, rel=0.01)
    assert f"{found['bins']} bins at {found['snr_db']:.2f} dB" in call_tbma(*arguments).stdout


def test_an_accuracy_that_any_snr_gives_leaves_the_error_rate_to_decide():
    found = plan(10**6, -1, 1, accuracy=1, error_rate=0.01)
    assert (found.bins, found.limited_by) == (2, "error_rate")
    # Two full bins are wrong when their noises differ by more than 1, with probability 2Q(√g).
    assert found.snr_db == pytest.approx(20 * np.log10(norm.isf(0.005)), abs=0.01)
