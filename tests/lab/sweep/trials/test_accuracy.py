"""A sweep's values against theory, reference values and simulations written out here."""

import math

import numpy as np
import pytest
from scipy import stats

from tbma import theory
from tbma.detectors import sic_literal
from tbma_lab._paper.figures import floors
from tbma_lab.sweep import sweep
from tests.support import reference_values


def by_metric(**settings):
    return {row.metric: row for row in sweep(seed=1, **settings)}


def assert_agrees(row, expected, error=0.0):
    """Allow twice the interval, about four standard errors, and four of the reference's."""
    assert row.ci_high < 1.5 * row.value, "too wide to test anything"
    assert 2 * row.ci_low - row.value - 4 * error <= expected
    assert expected <= 2 * row.ci_high - row.value + 4 * error


@pytest.mark.slow
def test_error_probabilities_of_the_reference():
    for known in reference_values()["error_probability"]:
        point = {name: known[name] for name in ("devices", "bins", "snr_db")}
        (row,) = sweep(**point, functions=[], seed=1)
        assert_agrees(row, known["exact"], 1e-5 * known["exact"])
        assert row.theory == pytest.approx(known["exact"], rel=1e-4, abs=0)
        assert row.bound == pytest.approx(known["union_bound"], rel=1e-4, abs=0)
        assert (row.stopped, row.trials < 20_000) == ("precision", True)


@pytest.mark.slow
def test_mses_of_the_reference():
    for known in reference_values()["mse"]:
        names = ["mean", "max", *["product"] * (known["snr_db"] == 12)]
        rows = by_metric(snr_db=known["snr_db"], functions=names, precision=0.1, max_trials=200_000)
        for name in names:
            assert_agrees(rows[f"mse_{name}"], *known[name])
    for name, floor in floors(10, 128).items():  # the last reference point lies on the floor
        assert floor == pytest.approx(known[name][0], abs=4 * known[name][1])


@pytest.mark.parametrize("scheme", ["tbma", "tdma"])
def test_conditioned_sampling_agrees_with_plain_sampling_of_the_literal_loop(scheme):
    generator, rounds = np.random.default_rng(2), 12_000
    readings = generator.uniform(-1, 1, (rounds, 3))
    symbols = np.eye(4)[((readings + 1) * 2).astype(int)]
    std = math.sqrt(0.5 / 10**0.4)
    if scheme == "tbma":
        received = symbols.sum(axis=1) + generator.normal(0, std, (rounds, 4))
        found = np.array([sic_literal(each, 3) for each in received])
    else:
        found = np.eye(4)[generator.normal(symbols, std).argmax(axis=2)].sum(axis=1)
    centres = np.array([-0.75, -0.25, 0.25, 0.75])
    plain = {
        "error_probability": (found != symbols.sum(axis=1)).any(axis=1),
        "mse_mean": (found @ centres / 3 - readings.mean(axis=1)) ** 2,
        "mse_max": (np.where(found > 0, centres, -1).max(axis=1) - readings.max(axis=1)) ** 2,
        "channel_mse_mean": ((found - symbols.sum(axis=1)) @ centres / 3) ** 2,
    }
    rows = by_metric(
        devices=3, bins=4, snr_db=4, schemes=scheme, functions=["mean", "max"], channel_part=True
    )
    for metric, scores in plain.items():
        assert rows[metric].sampling == "conditioned"
        assert_agrees(rows[metric], scores.mean(), stats.sem(scores))


@pytest.mark.parametrize("waveform", ["vector", "mfsk"])
def test_the_channels_part_stays_measurable_at_a_high_snr(waveform):
    rows = by_metric(
        devices=1, bins=16, snr_db=25, channel_part=True, channel={"waveform": waveform}
    )
    centres = np.linspace(-1, 1, 33)[1::2]
    moves = (np.subtract.outer(centres, centres) ** 2).sum() / 16
    assert_agrees(rows["channel_mse_mean"], moves * stats.norm.sf(10 ** (25 / 20)))


def test_an_underflow_is_named():
    row = by_metric(snr_db=40)["error_probability"]
    assert (row.value, row.ci_high, row.stopped) == (0, 1e-300, "underflow")


def test_the_analog_mean_has_the_same_average_energy():
    rows = by_metric(schemes="analog", functions=["mean", "sum"], snr_db=10, low=10, high=16)
    assert rows["mse_mean"].theory == pytest.approx(9 / (6 * 10 * 100))
    assert_agrees(rows["mse_mean"], 9 / (6 * 10 * 100))
    assert_agrees(rows["mse_sum"], 9 / (6 * 10))


@pytest.mark.parametrize("snr_db", [0, 60])
def test_the_analog_extremes_match_the_best_of_several_powers(snr_db):
    generator = np.random.default_rng(3)
    shifted, noise = generator.random((40_000, 10)), generator.normal(size=40_000)
    errors = []
    for power in (1, 2, 3, 4, 6, 8, 11, 16, 22, 32):
        std = math.sqrt(0.5 / 10 ** (snr_db / 10) * (1 / (2 * power + 1) - (power + 1) ** -2))
        norm = ((shifted**power).sum(axis=1) + std * noise).clip(0, 1) ** (1 / power)
        errors.append(4 * (norm - shifted.max(axis=1)) ** 2)
    best = min(errors, key=np.mean)
    rows = by_metric(schemes="analog", functions=["min", "max"], snr_db=snr_db, precision=0.1)
    for row in rows.values():
        assert_agrees(row, best.mean(), stats.sem(best))


