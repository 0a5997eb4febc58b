"""The range of a tensor's values on the air, and what clipping to it takes."""

import contextlib
import sys

import numpy as np

from tbma._common.arrays import Floats
from tbma.aggregation._options import Options
from tbma.errors import PluginError

_LIMIT_IN_RMS = 3.0
_SAMPLED = 512  # coordinates on which a function other than the mean is compared


def usual_limit(rms: Floats, scales: Floats) -> float:
    """Return 3 times the weighted median of the clients' RMS, times the largest scale.

    The median keeps liars from setting the range while they hold less than half of the weight.
    """
    lower = float(np.quantile(rms, 0.5, weights=scales, method="inverted_cdf"))
    upper = -float(np.quantile(-rms, 0.5, weights=scales, method="inverted_cdf"))
    median = (lower + upper) / 2
    return min(_LIMIT_IN_RMS * median * float(scales.max()), sys.float_info.max)


class Clipping:
    """Weights and clips the senders' values block by block, and keeps count of the damage."""

    def __init__(self, options: Options, rms: Floats, scales: Floats, size: int) -> None:
        self.limit = options.limit or usual_limit(rms, scales)
        self.count = 0
        """How many values lay beyond ±`limit`."""
        self._options = options
        self._scales = scales
        self._stride = size // _SAMPLED + 1
        self._unit = rms.max()  # in which squares neither overflow nor vanish
        self._kept = self._whole = 0.0
        with np.errstate(over="ignore"):
            self._own_limits = np.maximum(self.limit / scales, np.nextafter(0, 1))[:, None]

    def clip(self, values: Floats) -> Floats:
        """Return the values (K, R) weighted, in units of the limit, and clipped to ±1."""
        with np.errstate(all="ignore"), contextlib.suppress(PluginError):
            weighted = values / self._own_limits
            clipped = weighted.clip(-1, 1)
            self.count += int(np.count_nonzero(clipped != weighted))
            self._compare(values, clipped)  # an own function need take nothing but the levels
        return clipped

    def _compare(self, values: Floats, clipped: Floats) -> None:
        if self._options.takes_weights:
            truth = np.einsum("k,kr->r", self._scales / len(values), values)
            kept = clipped.mean(axis=0) * self.limit
        else:
            truth = self._options.truth(values[:, :: self._stride])
            kept = self._options.truth(clipped[:, :: self._stride] * self.limit)
        truth /= self._unit
        self._kept += float(np.nansum(truth * kept / self._unit))
        self._whole += float(np.nansum(truth**2))

    @property
    def loss(self) -> float:
        """|1 − ⟨c, t⟩/⟨t, t⟩|, for the aggregates t of the values and c of the clipped ones."""
        return abs(1 - self._kept / self._whole) if self.count and self._whole else 0.0
