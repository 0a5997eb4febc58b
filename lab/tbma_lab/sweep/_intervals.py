"""The mean of non-negative scores, with a 95% interval that allows for what has not been seen.

A normal interval fails where rare large scores carry the mean: until one turns up, the sample looks
precise. So the upper end is computed as if one more trial had scored the most that a trial can, and
the lower end as if one more had scored 0. Each end is a quantile of the beta distribution that has
the mean and variance of those n + 1 scores' average under flat Dirichlet weights. For scores of 0
and 1 this is exactly the Clopper-Pearson interval; for many light-tailed ones, the normal interval.
`_allowances` says how much the one more trial scores.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from tbma._common.arrays import Floats
from tbma_lab.sweep._allowances import TAIL_SIZE, PowerLawTail, RareTruth, Sample, Unseen, unbounded

SMALLEST = 1e-300
"""No interval ends below this, where floats run out of digits."""
_TAIL = 0.025
_NORMAL_REACH = -float(ndtri(_TAIL))  # 1.96 standard errors


class Scores(NamedTuple):
    """Arrays (rounds, networks). A metric is the sum of `values` over the sum of `counts`."""

    values: Floats
    counts: Floats
    """1 for a trial, and 0 where it is undefined. Conditioned trials can lie in between."""
    powers: Floats | None = None
    """If the metric is normalised: the squares of the truth."""


def squared_errors(results: Floats, truth: Floats) -> Scores:
    """Score results against the truth, leaving out what is undefined or overflows."""
    with np.errstate(over="ignore"):
        squares = (results - truth) ** 2
    defined = squares < 1 / SMALLEST
    return Scores(np.where(defined, squares, 0.0), defined.astype(np.float64))


class Estimate(NamedTuple):
    value: float
    low: float
    high: float

    def within(self, precision: float) -> bool:
        """Tell whether both ends lie within this share of the value."""
        return max(self.value - self.low, self.high - self.value) <= precision * self.value

    def over(self, divisor: "Estimate") -> "Estimate":
        """Divide by another estimate. Their relative errors add in quadrature."""
        below = self.value * (1 - divisor.value / divisor.high)
        above = self.value * (divisor.value / divisor.low - 1) if divisor.low else math.inf
        low = max(0.0, self.value - math.hypot(self.value - self.low, below))
        high = self.value + math.hypot(self.high - self.value, above)
        return Estimate(self.value / divisor.value, low / divisor.value, high / divisor.value)


class Tally:
    """Running sums over independent runs, whose rounds may depend on each other.

    >>> from tbma_lab.sweep._allowances import bounded
    >>> tally = Tally(bounded(1.0))
    >>> tally.add(Scores(np.zeros((1, 30)), np.ones((1, 30))))
    >>> tally.end_runs()
    >>> round(tally.estimate().high, 3)
    0.116
    """

    def __init__(self, unseen: Unseen) -> None:
        self._unseen = unseen
        self.trials = self.runs = 0
        # Sums of scores are in units of the largest, because a score of 1e-200 has no square.
        self._largest = 0.0
        self._total = self._count = self._squares = 0.0
        self._run_squares = self._run_products = self._run_count_squares = 0.0
        self._open_totals = self._open_counts = np.zeros(1)
        self._tail = np.zeros(TAIL_SIZE)
        self._keeps_tail = PowerLawTail() in unseen.allowances
        self._powers: Tally | None = None

    def add(self, scores: Scores) -> None:
        """Take the next rounds of the runs under way."""
        largest = float(scores.values.max())
        if largest > self._largest:
            self._rescale(largest)
        values = scores.values / (self._largest or 1.0)
        self.trials += values.size
        self._squares += float(np.square(values).sum())
        self._open_totals = self._open_totals + values.sum(axis=0)
        self._open_counts = self._open_counts + scores.counts.sum(axis=0)
        if self._keeps_tail and largest > self._tail[0]:
            candidates = np.append(self._tail, scores.values[scores.values > self._tail[0]])
            self._tail = np.sort(candidates)[-len(self._tail) :]
        if scores.powers is not None:
            self._powers = self._powers or Tally(
                unbounded(RareTruth(self._unseen.truth_square), PowerLawTail())
            )
            self._powers.add(Scores(scores.powers, scores.counts))

    def end_runs(self) -> None:
        """Close the runs under way. Only closed runs count."""
        totals, counts = self._open_totals, self._open_counts
        self._open_totals = self._open_counts = np.zeros(1)
        self.runs += len(totals)
        self._total += float(totals.sum())
        self._count += float(counts.sum())
        self._run_squares += float((totals * totals).sum())
        self._run_products += float((totals * counts).sum())
        self._run_count_squares += float((counts * counts).sum())
        if self._powers:
            self._powers.end_runs()

    @property
    def undefined(self) -> float:
        """The share of trials that were left out."""
        return round(max(0.0, 1 - self._count / self.trials), 12)

    def estimate(self) -> Estimate | None:
        """Return the mean and its interval, or None if no trial was defined."""
        if self._count < 1:
            return None
        estimate = self._mean()
        if self._unseen.energy_error:
            reach = _NORMAL_REACH * self._unseen.energy_error
            estimate = estimate.over(Estimate(1.0, max(1 - reach, 0.0), 1 + reach))
            if self._unseen.is_bounded:
                estimate = estimate._replace(high=min(estimate.high, self._top()))
        if self._powers:
            power = self._powers.estimate()
            return estimate.over(power) if power and power.value else None
        return estimate

    def _rescale(self, largest: float) -> None:
        shrink = self._largest / largest
        self._largest = largest
        self._total *= shrink
        self._run_products *= shrink
        self._open_totals = self._open_totals * shrink
        self._squares *= shrink**2
        self._run_squares *= shrink**2

    def _mean(self) -> Estimate:
        mean = self._total / self._count
        scatter = self._scatter(mean)
        low = self._largest * _end(self._count, mean, scatter, extra=0)
        high = top = self._top()
        if top < math.inf:
            shrink = self._largest / top
            high = top * _end(self._count, mean * shrink, scatter * shrink**2, extra=1)
        value = mean * self._largest
        return Estimate(value, min(low, value), max(high, value, SMALLEST))

    def _top(self) -> float:
        """Return the score of the one more trial, or infinity if none can be named."""
        carriers = self._total**2 / self._squares if self._squares else 0.0
        sample = Sample(self.trials, self._largest, carriers, self._tail)
        return max(self._unseen.worst(sample), SMALLEST)

    def _scatter(self, mean: float) -> float:
        """Return Σ(score − mean)² for as many independent trials that are as uncertain."""
        scatter = self._run_squares - mean * (
            2 * self._run_products - mean * self._run_count_squares
        )
        if self.runs < self.trials:  # known from a few runs only: Student's correction
            freedom = self.runs - 1
            scatter *= self.runs / freedom * float(stdtrit(freedom, _TAIL) / ndtri(_TAIL)) ** 2
        return max(scatter, 0.0)


def _end(count: float, mean: float, scatter: float, extra: int) -> float:
    """Return an end of the interval for scores in [0, 1]: the lower with an `extra` 0."""
    share = 1 - _TAIL if extra else _TAIL
    centre = (count * mean + extra) / (count + 1)
    variance = (scatter + (extra - mean) ** 2 * count / (count + 1)) / (count + 1) / (count + 2)
    if variance == 0:
        return centre
    size = centre * (1 - centre) / variance - 1
    if size <= 0:
        return float(extra)
    if size * min(centre, 1 - centre) > 1e7:  # normal by now, and the beta quantile gets slow
        return centre + float(ndtri(share)) * math.sqrt(variance)
    return float(betaincinv(size * centre, size * (1 - centre), share))
