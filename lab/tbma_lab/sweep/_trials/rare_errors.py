"""Conditioned sampling of rare errors, for `sic` on the unimpaired channel. It is not in the paper.

`sic` errs exactly when the noise in some bin j exceeds that in an occupied bin i by 1. With m
occupied bins there are m(N − 1) such pairs, each of probability Q(√g). Force one, chosen uniformly,
and weigh the trial by m(N − 1)·Q(√g)/S, where S pairs hold. The weighted mean of any score that is
0 without an error is then unbiased.
"""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from tbma._common.arrays import Floats, Integers
from tbma.channel import noise_std
from tbma.theory import pairwise_error
from tbma_lab.sweep._intervals import Scores


def force_error(
    received: Floats, sent: Integers, snr_db: float, generator: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return `received` (..., slots, N) changed so that one slot errs, and the weights (...).

    TBMA has one slot, and TDMA one per device. Every trial needs an occupied bin.
    """
    *batch, slots, bins = sent.shape
    noise = (received - sent).reshape(-1, slots * bins)
    occupied = (sent > 0).reshape(noise.shape)
    trial = np.arange(len(noise))

    choices = np.count_nonzero(occupied, axis=1)
    chosen = choices.cumsum() - choices + generator.integers(choices)
    loser = np.flatnonzero(occupied)[chosen] % (slots * bins)
    winner = loser - loser % bins + (loser + generator.integers(1, bins, len(noise))) % bins

    # The pair's sum is independent of its difference, so only the difference is drawn again.
    spread = math.sqrt(2) * noise_std(snr_db)
    gap = -spread * ndtri_exp(log_ndtr(-1 / spread) - generator.exponential(size=len(noise)))
    middle = (noise[trial, winner] + noise[trial, loser]) / 2
    noise[trial, winner], noise[trial, loser] = middle + gap / 2, middle - gap / 2

    pairs = _pairs_that_hold(noise.reshape(-1, bins), occupied.reshape(-1, bins))
    pairs = np.maximum(pairs.reshape(-1, slots).sum(axis=1), 1)  # rounding can hide the forced one
    weights = choices * (bins - 1) * pairwise_error(snr_db) / pairs
    return sent + noise.reshape(sent.shape), weights.reshape(batch)


def mixed(chances: Floats, with_error: Scores, without: Scores) -> Scores:
    """Return the expected scores of trials whose forced errors stand for these chances."""
    values = chances * with_error.values + (1 - chances) * without.values
    counts = chances * with_error.counts + (1 - chances) * without.counts
    return Scores(values, counts, without.powers)


def _pairs_that_hold(noise: Floats, occupied: np.ndarray) -> Integers:
    """Count, in each row, the pairs (i, j) with bin i occupied and noise_j > noise_i + 1."""
    # Few bins lie 1 below the row's peak, so each of those can be compared with its whole row.
    rows, bins = np.nonzero(occupied & (noise < noise.max(axis=1, keepdims=True) - 1))
    pairs = np.zeros(len(noise), dtype=np.int64)
    for start in range(0, len(rows), len(noise)):
        block = slice(start, start + len(noise))
        losers = noise[rows[block], bins[block]]
        winners = np.count_nonzero(noise[rows[block]] > losers[:, None] + 1, axis=1)
        np.add.at(pairs, rows[block], winners)
    return pairs
