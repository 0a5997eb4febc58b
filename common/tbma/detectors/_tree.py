"""Exact inference on a table of scores per bin and count, given that the counts add up to K.

The table holds s_n(k), the score of k devices in bin n, and a histogram scores Σ_n s_n(k_n). Bins
are joined in pairs, the pairs in pairs, and so on. A node whose halves are A and B has the scores

    S(t) = ⊕_j [A(t − j) + B(j)]    for each total t of its bins.

If ⊕ is max, the root's S(K) is the best score of any histogram. If it is log-sum-exp, S(K) is the
log of the posterior's normaliser. Walking back down splits each total t into t − j and j: by the
largest term for the likeliest histogram, or in proportion to exp(term) for an exact sample.

In full that costs N·K². With many devices, each node keeps only its band: the totals that score
within some depth of 0. No score is above 0, so a node below the root's S(K) cannot be part of a
better histogram, and one far below it adds nothing to the sum. So S(K) itself shows whether the
bands were deep enough, and the pass is repeated where they were not.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tbma._common.arrays import Floats, Integers

_NEGLIGIBLE = 30.0  # a total that is e^30 times less likely than the answer may be dropped
_LEAST_EXPONENT = -100  # exp of less adds nothing to a sum near 1, and is slow where it underflows

# These were chosen for speed. Any others give the same posterior.
_MOST_WITHOUT_BANDS = 16  # devices
_SMALL_DEVICES, _SMALL_BINS = 200, 16  # a table within both is quicker without bands
_FIRST_DEPTH_FOR_MAX = 0.05
_FIRST_DEPTH_FOR_SUM = 1.3 * _NEGLIGIBLE + _FIRST_DEPTH_FOR_MAX
_BISECTIONS, _NEWTON_STEPS = 40, 4  # towards the price that makes the bands narrow

_Choose = Callable[[Floats, Integers], Integers]
"""From the terms (P, W) of P cases for each j, and each walker's case (S,), to its j (S,)."""


class _Level(NamedTuple):
    """The nodes of one height, in all R rounds. Column c is node c // R of round c % R.

    Columns c and c + `half` are the halves A and B of column c in the level above.
    """

    scores: Floats
    """(W, columns). Row i is the score of the total `starts` + i."""
    starts: Integers
    """(columns,): the least total in each node's band."""

    @property
    def half(self) -> int:
        return len(self.starts) // 2


