"""One tensor through the air: weighted, clipped, sent and received, a chunk at a time."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tbma.aggregation._any_scheme import SchemeAir
from tbma.aggregation._error_parts import ErrorParts
from tbma.aggregation._one_hot import OneHotAir
from tbma.aggregation._options import Options
from tbma.aggregation._senders import Senders
from tbma.aggregation._updates import Updates
from tbma.aggregation._uplink import Uplink


@dataclass(frozen=True)
class Aggregate:
    """What the receiver made of the clients' updates, and what that took."""

    value: NDArray[np.floating[Any]]
    """In the shape and the precision of one update. Integers give float64."""
    channel_uses: int
    """Real channel uses, however many clients there are. A complex one counts twice."""
    clipped: float
    """The share of the clients' values that lay beyond ±`limit`."""
    limit: float
    """Where the weighted values are clipped, and TBMA's outermost level."""
    clipping_loss: float = 0.0
    """By how much clipping alone changed the step along the exact aggregate, as its share.
    For a function other than the mean, it comes from about 500 coordinates."""
    peak_energy: float = 1.0
    """The most energy that one client put into one coordinate or block, over the mean."""
    transmit_energy: float | None = 1.0
    """The mean |b|² that power control spent, or 1 without it. It is None where it is unknown:
    under a callable channel, or if there was nothing to send and no formula gives it.
    A policy of yours that spends more than 1 draws one warning."""
    on_air: NDArray[np.bool_] | None = None
    """Under `fading_per="update"`: for each client (K,), whether it was heard."""


def send(
    options: Options, updates: Updates, uplink: Uplink, generator: np.random.Generator
) -> tuple[Aggregate, ErrorParts]:
    """Aggregate the tensors, with working memory that does not grow with their size."""
    senders = Senders(options, updates, uplink)
    air = OneHotAir(senders) if options.scheme.one_hot else SchemeAir(senders, generator)
    value = np.zeros(updates.size, updates.dtype)
    largest = np.finfo(updates.dtype).max
    errors = ErrorParts(senders)
    for columns, chunk in updates.chunks(air.width):
        sent: Any = senders.clip_and_count(chunk)
        errors.add_clipping(chunk, sent)
        if senders.idle:
            continue
        if options.sends_levels:
            sent = senders.pick_levels(sent, generator)
            errors.add_rounding(sent)
        results = air.results(sent, generator) * uplink.rescaling
        value[columns] = results.clip(-largest, largest)
        errors.add_results(value[columns])
    measured = options.channel.has_power_control and not senders.idle
    result = Aggregate(
        value.reshape(updates.shape),
        channel_uses=math.ceil(updates.size / (options.scheme.block or 1)) * air.channel_uses,
        clipped=senders.clipped_values / max(len(senders.scales) * updates.size, 1),
        limit=senders.limit,
        clipping_loss=errors.clipping_loss(),
        peak_energy=air.peak_energy,
        transmit_energy=air.spending.mean if measured else options.channel.transmit_energy,
        on_air=uplink.on_air,
    )
    return result, errors
