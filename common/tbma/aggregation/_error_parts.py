"""How much of an aggregate's error comes from clipping, and how much from rounding."""

import contextlib
import math
from typing import Any

import numpy as np

from tbma._common.arrays import Floats, Integers
from tbma.aggregation._senders import Senders
from tbma.errors import PluginError

_COMPARED = 512  # coordinates, for a function other than the mean
MUCH_CLIPPING = 0.1  # of the step
_MUCH_ROUNDING = 0.75  # of the power; the defaults give 0.68 for equal, independent Gaussians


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

    def add(self, block: Any, clipped: Floats, levels: Integers | None, results: Floats) -> None:
        """Take values (K, R), what the senders made of them, and the results (R,)."""
        senders = self.senders
        stride = 1 if senders.options.takes_weights else senders.updates.size // _COMPARED + 1
        # A user's function may take nothing but the levels.
        with np.errstate(all="ignore"), contextlib.suppress(PluginError):
            exact = senders.exact(block[:, ::stride]) / senders.unit
            kept = senders.of_clipped(clipped[:, ::stride]) / senders.unit
            if levels is not None:
                rounded = senders.of_levels(levels[:, ::stride]) / senders.unit
                self.rounding += float(np.nansum((rounded - kept) ** 2))
            self.coordinates += len(exact)
            self.power += float(np.nansum(exact**2))
            self.clipping += float(np.nansum((kept - exact) ** 2))
            self.total += float(np.nansum((results[::stride] / senders.unit - exact) ** 2))
            self._overlap += float(np.nansum(exact * kept))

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
