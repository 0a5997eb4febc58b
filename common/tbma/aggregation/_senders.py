"""The clients that send a tensor: their range and levels, their clipping, and what that takes."""

import sys
from typing import Any

import numpy as np

from tbma._common.arrays import Floats, Integers
from tbma.aggregation._options import Options
from tbma.aggregation._updates import Updates
from tbma.aggregation._uplink import Uplink

_LIMIT_IN_RMS = 3.0


def _usual_limit(rms: Floats, scales: Floats) -> float:
    """Return 3 times the weighted median of the clients' RMS, times the largest scale.

    The median keeps liars from setting the range while they hold less than half of the weight.
    """
    lower = float(np.quantile(rms, 0.5, weights=scales, method="inverted_cdf"))
    # The median from above differs where the weight splits into exact halves.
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


class Senders:
    """The K clients whose weight is above 0. The methods take all clients' values."""

    def __init__(self, options: Options, updates: Updates, uplink: Uplink) -> None:
        self.options, self.updates, self.uplink = options, updates, uplink
        self._rows, self.scales = uplink.rows, uplink.scales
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

    def clip(self, chunk: Any) -> Floats:
        """Return the values (K, R) weighted, in units of the limit, and clipped to ±1."""
        weighted = self._weighted(chunk)
        return weighted.clip(-1, 1, out=weighted)

    def clip_and_count(self, chunk: Any) -> Floats:
        """Return what `clip` does, and keep count of what that takes."""
        weighted = self._weighted(chunk)
        self.clipped_values += int(np.count_nonzero(weighted > 1) + np.count_nonzero(weighted < -1))
        return weighted.clip(-1, 1, out=weighted)

    def pick_levels(self, clipped: Floats, generator: np.random.Generator) -> Integers:
        """Return the levels (K, R) that the clients pick at random. It overwrites `clipped`."""
        places = np.add(clipped, 1, out=clipped)
        places *= (self.bins - 1) / 2
        places += generator.random(places.shape)
        return places.clip(0, self.bins - 1, out=places).astype(np.int64)

    def _weighted(self, chunk: Any) -> Floats:
        weighted: Floats = chunk[self._rows].astype(np.float64, order="C")
        with np.errstate(over="ignore"):
            weighted /= self._own_limits
        return weighted

    def peak(self) -> float:
        """Return the largest weighted value: the least limit that clips nothing."""
        chunks = (chunk[self._rows].astype(np.float64) for _, chunk in self.updates.chunks())
        with np.errstate(over="ignore"):
            return max(float((abs(chunk).max(axis=1) * self.scales).max()) for chunk in chunks)

    def exact(self, chunk: Any) -> Floats:
        """Return the function (R,) of the values that are heard, neither clipped nor rounded."""
        heard = self.uplink.heard
        values = chunk[self._rows][heard]
        if self.options.takes_weights:
            shares = self.scales[heard] * self.uplink.rescaling / len(values)
            return np.asarray(np.einsum("k,kr->r", shares, values))
        return self.options.truth(values.astype(np.float64))

    def of_clipped(self, clipped: Floats) -> Floats:
        """Return the function (R,) of what `clip` gave."""
        return self._function_of(clipped[self.uplink.heard])

    def of_levels(self, levels: Any) -> Floats:
        """Return the function (R,) of what `pick_levels` gave."""
        levels = levels[self.uplink.heard]
        if self.options.takes_weights:  # the mean is linear, so one row can stand for all
            levels = np.einsum("kr->r", levels)[None] / len(levels)
        return self._function_of(levels * (2 / (self.bins - 1)) - 1)

    def _function_of(self, clipped: Floats) -> Floats:
        if self.options.takes_weights:
            factor = self.limit * self.uplink.rescaling / len(clipped)
            return np.asarray(np.einsum("kr->r", clipped) * factor)
        return self.options.truth(clipped * self.limit)
