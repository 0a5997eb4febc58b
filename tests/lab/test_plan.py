import json

import pytest

from tbma import theory
from tbma.errors import InvalidInputError
from tbma_lab._plan import plan
from tbma_lab.sweep import sweep
from tests.support import run_tbma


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
    found = json.loads(run_tbma(*arguments, "--json").stdout)
    assert (50 / found["bins"]) ** 2 / 12 / 10**6 == pytest.approx(0.9e-10, rel=0.01)
    assert f"{found['bins']} bins at {found['snr_db']:.2f} dB" in run_tbma(*arguments).stdout
