import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import gammaln

from tbma.detectors import DETECTORS, map_histogram, rounding, sic, sic_literal, sic_steps
from tbma.errors import InvalidInputError

# Quarters tie all the time. Finer steps rarely do, and both subtract without rounding.
quarters = st.integers(-12, 24).map(lambda n: n / 4)
fine = st.integers(-(2**33), 2**34).map(lambda n: n / 2**30)
tenths = st.integers(-30, 60).map(lambda n: n / 10)


def vectors(longest):
    return st.one_of(*(st.lists(x, min_size=1, max_size=longest) for x in (quarters, fine)))


def all_histograms(devices, bins):
    choices = itertools.combinations_with_replacement(range(bins), devices)
    return np.array([np.bincount(np.array(c, dtype=int), minlength=bins) for c in choices])


@pytest.mark.slow
@settings(max_examples=1500)
@given(vectors(12), st.integers(0, 40))
def test_sic_equals_the_literal_loop_ties_included(received, devices):
    assert sic(received, devices).tolist() == sic_literal(received, devices).tolist()


@settings(max_examples=500)
@given(vectors(5) | st.lists(tenths, min_size=1, max_size=5), st.integers(0, 6))
def test_sic_equals_exhaustive_search(received, devices):
    found = sic(received, devices)
    best = ((all_histograms(devices, len(received)) - received) ** 2).sum(axis=1).min()
    assert found.sum() == devices
    assert found.min() >= 0
    assert ((found - received) ** 2).sum() == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize("std", [0.05, 0.17, 0.4, 3.0])
@pytest.mark.parametrize("ties", [False, True])
def test_a_batch_equals_its_rounds(std, ties):
    generator = np.random.default_rng(1)
    devices = generator.integers(0, 60, (3, 200))
    received = generator.multinomial(devices, np.ones(128) / 128) + generator.normal(
        0, std, (3, 200, 128)
    )
    if ties:
        received = np.round(received * 2) / 2
    found = sic(received, devices)
    assert found.dtype == np.int64
    for at in np.ndindex(devices.shape):
        assert found[at].tolist() == sic_literal(received[at], devices[at]).tolist()


def test_many_devices():
    generator = np.random.default_rng(2)
    received = generator.multinomial(50_000, np.ones(64) / 64) + generator.normal(0, 2, 64)
    assert sic(received, 50_000).tolist() == sic_literal(received, 50_000).tolist()


def test_the_lowest_bin_wins_a_tie():
    assert [step.bin for step in sic_steps([1.0, 1.0, 1.0], 4)] == [0, 1, 2, 0]
    assert sic([0.5, 1.5], 2).tolist() == [1, 1]


@pytest.mark.parametrize(
    ("received", "devices"),
    [([np.nan, 1], 1), ([np.inf], 1), ([], 1), ([1], -1), ([1], 1.5), ([1], [1, 2]), ([1], np.nan)],
)
def test_nonsense_is_refused(received, devices):
    with pytest.raises(InvalidInputError):
        sic(received, devices)


@given(st.lists(fine, min_size=1, max_size=6))
def test_rounding_is_the_best_histogram_of_any_total(received):
    by_total = sic(np.tile(received, (100, 1)), np.arange(100))
    costs = ((by_total - received) ** 2).sum(axis=1)
    assert ((rounding(received) - received) ** 2).sum() == pytest.approx(min(costs))


@settings(max_examples=500)
@given(vectors(4), st.integers(0, 7), st.floats(0.01, 5), st.integers(0, 99))
def test_map_equals_exhaustive_search(received, devices, std, seed):
    prior = np.random.default_rng(seed).dirichlet(np.full(len(received), 0.5)) + 1e-9

    def cost(counts):
        terms = (counts - received) ** 2 / (2 * std**2) - counts * np.log(prior)
        return (terms + gammaln(counts + 1)).sum(axis=-1)

    found = map_histogram(received, devices, std, prior)
    assert found.sum() == devices
    assert cost(found) == pytest.approx(cost(all_histograms(devices, len(received))).min())


@pytest.mark.parametrize("std", [0.1, 1.0, 30.0])
def test_map_takes_the_largest_gains_of_many_devices(std):
    generator = np.random.default_rng(3)
    prior = generator.dirichlet(np.ones(16), 5)
    received = generator.multinomial(3000, prior) + generator.normal(0, std, (5, 16))
    k = np.arange(1, 3001)
    for x, p, found in zip(received, prior, map_histogram(received, 3000, std, prior), strict=True):
        gains = (x[:, None] - k + 0.5) / std**2 + np.log(p)[:, None] - np.log(k)
        winners = np.argsort(-gains.ravel())[:3000] // 3000
        assert found.tolist() == np.bincount(winners, minlength=16).tolist()


@pytest.mark.parametrize("name", DETECTORS)
@pytest.mark.parametrize("std", [0.0, 0.02])
def test_every_detector_recovers_a_clean_batch(name, std):
    generator = np.random.default_rng(4)
    memory = None
    for _ in range(3):
        sent = generator.multinomial([0, 1, 9, 500], np.ones(16) / 16)
        received = sent + generator.normal(0, std, sent.shape)
        found, memory = DETECTORS[name].detect(received, sent.sum(axis=-1), std, memory)
        assert found.tolist() == sent.tolist()
        assert (memory is not None) == DETECTORS[name].learns


def test_one_round_is_detected_under_each_of_several_priors():
    found = map_histogram([0.5, 0.5], 1, 0.5, [[0.9, 0.1], [0.1, 0.9]])
    assert found.tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: map_histogram([1, 0], 1, 0.5, [1, 0]), "above 0 in every bin"),
        (lambda: map_histogram([[1, 0]], 1, [-0.5], [0.5, 0.5]), "0 or more, not -0.5"),
        (lambda: list(sic_steps([[1, 0]], 1)), r"one round, not the shape \(1, 2\)"),
    ],
)
def test_a_wrong_argument_is_named(call, reason):
    with pytest.raises(InvalidInputError, match=reason):
        call()
