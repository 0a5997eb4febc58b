"""Warnings of clipping, rounding and overspending, each with what would mend it."""

import math

import numpy as np

from tbma._arguments.user_code import spending_warning
from tbma.aggregation._error_parts import MUCH_CLIPPING, ErrorParts
from tbma.aggregation._options import Options
from tbma.aggregation._sending import send
from tbma.aggregation._updates import Updates
from tbma.aggregation._uplink import Uplink
from tbma.channel._settings import own_parts
from tbma.errors import TbmaError

_TRIED_BINS = [2**power + 1 for power in range(1, 13)]  # odd, so that 0 is a level
_TRIED_COORDINATES = 4_096
_TRIED_VALUES = 2**20  # of all clients, times the antennas
_GOOD_ERROR = 0.01  # of the power, at which the aggregate is 10% off
_WORTHWHILE = 0.8  # twice the bins must leave at most this share of the error


def warn_of_spending(options: Options, energy: float | None) -> None:
    policy = own_parts(options.channel).get("power_control")
    warning = spending_warning(policy.name, energy) if policy and energy else None
    if warning and options.is_first(f"spending of {policy}"):
        options.warn(f"{warning} Compare results at equal transmit_energy.")


def warn_of_clipping(errors: ErrorParts, tensor: str) -> None:
    senders, loss = errors.senders, errors.clipping_loss()
    if errors.harmful_clipping() and senders.options.is_first("clipping"):
        effect = f"changed the aggregate of {tensor} by about {min(loss, 1):.0%}"
        if loss < MUCH_CLIPPING:
            effect = f"caused most of the error in the aggregate of {tensor}"
        enough = 1.01 * senders.peak()  # so that its three digits are not below the peak
        more_bins = ", and more bins with it" if senders.options.sends_levels else ""
        senders.options.warn(
            f"clipping at ±{senders.limit:.3g} {effect}; unless it is meant to hold off outliers, "
            f"give a larger limit{more_bins}: limit={enough:.3g} would clip nothing"
        )


def warn_of_rounding(errors: ErrorParts, tensor: str) -> None:
    senders, ratio = errors.senders, errors.harmful_rounding()
    if ratio and senders.options.is_first("rounding"):
        bins, error = _better_bins(errors)
        advice = f"give bins={bins}, which left {error:.2g} times that power in a trial"
        if bins == senders.bins:
            advice = "in a trial, more bins did not pay at this SNR and limit"
        elif error > _GOOD_ERROR:
            advice += "; still more did not pay at this SNR and limit"
        times = float(f"{ratio:.2g}")  # so that it prints as 100, and not as 1e+02
        senders.options.warn(
            f"rounding to {senders.bins} bins gave the aggregate of {tensor} an MSE of "
            f"{times:g} times its own power; {advice}"
        )


def _better_bins(errors: ErrorParts) -> tuple[int, float]:
    """Return the fewest bins that do, or else the most that pay, and their MSE over the power.

    More bins round less, but the detector errs more often. So a sample is sent with each number,
    to the detector `sic`, and without a user's channel code or `gains`.
    """
    senders, generator = errors.senders, np.random.default_rng(0)
    uplink, clients = senders.uplink, senders.updates.clients
    antennas = uplink.channel.antennas if uplink.channel.has_power_control else 1
    size = min(_TRIED_COORDINATES, math.ceil(_TRIED_VALUES / (clients * antennas)))
    sample = senders.updates.columns(generator.integers(senders.updates.size, size=size))
    exact, power = senders.exact(sample), errors.power / errors.coordinates
    best_bins, best_error = senders.bins, errors.total / errors.power
    for bins in (bins for bins in _TRIED_BINS if bins > 1.5 * senders.bins):
        options = senders.options.for_trial(bins, senders.limit)
        if uplink.held is None:  # a held fading calls no code of the user's, and so can stay
            uplink = Uplink(options, clients, uplink.weights, generator)
        try:
            result, _ = send(options, Updates(sample), uplink, generator)
        except TbmaError:  # a limit on sizes, or a function that is undefined at a new level
            break
        error = float(np.nanmean(((result.value - exact) / senders.unit) ** 2)) / power
        if error > _WORTHWHILE * best_error:
            break
        best_bins, best_error = bins, error
        if error <= _GOOD_ERROR:
            break
    return best_bins, best_error
