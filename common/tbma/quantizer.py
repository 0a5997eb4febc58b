"""From a reading to a bin and its one-hot symbol, and back to a value."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from tbma._arguments.scalars import real
from tbma.errors import InvalidInputError
from tbma.limits import MAX_BINS

__all__ = ["Quantizer"]


@dataclass(frozen=True)
class Quantizer:
    """N equal bins on [low, high]. It uses no NumPy, so that a device stays light.

    A reading x falls in bin floor((x − low)/Δ), Δ = (high − low)/N, counted from 0 and clipped
    to the range. A bin stands for its centre.

    >>> quantizer = Quantizer(bins=4, low=-1.0, high=1.0)
    >>> quantizer.index(0.31), quantizer.symbol(0.31), quantizer.centre(2)
    (2, [0, 0, 1, 0], 0.25)

    Attributes:
        bins: N, from 2 to 65,536.
        low: The lower edge of the first bin.
        high: The upper edge of the last bin.

    Raises:
        InvalidInputError: If `bins` is beyond its limits, or the range is empty or infinite.
    """

    bins: int
    low: float
    high: float

    def __post_init__(self) -> None:
        # Plain numbers, since a float32 or an int8 would bring its own arithmetic.
        bins = real("bins", self.bins)
        if not (2 <= bins <= MAX_BINS and bins.is_integer()):
            raise InvalidInputError(f"bins must be from 2 to {MAX_BINS}, not {self.bins}")
        object.__setattr__(self, "bins", int(bins))
        for name in ("low", "high"):
            object.__setattr__(self, name, real(name, getattr(self, name)))
        if not self.low < self.high:
            raise InvalidInputError(f"low ({self.low:g}) must be below high ({self.high:g})")
        if not math.isfinite(self.step):
            raise InvalidInputError(f"the range {self.low:g} to {self.high:g} is not finite")
        if self.step < 2 * math.ulp(max(abs(self.low), abs(self.high))):
            raise InvalidInputError(
                f"the range {self.low!r} to {self.high!r} is too narrow for {self.bins} bins"
            )

    @property
    def step(self) -> float:
        """The width Δ of a bin."""
        return (self.high - self.low) / self.bins

    def index(self, reading: float) -> int:
        """Return the bin of a reading. One outside the range takes the nearest bin.

        `tbma.histograms.quantize` does this for arrays.

        Args:
            reading: One number. NaN raises `InvalidInputError`.
        """
        reading = real("a reading", reading)
        if math.isnan(reading):
            raise InvalidInputError("NaN has no bin; report a silent round instead")
        return int(min(max((reading - self.low) / self.step, 0), self.bins - 1))

    def symbol(self, reading: float) -> list[int]:
        """Return the one-hot vector that a device sends for a reading.

        Args:
            reading: As for `index`.
        """
        symbol = [0] * self.bins
        symbol[self.index(reading)] = 1
        return symbol

    def clips(self, reading: Any) -> Any:
        """Tell whether a reading lies outside the range; or for each of several.

        Args:
            reading: A number, or a list or array, for which the result is one too.
        """
        if type(reading) is not float:  # a gateway asks this of every reading
            if _is_several(reading):
                return _each(self.clips, reading)
            reading = real("a reading", reading)
        return reading < self.low or reading > self.high

    def centre(self, index: Any) -> Any:
        """Return the value that a bin stands for; or for each of several.

        Args:
            index: A bin from 0 to N − 1, or a list or array of them.
        """
        if _is_several(index):
            return _each(self.centre, index)
        position = real("an index", index)
        if not -0.5 <= position <= self.bins - 0.5:
            raise InvalidInputError(
                f"the index {index} is no bin: they count from 0 to {self.bins - 1}"
            )
        return self.low + (position + 0.5) * self.step


def _is_several(given: Any) -> bool:
    return isinstance(given, list | tuple | range) or bool(getattr(given, "ndim", 0))


def _each(method: Callable[[Any], Any], given: Any) -> Any:
    """Apply `method` to the items of a list or an array."""
    if isinstance(given, list | tuple | range):
        return [method(item) for item in given]
    # Whoever passes an array has loaded NumPy.
    return sys.modules["numpy"].array(_each(method, given.tolist()))
