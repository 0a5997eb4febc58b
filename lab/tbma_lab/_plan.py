"""The theory turned around: the bins and the SNR that a wanted accuracy takes."""

import math
from dataclasses import dataclass

from scipy.optimize import brentq

from tbma import limits, theory
from tbma.errors import InvalidInputError
from tbma.quantizer import Quantizer

# More bins cost channel uses in proportion, while the channel's part falls tenfold with about
# one more dB. So the quantizer gets most of the allowed MSE.
_QUANTIZER_SHARE = 0.9


@dataclass(frozen=True)
class Guarantee:
    """What keeps both wishes whatever the readings are, as long as they lie in the range."""

    bins: int
    snr_db: float
    error_probability: float
    rms_error: float
    """Both are upper bounds."""


@dataclass(frozen=True)
class Plan:
    """What `sic` needs on the unimpaired channel, and what it then gives."""

    bins: int
    snr_db: float
    """For independent uniform readings."""
    limited_by: str
    """`error_rate` or `accuracy`: whichever asks for more SNR."""
    error_probability: float
    rms_error: float
    """An upper bound, which is close at a high SNR."""
    snr_db_any_readings: float
    """Keeps to the error rate with these bins even if the readings occupy as many as they can."""
    worst_quantization_error: float
    """Half a bin: how far the mean can be off when all readings are alike."""
    any_readings: Guarantee | None
    """None if that would take more bins than a network can have."""


def plan(devices: int, low: float, high: float, accuracy: float, error_rate: float) -> Plan:
    """Return the plan for an RMS error `accuracy` of the mean, and a histogram `error_rate`.

    >>> found = plan(10, -1.0, 1.0, accuracy=0.002, error_rate=1e-6)
    >>> found.bins, found.snr_db, found.any_readings.bins
    (97, 15.54, 528)
    """
    if not 1 <= devices <= limits.MAX_DEVICES:
        raise InvalidInputError(f"devices must be from 1 to {limits.MAX_DEVICES:,}, not {devices}")
    amplitude = Quantizer(2, low, high).step
    if not 0 < accuracy < 2 * amplitude:
        raise InvalidInputError(
            f"the accuracy must lie between 0 and the width of the range, not {accuracy:g}"
        )
    finest = amplitude * math.sqrt(theory.quantization_mse(devices, 1) / _QUANTIZER_SHARE)
    if finest / accuracy > limits.MAX_BINS:
        raise InvalidInputError(
            f"an accuracy of {accuracy:g} takes more than {limits.MAX_BINS:,} bins, which give "
            f"{finest / limits.MAX_BINS:.3g}; ask for less, or narrow the range"
        )
    bins = max(2, math.ceil(finest / accuracy))
    # Within its bin a uniform reading is uniform, so the two parts of the MSE simply add.
    floor = theory.quantization_mse(devices, bins)
    needs = {
        "error_rate": _snr_for_rate(devices, bins, error_rate, None),
        "accuracy": _snr_for_mse(devices, bins, (accuracy / amplitude) ** 2 - floor, False),
    }
    snr_db = max(needs.values())
    return Plan(
        bins=bins,
        snr_db=snr_db,
        limited_by=max(needs, key=needs.__getitem__),
        error_probability=theory.error_probability(devices, bins, snr_db),
        rms_error=amplitude * math.sqrt(floor + theory.channel_mse_bound(devices, bins, snr_db)),
        snr_db_any_readings=max(
            snr_db, _snr_for_rate(devices, bins, error_rate, min(devices, bins))
        ),
        worst_quantization_error=Quantizer(bins, low, high).step / 2,
        any_readings=_guarantee(devices, amplitude, accuracy, error_rate),
    )


def _guarantee(
    devices: int, amplitude: float, accuracy: float, error_rate: float
) -> Guarantee | None:
    """All readings may lie at the edge of a bin. At worst, the two RMS errors then add."""
    bins = max(2, math.ceil(amplitude / accuracy / math.sqrt(_QUANTIZER_SHARE)))
    if bins > limits.MAX_BINS:
        return None
    occupied = min(devices, bins)
    snr_db = max(
        _snr_for_rate(devices, bins, error_rate, occupied),
        _snr_for_mse(devices, bins, (accuracy / amplitude - 1 / bins) ** 2, True),
    )
    noise = math.sqrt(theory.channel_mse_bound(devices, bins, snr_db, any_readings=True))
    rate = theory.error_probability(devices, bins, snr_db, occupied)
    return Guarantee(bins, snr_db, rate, amplitude * (1 / bins + noise))


def _snr_for_rate(devices: int, bins: int, error_rate: float, occupied: int | None) -> float:
    if theory.error_probability(devices, bins, limits.MIN_SNR_DB, occupied) <= error_rate < 1:
        return limits.MIN_SNR_DB
    return _rounded_up(theory.required_snr_db(devices, bins, error_rate, occupied))


def _snr_for_mse(devices: int, bins: int, allowed: float, any_readings: bool) -> float:
    def excess(snr_db: float) -> float:
        return float(theory.channel_mse_bound(devices, bins, snr_db, 1, any_readings) / allowed - 1)

    if excess(limits.MIN_SNR_DB) <= 0:
        return limits.MIN_SNR_DB
    return _rounded_up(brentq(excess, limits.MIN_SNR_DB, 35.0, xtol=1e-9))


def _rounded_up(snr_db: float) -> float:
    return math.ceil(100 * snr_db) / 100
