"""A table that `_likelihood_of` chooses reaches `ml` and `bayes`, as the architecture page says."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from tbma.channel import noise_std
from tbma.detectors import _likelihoods, bayes, sic
from tbma_lab.sweep import sweep

POINT = {"devices": 3, "bins": 4, "snr_db": 12, "seed": 1, "channel": {"phase_error_deg": 50}}
HISTOGRAMS = np.array([each for each in itertools.product(range(4), repeat=4) if sum(each) == 3])


def log_density(received, counts, variance, _channel=None):
    """Each device arrives with a mean of 0.7 and a variance of 0.15, roughly as at that phase."""
    return stats.norm.logpdf(received, 0.7 * counts, np.sqrt(variance + 0.15 * counts))


@pytest.fixture(autouse=True)
def _new_table(monkeypatch):
    usual = _likelihoods._likelihood_of
    monkeypatch.setattr(
        _likelihoods,
        "_likelihood_of",
        lambda channel: log_density if channel.phase_error_deg else usual(channel),
    )


def scores(received, prior=None):
    """Those of every histogram, (rounds, histograms)."""
    variance = noise_std(POINT["snr_db"]) ** 2
    found = log_density(np.asarray(received)[:, None], HISTOGRAMS, variance).sum(axis=-1)
    return found if prior is None else found + stats.multinomial.logpmf(HISTOGRAMS, 3, prior)


def search(received, prior=None):
    return HISTOGRAMS[scores(received, prior).argmax(axis=1)]


def test_a_sweep_detects_with_the_table_and_leaves_theory_out():
    prior = [0.1, 0.2, 0.3, 0.4]
    detectors = {
        "sic": "sic",
        "ml": "ml",
        "bayes": bayes(prior),
        "search": lambda received, *_: search(received),
        "search with prior": lambda received, *_: search(received, prior),
    }
    rows = sweep(**POINT, detectors=detectors, functions=[], max_trials=1000)
    errors = {row.detector: row.value for row in rows}
    assert errors["ml"] == errors["search"] < errors["sic"]
    assert errors["bayes"] == errors["search with prior"] != errors["ml"]
    assert {(row.theory, row.bound, row.sampling) for row in rows} == {(None, None, "plain")}


def test_a_live_network_detects_with_the_table(network):
    indices = np.random.default_rng(2).integers(4, size=(20, 3)).tolist()
    nets = network(**POINT, detector="ml"), network(**POINT, detector="bayes")
    for net in nets:
        net.join(*"abc")
        net.report_rounds(0, "abc", indices).raise_for_status()

    rounds = nets[0].outcomes(len(indices))
    received = [closed["received"] for closed in rounds]
    histograms = [closed["histogram"] for closed in rounds]
    assert histograms == search(received).tolist() != sic(received, 3).tolist()

    first = nets[1].closed(0)  # whose prior is still flat
    chances = softmax(scores([first["received"]], prior=[0.25] * 4)[0])
    assert first["histogram"] == HISTOGRAMS[chances.argmax()].tolist()
    assert first["confidence"]["correct"] == pytest.approx(chances.max())
