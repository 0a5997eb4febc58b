"""Receivers that work on a channel's table: the likeliest histogram, and the whole posterior."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tbma._arguments.arrays import as_floats, as_generator, broadcast
from tbma._arguments.scalars import whole
from tbma._common.arrays import Floats, Integers
from tbma.channel._effects import NoiseStd, std_of
from tbma.channel._settings import Channel, as_channel
from tbma.detectors._likelihoods import is_coherent, table
from tbma.detectors._map import as_std, map_histogram, std_by_row
from tbma.detectors._sic import as_rows, sic
from tbma.detectors._tree import Tree
from tbma.errors import InvalidInputError, LimitError
from tbma.functions import of_histogram
from tbma.functions._table import Functions, on_histogram
from tbma.limits import MAX_TABLE_CELLS, MAX_TABLE_DEVICES

SAMPLES = 399
"""The 10th and the 390th of this many enclose a further one with a probability of 95%."""
_BLOCK = 2**17  # cells of a table at a time
_SAMPLE_BLOCK = 2**20  # cells of sampled histograms at a time
_CERTAIN = 1 - 1e-7  # beyond it, all samples would be the likeliest histogram


def fits_table(devices: int, bins: int) -> bool:
    return devices <= MAX_TABLE_DEVICES and devices * bins <= MAX_TABLE_CELLS


def check_table(who: str, devices: int, bins: int) -> None:
    if not fits_table(devices, bins):
        raise LimitError(
            f"{who} takes at most {MAX_TABLE_DEVICES:,} devices and {MAX_TABLE_CELLS:,} devices "
            f"times bins, not {devices:,} × {bins:,}; use fewer bins, or sic or map"
        )


def _blocks_by_devices(
    totals: Floats, bins: int, most_rounds: int = _BLOCK
) -> Iterator[tuple[int, Integers]]:
    """Yield each number of devices but 0, and its rounds in blocks of `most_rounds` or fewer."""
    for devices in map(int, np.unique(totals[totals > 0])):
        check_table("this receiver", devices, bins)
        rounds = np.flatnonzero(totals == devices)
        rounds_at_once = max(1, min(most_rounds, _BLOCK // (bins * (devices + 1))))
        for start in range(0, len(rounds), rounds_at_once):
            yield devices, rounds[start : start + rounds_at_once]


def likeliest(
    received: ArrayLike, devices: ArrayLike, std: Any, prior: Floats | None, *, channel: Channel
) -> Integers:
    """Return the histograms of the highest likelihood, or with a prior, probability."""
    if is_coherent(channel):  # the table is concave in k, so greedy is exact
        if prior is None:
            return sic(received, devices)
        if np.any(std) and prior.min(initial=1) > 0:
            return map_histogram(received, devices, std, prior)
    rows, totals, shape = as_rows(received, devices)
    priors = None if prior is None else np.broadcast_to(prior, shape).reshape(rows.shape)
    histograms, std = np.zeros(rows.shape, dtype=np.int64), std_by_row(std, shape)
    for total, block in _blocks_by_devices(totals, shape[-1]):
        block_priors = None if priors is None else priors[block]
        scores = table(rows[block], total, std_of(std, block), channel, block_priors)
        histograms[block] = Tree(scores, summing=False).likeliest()
    return histograms.reshape(shape)


def ml(
    received: ArrayLike,
    devices: ArrayLike,
    noise_std: ArrayLike,
    channel: Channel | Mapping[str, Any] | None = None,
) -> Integers:
    """Return the maximum-likelihood histograms (..., N) of K devices on `channel`.

    On the paper's channel that is `sic`. Without coherence a strong bin may be one lucky device:

    >>> ml([3.1, 0.3], 2, 0.07).tolist()
    [2, 0]
    >>> ml([3.1, 0.3], 2, 0.07, {"fading": "noncoherent"}).tolist()
    [1, 1]

    Args:
        received: The noisy sums, (..., N).
        devices: K: one number, or (...).
        noise_std: σ: one number, or (...).
        channel: Its settings. By default the paper's.

    Returns:
        Whole counts that add up to K.

    Raises:
        InvalidInputError: If the shapes do not fit, or K·N exceeds `limits.MAX_TABLE_CELLS`
            without coherence.
    """
    values = as_floats("received", received)
    std = as_std(noise_std, values.shape[:-1])
    return likeliest(values, devices, std, None, channel=as_channel(channel))


class Estimate(NamedTuple):
    """What the posterior says of a function.

    Attributes:
        mean: Its posterior mean, (...).
        low, high: The ends of its 95% interval, (...).
    """

    mean: Floats
    low: Floats
    high: Floats

    def holds(self, truth: Floats) -> Any:
        """Tell where the interval holds the truth.

        Args:
            truth: (...). It may be rounded in another way than the interval's ends.
        """
        slack = 1e-12 * (abs(self.low) + abs(self.high)) + 1e-9 * (self.high - self.low)
        return (self.low - slack <= truth) & (truth <= self.high + slack)


def _estimate(best: Floats, sampled: Floats) -> Estimate:
    """Sum up a function's values (..., S), among those samples where it is defined."""
    ordered = np.sort(sampled, axis=-1)
    defined = np.count_nonzero(~np.isnan(ordered), axis=-1)
    cut = np.maximum((defined + 1) // 40 - 1, 0)  # 2.5% at each end
    low, high = (
        np.take_along_axis(ordered, rank[..., None], axis=-1)[..., 0]
        for rank in (cut, defined - 1 - cut)
    )
    with np.errstate(all="ignore"):
        # About the likeliest value, so that a certain result keeps every digit.
        mean = best + np.nansum(ordered - best[..., None], axis=-1) / defined
    return Estimate(*(np.where(np.isfinite(mean), part, np.nan) for part in (mean, low, high)))


@dataclass(frozen=True)
class Posterior:
    """What the received vectors and a prior say of the histograms that were sent."""

    histogram: Integers
    """The likeliest ones, (..., N)."""
    correct: Floats
    """The probability that they are right, (...). It is exact, not sampled."""
    samples: Integers
    """Independent histograms from the posterior, (..., S, N)."""

    def estimates(self, functions: Any, values: ArrayLike) -> dict[str, Estimate]:
        """Return each function's posterior mean and 95% interval.

        Args:
            functions: Names or callables, as for `of_histogram`.
            values: The reading that each bin stands for, (N,).
        """
        best = of_histogram(functions, values, self.histogram)
        sampled = of_histogram(functions, values, self.samples)
        return {name: _estimate(best[name], sampled[name]) for name in best}


def as_prior(prior: ArrayLike | None, shape: tuple[int, ...]) -> Floats:
    """Return weights in `shape`. They need not add up to 1."""
    given = as_floats("prior", 1.0 if prior is None else prior)
    if given.shape[-1:] not in ((), (1,), shape[-1:]):
        raise InvalidInputError(f"the prior has {given.shape[-1]} bins, and not {shape[-1]}")
    chances: Floats = broadcast("prior", given, shape)
    if (chances < 0).any() or not (chances > 0).any(axis=-1).all():
        raise InvalidInputError("a prior must be 0 or more in every bin, and above 0 in one")
    return chances


def posterior(
    received: ArrayLike,
    devices: ArrayLike,
    noise_std: ArrayLike,
    prior: ArrayLike | None = None,
    *,
    generator: np.random.Generator | int,
    channel: Channel | Mapping[str, Any] | None = None,
    samples: int = SAMPLES,
) -> Posterior:
    """Return the posterior for K devices that pick bins from `prior` (..., N), or uniformly.

    >>> found = posterior([0.55, 0.45], 1, 0.3, prior=[0.1, 0.9], generator=1)
    >>> found.histogram.tolist(), round(float(found.correct), 3), found.samples.shape
    ([0, 1], 0.748, (399, 2))

    Args:
        received: The noisy sums, (..., N).
        devices: K: one number, or (...).
        noise_std: σ: one number, or (...).
        prior: A weight for each bin. They need not add up to 1.
        generator: A NumPy generator, or a seed, for the samples.
        channel: Its settings. By default the paper's.
        samples: How many histograms to draw for each round.

    Returns:
        The likeliest histograms, the probability that they are right, and the samples.

    Raises:
        InvalidInputError: If the shapes do not fit, or K·N exceeds `limits.MAX_TABLE_CELLS`.
    """
    rows, totals, shape = as_rows(received, devices)
    priors, std = as_prior(prior, shape).reshape(rows.shape), std_by_row(noise_std, shape)
    channel, generator = as_channel(channel), as_generator(generator)
    samples = whole("samples", samples)
    histograms = likeliest(rows, totals, std, priors, channel=channel)
    correct = np.ones(len(rows))
    drawn = np.zeros((len(rows), samples, shape[-1]), dtype=np.int64)
    for total, block in _blocks_by_devices(totals, shape[-1], max(1, 2**13 // samples)):
        scores = table(rows[block], total, std_of(std, block), channel, priors[block])
        tree = Tree(scores, summing=True)
        correct[block] = tree.probability(histograms[block])
        drawn[block] = tree.sample(generator, samples)
    batch = shape[:-1]
    return Posterior(
        histograms.reshape(shape), correct.reshape(batch), drawn.reshape(*batch, *drawn.shape[1:])
    )


class Belief(NamedTuple):
    """Rounds (R, N) with their priors and likeliest histograms: all that a posterior needs."""

    received: Floats
    prior: Floats
    histogram: Integers
    noise_std: NoiseStd
    channel: Channel

    def part(self, rounds: Any) -> Belief:
        """Return the belief about the rounds that this index selects."""
        arrays = self.received[rounds], self.prior[rounds], self.histogram[rounds]
        return Belief(*arrays, std_of(self.noise_std, rounds), self.channel)

    def assess(
        self, functions: Functions, values: Floats, generator: np.random.Generator
    ) -> tuple[Floats, dict[str, Estimate]]:
        """Return what `posterior` and its `estimates` would, without keeping the samples.

        The samples do not depend on the functions.
        """
        rounds, bins = self.histogram.shape
        best = on_histogram(functions, values, self.histogram)
        sampled = {name: best[name][:, None].repeat(SAMPLES, axis=1) for name in best}
        correct = np.ones(rounds)
        most_rounds = max(1, min(16, _SAMPLE_BLOCK // (SAMPLES * bins)))
        for total, block in _blocks_by_devices(self.histogram.sum(axis=1), bins, most_rounds):
            received, prior, _, std, channel = self.part(block)
            tree = Tree(table(received, total, std, channel, prior), summing=True)
            correct[block] = tree.probability(self.histogram[block])
            if correct[block].min() > _CERTAIN:
                continue
            for rows, samples, others in _other_samples(tree, self.histogram[block], generator):
                for name, result in on_histogram(functions, values, others).items():
                    sampled[name][block[rows], samples] = result
        return correct, {name: _estimate(best[name], sampled[name]) for name in best}


def _other_samples(
    tree: Tree, best: Integers, generator: np.random.Generator
) -> Iterator[tuple[Integers, Integers, Integers]]:
    """Yield the samples that differ from `best` (R, N): their rounds, numbers and histograms."""
    samples_at_once = _SAMPLE_BLOCK // best.shape[1]
    for first in range(0, SAMPLES, samples_at_once):
        drawn = tree.sample(generator, min(samples_at_once, SAMPLES - first))
        rows, samples = (drawn != best[:, None]).any(axis=2).nonzero()
        yield rows, first + samples, drawn[rows, samples]
