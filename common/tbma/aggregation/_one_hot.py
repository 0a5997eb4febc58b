"""From the clients' levels (K, R) to results (R,), by TBMA: every coordinate is a round."""

import numpy as np

from tbma._common.arrays import Counts, Floats, Integers
from tbma.aggregation._ranks import posterior_means
from tbma.aggregation._senders import Senders
from tbma.aggregation._updates import CHUNK
from tbma.channel import Transmission, noise_std
from tbma.channel._fading import Spending
from tbma.channel._superposition import real_dimensions
from tbma.channel._symbols import transmit_symbols
from tbma.detectors._in_turn import detect_in_turn
from tbma.detectors._posterior import Belief
from tbma.functions._table import on_histogram

_MOST_NETWORKS = 1_024
_LEAST_ROUNDS = 32  # of each network, so that it has something to learn from
_MOST_SAMPLED = 1_024  # rounds whose samples are kept at a time


class OneHotAir:
    """Sends and receives one tensor, whose coordinates come in chunks of `width`.

    For a detector that learns, the coordinates are dealt in turn to M parallel networks, each with
    a memory: coordinate i is round i // M of network i % M.
    """

    peak_energy = 1.0

    def __init__(self, senders: Senders) -> None:
        options, updates, bins = senders.options, senders.updates, senders.bins
        options.receiver.check_size(len(senders.scales), bins)
        self._options, self._senders = options, senders
        self._levels = np.linspace(-1, 1, bins) * senders.limit
        most_width = max(1, CHUNK // max(updates.clients, bins))
        self._networks = max(1, min(updates.size // _LEAST_ROUNDS, _MOST_NETWORKS, most_width))
        self._memory: Floats | None = None
        self.width = most_width - most_width % self._networks
        self.spending = Spending()
        self.channel_uses = real_dimensions(bins, options.channel)

    def results(self, levels: Integers, generator: np.random.Generator) -> Floats:
        uplink, indices, bins = self._senders.uplink, levels.T, self._senders.bins
        gains, std = uplink.gains(generator, indices.shape), noise_std(self._options.snr_db)
        air = transmit_symbols(
            indices, bins, std, generator, uplink.channel, gains, held=uplink.held
        )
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
        receiver = self._options.receiver
        # `sic` sums over the bins, and NumPy sums many short rows slowly.
        received = np.asfortranarray(air.received) if receiver.builtin == "sic" else air.received
        counts, priors, self._memory = detect_in_turn(
            receiver, received, air.transmitters, air.noise_std, self._memory, self._networks
        )
        return counts, priors

    def _posterior_means(self, belief: Belief, generator: np.random.Generator) -> Floats:
        options = self._options
        means = posterior_means(belief, options.function, self._levels)
        rest = np.flatnonzero(np.isnan(means) & belief.histogram.any(axis=1))
        for start in range(0, len(rest), _MOST_SAMPLED):
            some = rest[start : start + _MOST_SAMPLED]
            _, estimates = belief.part(some).assess(options.functions, self._levels, generator)
            means[some] = estimates[options.function_name].mean
        return means
