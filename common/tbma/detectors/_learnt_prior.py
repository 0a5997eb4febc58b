"""A prior learnt from the receiver's own output. It is not in the paper.

A forecast of the next histogram is a running average of the detected ones, blurred, with a share of
the uniform distribution mixed in. No one choice suits all sensors, so the prior averages all of
these, weighted by how well each predicted the recent rounds.

A memory (..., M) holds the running averages, then the forecasts' log-likelihoods. Stored networks
hold one, so a change of its layout needs a migration.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import dct, idct

from tbma._arguments.arrays import as_floats
from tbma._common.arrays import Floats, Integers
from tbma.channel._effects import NoiseStd, std_of
from tbma.detectors._map import std_by_row
from tbma.detectors._sic import as_rows
from tbma.errors import InvalidInputError

_RATES = np.array([0.03, 0.3, 0.8])  # the newest histogram's weight in the running average
_BLURS = (0.7, 1.5, 4.0, 10.0)  # standard deviations, in bins
_UNIFORM_SHARES = np.array([0.002, 0.05, 0.4, 1.0])
_FORGETTING = 0.95  # per round, of a forecast's log-likelihood so far
_SHAPES = len(_BLURS) * len(_RATES)
_BLOCK = 2**13  # bins of all the networks worked on at a time, so that their forecasts stay cached


@functools.lru_cache(maxsize=8)
def _blurs(bins: int) -> Floats:
    """Return (blurs, 1, N) factors. In the cosine basis they blur, reflecting at the ends."""
    factors = []
    for blur in _BLURS:
        radius = int(4 * blur + 0.5)
        steps = np.arange(-radius, radius + 1)
        weights = np.exp(-0.5 * (steps / blur) ** 2)
        waves = np.cos(np.pi / bins * np.arange(bins)[:, None] * steps)
        factors.append((waves * weights).sum(axis=1) / weights.sum())
    return np.array(factors)[:, None]


class _Forecasts:
    """The forecasts of R networks, from their memories (R, M)."""

    def __init__(self, memory: Floats, bins: int) -> None:
        split = len(_RATES) * bins
        self._averages = memory[:, :split].reshape(-1, len(_RATES), bins)
        self._scores = memory[:, split:].reshape(-1, _SHAPES, len(_UNIFORM_SHARES))
        mass = self._averages.sum(axis=-1, keepdims=True)
        flat = np.full(self._averages.shape, 1 / bins)
        shapes = np.divide(self._averages, mass, out=flat, where=mass > 0)
        blurred = idct(dct(shapes, overwrite_x=True)[:, None] * _blurs(bins), overwrite_x=True)
        self._shapes: Floats = blurred.reshape(-1, _SHAPES, bins)

    def prior(self) -> Floats:
        weights = np.exp(self._scores - self._scores.max(axis=(1, 2), keepdims=True))
        uniform = (weights * _UNIFORM_SHARES).sum(axis=2)
        prior = np.einsum("rs,rsn->rn", weights.sum(axis=2) - uniform, self._shapes)
        prior += uniform.sum(axis=1, keepdims=True) / prior.shape[1]
        return np.asarray(prior / weights.sum(axis=(1, 2))[:, None])

    def learnt(self, histograms: Integers) -> Floats:
        """Return the memory after these histograms."""
        averages = self._averages + _RATES[:, None] * (histograms[:, None] - self._averages)
        parts = averages, self._rescored(histograms)
        return np.concatenate([part.reshape(len(histograms), -1) for part in parts], axis=1)

    def _rescored(self, histograms: Integers) -> Floats:
        """Add each forecast's Σ k_n ln p_n, over the occupied bins, to its faded score."""
        bins = histograms.shape[1]
        rows, columns = histograms.nonzero()
        chances = self._shapes[rows, :, columns].T * (1 - _UNIFORM_SHARES[:, None, None])
        chances += _UNIFORM_SHARES[:, None, None] / bins
        terms = np.log(chances, out=chances)
        terms *= histograms[rows, columns]
        scores = _FORGETTING * self._scores
        if len(rows):
            firsts = np.flatnonzero(np.append(True, rows[1:] != rows[:-1]))
            scores[rows[firsts]] += np.add.reduceat(terms, firsts, axis=2).T
        return scores


def _as_memory(memory: ArrayLike | None, shape: tuple[int, ...]) -> Floats:
    """Return the memory of received vectors of this shape, as rows."""
    size = len(_RATES) * shape[-1] + _SHAPES * len(_UNIFORM_SHARES)
    if memory is None:
        return np.zeros((math.prod(shape[:-1]), size))
    stored = as_floats("memory", memory)
    if stored.shape != (*shape[:-1], size):
        raise InvalidInputError(f"this memory is not from rounds of the shape {shape}")
    return stored.reshape(-1, size)


def learnt_prior(memory: Floats | None, shape: tuple[int, ...]) -> Floats:
    """Return the prior (..., N) for the next round."""
    return _Forecasts(_as_memory(memory, shape), shape[-1]).prior().reshape(shape)


def detect_and_learn(
    likeliest: Callable[[Floats, Floats, NoiseStd, Floats], Integers],
    received: ArrayLike,
    devices: ArrayLike,
    noise_std: NoiseStd,
    memory: Floats | None,
) -> tuple[Integers, Floats]:
    """Detect one round per batch entry with the prior in `memory`, and learn from the result."""
    rows, totals, shape = as_rows(received, devices)
    before = _as_memory(memory, shape)
    histograms, after = np.empty(rows.shape, dtype=np.int64), np.empty(before.shape)
    stds = std_by_row(noise_std, shape)
    rows_at_once = max(1, _BLOCK // shape[-1])
    for start in range(0, len(rows), rows_at_once):
        block = slice(start, start + rows_at_once)
        forecasts = _Forecasts(before[block], shape[-1])
        std = std_of(stds, block)
        histograms[block] = likeliest(rows[block], totals[block], std, forecasts.prior())
        after[block] = forecasts.learnt(histograms[block])
    after[totals == 0] = before[totals == 0]
    return histograms.reshape(shape), after.reshape(*shape[:-1], before.shape[1])
