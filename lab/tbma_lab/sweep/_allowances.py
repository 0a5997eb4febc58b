"""What the upper end of an interval allows for, beyond the scores that were drawn.

The upper end is computed as if one more trial had gone badly wrong. Each class here is one reason
why that could happen, and `score` says what that trial would then score. The largest score counts,
and an infinite one leaves the interval without an upper end.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from tbma._common.arrays import Floats


class Sample(NamedTuple):
    """What the allowances may know of the scores so far."""

    trials: int
    largest: float
    carriers: float
    """(Σs)²/Σs², the number of trials that carry the sum."""
    tail: Floats
    """The `TAIL_SIZE` largest scores, ascending. They are kept only for a `PowerLawTail`."""


class Allowance(Protocol):
    def score(self, sample: Sample) -> float: ...


@dataclass(frozen=True)
class _Known:
    """A score that is known before the trials."""

    value: float

    def score(self, sample: Sample) -> float:
        return self.value


class Ceiling(_Known):
    """No trial can score more, as with an error rate, so no other allowance is needed."""


class WrongBin(_Known):
    """At a high SNR no trial may show a detection error, and yet those errors carry the MSE."""


class ClippedReading(_Known):
    """A reading far beyond the quantizer's range may be too rare for the trials to hold one."""


class RareTruth(_Known):
    """A normalised error divides by the truth's mean square, which rare readings may carry."""


class NoisierRound(_Known):
    """No formula foresees the rare errors of a general scheme, but more noise brings them out."""


@dataclass(frozen=True)
class DeepFade(_Known):
    """A fade too deep to be drawn counts with the chance that these trials would hold one."""

    chance: float

    def score(self, sample: Sample) -> float:
        return self.value * min(1.0, self.chance * sample.trials)


@dataclass(frozen=True)
class NoMean:
    """If a fade that is n times rarer does n times the harm, the true mean is infinite."""

    def score(self, sample: Sample) -> float:
        return math.inf


@dataclass(frozen=True)
class TwiceTheLargest:
    """The largest score so far is rarely the largest that there is."""

    def score(self, sample: Sample) -> float:
        return 2 * sample.largest


@dataclass(frozen=True)
class TooFewTrials:
    """A sample that has missed a product's tail looks safe, so it cannot judge for itself."""

    needed: float

    def score(self, sample: Sample) -> float:
        return math.inf if sample.trials < self.needed else 0.0


@dataclass(frozen=True)
class TooFewCarriers:
    """While a few trials make up a heavy-tailed sum, the next such trial could change it all."""

    NEEDED = 50

    def score(self, sample: Sample) -> float:
        return math.inf if sample.carriers <= self.NEEDED else 0.0


@dataclass(frozen=True)
class PowerLawTail:
    """A user's code can shape any tail, so we fit P(score > s) ∝ s^(−1/γ) to the largest scores.

    Beyond any level, such a tail averages 1/(1 − γ) times that level. From γ = 1 it has no mean.
    """

    SIZES = (25, 100)  # the tail counts as heavy only if it looks so for both numbers of scores
    REACH = 2.5  # standard errors of γ: one sample in 160 falls further short

    def score(self, sample: Sample) -> float:
        index = self._index(sample)
        return math.inf if index >= 1 else sample.largest * (1 / (1 - index))

    def _index(self, sample: Sample) -> float:
        """Return an upper limit of γ.

        Hill's estimate is the mean of ln(score/level) over the k scores above a level, ± γ/√k.
        """
        logarithms = np.log(sample.tail[sample.tail > 0])
        limits = []
        for most in self.SIZES:
            size = min(most, sample.trials // 10, len(logarithms) - 1)
            if size > 0:
                index = logarithms[-size:].mean() - logarithms[-size - 1]
                limits.append(float(index) * (1 + self.REACH / math.sqrt(size)))
        return min(limits, default=0.0)


TAIL_SIZE = max(PowerLawTail.SIZES) + 1


class Unseen(NamedTuple):
    """All that one row's interval allows for. Make it with `bounded` or `unbounded`."""

    allowances: tuple[Allowance, ...]
    energy_error: float = 0.0
    """The relative standard error of the energy by which the noise was set. It widens both ends."""
    truth_square: float = 0.0
    """If the metric is normalised: the square of a rare truth, which its divisor allows for."""

    @property
    def is_bounded(self) -> bool:
        return isinstance(self.allowances[0], Ceiling)

    def adding(self, *more: Allowance) -> "Unseen":
        return self if self.is_bounded else self._replace(allowances=(*self.allowances, *more))

    def worst(self, sample: Sample) -> float:
        """Return the score of the one more trial."""
        return max(sample.largest, *(allowance.score(sample) for allowance in self.allowances))


def bounded(ceiling: float) -> Unseen:
    return Unseen((Ceiling(ceiling),))


def unbounded(*allowances: Allowance) -> Unseen:
    return Unseen((TwiceTheLargest(), *allowances))
