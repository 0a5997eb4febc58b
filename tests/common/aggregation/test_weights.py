"""Clients of unequal weight, and what clipping takes."""

import numpy as np
import pytest

from tbma.aggregation import aggregate


def similar(clients, size=20_000):
    generator = np.random.default_rng(1)
    return generator.normal(size=size) + 0.3 * generator.normal(size=(clients, size))


def step(value, ideal):
    return value @ ideal / (ideal @ ideal)


@pytest.mark.parametrize(
    ("weights", "mse_of_4", "mse_of_5"),
    [
        ([1000, 100, 100], 2.0, 0.47),
        ([10_000, 100, 100], 3.0, 0.47),
        ([5000, 4000] + [200] * 8, 2.3, 0.28),
        ([4000] + [100] * 60, 11, 0.36),
    ],
)
def test_the_step_is_the_weighted_means_and_an_odd_number_of_bins_pays(
    weights, mse_of_4, mse_of_5, caplog
):
    updates = similar(len(weights))
    ideal = np.average(updates, axis=0, weights=weights)
    usual = aggregate(updates, weights=weights, generator=1)
    assert (usual.channel_uses, caplog.text) == (5 * 20_000, "")
    even = aggregate(updates, weights=weights, generator=1, bins=4)
    assert "with 4 bins 0 is no level" in caplog.text
    for result, mse in ((even, mse_of_4), (usual, mse_of_5)):
        assert step(result.value, ideal) == pytest.approx(1, abs=0.05)
        assert ((result.value - ideal) ** 2).mean() == pytest.approx(mse, rel=0.1)


@pytest.mark.parametrize("seed", range(8))
def test_the_range_follows_the_median_example_and_the_heaviest_client(seed):
    generator = np.random.default_rng(seed)
    examples = np.r_[1, generator.integers(0, 5, 5) ** 2]
    updates = generator.normal(0, generator.exponential(1, (6, 1)), (6, 50))
    rms = np.sqrt((updates**2).mean(axis=1))
    scale = np.count_nonzero(examples) * examples.max() / examples.sum()
    result = aggregate(updates, weights=examples, generator=1)
    assert result.limit == pytest.approx(3 * np.median(np.repeat(rms, examples)) * scale)


def test_equal_weights_are_no_weights_whoever_else_has_none(caplog):
    updates = similar(5, 100)
    weighted = aggregate(updates, weights=[7, 7, 0, 7, 7], generator=1)
    plain = aggregate(updates[[0, 1, 3, 4]], generator=1, bins=4)
    assert (weighted.value == plain.value).all()
    assert (weighted.channel_uses, caplog.text) == (400, "")


@pytest.mark.parametrize("scale", [1, 2.0**-900, 2.0**900])
def test_the_loss_to_clipping_is_numpys_and_is_warned_of(scale, caplog):
    """The heavy client has less than half of the weight, so the light ones set the range."""
    weights = np.array([40] + [10] * 6)
    updates = similar(7, 50_000) * np.array([8] + [1] * 6)[:, None]
    result = aggregate(updates * scale, weights=weights, generator=1)
    scaled, limit = updates * (7 * weights / 100)[:, None], result.limit / scale
    expected = 1 - step(scaled.clip(-limit, limit).mean(axis=0), scaled.mean(axis=0))
    assert result.clipping_loss == pytest.approx(expected)
    assert step(result.value / scale, scaled.mean(axis=0)) == pytest.approx(1 - expected, abs=0.01)
    assert "7 updates of the shape (50000,) by about 60%" in caplog.text


def test_a_few_values_can_hold_most_of_an_aggregate(caplog):
    updates = 0.01 * similar(4)
    updates[:, 777:787] = 5
    result = aggregate(updates, generator=1)
    assert result.clipped < 0.001
    assert result.clipping_loss > 0.9
    assert f"by about {result.clipping_loss:.0%}" in caplog.text


def test_clipping_a_liar_takes_nothing_from_the_median_but_a_narrow_range_does(caplog):
    updates = similar(5, 3_000) * np.array([[1], [1], [1], [1], [-50]])
    assert aggregate(updates, function="median", generator=1).clipped > 0.15
    assert caplog.text == ""
    median = np.median(updates, axis=0)
    narrow = aggregate(updates, function="median", generator=1, limit=0.5)
    assert narrow.clipping_loss == pytest.approx(1 - step(median.clip(-0.5, 0.5), median), abs=0.04)
    assert "clipping at ±0.5 changed" in caplog.text


def test_a_function_that_takes_only_the_levels_still_works():
    def vote(levels):
        return sum({-1: -1, 1: 1}[level] for level in levels)

    result = aggregate([[3.0], [2], [-9]], function=vote, bins=2, limit=1, snr_db=None, generator=1)
    assert (result.value.tolist(), result.clipped) == ([1], 1)
