"""What theory says of `sic` on the unimpaired channel.

K is `devices`, N is `bins`, g = 10^(snr_db/10), A is half the width of the range, and Q is the
Gaussian tail. The bound and the MSE terms are the paper's; the exact probability is ours.
"""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, log_ndtr

from tbma._arrays import Floats
from tbma.errors import InvalidInputError
from tbma.limits import MAX_SNR_DB, MIN_SNR_DB

__all__ = [
    "binomial_interval",
    "channel_mse",
    "error_probability",
    "error_probability_given",
    "pairwise_error",
    "quantization_mse",
    "required_snr_db",
    "union_bound",
]


def pairwise_error(snr_db: float) -> float:
    """Return Q(√g): the chance that noise makes one given move of one device look better."""
    return 0.5 * math.erfc(_distance(snr_db) / 2)


def union_bound(devices: int, bins: int, snr_db: float) -> float:
    """Return the paper's bound N·min(K, N)·Q(√g) on the error probability. It can exceed 1.

    >>> round(union_bound(10, 128, 12.0), 4)
    0.0439
    """
    _check_size(devices, bins)
    return bins * min(devices, bins) * pairwise_error(snr_db)


def quantization_mse(devices: int, bins: int, amplitude: float = 1.0) -> float:
    """Return the paper's A²/(3N²K): the quantizer's part of the mean's MSE."""
    _check_size(devices, bins)
    return amplitude * amplitude / (3 * bins**2 * devices)


def channel_mse(devices: int, bins: int, snr_db: float, amplitude: float = 1.0) -> float:
    """Return the paper's 2A²·N·min(K, N)·Q(√g)/(3K²): the channel's part of the mean's MSE.

    It assumes uniform readings and a high SNR.
    """
    return union_bound(devices, bins, snr_db) * 2 * amplitude * amplitude / (3 * devices**2)


def error_probability(devices: int, bins: int, snr_db: float, occupied: int | None = None) -> float:
    """Return the exact probability that the detected histogram is not the sent one.

    With `occupied`, it holds for any readings that fill that many bins. Without, it is the average
    for K independent uniform readings.

    >>> round(error_probability(10, 128, 12.0), 5)
    0.02639
    """
    _check_size(devices, bins)
    if occupied is None:
        counts, chances = _occupancy(int(devices), int(bins))
        return min(1.0, float(chances @ _integrate(counts, bins, snr_db)))
    if occupied > devices:
        raise InvalidInputError(f"{devices} devices cannot occupy {occupied} bins")
    return float(error_probability_given(occupied, bins, snr_db))


def error_probability_given(occupied: ArrayLike, bins: int, snr_db: float) -> Floats:
    """Return the exact error probability for each number m of occupied bins.

    The sent histogram wins exactly when no bin's noise exceeds the least noise in an occupied bin
    by 1. In units of σ that least noise is u, of density m·φ(u)·Q(u)^(m−1), and 1 is a = √(2g):

        P(error | m) = ∫ m·φ(u)·Q(u)^(m−1) · [1 − (1 − Q(u+a)/Q(u))^(m−1) · Φ(u+a)^(N−m)] du.

    The bracket is computed with `log1p` and `expm1`, so tiny probabilities keep their digits.
    """
    counts = np.asarray(occupied)
    if not ((counts >= 1) & (counts <= bins) & (counts % 1 == 0)).all():
        raise InvalidInputError(f"occupied must be a whole number from 1 to bins ({bins})")
    return _integrate(counts.astype(np.float64), bins, snr_db)


