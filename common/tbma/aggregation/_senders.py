"""The clients that send a tensor: their range and levels, their clipping, and what that takes."""

import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tbma._arguments.arrays import as_gains
from tbma._arguments.user_code import draw_gains, gains_warning
from tbma._common.arrays import Floats, Integers
from tbma.aggregation._options import Options
from tbma.aggregation._updates import Updates, as_scales
from tbma.channel._settings import Channel, OwnCode

_LIMIT_IN_RMS = 3.0
_JUDGED_GAINS = 1_000  # fewer draws can be far from their mean power by chance


def _usual_limit(rms: Floats, scales: Floats) -> float:
    """Return 3 times the weighted median of the clients' RMS, times the largest scale.

    The median keeps liars from setting the range while they hold less than half of the weight.
    """
    lower = float(np.quantile(rms, 0.5, weights=scales, method="inverted_cdf"))
    upper = -float(np.quantile(-rms, 0.5, weights=scales, method="inverted_cdf"))
    median = (lower + upper) / 2
    return min(_LIMIT_IN_RMS * median * float(scales.max()), sys.float_info.max)


def _bins(options: Options, scales: Floats) -> int:
    """Where weights are unequal, the light clients' values lie near 0, so 0 must be a level."""
    if scales.min() == scales.max():
        return options.bins or 4
    bins = options.bins or 5
    if bins % 2 == 0 and options.sends_levels:
        options.warn(
            f"with {bins} bins 0 is no level, so clients of little weight add much rounding "
            "noise; where the weights are unequal, take an odd number of bins"
        )
    return bins


def _of_senders(channel: Channel, scales: Floats) -> Channel:
    """Let a user's fading draw for all clients, so that each keeps its own path loss."""
    fading: str | OwnCode = channel.fading
    if scales.all() or not isinstance(fading, OwnCode):
        return channel

    def draw(generator: np.random.Generator, shape: tuple[int, ...]) -> Any:
        of_all = shape[0], len(scales), shape[-1]
        return np.broadcast_to(fading.code(generator, of_all), of_all)[:, scales > 0]

    return channel.model_copy(update={"fading": OwnCode(fading.name, draw)})


class Senders:
    """The K clients whose weight is above 0. The methods take all clients' values."""

    def __init__(self, options: Options, updates: Updates, weights: ArrayLike | None) -> None:
        self.options, self.updates, self.weights = options, updates, weights
        scales = as_scales(weights, updates.clients)
        self._rows = slice(None) if scales.all() else np.flatnonzero(scales)
        self.scales = scales[self._rows]
        self.channel = _of_senders(options.channel, scales)
        self.channel.check_size(len(self.scales))
        self._gains = options.gains
        if not (options.gains is None or callable(options.gains)):
            self._gains = as_gains("gains", options.gains, (updates.clients,))
        rms = updates.rms()[self._rows]
        self.limit = options.limit or _usual_limit(rms, self.scales)
        self.bins = _bins(options, self.scales)
        self.idle = not (self.limit and rms.any())
        """Whether there is nothing to send, or no range to send it in."""
        self.clipped_values = 0
        self.unit = rms.max()
        """One in which squares of the values neither overflow nor vanish."""
        with np.errstate(over="ignore"):
            self._own_limits = np.maximum(self.limit / self.scales, np.nextafter(0, 1))[:, None]

    def gains(self, generator: np.random.Generator, shape: tuple[int, ...]) -> Any:
        """Return the amplitudes on arrival in the shape (R, K), or None without any."""
        if self._gains is None:
            return None
        if callable(self._gains):
            of_all = shape[0], self.updates.clients
            gains = draw_gains(self._gains, generator, of_all, broadcast=True)[:, self._rows]
        else:
            gains = np.broadcast_to(self._gains[self._rows], shape)
        if gains.size >= _JUDGED_GAINS or not callable(self._gains):
            warning = gains_warning(self.options.gains, float(np.mean(abs(gains) ** 2)))
            if warning and self.options.is_first("gains"):
                self.options.warn(warning)
        return gains

    def clip(self, block: Any) -> Floats:
        """Return the values (K, R) weighted, in units of the limit, and clipped to ±1."""
        weighted = self._weighted(block)
        return weighted.clip(-1, 1, out=weighted)

    def clip_and_count(self, block: Any) -> Floats:
        """Return what `clip` does, and keep count of what that takes."""
        weighted = self._weighted(block)
        self.clipped_values += int(np.count_nonzero(weighted > 1) + np.count_nonzero(weighted < -1))
        return weighted.clip(-1, 1, out=weighted)

    def pick_levels(self, clipped: Floats, generator: np.random.Generator) -> Integers:
        """Return the levels (K, R) that the clients pick at random. It overwrites `clipped`."""
        places = np.add(clipped, 1, out=clipped)
        places *= (self.bins - 1) / 2
        places += generator.random(places.shape)
        return places.clip(0, self.bins - 1, out=places).astype(np.int64)

    def _weighted(self, block: Any) -> Floats:
        weighted: Floats = block[self._rows].astype(np.float64, order="C")
        with np.errstate(over="ignore"):
            weighted /= self._own_limits
        return weighted

    def peak(self) -> float:
        """Return the largest weighted value: the least limit that clips nothing."""
        blocks = (block[self._rows].astype(np.float64) for _, block in self.updates.blocks())
        with np.errstate(over="ignore"):
            return max(float((abs(block).max(axis=1) * self.scales).max()) for block in blocks)

    def exact(self, block: Any) -> Floats:
        """Return the function (R,) of the values (K, R), neither clipped nor rounded."""
        values = block[self._rows]
        if self.options.takes_weights:
            return np.asarray(np.einsum("k,kr->r", self.scales / len(values), values))
        return self.options.truth(values.astype(np.float64))

    def of_clipped(self, clipped: Floats) -> Floats:
        """Return the function (R,) of what `clip` gave."""
        if self.options.takes_weights:
            return np.asarray(np.einsum("kr->r", clipped) * (self.limit / len(clipped)))
        return self.options.truth(clipped * self.limit)

    def of_levels(self, levels: Any) -> Floats:
        """Return the function (R,) of what `pick_levels` gave."""
        if self.options.takes_weights:  # the mean is linear, so one row can stand for all
            levels = np.einsum("kr->r", levels)[None] / len(levels)
        return self.of_clipped(levels * (2 / (self.bins - 1)) - 1)
