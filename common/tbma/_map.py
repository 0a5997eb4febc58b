"""Maximum a posteriori detection, with a prior learnt from the receiver's own output.

Neither is in the paper.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d
from scipy.special import softmax, wrightomega

from tbma._arrays import Floats, Integers
from tbma._sic import as_rows, largest, sic
from tbma.errors import InvalidInputError


def map_histogram(
    received: ArrayLike, devices: ArrayLike, noise_std: float, prior: ArrayLike
) -> Integers:
    """Return the likeliest histograms (..., N) of K devices that pick bins from `prior` (..., N).

    They minimise Σ (x_n − k_n)²/(2σ²) − k_n ln p_n + ln k_n!. The k-th device in bin n gains
    (x_n − k + ½)/σ² + ln p_n − ln k, which falls with k, so the K largest gains are the answer.
    Bisection finds the level that they lie above, at a cost of N·log K.

    >>> map_histogram([0.55, 0.45], 1, 0.3, prior=[0.1, 0.9]).tolist()
    [0, 1]
    """
    if not (np.asarray(prior) > 0).all():
        raise InvalidInputError("a prior must be above 0 in every bin")
    variance = noise_std**2
    if variance == 0:
        return sic(received, devices)
    # Times σ², and less a constant, the gain is y_n − k − σ² ln k.
    scores, totals, shape = as_rows(np.add(received, variance * np.log(prior)), devices)

    def above(level: Floats) -> Floats:
        """Count each bin's gains above `level`, by solving k + σ² ln k = y_n − level."""
        room = (scores - level[:, None]) / variance - np.log(variance)
        return np.asarray(np.floor(variance * wrightomega(room)))

    # At most K gains lie above `high`, and more than K above `high − width`. A bin's gains are at
    # least 1 apart, so once the width is ½, each bin has at most one more device to get.
    most = totals.max(initial=0) + 1
    width = most + variance * np.log(most)
    high = scores.max(axis=1) - 0.5
    counts = np.zeros(scores.shape)
    while width > 0.5:
        width /= 2
        lower = above(high - width)
        fits = lower.sum(axis=1) <= totals
        high[fits] -= width
        counts[fits] = lower[fits]
    counts += largest(scores - counts - variance * np.log1p(counts), totals - counts.sum(axis=1))
    return counts.astype(np.int64).reshape(shape)


# A forecast of the next histogram is a running average of the detected ones, blurred, with a share
# of the uniform distribution mixed in. No one choice suits all sensors, so the prior averages all
# of these, weighted by how well each predicted the recent rounds.
_RATES = np.array([0.03, 0.3, 0.8])  # the newest histogram's weight in the running average
_BLURS = (0.7, 1.5, 4.0, 10.0)  # standard deviations, in bins
_UNIFORM_SHARES = np.array([0.002, 0.05, 0.4, 1.0])
_FORGETTING = 0.95  # per round, of a forecast's log-likelihood so far
_FORECASTS = (len(_BLURS), len(_RATES), len(_UNIFORM_SHARES))


def learning_map(
    received: Floats, devices: Integers, noise_std: float, memory: Floats | None
) -> tuple[Integers, Floats]:
    """Detect one round per batch entry with the prior in `memory`, and learn from the result.

    A memory (..., M) holds the running averages, then the forecasts' log-likelihoods. Stored
    networks hold one, so a change of its layout needs a migration.
    """
    batch, bins = received.shape[:-1], received.shape[-1]
    split = len(_RATES) * bins
    if memory is None:
        memory = np.zeros((*batch, split + np.prod(_FORECASTS)))
    averages = memory[..., :split].reshape(*batch, len(_RATES), bins)
    scores = memory[..., split:]

    mass = averages.sum(axis=-1, keepdims=True)
    shapes = np.divide(averages, mass, out=np.full(averages.shape, 1 / bins), where=mass > 0)
    blurred = np.stack([gaussian_filter1d(shapes, blur) for blur in _BLURS], axis=-3)
    shares = _UNIFORM_SHARES[:, None]
    forecasts = (blurred[..., None, :] * (1 - shares) + shares / bins).reshape(*batch, -1, bins)
    prior = np.einsum("...f,...fn->...n", softmax(scores, axis=-1), forecasts)

    histogram = map_histogram(received, devices, noise_std, prior)

    scores = _FORGETTING * scores + np.einsum("...fn,...n->...f", np.log(forecasts), histogram)
    averages = averages + _RATES[:, None] * (histogram[..., None, :] - averages)
    learnt = np.concatenate([averages.reshape(*batch, split), scores], axis=-1)
    return histogram, np.where(np.asarray(devices)[..., None] > 0, learnt, memory)
