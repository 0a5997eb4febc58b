"""From what the receiver got of a tensor's coordinates to the function of each."""

import numpy as np

from tbma._common.arrays import Counts, Floats, Integers
from tbma.aggregation._options import Options
from tbma.aggregation._ranks import posterior_means
from tbma.channel import noise_std
from tbma.detectors._posterior import Belief
from tbma.functions._table import on_histogram

_MOST_NETWORKS = 1_024
_LEAST_ROUNDS = 32  # of each network, so that it has something to learn from
_MOST_SAMPLED = 1_024  # rounds whose samples are kept at a time


class Reception:
    """The receiver of one tensor of `size` coordinates, which come in blocks of `width`.

    For a detector that learns, the coordinates are dealt in turn to M parallel networks, each with
    a memory: coordinate i is round i // M of network i % M.
    """

    def __init__(self, options: Options, levels: Floats, size: int, most_width: int) -> None:
        self._options = options
        self._levels = levels
        self._std = noise_std(options.snr_db)
        self._networks = max(1, min(size // _LEAST_ROUNDS, _MOST_NETWORKS, most_width))
        self._memory: Floats | None = None
        self.width = most_width - most_width % self._networks

    def results(
        self, received: Floats, transmitters: Integers, generator: np.random.Generator
    ) -> Floats:
        """Return the function (R,) of the next coordinates, and 0 where no device was heard."""
        options = self._options
        detect = self._in_turn if options.receiver.learns else self._at_once
        counts, prior = detect(received, transmitters)
        if prior is None:
            by_bin = np.asfortranarray(counts)  # NumPy sums many short rows slowly
            results = on_histogram(options.functions, self._levels, by_bin)[options.function_name]
        else:
            belief = Belief(received, prior, counts, self._std, options.channel)
            results = self._posterior_means(belief, generator)
        missing = np.flatnonzero(np.isnan(results) | (transmitters == 0))
        if ((transmitters[missing] > 0) & (counts[missing].sum(axis=1) > 0)).any():
            raise options.undefined(self._levels[-1])
        results[missing] = 0
        return results

    def _at_once(self, received: Floats, transmitters: Integers) -> tuple[Counts, Floats | None]:
        """Return the histograms (R, N), and their priors if results are posterior means."""
        receiver = self._options.receiver
        if receiver.builtin == "sic":  # which sums over the bins too
            received = np.asfortranarray(received)
        prior = receiver.prior(self._memory, received.shape) if receiver.prior else None
        counts, memory = receiver.detect(received, transmitters, self._std, self._memory)
        self._memory = memory if receiver.learns else None
        return counts, prior

    def _in_turn(self, received: Floats, transmitters: Integers) -> tuple[Counts, Floats | None]:
        """Do so a round of all networks at a time. Empty rounds fill up the tensor's last."""
        size = len(received)
        spare = -size % self._networks
        rounds = zip(
            np.pad(received, ((0, spare), (0, 0))).reshape(-1, self._networks, len(self._levels)),
            np.pad(transmitters, (0, spare)).reshape(-1, self._networks),
            strict=True,
        )
        counts, priors = zip(*(self._at_once(*round) for round in rounds), strict=True)
        prior = None if priors[0] is None else np.concatenate(priors)[:size]
        return np.concatenate(counts)[:size], prior

    def _posterior_means(self, belief: Belief, generator: np.random.Generator) -> Floats:
        options = self._options
        means = posterior_means(belief, options.function, self._levels)
        rest = np.flatnonzero(np.isnan(means) & belief.histogram.any(axis=1))
        for start in range(0, len(rest), _MOST_SAMPLED):
            some = rest[start : start + _MOST_SAMPLED]
            received, prior, histogram, std, channel = belief
            part = Belief(received[some], prior[some], histogram[some], std, channel)
            _, estimates = part.assess(options.functions, self._levels, generator)
            means[some] = estimates[options.function_name].mean
        return means
