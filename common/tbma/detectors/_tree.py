"""Exact inference on a table of scores per bin and count, given that the counts add up to K.

Bins are joined in pairs, the pairs in pairs, and so on. A node holds a score for each total of its
bins. Joining with max and + gives the best score of any histogram; with log-sum-exp and +, the
posterior's normaliser. Walking back down splits each total between the two halves: in the best way
for the likeliest histogram, or at random for an exact sample.

In full that costs N·K². With many devices, only a band of each node's totals is kept, and the
result itself shows whether the bands were wide enough.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tbma._common.arrays import Floats, Integers

_MOST_WITHOUT_BANDS = 16  # devices
_SMALL_DEVICES, _SMALL_BINS = 200, 16
_NEGLIGIBLE = 30.0  # a total that is e^30 times less likely than the answer may be dropped

_Choose = Callable[[Floats, Integers], Integers]
"""From the scores (P, W) of the splits of P cases, and each walker's case (S,), to its split."""


class _Level(NamedTuple):
    """Column c is node c // R of round c % R. Its parent's halves are c and c + columns/2."""

    scores: Floats
    """(W, columns), for the totals from `starts` on."""
    starts: Integers


class Tree:
    """The pass over a table (K + 1, N, R), which it overwrites.

    With `summing` it joins by log-sum-exp, for the posterior; otherwise by max.
    """

    def __init__(self, table: Floats, summing: bool) -> None:
        self._devices, self._bins, self._rounds = len(table) - 1, *table.shape[1:]
        self._plus = np.logaddexp if summing else np.maximum
        banded = self._devices > _MOST_WITHOUT_BANDS and (summing or not _small_and_untied(table))
        table -= table.max(axis=0)
        if banded:
            _balance(table, summing)
        self._table = table
        # No score is above 0 now, so a node below the total found so far cannot be on a better
        # path, and one far below it adds nothing to the sum.
        margin = _NEGLIGIBLE if summing else 0.0
        depth = np.full(self._rounds, 1.3 * margin + 0.05 if banded else np.inf)
        needed = margin - self._climb(depth)
        while needed.max() > 0 and (needed > depth).any():
            wider = np.where(np.isfinite(needed), needed * 1.001, 4 * depth)
            depth = np.where(needed > depth, wider, depth)
            needed = margin - self._climb(depth)

    def _climb(self, depth: Floats) -> Floats:
        """Build the levels from the scores within `depth` (R,) of 0. Return the root's at K."""
        rounds = self._rounds
        scores = self._table.reshape(len(self._table), -1)
        level = _Level(scores, np.zeros(scores.shape[1], dtype=np.int64))
        self._levels: list[_Level] = []
        while len(level.starts) > rounds:
            nodes = len(level.starts) // rounds
            if np.isfinite(depth[0]):
                level = _band(level, -np.tile(depth, nodes))
            if nodes % 2:
                empty = np.full((len(level.scores), rounds), -np.inf)
                empty[0] = 0
                starts = np.append(level.starts, np.zeros(rounds, dtype=np.int64))
                level = _Level(np.hstack([level.scores, empty]), starts)
            self._levels.append(level)
            level = self._join(level)
        self._total = _at(level.scores, self._devices - level.starts, np.arange(rounds))
        return self._total

    def _join(self, level: _Level) -> _Level:
        """Return the parents: a total's score joins all ways to split it between the halves."""
        width, half = len(level.scores), len(level.starts) // 2
        first, second = level.scores[:, :half], level.scores[:, half:]
        joined = np.full((min(2 * width - 1, self._devices + 1), half), -np.inf)
        possible = second > -np.inf
        for count, how_many in enumerate(possible.sum(axis=1).tolist()):
            target = joined[count : count + width]
            if 4 * how_many > half:
                self._plus(target, first[: len(target)] + second[count], out=target)
            elif how_many:  # the few nodes whose band is this wide
                wide = possible[count].nonzero()[0]
                terms = first[: len(target), wide] + second[count, wide]
                target[:, wide] = self._plus(target[:, wide], terms)
        return _Level(joined, level.starts[:half] + level.starts[half:])

    def probability(self, histograms: Integers) -> Floats:
        """Return the posterior probability (R,) of histograms (R, N). It needs `summing`."""
        scores = np.take_along_axis(self._table, histograms.T[None], axis=0)[0].sum(axis=0)
        return np.asarray(np.exp(np.minimum(scores - self._total, 0)))

    def likeliest(self) -> Integers:
        """Return the best histograms (R, N). It needs a tree without `summing`."""
        return self._descend(1, lambda scores, cases: scores.argmax(axis=1)[cases])[:, 0]

    def sample(self, generator: np.random.Generator, count: int) -> Integers:
        """Return independent histograms (R, count, N) from the posterior. It needs `summing`."""

        def draw(scores: Floats, cases: Integers) -> Integers:
            sums = np.exp(scores - scores.max(axis=1, keepdims=True)).cumsum(axis=1)
            # With each row's number added to its distribution function, one search serves all.
            steps = sums / sums[:, -1:] + np.arange(len(sums))[:, None]
            marks = cases + generator.random(len(cases)) * (1 - 2.0**-30)
            return np.asarray(steps.ravel().searchsorted(marks, "right") - cases * scores.shape[1])

        return self._descend(count, draw)

    def _descend(self, copies: int, choose: _Choose) -> Integers:
        """Walk down `copies` times in each round, into those nodes only that hold a device."""
        walkers = np.arange(self._rounds * copies)
        columns, totals = walkers // copies, np.full(len(walkers), self._devices)
        for level in reversed(self._levels):
            half = len(level.starts) // 2
            seconds = _split(level, columns, totals, choose)
            totals = np.concatenate([totals - seconds, seconds])
            occupied = totals.nonzero()[0]
            totals = totals[occupied]
            columns = np.concatenate([columns, columns + half])[occupied]
            walkers = np.concatenate([walkers, walkers])[occupied]
        histograms = np.zeros((self._rounds * copies, self._bins), dtype=np.int64)
        histograms[walkers, columns // self._rounds] = totals
        return histograms.reshape(self._rounds, copies, self._bins)


def _split(level: _Level, columns: Integers, totals: Integers, choose: _Choose) -> Integers:
    """Return how many of each walker's devices go to the second half of its node.

    Walkers at the same node with the same total are one case, whose splits are scored once.
    """
    scores, starts = level
    width, half = len(scores), len(starts) // 2
    keys = columns * (2 * width) + totals - (starts[:half] + starts[half:])[columns]
    case_of_key = np.zeros(half * 2 * width, dtype=np.int64)
    case_of_key[keys] = 1
    distinct = case_of_key.nonzero()[0]
    case_of_key[distinct] = np.arange(len(distinct))
    node, offset = np.divmod(distinct[:, None], 2 * width)
    splits = np.arange(min(width, offset.max() + 1))
    split_scores = scores[splits, node + half] + _at(scores, offset - splits, node)
    return choose(split_scores, case_of_key[keys]) + starts[half:][columns]


def _small_and_untied(table: Floats) -> bool:
    """Tell whether the full pass is quicker than balancing, and finds the same histograms.

    Between bins that score alike, rounding decides, and the two ways round differently.
    """
    if len(table) - 1 > _SMALL_DEVICES or table.shape[1] > _SMALL_BINS:
        return False
    ordered = np.sort(table[1] - table[0], axis=0)
    return bool((ordered[1:] > ordered[:-1]).all())


def _at(scores: Floats, offsets: Integers, columns: Integers) -> Floats:
    """Return `scores[offsets, columns]`, and −∞ outside the band."""
    inside = (offsets >= 0) & (offsets < len(scores))
    return np.where(inside, scores[offsets * inside, columns], -np.inf)


def _band(level: _Level, floors: Floats) -> _Level:
    """Drop the scores below each column's floor, and move the rest to the top."""
    kept = level.scores >= floors
    first = kept.argmax(axis=0)
    widths = np.where(kept.any(axis=0), len(kept) - kept[::-1].argmax(axis=0) - first, 1)
    scores = _at(level.scores, first + np.arange(widths.max())[:, None], np.arange(len(first)))
    scores[scores < floors] = -np.inf
    return _Level(scores, level.starts + first)


def _balance(table: Floats, summing: bool) -> None:
    """Charge a price per device at which the bins, each on its own, would take about K in all.

    No price changes how histograms of K devices compare, but this one makes the bands narrow.
    Afterwards each bin's best score, or for `summing` the log of its scores' sum, is 0.
    """
    counts = np.arange(float(len(table)))
    rows = np.ascontiguousarray(table.T)
    rows -= _price_for_modes(rows, counts)[:, None, None] * counts
    rows -= rows.max(axis=2, keepdims=True)
    if summing:
        for _ in range(4):
            rows -= _step_for_means(rows, counts)[:, None, None] * counts
            rows -= rows.max(axis=2, keepdims=True)
        rows -= np.log(np.exp(np.maximum(rows, -100)).sum(axis=2, keepdims=True))
    table[...] = rows.T


def _price_for_modes(rows: Floats, counts: Floats) -> Floats:
    """Return the price (R,) at which the best counts of scores (R, N, K + 1) add up to about K."""
    high = np.full(len(rows), 50.0)  # prices span many decades, so this bisects their asinh
    low, devices = -high, len(counts) - 1
    for _ in range(40):
        middle = (low + high) / 2
        price: Floats = np.sinh(middle)
        taken = (rows - price[:, None, None] * counts).argmax(axis=2).sum(axis=1)
        low = np.where(taken >= devices, middle, low)
        high = np.where(taken <= devices, middle, high)
        if (high - low).max() < 1e-9:
            break
    return price


def _step_for_means(rows: Floats, counts: Floats) -> Floats:
    """Return Newton's step (R,) towards the price at which the mean counts add up to K."""
    chances = np.exp(np.maximum(rows, -100))
    chances /= chances.sum(axis=2, keepdims=True)
    means = (chances * counts).sum(axis=2)
    variance = ((chances * counts**2).sum(axis=2) - means**2).sum(axis=1)
    step: Floats = (means.sum(axis=1) - counts[-1]) / (abs(variance) + 1)
    return step.clip(-2, 2)
