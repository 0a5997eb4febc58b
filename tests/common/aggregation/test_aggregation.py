import itertools
import math
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from tbma.aggregation import aggregate
from tbma.aggregation._ranks import posterior_means
from tbma.channel import noise_std, transmit
from tbma.channel._settings import as_channel
from tbma.detectors import Detector, bayes, ml, sic
from tbma.detectors._posterior import Belief
from tbma.errors import InvalidInputError, LimitError, PluginError
from tbma.functions._table import get_function

NONCOHERENT = {"fading": "noncoherent", "antennas": 4}


def normal(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def repeated(values, times=100_000):
    """Every coordinate is one more trial of the same clients' values."""
    return np.broadcast_to(np.array(values, dtype=float)[:, None], (len(values), times))


def assert_moments(trials, mean, variance):
    root = math.sqrt(len(trials))
    assert trials.mean() == pytest.approx(mean, abs=4 * math.sqrt(variance) / root)
    squares = (trials - mean) ** 2
    assert squares.mean() == pytest.approx(variance, abs=4 * squares.std() / root)


def rounding_variances(values, bins):
    """For levels from −1 to 1: the product of the distances to the two nearest."""
    step = 2 / (bins - 1)
    below = (np.array(values) + 1) % step
    return below * (step - below)


@pytest.mark.parametrize("bins", [2, 3, 4, 64])
def test_rounding_is_unbiased_with_the_variance_of_theory(bins):
    values = [-0.93, -0.2, 0.05, 0.4, 0.71]
    found = aggregate(repeated(values), snr_db=None, generator=1, bins=bins, limit=1)
    assert_moments(found.value, np.mean(values), rounding_variances(values, bins).sum() / 25)
    assert (found.channel_uses, found.clipped, found.limit) == (100_000 * bins, 0, 1)


@pytest.mark.parametrize("snr_db", [-5, 0, 6])
def test_two_bins_in_noise_have_the_bias_and_the_mse_of_theory(snr_db):
    """The detector rounds the upper count plus noise of variance σ²/2, and cuts it to 0…K."""
    clients, value, counts = 6, 0.6, np.arange(7)
    edges = np.r_[-np.inf, counts[:-1] + 0.5, np.inf]
    std = math.sqrt(10 ** (-snr_db / 10) / 4)
    moves = np.diff(stats.norm.cdf(edges, counts[:, None], std), axis=1)
    chances = stats.binom.pmf(counts, clients, (1 + value) / 2) @ moves
    means = 2 * counts / clients - 1
    expected = chances @ means
    found = aggregate(repeated([value] * clients), snr_db=snr_db, generator=2, bins=2, limit=1)
    assert_moments(found.value, expected, chances @ (means - expected) ** 2)


def test_a_linear_detector_of_ones_own_adds_the_noise_of_theory():
    def linear(received, devices, noise_std):
        return received + ((devices - received.sum(axis=-1)) / 4)[:, None]

    values, levels = [0.9, -0.4, 0.1], np.linspace(-1, 1, 4)
    found = aggregate(repeated(values), snr_db=0, generator=3, limit=1, detector=linear)
    variance = (rounding_variances(values, 4).sum() + 0.5 * (levels**2).sum()) / 9
    assert_moments(found.value, np.mean(values), variance)


def test_weights_scale_the_updates_and_a_weight_of_zero_does_not_send():
    values, weights = [0.3, -0.5, 0.1, 99], [30, 10, 20, 0]
    found = aggregate(repeated(values), snr_db=None, generator=4, limit=1, weights=weights)
    variance = rounding_variances([0.45, -0.25, 0.1], 5).sum() / 9
    assert_moments(found.value, np.average(values, weights=weights), variance)
    assert found.clipped == 0


def test_the_range_follows_the_median_client_and_clipping_is_counted():
    updates = normal(5, 7_000) * np.array([[1], [2], [3], [4], [1e6]])
    limit = 3 * np.sqrt((updates[2] ** 2).mean())
    found = aggregate(updates, snr_db=None, generator=5, bins=256)
    assert found.limit == pytest.approx(limit)
    assert found.clipped == (abs(updates) > limit).mean()
    assert found.value == pytest.approx(updates.clip(-limit, limit).mean(0), abs=2 * limit / 255)


@pytest.mark.parametrize(
    ("function", "twin"),
    [
        ("mean", np.mean),
        ("median", np.median),
        ("trimmed_mean:0.2", lambda x, axis: stats.trim_mean(x, 0.2, axis)),
        (stats.iqr, stats.iqr),
        (lambda one: one[-2], lambda x, axis: np.sort(x, axis)[-2]),
    ],
)
@pytest.mark.parametrize("detector", ["sic", "rounding", "map", "ml", "bayes"])
def test_values_on_the_levels_give_numpys_function(function, twin, detector):
    updates = np.random.default_rng(6).integers(-2, 3, (10, 3, 5, 7))
    options = {"bins": 5, "limit": 2, "function": function, "detector": detector}
    found = aggregate(updates, snr_db=30, generator=1, **options)
    assert found.value == pytest.approx(twin(updates, axis=0))


@pytest.mark.parametrize("shape", [(), (1,), (0,), (3, 0, 2), (2, 3, 4)])
@pytest.mark.parametrize("kind", [np.float16, np.float32, np.float64, np.int8])
def test_shape_and_precision_are_kept(shape, kind):
    found = aggregate((9 * normal(3, *shape)).astype(kind), generator=1)
    assert found.value.shape == shape
    assert found.value.dtype == (np.float64 if kind is np.int8 else kind)
    assert found.channel_uses == 4 * math.prod(shape)


def test_one_seed_gives_one_result_however_the_updates_lie_in_memory():
    updates = normal(7, 300, 100)
    updates.flags.writeable = False
    forms = (list(updates), np.asfortranarray(updates), updates.tolist())
    expected = aggregate(updates, generator=np.random.default_rng(8)).value
    assert all((aggregate(it, generator=8).value == expected).all() for it in forms)
    assert (aggregate(updates, generator=9).value != expected).any()


@pytest.mark.parametrize("scale", [2.0**-900, 2.0**900])
def test_the_updates_scale_does_not_matter(scale):
    updates = normal(5, 200)
    expected = aggregate(updates, generator=1).value
    assert aggregate(updates * scale, generator=1).value / scale == pytest.approx(expected)


def test_levels_beyond_half_precision_do_not_overflow():
    updates = np.full((1, 100), 60_000, dtype=np.float16)
    assert (abs(aggregate(updates, generator=1, bins=2).value) == 65_504).all()


@pytest.mark.parametrize("limit", [None, 1.0])
def test_zeros_give_zero(limit):
    found = aggregate(np.zeros((4, 50)), snr_db=-10, generator=1, limit=limit)
    assert not found.value.any()
    assert found.clipped == 0


def test_a_majority_of_zeros_leaves_no_range_and_says_so():
    found = aggregate([[0, 0], [0, 0], [5, 0]], generator=1)
    assert (found.value.tolist(), found.limit, found.clipped) == ([0, 0], 0, 1 / 6)
    assert found.clipping_loss == 1


@pytest.mark.parametrize("detector", ["sic", "rounding", "map", "bayes"])
def test_a_coordinate_without_a_transmitter_gives_no_update(detector):
    channel = {"fading": "rayleigh", "fading_threshold": 1.0}
    options = {"limit": 1, "channel": channel, "detector": detector}
    value = aggregate(repeated([1, 1], 20_000), snr_db=30, generator=1, **options).value
    assert set(value.round(9)) == {0, 1}
    assert (value == 0).mean() == pytest.approx((1 - math.exp(-1)) ** 2, abs=0.015)


def test_a_majority_vote_without_coherence_errs_as_theory_says():
    def vote(received, devices, noise_std):
        return np.eye(2)[received.argmax(axis=-1)]

    options = {"bins": 2, "limit": 1, "channel": {"fading": "noncoherent"}, "detector": vote}
    value = aggregate(repeated([1] * 7 + [-1] * 3), snr_db=3, generator=1, **options).value
    floor = 10**-0.3
    assert (value < 0).mean() == pytest.approx((3 + floor) / (10 + 2 * floor), abs=0.006)


def test_a_bin_without_coherence_is_two_real_channel_uses():
    assert aggregate(normal(3, 10), generator=1, bins=16, channel=NONCOHERENT).channel_uses == 320


def test_ml_and_bayes_beat_sic_without_coherence():
    updates = np.random.default_rng(1).choice([-1, 0, 1], (4, 20_000), p=[0.1, 0.7, 0.2])
    options = {"snr_db": 20, "generator": 2, "bins": 3, "limit": 1, "channel": NONCOHERENT}
    mse = {
        name: ((aggregate(updates, detector=name, **options).value - updates.mean(0)) ** 2).mean()
        for name in ("sic", "ml", "bayes")
    }
    assert mse["bayes"] < 0.9 * mse["ml"] < 0.7 * mse["sic"]


@pytest.mark.parametrize("detector", ["map", "bayes", bayes([1, 1, 1, 1, 1, 1, 200, 1])])
def test_a_prior_pays_where_updates_cluster(detector):
    updates = repeated([5] * 5, 6_001)
    options = {"snr_db": 3, "generator": 1, "bins": 8, "limit": 7}
    plain, informed = (aggregate(updates, detector=it, **options).value for it in ("sic", detector))
    assert ((informed - 5) ** 2).mean() < 0.5 * ((plain - 5) ** 2).mean()


def test_coordinates_are_dealt_in_turn_to_a_detector_with_a_memory():
    def delayed(received, devices, noise_std, memory):
        now = sic(received, devices)
        return now if memory is None else memory, now

    updates = np.random.default_rng(1).integers(-1, 2, (3, 100_003))
    options = {"bins": 3, "limit": 1, "detector": Detector(delayed, learns=True)}
    value = aggregate(updates, snr_db=None, generator=1, **options).value
    assert value[1_024:] == pytest.approx(updates.mean(axis=0)[:-1_024])


@pytest.mark.parametrize("bins", [2, 5])
@pytest.mark.parametrize("channel", [None, NONCOHERENT])
@pytest.mark.parametrize(
    ("name", "twin"),
    [
        ("mean", np.mean),
        ("sum", np.sum),
        ("min", np.min),
        ("max", np.max),
        ("range", np.ptp),
        ("median", np.median),
        ("quantile:0.3", lambda x, axis: np.quantile(x, 0.3, axis)),
        ("trimmed_mean:0.25", lambda x, axis: stats.trim_mean(x, 0.25, axis)),
    ],
)
def test_posterior_means_equal_a_sum_over_every_choice_of_bins(name, twin, channel, bins):
    generator, std = np.random.default_rng(1), noise_std(2)
    values, prior = np.sort(generator.normal(size=bins)), generator.dirichlet(np.ones(bins), 6)
    received = transmit(generator.integers(bins, size=(6, 4)), bins, 2, generator, channel).received
    choices = np.array(list(itertools.product(range(bins), repeat=4)))
    counts, floor = np.eye(bins)[choices].sum(axis=1)[:, None], 2 * std**2
    if channel:
        densities = stats.gamma.pdf(received + floor, 4, scale=(counts + floor) / 4)
    else:
        densities = stats.norm.pdf(received, counts, std)
    chances = densities.prod(axis=2) * (prior**counts).prod(axis=2)
    expected = twin(values[choices], axis=1) @ chances / chances.sum(axis=0)
    belief = Belief(received, prior, sic(received, 4), std, as_channel(channel))
    assert posterior_means(belief, get_function(name), values) == pytest.approx(expected, abs=1e-12)


def test_sampled_posterior_means_agree_with_the_exact_ones():
    options = {"snr_db": 0, "generator": 1, "detector": "bayes"}
    exact, sampled = (aggregate(normal(6, 400), function=it, **options) for it in ("mean", np.mean))
    assert sampled.value == pytest.approx(exact.value, abs=0.03 * exact.limit)


def test_bayes_answers_on_a_channel_that_its_model_rules_out():
    options = {"snr_db": 70, "generator": 1, "channel": {"phase_error_deg": 30}}
    ours, plain = (aggregate(normal(8, 300), detector=it, **options) for it in ("bayes", "sic"))
    assert np.isclose(ours.value, plain.value).mean() > 0.98


def test_ml_on_few_bins_equals_exhaustive_search():
    generator, floor = np.random.default_rng(1), 0.1
    received = transmit(generator.integers(3, size=(300, 20)), 3, 10, 2, NONCOHERENT).received
    every = np.array([(a, b, 20 - a - b) for a in range(21) for b in range(21 - a)])
    scores = stats.gamma.logpdf(received + floor, 4, scale=(every[:, None] + floor) / 4).sum(axis=2)
    assert (ml(received, 20, noise_std(10), NONCOHERENT) == every[scores.argmax(axis=0)]).all()


@pytest.mark.parametrize("form", [np.asarray, list])
def test_working_memory_is_far_below_the_inputs_size(form):
    updates = np.random.default_rng(1).standard_normal((20, 200_000), dtype=np.float32)
    tracemalloc.start()
    try:
        aggregate(form(updates), generator=1)
        assert tracemalloc.get_traced_memory()[1] < updates.nbytes / 3
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_value_that_is_not_finite_names_its_client(bad):
    updates = normal(4, 3, 50_000).astype(np.float32)
    updates[2, 2, 49_999] = bad
    with pytest.raises(InvalidInputError, match=rf"client 2 holds {bad} at \[2, 49999\]"):
        aggregate(updates, generator=1, limit=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"updates": []}, "one client or more"),
        ({"updates": 3.0}, "one client or more"),
        ({"updates": [[1, 2], [1]]}, r"client 1 has the shape \(1,\)"),
        ({"updates": [[1], ["a"]]}, "client 1 must be real numbers"),
        ({"updates": np.ones((2, 2), complex)}, "real numbers"),
        ({"bins": 1}, "bins must be"),
        ({"bins": 10**6}, "bins must be"),
        ({"limit": 0}, "limit must be"),
        ({"limit": np.nan}, "limit must be"),
        ({"snr_db": "high"}, "snr_db must be"),
        ({"generator": None}, "generator must be"),
        ({"weights": [1]}, "each of the 2 clients"),
        ({"weights": [1, -1]}, "weight of client 1"),
        ({"weights": [0, 0]}, "all 0"),
        ({"weights": [1, 1], "function": "median"}, "'mean' alone"),
        ({"function": "meen"}, "unknown function"),
        ({"function": "geometric_mean"}, "no finite value"),
        ({"detector": "best"}, "unknown detector"),
        ({"channel": {"antennas": 2}}, "noncoherent"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InvalidInputError, match=message):
        aggregate(**{"updates": normal(2, 30), "generator": 1} | options)


def test_own_code_is_blamed_and_a_table_has_a_size():
    def broken(received, devices, noise_std):
        return received[0]

    with pytest.raises(PluginError, match="detector 'broken' returned the shape"):
        aggregate(normal(2, 30), generator=1, detector=broken)
    with pytest.raises(LimitError, match="bayes takes at most"):
        aggregate(normal(100, 3), generator=1, detector="bayes", bins=65_536)
