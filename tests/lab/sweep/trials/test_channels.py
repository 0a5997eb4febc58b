"""Sweeps beyond the paper's channel and receiver: lists, analog baselines, `ml` and `bayes`."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from tbma import detectors
from tbma_lab.sweep import sweep
from tests.sweeps import holds


def test_a_list_gives_the_points_of_its_values():
    settings = {"snr_db": 10, "seed": 1, "max_trials": 200}
    rows = sweep(channel={"fading": "rayleigh", "phase_error_deg": [0, 20]}, **settings)
    singles = [{"fading": "rayleigh", "phase_error_deg": it} for it in (0, 20)]
    assert rows == [row for channel in singles for row in sweep(channel=channel, **settings)]
    assert [row.phase_error_deg for row in rows] == [0, 0, 20, 20]
    inverted = quad(lambda power: math.exp(-power) / power, 0.09, math.inf)[0]
    assert rows[0].transmit_energy == pytest.approx(inverted)


def analog(schemes="analog", **settings):
    return sweep(schemes=schemes, seed=1, **{"snr_db": 10} | settings)[0]


def test_analog_with_phase_errors_and_gains():
    spread = math.radians(30) ** 2  # each reading arrives times the cosine of its phase
    miss = (1 + math.exp(-2 * spread)) / 2 - 2 * math.exp(-spread / 2) + 1
    noise = 1 / 6000
    assert holds(analog(channel={"phase_error_deg": 30}), miss / 30 + noise)
    halved = {"gains": lambda _, shape: np.full(shape, 0.5)}
    assert holds(analog(**halved), 0.25 / 30 + noise)
    assert holds(analog("analog_calibrated", **halved), 1 / (30 + 1 / (4 * noise)))


def test_analog_under_inversion_averages_those_that_get_through():
    kept = np.arange(1, 11)
    chances = np.array([math.comb(10, k) for k in kept]) * (p := math.exp(-0.25)) ** kept
    chances *= (1 - p) ** (10 - kept)
    exact = np.average((1 / kept - 1 / 10) / 3 + 1 / (60 * kept**2), weights=chances)
    assert holds(analog(channel={"fading": "rayleigh", "fading_threshold": 0.5}), exact)


def test_analog_without_coherence_measures_energy():
    # The estimate of Σu has the variance (Σu + ν/2)²/M, and the mean is Σu/5 − 1.
    exact = (10 / 12 + (5 + 0.05) ** 2) / 8 / 25
    assert holds(analog(channel={"fading": "noncoherent", "antennas": 8}), exact)


@pytest.mark.parametrize(
    ("snr_db", "expected", "within"), [(0, 7.0e-3, 0.1), (10, 3.39e-3, 0.03), (20, 2.11e-3, 0.03)]
)
@pytest.mark.slow
def test_the_calibrated_maximum(snr_db, expected, within):
    """The expected values are from another implementation of E[maximum | y]."""
    plain, calibrated = (
        analog(scheme, functions="max", snr_db=snr_db, max_trials=200_000, precision=0.01)
        for scheme in ("analog", "analog_calibrated")
    )
    assert calibrated.value == pytest.approx(expected, rel=within)
    assert calibrated.value < min(plain.value, 4 * 10 / (11**2 * 12))  # the maximum's variance


def test_noncoherent_has_theory_only_for_binary_fsk():
    channel = {"fading": "noncoherent", "antennas": [1, 3]}
    settings = {"snr_db": 5, "detectors": "ml", "channel": channel, "functions": [], "seed": 1}
    for row in sweep(devices=[1, 2], bins=2, **settings):
        assert holds(row, row.theory) if row.devices == 1 else row.theory is row.bound is None


def test_ml_beats_sic_on_the_same_energies():
    channel = {"fading": "noncoherent"}
    rows = sweep(snr_db=20, detectors=["sic", "ml"], channel=channel, seed=1, max_trials=4000)
    assert 5 < rows[1].value / rows[3].value < 9


@pytest.mark.slow
def test_bayes_with_the_right_prior_is_calibrated_and_beats_sic():
    receivers = {"sic": "sic", "known": detectors.bayes(np.ones(16))}
    settings = {"devices": 5, "bins": 16, "snr_db": 2, "seed": 1, "max_trials": 3000}
    _, plain, _, mse, coverage = sweep(detectors=receivers, **settings)
    assert mse.ci_high < plain.ci_low
    assert coverage.metric == "coverage_mean"
    assert 0.94 < coverage.value < 0.98


def test_bayes_learns_and_tells_how_often_its_intervals_held():
    settings = {"snr_db": 10, "spread": 0.2, "rounds": 60, "max_trials": 600, "seed": 1}
    _, plain, _, mse, coverage = sweep(detectors=["sic", "bayes"], **settings)
    assert mse.value < plain.value / 3
    assert coverage.value > 0.93