def _integrate(counts: Floats, bins: int, snr_db: float) -> Floats:
    a = min(_distance(snr_db), 60.0)  # further out, the probability underflows to 0 anyway
    # The integrand is smooth and dies out like a Gaussian on both sides, where the trapezoid rule
    # converges geometrically. Rare errors come from around u = −a/2.
    step = 0.04
    u = np.arange(-a / 2 - 10, 10, step)
    log_tail = log_ndtr(-u)
    log_occupied_stays = np.log1p(-np.exp(np.minimum(log_ndtr(-u - a) - log_tail, -1e-15)))
    log_empty_stays = log_ndtr(u + a)
    log_density = -(u**2) / 2 - math.log(2 * math.pi) / 2

    def integral(m: Floats) -> Floats:
        least = m * np.exp(log_density + (m - 1) * log_tail)
        wrong = -np.expm1((m - 1) * log_occupied_stays + (bins - m) * log_empty_stays)
        return np.asarray(step * (least * wrong).sum(axis=1))

    parts = np.array_split(counts.reshape(-1, 1), counts.size // 512 + 1)
    return np.concatenate([integral(part) for part in parts]).clip(0, 1).reshape(counts.shape)


def required_snr_db(
    devices: int, bins: int, error_rate: float, occupied: int | None = None
) -> float:
    """Return the SNR at which `error_probability` falls to `error_rate`.

    >>> round(required_snr_db(10, 128, 1e-3), 2)
    13.55
    """
    from scipy.optimize import brentq  # slow to import, and the server never needs it

    if not 1e-300 <= error_rate < 1:
        raise InvalidInputError(f"the error rate must lie between 0 and 1, not {error_rate}")

    def excess(snr_db: float) -> float:
        probability = error_probability(devices, bins, snr_db, occupied)
        return math.log(max(probability, 1e-310) / error_rate)

    if excess(MIN_SNR_DB) <= 0:
        raise InvalidInputError(f"even a guess is wrong less often than {error_rate}")
    return float(brentq(excess, MIN_SNR_DB, 35.0, xtol=1e-9))


def binomial_interval(errors: int, trials: int) -> tuple[float, float]:
    """Return the Clopper-Pearson 95% interval of an error rate.

    >>> [round(end, 3) for end in binomial_interval(0, 30)]
    [0.0, 0.116]
    """
    if not 0 <= errors <= trials:
        raise InvalidInputError(f"{errors} errors in {trials} trials is impossible")
    low = betaincinv(errors, trials - errors + 1, 0.025) if errors else 0.0
    high = betaincinv(errors + 1, trials - errors, 0.975) if errors < trials else 1.0
    return float(low), float(high)


@functools.lru_cache(maxsize=64)
def _occupancy(devices: int, bins: int) -> tuple[Floats, Floats]:
    """Return the likely numbers m of bins that K uniform readings occupy, and their chances.

    Each further device lands in an occupied bin with chance m/N. Only the window of m whose chance
    is not negligible is carried along, and it is trimmed every few steps.
    """
    if bins == 1:
        return np.ones(1), np.ones(1)
    if devices > 20_000:
        # m now varies so little that its mean gives the error probability to 1e-5 relative.
        return np.array([-bins * math.expm1(devices * math.log1p(-1 / bins))]), np.ones(1)
    first, chances = 1, np.ones(1)
    for done in range(1, devices, 64):
        steps = min(64, devices - done)
        chances = np.concatenate([chances, np.zeros(min(steps, bins + 1 - first - len(chances)))])
        fresh = 1 - np.arange(first, first + len(chances)) / bins
        moved = np.empty_like(chances)
        sources, targets = moved[:-1], chances[1:]
        for _ in range(steps):
            np.multiply(chances, fresh, out=moved)
            chances -= moved
            targets += sources
        likely = np.flatnonzero(chances > 1e-16)
        first, chances = first + int(likely[0]), chances[likely[0] : likely[-1] + 1]
    return np.arange(first, first + len(chances), dtype=np.float64), chances / chances.sum()


def _distance(snr_db: float) -> float:
    """Return a = √(2g) = 1/σ."""
    if math.isnan(snr_db):
        raise InvalidInputError("snr_db is NaN")
    return math.sqrt(2 * 10 ** (min(snr_db, MAX_SNR_DB) / 10))


def _check_size(devices: int, bins: int) -> None:
    for name, value in (("devices", devices), ("bins", bins)):
        if not (value >= 1 and value % 1 == 0):
            raise InvalidInputError(f"{name} must be a whole number, 1 or more, not {value}")
