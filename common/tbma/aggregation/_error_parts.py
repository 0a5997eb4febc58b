"""How much of an aggregate's error comes from clipping, and how much from rounding."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tbma._common.arrays import Floats, Integers
from tbma.aggregation._senders import Senders
from tbma.errors import PluginError

_COMPARED = 512  # coordinates, for a function other than the mean
MUCH_CLIPPING = 0.1  # of the step
_MUCH_ROUNDING = 0.75  # of the power; the defaults give 0.68 for equal, independent Gaussians


def _squares(first: Floats, second: Floats | float) -> float:
    with np.errstate(all="ignore"):
        return float(np.nansum((first - second) ** 2))


class ErrorParts:
    """Sums of squares over a tensor's coordinates, in `senders.unit`².

    Let t be the function of the clients' values, c that of the clipped values, q that of their
    levels, and y the result. Then `power` is Σt², and the errors are Σ(c − t)² for `clipping`,
    Σ(q − c)² for `rounding`, and Σ(y − t)² in `total`.
    """

    def __init__(self, senders: Senders) -> None:
        self.senders = senders
        self.coordinates = 0
        self.power = self.clipping = self.rounding = self.total = self._overlap = 0.0
        is_mean = senders.options.takes_weights  # which is cheap enough for all coordinates
        self._stride = 1 if is_mean else senders.updates.size // _COMPARED + 1
        self._exact = self._kept = np.empty(0)  # t and c of the chunk at hand

    def add_clipping(self, chunk: Any, clipped: Floats) -> None:
        """Begin a chunk with its values (K, R), before and after clipping."""
        self._exact = self._compared(self.senders.exact, chunk)
        self._kept = self._compared(self.senders.of_clipped, clipped)
        self.coordinates += len(self._exact)
        self.power += _squares(self._exact, 0)
        self.clipping += _squares(self._kept, self._exact)
        with np.errstate(all="ignore"):
            self._overlap += float(np.nansum(self._exact * self._kept))

    def add_rounding(self, levels: Integers) -> None:
        self.rounding += _squares(self._compared(self.senders.of_levels, levels), self._kept)

    def add_results(self, results: Floats) -> None:
        self.total += _squares(self._compared(np.asarray, results), self._exact)

    def _compared(self, function: Callable[[Any], Floats], chunk: Any) -> Floats:
        some = chunk[..., :: self._stride]
        try:
            with np.errstate(all="ignore"):
                return np.asarray(function(some) / self.senders.unit)
        except PluginError:  # a user's function may take nothing but the levels
            return np.full(some.shape[-1], np.nan)

    def clipping_loss(self) -> float:
        """Return |1 − Σct/Σt²|: the share by which clipping changed the step along t."""
        if not (self.senders.clipped_values and self.power):
            return 0.0
        return abs(1 - self._overlap / self.power)

    def harmful_clipping(self) -> float:
        """Return that loss if it is large, or if clipping causes most of the error. Else 0."""
        loss = self.clipping_loss()
        return loss if loss >= MUCH_CLIPPING or self.clipping > self.total / 2 else 0.0

    def harmful_rounding(self) -> float:
        """Return its error over the power if that is large, and is most of the error. Else 0."""
        if not self.power:
            return 0.0
        # Over n coordinates, the logarithm of this ratio has a standard error of 2/√n.
        chance = math.exp(3 * 2 / math.sqrt(self.coordinates))
        ratio = self.rounding / self.power
        return ratio if ratio > _MUCH_ROUNDING * chance and self.rounding > self.total / 2 else 0.0
