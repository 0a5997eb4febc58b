"""From the clients' levels (K, R) to results (R,), by TBMA: every coordinate is a round."""

import numpy as np

from tbma._common.arrays import Counts, Floats, Integers
from tbma.aggregation._ranks import posterior_means
from tbma.aggregation._senders import Senders
from tbma.aggregation._updates import BLOCK
from tbma.channel import Transmission, noise_std, transmit
from tbma.channel._superposition import real_dimensions
from tbma.detectors._posterior import Belief
from tbma.functions._table import on_histogram

_MOST_NETWORKS = 1_024
_LEAST_ROUNDS = 32  # of each network, so that it has something to learn from
_MOST_SAMPLED = 1_024  # rounds whose samples are kept at a time


class OneHotAir:
    """Sends and receives one tensor, whose coordinates come in blocks of `width`.

    For a detector that learns, the coordinates are dealt in turn to M parallel networks, each with
    a memory: coordinate i is round i // M of network i % M.
    """

    peak_energy = 1.0

    def __init__(self, senders: Senders) -> None:
        options, updates, bins = senders.options, senders.updates, senders.bins
        options.receiver.check_size(len(senders.scales), bins)
        self._options, self._senders = options, senders
        self._levels = np.linspace(-1, 1, bins) * senders.limit
        self._std = noise_std(options.snr_db)
        most_width = max(1, BLOCK // max(updates.clients, bins))
        self._networks = max(1, min(updates.size // _LEAST_ROUNDS, _MOST_NETWORKS, most_width))
        self._memory: Floats | None = None
        self.width = most_width - most_width % self._networks
        self.channel_uses = real_dimensions(bins, options.channel)

    def results(self, levels: Integers, generator: np.random.Generator) -> Floats:
        options, bins, indices = self._options, self._senders.bins, levels.T
        gains = self._senders.gains(generator, indices.shape)
        air = transmit(indices, bins, options.snr_db, generator, options.channel, gains=gains)
        return self._receive(air, generator)

    def _receive(self, air: Transmission, generator: np.random.Generator) -> Floats:
        """Return the function (R,) of the next coordinates, and 0 where no device was heard."""
        options, received, transmitters = self._options, air.received, air.transmitters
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
