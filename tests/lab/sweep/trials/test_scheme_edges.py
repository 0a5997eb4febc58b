"""Schemes on input that is uneven, extreme or nearly empty."""

import numpy as np
import pytest

from tbma.errors import PluginError
from tbma_lab.sweep import plot, sweep
from tests.own_code import Amplitude, OneHot, variant

QUICK = {"snr_db": 10, "bins": 8, "seed": 1, "max_trials": 2000}


@pytest.mark.parametrize("scheme", ["analog", Amplitude])
def test_one_glitch_in_a_long_table_counts_towards_the_energy(scheme):
    table = np.random.default_rng(0).choice([-1.0, 1.0], (40_000, 10))
    table[777, 3] = 9999
    (row,) = sweep(snr_db=10, readings=table, schemes=scheme, seed=1, max_trials=400_000)
    energy = np.mean(table**2)
    assert row.value == pytest.approx(energy / (2 * 10 * 10**2), rel=0.02)
    assert row.peak_energy == pytest.approx(9999**2 / energy, rel=0.01)


@pytest.mark.parametrize("scale", [1e-99, 1e99])
def test_the_scale_of_the_readings_does_not_change_the_interval(scale):
    (usual,) = sweep(schemes=Amplitude, **QUICK)
    (row,) = sweep(schemes=Amplitude, low=-scale, high=scale, **QUICK)
    found = np.array([row.value, row.ci_low, row.ci_high]) / scale**2
    assert found == pytest.approx([usual.value, usual.ci_low, usual.ci_high], rel=1e-9)


@pytest.mark.parametrize(("factor", "words"), [(1e-200, "too small"), (1e200, "too large")])
def test_signals_without_a_square_are_refused_as_such(factor, words):
    with pytest.raises(PluginError, match=f"{words} to square"):
        sweep(schemes=variant(send=lambda readings: factor * readings[..., None]), **QUICK)


def test_the_uncertain_energy_lifts_no_probability_above_1():
    def send(readings):
        return readings[..., None] * np.ones(8)

    error, _ = sweep(schemes=variant(OneHot, send=send), **QUICK | {"snr_db": -40})
    assert error.ci_low < error.value <= error.ci_high == 1


def test_a_function_that_bears_the_name_of_another_gets_its_own_result():
    swapped = sweep(schemes="digits:3", functions={"mean": "sum", "sum": "mean"}, **QUICK)
    plain = sweep(schemes="digits:3", functions=["sum", "mean"], **QUICK)
    assert [row.value for row in swapped] == [row.value for row in plain]


@pytest.mark.parametrize("scheme", [Amplitude, OneHot])
def test_a_scheme_has_the_same_rows_when_nobody_is_heard(scheme):
    settings = {"schemes": scheme, "functions": ["mean", "max"], "channel_part": True, **QUICK}
    faded = sweep(channel={"fading": "rayleigh", "fading_threshold": 10}, **settings)
    assert [row.metric for row in faded] == [row.metric for row in sweep(**settings)]
    assert all(row.value is None for row in faded if "mse" in row.metric)


def test_the_high_snr_formula_is_not_drawn_at_low_snr_under_another_name():
    rows = sweep(schemes={"ours": "tbma"}, **QUICK | {"snr_db": [0, 18, 20]})
    (axes,) = plot([row for row in rows if row.metric == "mse_mean"]).axes
    (theory,) = [line for line in axes.lines if line.get_linestyle() == ":"]
    assert np.isnan(theory.get_ydata()).tolist() == [True, False, False]
