"""The options of an aggregation, checked once."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from tbma._arguments.elementwise import decibels
from tbma._arguments.scalars import real, whole
from tbma._common.arrays import Floats
from tbma.channel._settings import Channel, as_any_channel
from tbma.detectors._table import Receiver, as_detector
from tbma.errors import InvalidInputError
from tbma.functions._table import Function, Functions, as_function, on_readings
from tbma.limits import MAX_BINS
from tbma.schemes._table import Scheme, as_scheme

Warn = Callable[[str], None]
_REFUSED_SCHEMES = {
    "tdma": "it aggregates nothing on the air, and takes channel uses for every client",
    "analog_calibrated": "it would be calibrated on this very tensor, and so learn the answer",
}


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
    scheme_name: str
    scheme: Scheme

    @property
    def functions(self) -> Functions:
        return {self.function_name: self.function}

    @property
    def takes_weights(self) -> bool:
        return self.function.builtin == "mean"

    @property
    def side_values(self) -> int:
        """What a client tells of a tensor: its RMS, its energy, and for `analog` its mean."""
        return sum([self.limit is None, not self.scheme.one_hot, self.scheme.builtin == "analog"])

    def truth(self, values: Floats) -> Floats:
        """Return the function (R,) of the clients' values (K, R), with no levels and no channel."""
        return on_readings(self.functions, values.T)[self.function_name]

    def undefined(self, limit: float) -> InvalidInputError:
        return InvalidInputError(
            f"function {self.function_name!a} has no finite value for some updates from "
            f"{-limit:.3g} to {limit:.3g}; take one such as mean or median"
        )


def as_options(
    snr_db: Any,
    bins: Any,
    limit: Any,
    channel: Any,
    detector: Any,
    function: Any,
    gains: Any,
    scheme: Any,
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
    channel = as_any_channel(channel)
    receiver = as_detector(detector)[1].on(channel)
    options = Options(
        decibels(snr_db),
        bins,
        limit,
        channel,
        receiver,
        *as_function(function),
        gains,
        *as_scheme(scheme),
    )
    if options.scheme.builtin != "tbma":
        _check_scheme(options)
    return options


def _check_scheme(options: Options) -> None:
    scheme, who = options.scheme, f"scheme {options.scheme_name!a}"
    if scheme.builtin in _REFUSED_SCHEMES:
        reason = _REFUSED_SCHEMES[scheme.builtin]
        raise InvalidInputError(f"{who} is for sweeps: {reason}; take tbma, analog or digits:6")
    if scheme.functions and options.function.builtin not in scheme.functions:
        raise InvalidInputError(
            f"{who} has no {options.function_name!a}; take tbma, or {', '.join(scheme.functions)}"
        )
    if options.receiver.builtin != "sic" or options.channel.waveform == "mfsk":
        raise InvalidInputError(
            f"{who} has its own signals and receiver; detector and the waveform mfsk are tbma's"
        )
