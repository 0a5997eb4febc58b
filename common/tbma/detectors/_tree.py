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
"""From the scores (P, W) of P ways to have a total, and the way (S,) of each walker, to splits."""


class _Level(NamedTuple):
    """Column c is node c // R of round c % R. Its parent's halves are c and c + columns/2."""

    scores: Floats
    """(W, columns), for the totals from `starts` on."""
    starts: Integers


class Tree:
    """The pass over a table (K + 1, N, R), which it takes over."""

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
        while (needed := margin - self._climb(depth)).max() > 0 and (needed > depth).any():
            wider = np.where(np.isfinite(needed), needed * 1.001, 4 * depth)
            depth = np.where(needed > depth, wider, depth)

    def _climb(self, depth: Floats) -> Floats:
        """Build the levels from the scores within `depth` (R,) of 0. Return the root's at K."""
        rounds = self._rounds
        scores = self._table.reshape(len(self._table), -1)
        level = _Level(scores, np.zeros(scores.shape[1], dtype=np.int64))
        self._levels: list[_Level] = []
        while (nodes := len(level.starts) // rounds) > 1:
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
        width, half = len(level.scores), len(level.starts) // 2
        first, second = level.scores[:, :half], level.scores[:, half:]
        joined = np.full((min(2 * width - 1, self._devices + 1), half), -np.inf)
        possible = second > -np.inf
        for count, how_many in enumerate(possible.sum(axis=1).tolist()):
            target = joined[count : count + width]
            if 4 * how_many > half:
                self._plus(target, first[: len(target)] + second[count], out=target)
            elif how_many:  # the few nodes whose band is this wide
                some = possible[count].nonzero()[0]
                terms = first[: len(target), some] + second[count, some]
                target[:, some] = self._plus(target[:, some], terms)
        return _Level(joined, level.starts[:half] + level.starts[half:])

    def probability(self, histograms: Integers) -> Floats:
        """Return the posterior probability (R,) of histograms (R, N). It needs `summing`."""
        scores = np.take_along_axis(self._table, histograms.T[None], axis=0)[0].sum(axis=0)
        return np.asarray(np.exp(np.minimum(scores - self._total, 0)))

    def likeliest(self) -> Integers:
        """Return the best histograms (R, N). It needs a tree without `summing`."""

        def best(scores: Floats, ways: Integers) -> Integers:
            return np.asarray(scores.argmax(axis=1)[ways])

        return np.asarray(self._descend(1, best)[:, 0])

    def sample(self, generator: np.random.Generator, count: int) -> Integers:
        """Return independent histograms (R, count, N) from the posterior. It needs `summing`."""

        def draw(scores: Floats, ways: Integers) -> Integers:
            sums = np.exp(scores - scores.max(axis=1, keepdims=True)).cumsum(axis=1)
            # With each row's number added to its distribution function, one search serves all.
            steps = sums / sums[:, -1:] + np.arange(len(sums))[:, None]
            marks = ways + generator.random(len(ways)) * (1 - 2.0**-30)
            return np.asarray(steps.ravel().searchsorted(marks, "right") - ways * scores.shape[1])

        return self._descend(count, draw)

    def _descend(self, copies: int, choose: _Choose) -> Integers:
        """Walk down `copies` times in each round, into those nodes only that hold a device."""
        owners = np.arange(self._rounds * copies)
        columns, totals = owners // copies, np.full(len(owners), self._devices)
        for scores, starts in reversed(self._levels):
            width, half = len(scores), len(starts) // 2
            keys = columns * (2 * width) + totals - (starts[:half] + starts[half:])[columns]
            ways = np.zeros(half * 2 * width, dtype=np.int64)
            ways[keys] = 1
            distinct = ways.nonzero()[0]
            ways[distinct] = np.arange(len(distinct))
            node, offset = np.divmod(distinct[:, None], 2 * width)
            splits = np.arange(min(width, offset.max() + 1))
            chosen = choose(
                scores[splits, node + half] + _at(scores, offset - splits, node), ways[keys]
            )
            seconds = chosen + starts[half:][columns]
            totals = np.concatenate([totals - seconds, seconds])
            occupied = totals.nonzero()[0]
            totals = totals[occupied]
            columns = np.concatenate([columns, columns + half])[occupied]
            owners = np.concatenate([owners, owners])[occupied]
        histograms = np.zeros((self._rounds * copies, self._bins), dtype=np.int64)
        histograms[owners, columns // self._rounds] = totals
        return histograms.reshape(self._rounds, copies, self._bins)


def _small_and_untied(table: Floats) -> bool:
    """Tell whether the full pass is quicker than balancing, and finds the same histograms.

    Between bins that score alike, rounding decides, and the two ways round differently.
    """
    if len(table) - 1 > _SMALL_DEVICES or table.shape[1] > _SMALL_BINS:
        return False
    ordered = np.sort(table[1] - table[0], axis=0)
    return bool((ordered[1:] > ordered[:-1]).all())


def _at(scores: Floats, offsets: Integers, columns: Integers) -> Floats:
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
    devices, counts = len(table) - 1, np.arange(float(len(table)))
    rows = np.ascontiguousarray(table.T)
    high = np.full(len(rows), 50.0)  # prices span many decades, so this bisects their asinh
    low = -high
    for _ in range(40):
        price = np.sinh(middle := (low + high) / 2)
        taken = (rows - price[:, None, None] * counts).argmax(axis=2).sum(axis=1)
        low, high = (
            np.where(taken >= devices, middle, low),
            np.where(taken <= devices, middle, high),
        )
        if (high - low).max() < 1e-9:
            break
    rows -= price[:, None, None] * counts
    rows -= rows.max(axis=2, keepdims=True)
    for _ in range(4 if summing else 0):  # Newton's steps, from the modes' sum to the means'
        chances = np.exp(np.maximum(rows, -100))
        chances /= chances.sum(axis=2, keepdims=True)
        means = (chances * counts).sum(axis=2)
        variance = ((chances * counts**2).sum(axis=2) - means**2).sum(axis=1)
        step = (means.sum(axis=1) - devices) / (abs(variance) + 1)
        rows -= step.clip(-2, 2)[:, None, None] * counts
        rows -= rows.max(axis=2, keepdims=True)
    if summing:
        rows -= np.log(np.exp(np.maximum(rows, -100)).sum(axis=2, keepdims=True))
    table[...] = rows.T