def test_channel_uses():
    rows = sweep(devices=3, bins=8, snr_db=20, schemes=["tbma", "tdma", "analog"], seed=1)
    assert {row.scheme: row.channel_uses for row in rows} == {"tbma": 8, "tdma": 24, "analog": 1}


def test_rounding_is_sampled_plainly_and_shows_no_theory():
    row = by_metric(devices=1, bins=4, snr_db=8, detectors="rounding")["error_probability"]
    tail = stats.norm.sf(0.5 * math.sqrt(2 * 10**0.8))
    assert_agrees(row, 1 - (1 - 2 * tail) * (1 - tail) ** 3)
    assert (row.sampling, row.theory, row.bound) == ("plain", None, None)


def test_fading_is_scored_against_all_readings_and_counts_undefined_rounds():
    fading = {"fading": "rayleigh", "fading_threshold": 0.8}
    rows = by_metric(devices=2, bins=256, snr_db=40, channel=fading, max_trials=20_000)
    on = math.exp(-0.64)
    # With one of two on the air, the mean is off by half their difference.
    assert_agrees(rows["mse_mean"], 2 * on * (1 - on) / 6 / (1 - (1 - on) ** 2))
    assert rows["mse_mean"].undefined == pytest.approx((1 - on) ** 2, abs=0.02)
    assert rows["mse_mean"].theory is None
    no_errors = rows["error_probability"]
    assert (no_errors.value, no_errors.stopped, no_errors.trials) == (0, "cap", 20_000)
    assert no_errors.ci_high == pytest.approx(theory.binomial_interval(0, 20_000)[1])


def test_a_phase_error_beside_the_ideal_channel():
    impaired, ideal = sweep(
        devices=1,
        bins=2,
        snr_db=20,
        functions=[],
        channel={"phase_error_deg": 50},
        with_ideal=True,
        seed=1,
    )
    phase = stats.norm(0, math.radians(50))
    assert_agrees(impaired, phase.expect(lambda angle: stats.norm.sf(10 * math.cos(angle))))
    assert_agrees(ideal, stats.norm.sf(10), 1e-30)
    assert (impaired.effects, ideal.effects) == ("phase error 50 deg", "none")


def test_robust_functions_hold_against_stuck_devices():
    functions = ["mean", "median", "trimmed_mean:0.2"]
    rows = sweep(
        devices=20,
        snr_db=20,
        spread=0.1,
        faulty=0.1,
        schemes=["tbma", "analog"],
        functions=functions,
        seed=1,
    )
    found = {(row.scheme, row.metric): row.value for row in rows}
    for scheme in ("tbma", "analog"):
        assert found[scheme, "mse_mean"] == pytest.approx(0.1**2, rel=0.03)
    assert max(found["tbma", f"mse_{name}"] for name in functions[1:]) < 0.1**2 / 10
    assert all(row.theory is None for row in rows)


def test_recorded_readings_with_gaps():
    readings = [[0.1, 0.2, 3.9], [None, None, None], [1.0, None, None], [0.0, 2.0, 4.0]]
    error, mse = sweep(readings=readings, bins=4, snr_db=18, seed=1)
    exact = np.mean([theory.error_probability(3, 4, 18, occupied) for occupied in (2, 1, 3)])
    assert error.theory == pytest.approx(exact, abs=0)
    assert_agrees(error, exact)
    assert mse.value == pytest.approx((0.1**2 + 0.5**2 + (0.5 / 3) ** 2) / 3)
    assert (mse.theory, mse.undefined) == (None, 0)


def test_a_function_that_is_never_defined_has_no_value():
    _, row = sweep(readings=[[-1, 1]], functions="geometric_mean", snr_db=20, max_trials=500)
    assert (row.value, row.ci_high, row.undefined) == (None, None, 1)


def test_detectors_share_readings_and_channel():
    # Here all three find what was sent, so only the readings could tell them apart.
    settings = {"bins": 8, "devices": 3, "precision": 1e-3, "max_trials": 2_000, "seed": 1}
    rows = sweep(detectors=["sic", "rounding", "map"], snr_db=30, **settings)
    first, *others = (row.value for row in rows if row.metric == "mse_mean")
    assert others == pytest.approx([first, first], rel=1e-12)
    # Without noise a prior counts for nothing, so only the phases could tell these two apart.
    channel = {"phase_error_deg": 60}
    rows = sweep(detectors=["sic", "map"], snr_db=200, functions=[], channel=channel, **settings)
    assert 0.1 < rows[0].value == rows[1].value < 0.9


def test_map_learns_from_round_to_round():
    rows = sweep(
        detectors=["sic", "map"], bins=32, snr_db=6, spread=0.1, rounds=50, seed=1, precision=0.2
    )
    by_sic, by_map = (row for row in rows if row.metric == "mse_mean")
    assert by_map.ci_high < by_sic.ci_low / 4
