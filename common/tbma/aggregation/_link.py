"""The settings of an aggregation, checked once."""

import math
from typing import Any, NamedTuple

from tbma._arguments.elementwise import decibels
from tbma._arguments.scalars import real, whole
from tbma.channel._settings import Channel, as_channel
from tbma.detectors._table import Receiver, as_detector
from tbma.errors import InvalidInputError
from tbma.functions._table import Function, Functions, as_function
from tbma.limits import MAX_BINS


class Link(NamedTuple):
    """All that lies between the clients' updates and their aggregate."""

    snr_db: float
    bins: int
    limit: float | None
    channel: Channel
    receiver: Receiver
    name: str
    """The function's."""
    function: Function
    gains: Any
    """None, a callable, or the clients' amplitudes."""

    @property
    def functions(self) -> Functions:
        return {self.name: self.function}

    @property
    def takes_weights(self) -> bool:
        return self.function.builtin == "mean"


def as_link(
    snr_db: Any, bins: Any, limit: Any, channel: Any, detector: Any, function: Any, gains: Any
) -> Link:
    if (levels := whole("bins", bins, least=2)) > MAX_BINS:
        raise InvalidInputError(f"bins must be from 2 to {MAX_BINS}, not {bins}")
    if limit is not None and not 0 < (limit := real("limit", limit)) < math.inf:
        raise InvalidInputError(
            f"limit must be finite and above 0, not {limit}; with None it follows the updates"
        )
    air = as_channel(channel)
    receiver = as_detector(detector)[1].on(air)
    return Link(decibels(snr_db), levels, limit, air, receiver, *as_function(function), gains)
