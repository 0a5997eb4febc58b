"""Schemes on input that is uneven, extreme or nearly empty."""

import numpy as np
import pytest

from tbma.errors import InvalidInputError, PluginError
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


@pytest.mark.slow
def test_a_sample_of_sparse_readings_has_no_gaps():
    samples = []

    def sampling(setup):
        samples.extend(setup.sample(1).item() for _ in range(10))
        return Amplitude(setup)

    def sparse(generator, shape):
        return np.where(generator.random(shape) < 0.05, 0.3, np.nan)

    sweep(schemes=sampling, readings=sparse, devices=1, **QUICK)
    assert set(samples) == {0.3}
    with pytest.raises(InvalidInputError, match="no round has a reading"):
        sweep(schemes=sampling, readings=lambda _, shape: np.full(shape, np.nan), **QUICK)


def test_signals_may_not_turn_complex():
    scheme = variant(send=lambda readings: (1j if len(readings) > 1 else 1) * readings[..., None])
    with pytest.raises(PluginError, match="real signals first, and now complex"):
        sweep(schemes=scheme, **QUICK)


def test_a_scheme_with_a_generator_of_its_own_is_not_said_to_peek(caplog):
    generator = np.random.default_rng(1)
    sweep(schemes=variant(send=lambda readings: generator.normal(readings)[..., None]), **QUICK)
    assert "other devices" not in caplog.text


def test_nothing_is_calibrated_when_nobody_is_heard():
    channel = {"fading": "rayleigh", "fading_threshold": 10}
    (row,) = sweep(schemes="analog_calibrated", channel=channel, **QUICK)
    assert (row.value, row.undefined) == (None, 1)


def test_gains_of_1_change_nothing_without_coherence():
    settings = {"schemes": "analog", "channel": {"fading": "noncoherent"}, **QUICK}
    (plain,) = sweep(**settings)
    (row,) = sweep(gains=lambda _, shape: np.ones(shape), **settings)
    assert row.value == pytest.approx(plain.value, rel=0.2)


def test_simulated_rounds_have_the_beams_of_the_measured_ones():
    errors = []

    def simulating(setup):
        scheme = Amplitude(setup)
        for _ in range(2):  # the second time, the beams are remembered
            rounds = setup.simulate(scheme.send, 2000)
            errors.append(np.mean((rounds.received[:, 0] / 2 - rounds.truth["mean"]) ** 2))
        return scheme

    channel = {"fading": "rayleigh", "power_control": "mmse", "antennas": 4}
    (row,) = sweep(schemes=simulating, devices=2, channel=channel, **QUICK)
    assert errors[-1] == errors[-2] == pytest.approx(row.value, rel=0.2)
