"""The options of an aggregation, checked once."""

import math
from typing import Any, NamedTuple

from tbma._arguments.elementwise import decibels
from tbma._arguments.scalars import real, whole
from tbma._common.arrays import Floats
from tbma.channel._settings import Channel, as_channel
from tbma.detectors._table import Receiver, as_detector
from tbma.errors import InvalidInputError
from tbma.functions._table import Function, Functions, as_function, on_readings
from tbma.limits import MAX_BINS


class Options(NamedTuple):
    """All that lies between the clients' updates and their aggregate."""

    snr_db: float
    bins: int | None
    limit: float | None
    channel: Channel
    receiver: Receiver
    function_name: str
    function: Function
    gains: Any
    """None, a callable, or the clients' amplitudes."""

    @property
    def functions(self) -> Functions:
        return {self.function_name: self.function}

    @property
    def takes_weights(self) -> bool:
        return self.function.builtin == "mean"

    def truth(self, values: Floats) -> Floats:
        """Return the function (R,) of the clients' values (K, R), with no levels and no channel."""
        return on_readings(self.functions, values.T)[self.function_name]


def as_options(
    snr_db: Any, bins: Any, limit: Any, channel: Any, detector: Any, function: Any, gains: Any
) -> Options:
    if bins is not None:
        bins = whole("bins", bins, least=2)
        if bins > MAX_BINS:
            raise InvalidInputError(f"bins must be from 2 to {MAX_BINS}, not {bins}")
    if limit is not None:
        limit = real("limit", limit)
        if not 0 < limit < math.inf:
            raise InvalidInputError(
                f"limit must be finite and above 0, not {limit}; with None it follows the updates"
            )
    channel = as_channel(channel)
    receiver = as_detector(detector)[1].on(channel)
    return Options(decibels(snr_db), bins, limit, channel, receiver, *as_function(function), gains)
