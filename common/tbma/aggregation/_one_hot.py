"""From the clients' levels (K, R) to results (R,), by TBMA: every coordinate is a round."""

from typing import Any

import numpy as np

from tbma._common.arrays import Counts, Floats, Integers
from tbma.aggregation._ranks import posterior_means
from tbma.aggregation._senders import Senders
from tbma.aggregation._updates import BLOCK
from tbma.channel import Transmission, transmit
from tbma.channel._fading import Spending
from tbma.channel._superposition import real_dimensions
from tbma.detectors._in_turn import detect_in_turn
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
        most_width = max(1, BLOCK // max(updates.clients, bins))
        self._networks = max(1, min(updates.size // _LEAST_ROUNDS, _MOST_NETWORKS, most_width))
        self._memory: Floats | None = None
        self.width = most_width - most_width % self._networks
        self.spending = Spending()
        self.channel_uses = real_dimensions(bins, options.channel)

    def results(self, levels: Integers, generator: np.random.Generator) -> Floats:
        senders, indices, snr_db = self._senders, levels.T, self._options.snr_db
        gains = senders.gains(generator, indices.shape)
        air = transmit(indices, senders.bins, snr_db, generator, senders.channel, gains=gains)
        if isinstance(air.transmit_energy, np.ndarray):
            self.spending.add(air.transmit_energy, np.ones(air.transmit_energy.shape))
        return self._receive(air, generator)

    def _receive(self, air: Transmission, generator: np.random.Generator) -> Floats:
        """Return the function (R,) of the next coordinates, and 0 where no device was heard."""
        options, received, transmitters = self._options, air.received, air.transmitters
        counts, prior = self._detect(air)
        if prior is None:
            by_bin = np.asfortranarray(counts)  # NumPy sums many short rows slowly
            results = on_histogram(options.functions, self._levels, by_bin)[options.function_name]
        else:
            belief = Belief(received, prior, counts, air.noise_std, options.channel)
            results = self._posterior_means(belief, generator)
        missing = np.flatnonzero(np.isnan(results) | (transmitters == 0))
        if ((transmitters[missing] > 0) & (counts[missing].sum(axis=1) > 0)).any():
            raise options.undefined(self._levels[-1])
        results[missing] = 0
        return results

    def _detect(self, air: Transmission) -> tuple[Counts, Floats | None]:
        """Return the histograms (R, N), and their priors if results are posterior means."""
        receiver, (size, bins) = self._options.receiver, air.received.shape
        networks = self._networks if receiver.learns else size

        def in_turns(array: Any) -> Any:
            """Cut (R, ...) into rounds of all networks. Empty ones fill up the tensor's last."""
            if spare := -size % networks:
                array = np.concatenate(
                    [array, np.zeros_like(array, shape=(spare, *array.shape[1:]))]
                )
            return array.reshape(-1, networks, *array.shape[1:])

        # `sic` sums over the bins, and NumPy sums many short rows slowly.
        received = np.asfortranarray(air.received) if receiver.builtin == "sic" else air.received
        std = in_turns(air.noise_std) if np.ndim(air.noise_std) else air.noise_std
        counts, priors, self._memory = detect_in_turn(
            receiver, in_turns(received), in_turns(air.transmitters), std, self._memory
        )
        prior = None if priors is None else priors.reshape(-1, bins)[:size]
        return counts.reshape(-1, bins)[:size], prior

    def _posterior_means(self, belief: Belief, generator: np.random.Generator) -> Floats:
        options = self._options
        means = posterior_means(belief, options.function, self._levels)
        rest = np.flatnonzero(np.isnan(means) & belief.histogram.any(axis=1))
        for start in range(0, len(rest), _MOST_SAMPLED):
            some = rest[start : start + _MOST_SAMPLED]
            _, estimates = belief.part(some).assess(options.functions, self._levels, generator)
            means[some] = estimates[options.function_name].mean
        return means
