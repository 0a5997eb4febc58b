"""The theory turned around: the bins and the SNR that a wanted accuracy takes."""

import math
from dataclasses import dataclass

from scipy.special import ndtri

from tbma import limits, theory
from tbma.errors import InvalidInputError
from tbma.quantizer import Quantizer

# More bins cost channel uses in proportion, while the channel's part falls tenfold with about
# one more dB. So the quantizer gets most of the allowed MSE.
_QUANTIZER_SHARE = 0.9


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
    snr_db_any_readings: float
    """Keeps to the error rate even if the readings occupy as many bins as they can."""
    worst_quantization_error: float
    """Half a bin: how far the mean can be off when all readings are alike."""


def plan(devices: int, low: float, high: float, accuracy: float, error_rate: float) -> Plan:
    """Return the plan for an RMS error `accuracy` of the mean, and a histogram `error_rate`.

    >>> found = plan(10, -1.0, 1.0, accuracy=0.002, error_rate=1e-6)
    >>> found.bins, found.snr_db
    (97, 15.54)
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
    floor = theory.quantization_mse(devices, bins)

    # The channel's part is proportional to Q(√g), so the Q that the rest of the MSE allows gives g.
    per_tail = theory.channel_mse(devices, bins, 0.0) / theory.pairwise_error(0.0)
    tail = ((accuracy / amplitude) ** 2 - floor) / per_tail
    needs = {
        "error_rate": theory.required_snr_db(devices, bins, error_rate),
        "accuracy": 20 * math.log10(-ndtri(tail)) if tail < 0.5 else -math.inf,
    }
    snr_db = _rounded_up(max(needs.values()))
    crowded = theory.required_snr_db(devices, bins, error_rate, occupied=min(devices, bins))
    return Plan(
        bins=bins,
        snr_db=snr_db,
        limited_by=max(needs, key=needs.__getitem__),
        error_probability=theory.error_probability(devices, bins, snr_db),
        rms_error=amplitude * math.sqrt(floor + theory.channel_mse(devices, bins, snr_db)),
        snr_db_any_readings=max(snr_db, _rounded_up(crowded)),
        worst_quantization_error=Quantizer(bins, low, high).step / 2,
    )


def _rounded_up(snr_db: float) -> float:
    return math.ceil(100 * snr_db) / 100
