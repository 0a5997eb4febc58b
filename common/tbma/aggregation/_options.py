"""The options of an aggregation, checked once."""

import copy
import math
from collections.abc import Callable, Hashable
from typing import Any

from tbma._arguments.elementwise import decibels
from tbma._arguments.scalars import real, shown, whole
from tbma._common.arrays import Floats
from tbma.channel._settings import Channel, OwnChannel, as_any_channel, own_parts
from tbma.detectors._table import as_detector
from tbma.errors import InvalidInputError
from tbma.functions._table import as_function, on_readings
from tbma.limits import MAX_BINS
from tbma.schemes._table import as_scheme

_REFUSED_SCHEMES = {
    "tdma": "it aggregates nothing on the air, and takes channel uses for every client",
    "analog_calibrated": "it would be calibrated on this very tensor, and so learn the answer",
}


class Options:
    """All that lies between the clients' updates and their aggregate."""

    def __init__(
        self,
        snr_db: Any,
        bins: Any,
        limit: Any,
        channel: Any,
        detector: Any,
        function: Any,
        gains: Any,
        scheme: Any,
        fading_per: Any,
        log: Callable[[str], None],
        warned_of: set[Hashable],
    ) -> None:
        """`warned_of` is shared by a whole training run, so that no warning is repeated."""
        self._log, self._warned_of = log, warned_of
        self.snr_db = decibels(snr_db)
        self.bins = None if bins is None else whole("bins", bins, least=2)
        if self.bins and self.bins > MAX_BINS:
            raise InvalidInputError(f"bins must be from 2 to {MAX_BINS}, not {bins}")
        self.limit = None if limit is None else real("limit", limit)
        if self.limit is not None and not 0 < self.limit < math.inf:
            raise InvalidInputError(
                f"limit must be finite and above 0, not {limit}; with None it follows the updates"
            )
        self.channel = as_any_channel(channel)
        self.gains = gains
        self.receiver = as_detector(detector)[1].on(self.channel)
        self.function_name, self.function = as_function(function)
        self.functions = {self.function_name: self.function}
        self.takes_weights = self.function.builtin == "mean"
        self.scheme_name, self.scheme = as_scheme(scheme)
        if self.scheme.builtin != "tbma":
            _check_scheme(self)
        self.sends_levels = self.scheme.one_hot or self.scheme.quantizes
        self.fading_per = fading_per
        _check_fading_per(self)

    def is_first(self, topic: str) -> bool:
        """Tell whether a topic is new for this scheme, function and bins, and note it."""
        key = topic, self.scheme_name, self.function_name, self.bins
        first = key not in self._warned_of
        self._warned_of.add(key)
        return first

    def warn(self, text: str) -> None:
        if self.is_first(text):
            self._log(text)

    def for_trial(self, bins: int, limit: float) -> "Options":
        """Return these options with `sic`, and without a user's channel, which may keep a state."""
        trial = copy.copy(self)
        trial.bins, trial.limit, trial.gains = bins, limit, None
        if isinstance(self.channel, OwnChannel) or own_parts(self.channel):
            trial.channel = Channel()
        trial.receiver = as_detector("sic")[1]
        return trial

    @property
    def side_values(self) -> int:
        """What a client tells of a tensor: its RMS, its energy, and for `analog` its mean."""
        reports_rms = self.limit is None
        reports_energy = not self.scheme.one_hot
        reports_mean = self.scheme.builtin == "analog"
        return sum([reports_rms, reports_energy, reports_mean])

    def truth(self, values: Floats) -> Floats:
        """Return the function (R,) of the clients' values (K, R), with no levels and no channel."""
        return on_readings(self.functions, values.T)[self.function_name]

    def undefined(self, limit: float) -> InvalidInputError:
        return InvalidInputError(
            f"function {self.function_name!a} has no finite value for some updates from "
            f"{-limit:.3g} to {limit:.3g}; take one such as mean or median"
        )


def _check_fading_per(options: Options) -> None:
    given, channel = options.fading_per, options.channel
    if not (isinstance(given, str) and given in ("parameter", "update")):
        raise InvalidInputError(f"fading_per must be 'parameter' or 'update', not {shown(given)}")
    if given == "parameter":
        return
    if isinstance(channel, OwnChannel):
        raise InvalidInputError(
            f"fading_per='update' cannot hold what {channel.who} draws by itself; "
            "give your fading as channel={'fading': yours}, or as gains"
        )
    if channel.fading == "noncoherent":
        raise InvalidInputError(
            "fading_per='update' does nothing with noncoherent, which draws each bin's energy and "
            "no client's channel; take the fading rayleigh"
        )
    if not (channel.has_power_control or channel.weights_devices or options.gains is not None):
        raise InvalidInputError(
            "fading_per='update' does nothing on a channel that draws only noise; "
            "give one such as channel={'fading': 'rayleigh'}"
        )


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
