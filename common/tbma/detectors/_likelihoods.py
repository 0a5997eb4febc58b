"""A channel as a table: ℓ_n(k), the log-likelihood of bin n if k devices chose it.

Given the counts, bins are independent, so this is all that `ml` and `bayes` know of a channel.
Another channel is another function here, which `_likelihood_of` chooses.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaln

from tbma._common.arrays import Floats
from tbma.channel._effects import NoiseStd
from tbma.channel._settings import Channel

_LEAST_VARIANCE = 1e-12  # keeps a noiseless channel's table finite


def _coherent(received: Floats, counts: Floats, variance: Floats, _: Channel) -> Floats:
    """−(x − k)²/(2σ²): the paper's channel, which a receiver also assumes under impairments."""
    return (received - counts) ** 2 * (-0.5 / np.maximum(variance, _LEAST_VARIANCE))


def _noncoherent(received: Floats, counts: Floats, variance: Floats, channel: Channel) -> Floats:
    """−M·[ln(k + ν) + E/(k + ν)], for the mean energy E over M antennas and ν = 2σ²."""
    energies = np.maximum(received + 2 * variance, 0)
    powers = counts + np.maximum(2 * variance, _LEAST_VARIANCE)
    scores = energies * (-channel.antennas / powers)
    scores -= channel.antennas * np.log(powers)
    return scores


def _likelihood_of(channel: Channel) -> Callable[[Floats, Floats, Floats, Channel], Floats]:
    return _noncoherent if channel.fading == "noncoherent" else _coherent


def is_coherent(channel: Channel) -> bool:
    """Tell whether the table is the paper's, for which `sic` and `map` are exact and quicker."""
    return _likelihood_of(channel) is _coherent


def table(
    received: Floats, devices: int, noise_std: NoiseStd, channel: Channel, prior: Floats | None
) -> Floats:
    """Return the scores (K + 1, N, R) of rounds (R, N). A prior p adds k·ln p_n − ln k!."""
    counts = np.arange(devices + 1.0)[:, None, None]
    scores = _likelihood_of(channel)(received.T.copy(), counts, np.square(noise_std), channel)
    if prior is not None:
        with np.errstate(divide="ignore"):
            scores[1:] += counts[1:] * np.log(prior.T) - gammaln(counts[1:] + 1)
    return scores
