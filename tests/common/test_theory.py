import math

import numpy as np
import pytest
from scipy import special, stats

from tbma import theory
from tbma.errors import InvalidInputError
from tests.support import reference_values


def test_reference_values():
    reference = reference_values()
    for row in reference["error_probability"]:
        point = row["devices"], row["bins"], row["snr_db"]
        assert theory.error_probability(*point) == pytest.approx(row["exact"], rel=1e-5, abs=0)
        assert theory.union_bound(*point) == pytest.approx(row["union_bound"], rel=1e-5, abs=0)
    for row in reference["error_probability_given_occupied"]:
        found = theory.error_probability(100, row["bins"], row["snr_db"], row["occupied"])
        assert found == pytest.approx(row["exact"], rel=1e-5)


@pytest.mark.parametrize("snr_db", [-40, -5, 5, 15, 20, 28])
def test_one_device_in_two_bins_is_binary_orthogonal_signalling(snr_db):
    expected = stats.norm.sf(10 ** (snr_db / 20))
    assert theory.error_probability(1, 2, snr_db) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(("bins", "snr_db"), [(3, 0), (40, 10), (1024, 14)])
def test_a_full_histogram_fails_with_the_range_of_the_noise(bins, snr_db):
    expected = stats.studentized_range.sf(math.sqrt(2 * 10 ** (snr_db / 10)), bins, np.inf)
    assert theory.error_probability(10**6, bins, snr_db) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("devices", [3, 5_000, 20_001, 10**6])
def test_rare_errors_are_single_moves(devices):
    occupied = 65_536 * (1 - (1 - 1 / 65_536) ** devices)
    expected = occupied * 65_535 * stats.norm.sf(10 ** (25 / 20))
    assert theory.error_probability(devices, 65_536, 25) == pytest.approx(expected, rel=1e-6, abs=0)


def test_the_average_follows_stirling_numbers():
    expected = sum(
        math.perm(40, m)
        * special.stirling2(150, m, exact=True)
        / 40**150
        * theory.error_probability(150, 40, 10, m)
        for m in range(1, 41)
    )
    assert theory.error_probability(150, 40, 10) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("bins", [2_000, 10_000, 65_536])
@pytest.mark.parametrize("snr_db", [15, 17])
def test_the_two_ways_of_averaging_meet(bins, snr_db):
    before, last, first = (theory.error_probability(k, bins, snr_db) for k in range(19_999, 20_002))
    assert first == pytest.approx(2 * last - before, rel=1e-5, abs=0)


@pytest.mark.parametrize("rate", [0.5, 1e-3, 1e-20])
def test_the_inverse(rate):
    snr_db = theory.required_snr_db(100, 64, rate)
    assert theory.error_probability(100, 64, snr_db) == pytest.approx(rate, rel=1e-6, abs=0)


def test_the_papers_mse_terms():
    assert theory.quantization_mse(10, 128, 2.0) == pytest.approx((4 / 128) ** 2 / 12 / 10)
    assert theory.channel_mse(10, 128, 12, 2.0) == pytest.approx(0.0439074 * 8 / 300, rel=1e-5)


def test_the_interval_is_clopper_pearson():
    assert theory.binomial_interval(3, 50) == pytest.approx(stats.binomtest(3, 50).proportion_ci())


@pytest.mark.parametrize(
    "arguments", [(0, 4, 10), (2, 0, 10), (2, 4, math.nan), (2, 4, 10, 3), (9, 4, 10, 5)]
)
def test_nonsense_is_refused(arguments):
    with pytest.raises(InvalidInputError):
        theory.error_probability(*arguments)


def test_one_bin_is_never_wrong():
    assert theory.error_probability(5, 1, -20) == 0


def test_impossible_rates_are_refused():
    with pytest.raises(InvalidInputError, match="even a guess is wrong less often"):
        theory.required_snr_db(1, 2, 0.6)
    with pytest.raises(InvalidInputError, match="4 errors in 3 trials"):
        theory.binomial_interval(4, 3)
