"""What theory says of `sic` on the unimpaired channel.

Here g = 10^(snr_db/10), and Q is the Gaussian tail. The bound and the MSE terms are the paper's;
the rest is ours. Every function takes numbers, or lists and arrays, which it broadcasts. It raises
`InvalidInputError` for a count that is no whole number above 0, or an SNR that is NaN.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaincinv, log_ndtr, ndtr

from tbma._arguments.arrays import as_floats
from tbma._arguments.elementwise import decibels, elementwise
from tbma._arguments.scalars import real, whole
from tbma._common.arrays import Floats
from tbma.errors import InvalidInputError
from tbma.limits import MAX_SNR_DB, MIN_SNR_DB

__all__ = [
    "error_probability",
    "error_probability_given",
    "union_bound",
    "pairwise_error",
    "quantization_mse",
    "channel_mse",
    "channel_mse_bound",
    "required_snr_db",
    "noncoherent_error_probability",
    "binomial_interval",
]


@elementwise
def pairwise_error(snr_db: ArrayLike) -> float:
    """Return Q(√g): the chance that noise makes one given move of one device look better.

    >>> round(pairwise_error(10), 6)
    0.000783

    Args:
        snr_db: E_T/N0 per device, in dB.
    """
    return 0.5 * math.erfc(_distance(snr_db) / 2)


@elementwise
def union_bound(devices: ArrayLike, bins: ArrayLike, snr_db: ArrayLike) -> float:
    """Return the paper's bound N·min(K, N)·Q(√g) on the error probability. It can exceed 1.

    >>> union_bound(10, 128, [12, 14]).round(4).tolist()
    [0.0439, 0.0003]

    Args:
        devices: K.
        bins: N.
        snr_db: E_T/N0 per device, in dB.
    """
    devices, bins = _as_size(devices, bins)
    return float(bins * min(devices, bins) * pairwise_error(snr_db))


@elementwise
def quantization_mse(devices: ArrayLike, bins: ArrayLike, amplitude: ArrayLike = 1.0) -> float:
    """Return the paper's A²/(3N²K): the quantizer's part of the mean's MSE.

    >>> f"{quantization_mse(10, 128):.2e}"
    '2.03e-06'

    Args:
        devices: K.
        bins: N.
        amplitude: A, half the width of the range.
    """
    devices, bins = _as_size(devices, bins)
    amplitude = _as_amplitude(amplitude)
    return amplitude * amplitude / (3 * bins**2 * devices)


@elementwise
def channel_mse(
    devices: ArrayLike, bins: ArrayLike, snr_db: ArrayLike, amplitude: ArrayLike = 1.0
) -> float:
    """Return the paper's 2A²·N·min(K, N)·Q(√g)/(3K²): the channel's part of the mean's MSE.

    It is an approximation for uniform readings at a high SNR. At a low one it can be too large or
    too small; `channel_mse_bound` always holds.

    >>> f"{channel_mse(10, 128, 14):.1e}"
    '2.3e-06'

    Args:
        devices: K.
        bins: N.
        snr_db: E_T/N0 per device, in dB.
        amplitude: A, half the width of the range.
    """
    devices, bins = _as_size(devices, bins)
    amplitude = _as_amplitude(amplitude)
    return float(union_bound(devices, bins, snr_db) * 2 * amplitude * amplitude / (3 * devices**2))


@elementwise
def channel_mse_bound(
    devices: ArrayLike,
    bins: ArrayLike,
    snr_db: ArrayLike,
    amplitude: ArrayLike = 1.0,
    any_readings: bool = False,
) -> float:
    """Return a bound on the channel's part of the mean's MSE, for uniform or for any readings.

    Pair each device that the detector takes from a bin with each that it adds to one. For the a-th
    taken from bin i and the b-th added to bin j, the noise has w_j − w_i ≥ a + b − 1. The squared
    error of the sum is at most the total of (c_j − c_i)² over these pairs, for centres c. So

        MSE ≤ Σ_{i occupied} Σ_j (c_j − c_i)² · Σ_{s ≥ 1} s·Q(s√g) / K².

    >>> round(channel_mse_bound(10, 2, -10), 3), round(channel_mse(10, 2, -10), 3)
    (0.049, 0.01)

    Args:
        devices: K.
        bins: N.
        snr_db: E_T/N0 per device, in dB.
        amplitude: A, half the width of the range.
        any_readings: Whether to bound the worst readings, and not uniform ones.
    """
    devices, bins = _as_size(devices, bins)
    amplitude = _as_amplitude(amplitude)
    squares = ((2 * np.arange(bins) + 1) / bins - 1) ** 2
    reach = bins * (squares + squares.mean())  # Σ_j (c_j − c_i)², for A = 1
    if any_readings:
        distances = np.sort(reach)[-devices:].sum()
    else:
        distances = reach.sum() * (1 - (1 - 1 / bins) ** devices)
    root_g = _distance(snr_db) / math.sqrt(2)
    steps = np.arange(1, 1001)
    # Σ s·Q(s√g), or its integral where 1,000 terms are too few
    moves = steps @ ndtr(-steps * root_g) if root_g > 0.01 else 1 / (4 * root_g**2)
    return float(amplitude * amplitude * distances * moves / devices**2)


@elementwise
def error_probability(
    devices: ArrayLike, bins: ArrayLike, snr_db: ArrayLike, occupied: ArrayLike | None = None
) -> float:
    """Return the exact probability that the detected histogram is not the sent one.

    >>> round(error_probability(10, 128, 12.0), 5)
    0.02639

    Args:
        devices: K.
        bins: N.
        snr_db: E_T/N0 per device, in dB.
        occupied: How many bins the readings fill. None averages over K uniform readings.
    """
    devices, bins = _as_size(devices, bins)
    if occupied is None:
        counts, chances = _occupancy(devices, bins)
        return min(1.0, float(chances @ _integrate(counts, bins, snr_db)))
    if real("occupied", occupied) > devices:
        raise InvalidInputError(f"{devices} devices cannot occupy {occupied!s} bins")
    return float(error_probability_given(occupied, bins, snr_db))


def error_probability_given(occupied: ArrayLike, bins: ArrayLike, snr_db: ArrayLike) -> Floats:
    """Return the exact error probability for each number m of occupied bins.

    The sent histogram wins exactly when no bin's noise exceeds the least noise in an occupied bin
    by 1. In units of σ that least noise is u, of density m·φ(u)·Q(u)^(m−1), and 1 is a = √(2g):

        P(error | m) = ∫ m·φ(u)·Q(u)^(m−1) · [1 − (1 − Q(u+a)/Q(u))^(m−1) · Φ(u+a)^(N−m)] du.

    The bracket is computed with `log1p` and `expm1`, so tiny probabilities keep their digits.

    >>> error_probability_given([1, 2], 2, 10).round(6).tolist()
    [0.000783, 0.001565]

    Args:
        occupied: m, from 1 to N.
        bins: N.
        snr_db: E_T/N0 per device, in dB.
    """
    if np.iterable(bins) or np.iterable(snr_db):
        return np.asarray(error_probability(occupied, bins, snr_db, occupied))
    counts, bins = as_floats("occupied", occupied), whole("bins", bins)
    if not ((counts >= 1) & (counts <= bins) & (counts == np.rint(counts))).all():
        raise InvalidInputError(f"occupied must be a whole number from 1 to bins ({bins})")
    return _integrate(counts, bins, snr_db)


@elementwise
def noncoherent_error_probability(snr_db: ArrayLike, antennas: ArrayLike = 1) -> float:
    """Return the error probability of one device and two bins on the non-coherent channel.

    That is binary FSK with M-fold diversity: q^M·Σ_{m<M} C(M − 1 + m, m)·(1 − q)^m for
    q = 1/(2 + g), which is the incomplete beta function I_q(M, M).

    >>> round(noncoherent_error_probability(10), 4)
    0.0833

    Args:
        snr_db: E_T/N0 per device, in dB.
        antennas: M.
    """
    antennas = whole("antennas", antennas)
    g = _distance(snr_db) ** 2 / 2
    return float(betainc(antennas, antennas, 1 / (2 + g)))


def _integrate(counts: Floats, bins: int, snr_db: Any) -> Floats:
    """Return the integral of `error_probability_given` for each m in `counts`."""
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
        density_of_least = m * np.exp(log_density + (m - 1) * log_tail)
        wrong = -np.expm1((m - 1) * log_occupied_stays + (bins - m) * log_empty_stays)
        return np.asarray(step * (density_of_least * wrong).sum(axis=1))

    parts = np.array_split(counts.reshape(-1, 1), counts.size // 512 + 1)
    return np.concatenate([integral(part) for part in parts]).clip(0, 1).reshape(counts.shape)


@elementwise
def required_snr_db(
    devices: ArrayLike, bins: ArrayLike, error_rate: ArrayLike, occupied: ArrayLike | None = None
) -> float:
    """Return the SNR, in dB, at which `error_probability` falls to `error_rate`.

    >>> round(required_snr_db(10, 128, 1e-3), 2)
    13.55

    Args:
        devices: K.
        bins: N.
        error_rate: The target. It must be above 0, and below the error rate of a guess.
        occupied: How many bins the readings fill. None averages over K uniform readings.
    """
    from scipy.optimize import brentq  # slow to import, and the server never needs it

    rate = real("error_rate", error_rate)
    if not 1e-300 <= rate < 1:
        raise InvalidInputError(f"the error rate must lie between 0 and 1, not {rate}")

    def excess(snr_db: float) -> float:
        probability = error_probability(devices, bins, snr_db, occupied)
        return math.log(max(probability, 1e-310) / rate)

    if excess(MIN_SNR_DB) <= 0:
        raise InvalidInputError(f"even a guess is wrong less often than {rate}")
    return float(brentq(excess, MIN_SNR_DB, 35.0, xtol=1e-9))


@elementwise
def binomial_interval(errors: ArrayLike, trials: ArrayLike) -> tuple[float, float]:
    """Return the two ends of the Clopper-Pearson 95% interval of an error rate.

    >>> [round(end, 3) for end in binomial_interval(0, 30)]
    [0.0, 0.116]

    Args:
        errors: How many trials went wrong, from 0 to `trials`.
        trials: How many there were.
    """
    errors, trials = whole("errors", errors, 0), whole("trials", trials, 0)
    if errors > trials:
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
        chance_of_empty_bin = 1 - np.arange(first, first + len(chances)) / bins
        moved = np.empty_like(chances)
        sources, targets = moved[:-1], chances[1:]
        for _ in range(steps):
            np.multiply(chances, chance_of_empty_bin, out=moved)
            chances -= moved
            targets += sources
        likely = np.flatnonzero(chances > 1e-16)
        first, chances = first + int(likely[0]), chances[likely[0] : likely[-1] + 1]
    return np.arange(first, first + len(chances), dtype=np.float64), chances / chances.sum()


def _distance(snr_db: Any) -> float:
    """Return a = √(2g) = 1/σ."""
    return math.sqrt(2 * 10 ** (min(decibels(snr_db), MAX_SNR_DB) / 10))


def _as_size(devices: Any, bins: Any) -> tuple[int, int]:
    return whole("devices", devices), whole("bins", bins)


def _as_amplitude(given: Any) -> float:
    amplitude = real("amplitude", given)
    if not 0 <= amplitude < math.inf:
        raise InvalidInputError(f"amplitude is half the range's width, so it cannot be {amplitude}")
    return amplitude
