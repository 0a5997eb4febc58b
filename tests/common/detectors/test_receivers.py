"""`ml` and the posterior, against enumeration, closed forms and simulation."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from tbma import theory
from tbma.channel import noise_std, transmit
from tbma.detectors import DETECTORS, Detector, _tree, ml, posterior, sic
from tbma.errors import InvalidInputError, LimitError
from tbma.functions import of_histogram
from tbma.settings import Channel, Settings


def noncoherent(antennas=1):
    return {"fading": "noncoherent", "antennas": antennas}


def histograms(devices, bins):
    picks = itertools.combinations_with_replacement(range(bins), devices)
    return np.array([np.bincount(pick, minlength=bins) for pick in picks])


def log_densities(received, candidates, snr_db, channel):
    """SciPy's densities of what was received, (rounds, candidates)."""
    x, std = received[:, None], noise_std(snr_db)
    if not channel:
        return stats.norm.logpdf(x, candidates, std).sum(axis=-1)
    floor, antennas = 10 ** (-snr_db / 10), channel["antennas"]
    return stats.gamma.logpdf(x + floor, antennas, scale=(candidates + floor) / antennas).sum(-1)


@pytest.fixture(params=["in full", "in bands"])
def either_way(request, monkeypatch):
    monkeypatch.setattr(_tree, "_MOST_WITHOUT_BANDS", 99 if request.param == "in full" else 0)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize(("devices", "bins"), [(1, 2), (3, 7), (6, 5), (40, 3)])
@pytest.mark.parametrize(("snr_db", "antennas"), [(-10, 1), (5, 3), (20, 1), (40, 1024)])
def test_ml_is_the_best_of_all_histograms(devices, bins, snr_db, antennas):
    generator, channel = np.random.default_rng(1), noncoherent(antennas)
    # One more device than the receiver is told of, in half of the rounds.
    indices = generator.integers(bins, size=(200, devices + 1))
    indices[::2, 0] = -1
    received = transmit(indices, bins, snr_db, generator, channel).received
    candidates = histograms(devices, bins)
    best = candidates[log_densities(received, candidates, snr_db, channel).argmax(axis=1)]
    assert (ml(received, devices, noise_std(snr_db), channel) == best).all()


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("channel", [None, noncoherent(1), noncoherent(8)])
@pytest.mark.parametrize(("devices", "bins", "snr_db"), [(4, 5, 3), (2, 9, 8), (25, 3, -4)])
def test_the_posterior_is_that_of_enumeration(channel, devices, bins, snr_db):
    generator = np.random.default_rng(2)
    prior, candidates = generator.dirichlet(np.ones(bins)), histograms(devices, bins)
    indices = generator.choice(bins, (4, devices), p=prior)
    received = transmit(indices, bins, snr_db, generator, channel).received
    chances = softmax(
        log_densities(received, candidates, snr_db, channel)
        + stats.multinomial.logpmf(candidates, devices, prior),
        axis=1,
    )
    found = posterior(
        received, devices, noise_std(snr_db), prior, channel=channel, generator=3, samples=4000
    )
    assert (found.histogram == candidates[chances.argmax(axis=1)]).all()
    assert found.correct == pytest.approx(chances.max(axis=1), rel=1e-9)
    seen = (found.samples[:, :, None] == candidates).all(axis=-1).sum(axis=1)
    assert (seen.sum(axis=1) == 4000).all()
    assert (stats.binom.cdf(seen, 4000, chances) > 1e-6).all()
    assert (stats.binom.sf(seen - 1, 4000, chances) > 1e-6).all()

    values = np.arange(bins) ** 1.5
    exact = of_histogram("std", values, candidates)["std"]
    mean, low, high = found.estimates([np.std], values)["std"]
    spread = np.sqrt(chances @ exact**2 - (chances @ exact) ** 2)
    assert (abs(mean - chances @ exact) <= 5 * spread / math.sqrt(4000) + 1e-9).all()
    assert ((chances * (exact < low[:, None] - 1e-9)).sum(axis=1) < 0.035).all()
    assert ((chances * (exact <= low[:, None] + 1e-9)).sum(axis=1) > 0.015).all()
    assert ((chances * (exact > high[:, None] + 1e-9)).sum(axis=1) < 0.035).all()
    assert ((chances * (exact >= high[:, None] - 1e-9)).sum(axis=1) > 0.015).all()