class Tree:
    """The pass over a table (K + 1, N, R), which it overwrites.

    With `summing`, ⊕ is log-sum-exp, for the posterior; otherwise it is max.
    """

    def __init__(self, table: Floats, summing: bool) -> None:
        self._devices = len(table) - 1
        self._bins, self._rounds = table.shape[1:]
        self._plus = np.logaddexp if summing else np.maximum
        self._table = table
        few_devices = self._devices <= _MOST_WITHOUT_BANDS
        in_full = few_devices or (not summing and _small_and_untied(table))
        table -= table.max(axis=0)
        if in_full:
            self._root = self._climb(depth=None)
        else:
            _balance(table, summing)
            self._root = self._climb_in_bands(summing)

    def _climb_in_bands(self, summing: bool) -> Floats:
        """Deepen each round's bands until they reach below its S(K), and return that (R,)."""
        margin = _NEGLIGIBLE if summing else 0.0
        depth = np.full(self._rounds, _FIRST_DEPTH_FOR_SUM if summing else _FIRST_DEPTH_FOR_MAX)
        while True:
            root = self._climb(depth)
            needed = margin - root  # infinite where no histogram of K devices lay in the bands
            too_shallow = needed > depth
            if not too_shallow.any():
                return root
            deeper = np.where(np.isfinite(needed), 1.001 * needed, 4 * depth)  # 1.001 for rounding
            depth = np.where(too_shallow, deeper, depth)

    def _climb(self, depth: Floats | None) -> Floats:
        """Build the levels from the scores within `depth` (R,) of 0, or all. Return S(K) (R,)."""
        rounds = self._rounds
        scores = self._table.reshape(self._devices + 1, self._bins * rounds)
        level = _Level(scores, starts=np.zeros(self._bins * rounds, dtype=np.int64))
        self._levels: list[_Level] = []
        while len(level.starts) > rounds:
            nodes = len(level.starts) // rounds
            if depth is not None:
                level = _band(level, floors=-np.tile(depth, nodes))
            if nodes % 2:
                level = _with_empty_node(level, rounds)
            self._levels.append(level)
            level = self._join(level)
        return _at(level.scores, self._devices - level.starts, np.arange(rounds))

    def _join(self, level: _Level) -> _Level:
        """Return the level above: S(t) = ⊕_j [A(t − j) + B(j)], for all t at once and j in turn."""
        width, half = len(level.scores), level.half
        a, b = level.scores[:, :half], level.scores[:, half:]
        joined = np.full((min(2 * width - 1, self._devices + 1), half), -np.inf)
        in_band = b > -np.inf
        for j, nodes_in_band in enumerate(in_band.sum(axis=1).tolist()):
            target = joined[j : j + width]
            if nodes_in_band > half / 4:
                self._plus(target, a[: len(target)] + b[j], out=target)
            elif nodes_in_band:  # the same, for only the few nodes whose band is this wide
                few = in_band[j].nonzero()[0]
                target[:, few] = self._plus(target[:, few], a[: len(target), few] + b[j, few])
        return _Level(joined, level.starts[:half] + level.starts[half:])

    def probability(self, histograms: Integers) -> Floats:
        """Return the posterior probability (R,) of histograms (R, N). It needs `summing`."""
        scores = np.take_along_axis(self._table, histograms.T[None], axis=0)[0].sum(axis=0)
        return np.asarray(np.exp(np.minimum(scores - self._root, 0)))

    def likeliest(self) -> Integers:
        """Return the best histograms (R, N). It needs a tree without `summing`."""
        return self._descend(1, _best_split)[:, 0]

    def sample(self, generator: np.random.Generator, count: int) -> Integers:
        """Return independent histograms (R, count, N) from the posterior. It needs `summing`."""
        return self._descend(count, functools.partial(_random_split, generator))

    def _descend(self, copies: int, choose: _Choose) -> Integers:
        """Return `copies` histograms of each round (R, copies, N).

        A walker starts at the root with K devices, and divides between the halves of each node.
        It has an entry in three arrays: its histogram, its node's column, and its devices.
        """
        owners = np.arange(self._rounds * copies)
        columns, totals = owners // copies, np.full(len(owners), self._devices)
        for level in reversed(self._levels):
            to_b = _split(level, columns, totals, choose)
            totals = np.concatenate([totals - to_b, to_b])
            occupied = totals.nonzero()[0]  # a walker without devices ends here
            totals = totals[occupied]
            columns = np.concatenate([columns, columns + level.half])[occupied]
            owners = np.concatenate([owners, owners])[occupied]
        histograms = np.zeros((self._rounds * copies, self._bins), dtype=np.int64)
        histograms[owners, columns // self._rounds] = totals
        return histograms.reshape(self._rounds, copies, self._bins)


def _split(level: _Level, columns: Integers, totals: Integers, choose: _Choose) -> Integers:
    """Return j for each walker: how many of its t devices go to the half B of its node.

    Walkers at the same node with the same total are one case, whose terms are computed once.
    Here t and j count from the starts of their bands.
    """
    scores, width, half = level.scores, len(level.scores), level.half
    starts_of_a, starts_of_b = level.starts[:half], level.starts[half:]
    rows = totals - (starts_of_a + starts_of_b)[columns]  # each is below 2·width
    keys, cases = _distinct(columns * (2 * width) + rows, below=half * 2 * width)
    node, t = np.divmod(keys[:, None], 2 * width)
    j = np.arange(min(width, t.max() + 1))
    terms = _at(scores, t - j, node) + scores[j, node + half]  # A(t − j) + B(j)
    return choose(terms, cases) + starts_of_b[columns]


def _distinct(keys: Integers, below: int) -> tuple[Integers, Integers]:
    """Return what `np.unique(keys, return_inverse=True)` does, without the cost of a sort."""
    places = np.zeros(below, dtype=np.int64)
    places[keys] = 1
    distinct = places.nonzero()[0]
    places[distinct] = np.arange(len(distinct))
    return distinct, places[keys]


def _best_split(terms: Floats, cases: Integers) -> Integers:
    return np.asarray(terms.argmax(axis=1)[cases])


def _random_split(generator: np.random.Generator, terms: Floats, cases: Integers) -> Integers:
    """Draw each walker's j in proportion to exp(term), by inverting its distribution function."""
    sums = np.exp(terms - terms.max(axis=1, keepdims=True)).cumsum(axis=1)
    # With its number added, the function of case p rises from p to p + 1, so one search serves all.
    stairs = sums / sums[:, -1:] + np.arange(len(sums))[:, None]
    uniforms = generator.random(len(cases)) * (1 - 2.0**-30)  # p + u must not round up to p + 1
    places = stairs.ravel().searchsorted(cases + uniforms, "right")
    return np.asarray(places - cases * terms.shape[1])


def _with_empty_node(level: _Level, rounds: int) -> _Level:
    """Give an odd node a partner that can hold no device."""
    empty = np.full((len(level.scores), rounds), -np.inf)
    empty[0] = 0
    starts = np.append(level.starts, np.zeros(rounds, dtype=np.int64))
    return _Level(np.hstack([level.scores, empty]), starts)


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
    last = len(kept) - 1 - kept[::-1].argmax(axis=0)
    width = np.where(kept.any(axis=0), last - first + 1, 1).max()
    scores = _at(level.scores, first + np.arange(width)[:, None], np.arange(len(first)))
    scores[scores < floors] = -np.inf
    return _Level(scores, level.starts + first)


def _balance(table: Floats, summing: bool) -> None:
    """Subtract λ·k from s_n(k), for a price λ at which the bins on their own take about K in all.

    No price changes how histograms of K devices compare, but this one makes the bands narrow.
    Afterwards each bin's best score, or for `summing` the log of its scores' sum, is 0.
    """
    counts = np.arange(float(len(table)))
    rows = np.ascontiguousarray(table.T)
    rows -= _price_for_modes(rows, counts)[:, None, None] * counts
    rows -= rows.max(axis=2, keepdims=True)
    if summing:
        for _ in range(_NEWTON_STEPS):
            rows -= _step_for_means(rows, counts)[:, None, None] * counts
            rows -= rows.max(axis=2, keepdims=True)
        rows -= np.log(np.exp(np.maximum(rows, _LEAST_EXPONENT)).sum(axis=2, keepdims=True))
    table[...] = rows.T


def _price_for_modes(rows: Floats, counts: Floats) -> Floats:
    """Return the price (R,) at which the best counts of scores (R, N, K + 1) add up to about K."""
    high = np.full(len(rows), 50.0)  # prices span many decades, so this bisects their asinh
    low, devices = -high, len(counts) - 1
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        price: Floats = np.sinh(middle)
        taken = (rows - price[:, None, None] * counts).argmax(axis=2).sum(axis=1)
        low = np.where(taken >= devices, middle, low)
        high = np.where(taken <= devices, middle, high)
        if (high - low).max() < 1e-9:
            break
    return price


def _step_for_means(rows: Floats, counts: Floats) -> Floats:
    """Return Newton's step (R,) towards the price at which the mean counts add up to K.

    Their sum falls with the price at the rate of their variance. The step is damped and bounded,
    since that variance may be near 0.
    """
    chances = np.exp(np.maximum(rows, _LEAST_EXPONENT))
    chances /= chances.sum(axis=2, keepdims=True)
    means = (chances * counts).sum(axis=2)
    variance = ((chances * counts**2).sum(axis=2) - means**2).sum(axis=1)
    devices = counts[-1]
    step: Floats = (means.sum(axis=1) - devices) / (abs(variance) + 1)
    return step.clip(-2, 2)
