"""From a reading to a bin and its one-hot symbol, and back to a value."""

import math
from dataclasses import dataclass

from tbma.errors import InvalidInputError
from tbma.limits import MAX_BINS


@dataclass(frozen=True)
class Quantizer:
    """N equal bins on [low, high]. It uses no NumPy, so that a device stays light.

    A reading x falls in bin floor((x − low)/Δ), Δ = (high − low)/N, counted from 0 and clipped
    to the range. A bin stands for its centre.

    >>> quantizer = Quantizer(bins=4, low=-1.0, high=1.0)
    >>> quantizer.index(0.31), quantizer.symbol(0.31), quantizer.centre(2)
    (2, [0, 0, 1, 0], 0.25)
    """

    bins: int
    low: float
    high: float

    def __post_init__(self) -> None:
        if not 2 <= self.bins <= MAX_BINS:
            raise InvalidInputError(f"bins must be from 2 to {MAX_BINS}, not {self.bins}")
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
        """Return the bin of a reading. One outside the range takes the nearest bin."""
        if math.isnan(reading):
            raise InvalidInputError("NaN has no bin; report a silent round instead")
        return int(min(max((reading - self.low) / self.step, 0), self.bins - 1))

    def symbol(self, reading: float) -> list[int]:
        """Return the one-hot vector that a device sends for a reading."""
        symbol = [0] * self.bins
        symbol[self.index(reading)] = 1
        return symbol

    def clips(self, reading: float) -> bool:
        """Tell whether a reading lies outside the range."""
        return reading < self.low or reading > self.high

    def centre(self, index: int) -> float:
        """Return the value that a bin stands for."""
        return self.low + (index + 0.5) * self.step