@pytest.mark.parametrize("channel", [None, noncoherent(1), noncoherent(64)])
@pytest.mark.parametrize("snr_db", [-20, 6, 30, None])
def test_bands_change_nothing_in_a_larger_network(monkeypatch, channel, snr_db):
    generator = np.random.default_rng(4)
    indices = generator.binomial(49, 0.3, (3, 120))
    received = transmit(indices, 50, snr_db, generator, channel).received
    arguments = received, 120, noise_std(snr_db)
    found = []
    for most in (0, 1000):
        monkeypatch.setattr(_tree, "_MOST_WITHOUT_BANDS", most)
        believed = posterior(*arguments, channel=channel, generator=1, samples=5)
        found.append((ml(*arguments, channel), believed.histogram, believed.correct))
        assert (believed.samples.sum(axis=-1) == 120).all()
    for banded, full in zip(*found, strict=True):
        np.testing.assert_allclose(banded, full, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("channel", [None, noncoherent(4)])
def test_the_posterior_is_calibrated_under_its_prior(channel):
    generator, values = np.random.default_rng(5), np.linspace(-1, 1, 32)
    air = transmit(generator.integers(32, size=(1500, 6)), 32, 7, generator, channel)
    found = posterior(air.received, 6, noise_std(7), channel=channel, generator=generator)
    right = (found.histogram == air.sent).all(axis=1)
    for half in (
        found.correct < np.median(found.correct),
        found.correct > np.median(found.correct),
    ):
        assert right[half].mean() == pytest.approx(found.correct[half].mean(), abs=0.05)
    estimate = found.estimates("mean", values)["mean"]
    assert 0.935 < estimate.holds(air.sent @ values / 6).mean() < 0.975


@pytest.mark.parametrize(("snr_db", "antennas"), [(10, 1), (3, 4), (-3, 16)])
def test_one_device_and_two_bins_are_fsk_with_diversity(snr_db, antennas):
    q = 1 / (2 + 10 ** (snr_db / 10))
    exact = q**antennas * sum(
        math.comb(antennas - 1 + m, m) * (1 - q) ** m for m in range(antennas)
    )
    assert theory.noncoherent_error_probability(snr_db, antennas) == pytest.approx(exact)
    air = transmit(np.zeros((100_000, 1)), 2, snr_db, 6, noncoherent(antennas))
    found = ml(air.received, 1, noise_std(snr_db), noncoherent(antennas))
    assert found[:, 1].mean() == pytest.approx(exact, rel=0.04)


def test_energies_are_those_of_independent_fading():
    air = transmit(np.tile([0, 0, 1, 1, 1, 1, 1], (200_000, 1)), 3, 5, 7, noncoherent())
    floor = 10**-0.5
    minority_wins = (air.received[:, 0] > air.received[:, 1]).mean()
    assert minority_wins == pytest.approx((2 + floor) / (7 + 2 * floor), rel=0.015)
    generator = np.random.default_rng(8)
    taps = generator.normal(0, math.sqrt(0.5), (5000, 4, 3, 2)).view(complex)[..., 0]
    energies = (abs(taps @ [1, 1, math.sqrt(floor)]) ** 2).mean(axis=1)
    ours = transmit(np.zeros((5000, 2)), 2, 5, generator, noncoherent(4)).received[:, 0]
    assert stats.ks_2samp(ours + floor, energies).pvalue > 0.01


def test_ml_is_about_seven_times_better_than_sic_with_one_antenna():
    generator, values = np.random.default_rng(9), np.linspace(-1, 1, 128)
    air = transmit(generator.integers(128, size=(4000, 10)), 128, 20, generator, noncoherent())
    detect = DETECTORS["ml"].on(Channel(**noncoherent())).detect
    found = sic(air.received, 10), detect(air.received, air.transmitters, noise_std(20), None)[0]
    plain, matched = ((((it - air.sent) @ values) ** 2).mean() for it in found)
    assert 6 < plain / matched < 8


def test_a_batch_may_mix_sizes_and_a_prior_may_exclude_bins():
    received = np.random.default_rng(1).exponential(1, (2, 3, 6))
    devices = [[0, 1, 30], [4, 30, 2]]
    found = ml(received, devices, 0.2, noncoherent())
    for place in np.ndindex(2, 3):
        assert (
            found[place] == ml(received[place], np.array(devices)[place], 0.2, noncoherent())
        ).all()
    believed = posterior(received, devices, 0.2, [0, 1, 2, 0, 0, 1], generator=1, samples=20)
    assert (believed.samples.sum(axis=-1) == np.array(devices)[..., None]).all()
    assert not believed.samples[..., [0, 3, 4]].any()
    assert not believed.histogram[..., [0, 3, 4]].any()


@pytest.mark.parametrize(
    ("channel", "reason"),
    [
        ({"antennas": 2}, "antennas needs fading noncoherent"),
        (noncoherent(0), "antennas"),
        (noncoherent(1025), "1024"),
        (noncoherent() | {"phase_error_deg": 5}, "no phase is known"),
        (noncoherent() | {"fading_threshold": 0.5}, "nobody inverts"),
        (noncoherent() | {"waveform": "mfsk"}, "not sampled tones"),
    ],
)
def test_senseless_channels_are_refused(channel, reason):
    with pytest.raises(InvalidInputError, match=reason):
        Channel.checked(**channel)


def test_a_size_beyond_the_table_is_refused():
    assert Settings.checked(detector="ml", devices=10**6).theory_applies
    for settings in ({"detector": "bayes"}, {"detector": "ml", "channel": noncoherent()}):
        Settings.checked(**settings, devices=1024, bins=4096)
        with pytest.raises(InvalidInputError, match="at most 10,000 devices"):
            Settings.checked(**settings, devices=1025, bins=4096)
    with pytest.raises(LimitError):
        posterior([1, 2], 10**6, 0.1, generator=1)


def test_bands_that_start_too_shallow_are_deepened(monkeypatch):
    generator, channel = np.random.default_rng(2), noncoherent(2)
    received = transmit(generator.integers(3, size=(20, 25)), 3, 0, generator, channel).received
    candidates = histograms(25, 3)
    prior = stats.multinomial.logpmf(candidates, 25, [1 / 3] * 3)
    chances = softmax(log_densities(received, candidates, 0, channel) + prior, axis=1)
    monkeypatch.setattr(_tree, "_FIRST_DEPTH_FOR_SUM", 2.0)
    found = posterior(received, 25, noise_std(0), channel=channel, generator=1, samples=1)
    assert found.correct == pytest.approx(chances.max(axis=1), rel=1e-9)


@pytest.mark.parametrize(
    ("prior", "reason"),
    [([1, 1, 1], "has 3 bins, and not 2"), ([1, -1], "0 or more"), ([0, 0], "above 0 in one")],
)
def test_a_senseless_prior_is_refused(prior, reason):
    with pytest.raises(InvalidInputError, match=reason):
        posterior([1, 0], 1, 0.1, prior, generator=1)


def test_an_own_detector_is_fitted_to_a_channel_like_ours():
    receiver = Detector(lambda received, k, std, memory: (sic(received, k), None)).on(Channel())
    assert receiver.detect(np.array([0.2, 1.7]), 2, 0.1, None)[0].tolist() == [0, 2]
