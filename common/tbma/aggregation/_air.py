"""The two ways from clipped values (K, R) to results (R,): one-hot symbols, or another scheme."""

import numpy as np

from tbma._common.arrays import Floats, Integers
from tbma.aggregation._options import Options, Warn
from tbma.aggregation._reception import Reception
from tbma.aggregation._senders import Senders
from tbma.aggregation._updates import BLOCK
from tbma.channel import transmit
from tbma.channel._superposition import real_dimensions
from tbma.quantizer import Quantizer
from tbma.schemes._link import Link
from tbma.schemes._setup import Readings, Setup


def _rounded(clipped: Floats, bins: int, generator: np.random.Generator) -> Integers:
    """Return the levels (K, R) that the clients pick at random. It overwrites `clipped`."""
    places = np.add(clipped, 1, out=clipped)
    places *= (bins - 1) / 2
    places += generator.random(places.shape)
    return places.clip(0, bins - 1, out=places).astype(np.int64)


class OneHotAir:
    """TBMA: every coordinate is a round, in which a client sends the symbol of its level."""

    peak_energy = 1.0

    def __init__(self, options: Options, senders: Senders, bins: int) -> None:
        options.receiver.check_size(len(senders.scales), bins)
        self._options, self._senders, self._bins = options, senders, bins
        levels = np.linspace(-1, 1, bins) * senders.limit
        most_width = max(1, BLOCK // max(senders.updates.clients, bins))
        self._reception = Reception(options, levels, senders.updates.size, most_width)
        self.width = self._reception.width
        self.channel_uses = real_dimensions(bins, options.channel)

    def results(self, clipped: Floats, generator: np.random.Generator) -> Floats:
        options = self._options
        indices = _rounded(clipped, self._bins, generator).T
        gains = self._senders.gains(generator, indices.shape)
        air = transmit(indices, self._bins, options.snr_db, generator, options.channel, gains=gains)
        return self._reception.results(air.received, air.transmitters, generator)


class SchemeAir:
    """A scheme with a `send` and a `receive`, built for this tensor and measured on all of it."""

    def __init__(
        self, options: Options, senders: Senders, bins: int, seed: int, warn: Warn
    ) -> None:
        self._options, self._senders, self._bins = options, senders, bins
        self._limit = senders.limit or 1.0
        self._sends_levels = options.scheme.builtin == "digits"
        reach = self._limit * bins / (bins - 1) if self._sends_levels else self._limit
        setup = Setup(
            devices=len(senders.scales),
            quantizer=Quantizer(bins, -reach, reach),  # for digits, its centres are the levels
            snr_db=options.snr_db,
            channel=options.channel,
            functions=options.functions,
            generator=np.random.default_rng(seed),
            draw=self._sample,
            gains=None if options.gains is None else senders.gains,
        )
        self._link = Link(options.scheme_name, options.scheme, setup, options.functions)
        self.width = max(1, BLOCK // senders.updates.clients)
        self.channel_uses = self._link.transmitter.channel_uses
        self.peak_energy = 1.0 if senders.idle else self._measure_energy()
        if options.scheme.code and not senders.idle:
            self._link.warn_of_peeking(warn)

    def results(self, clipped: Floats, generator: np.random.Generator) -> Floats:
        if self._sends_levels:
            clipped = np.linspace(-1, 1, self._bins)[_rounded(clipped, self._bins, generator)]
        readings = self._readings(clipped)
        gains = self._senders.gains(generator, readings.shape)
        outcome = self._link.play(readings, generator, gains)
        results = outcome.results.get(self._options.function_name, np.zeros(len(readings)))
        missing = np.isnan(results)  # nobody was heard, or the function has no value
        if np.isnan(self._options.truth(readings[missing].T)).any():
            raise self._options.undefined(self._limit)
        return np.where(missing, 0, results)

    def _readings(self, clipped: Floats) -> Floats:
        """Return what the scheme is given, (R, K)."""
        return clipped.T * self._limit

    def _sample(self, generator: np.random.Generator, rounds: int) -> Readings:
        senders = self._senders
        if senders.idle:  # the scheme is built only to count its channel uses
            clipped = generator.uniform(-1, 1, (len(senders.scales), rounds))
        else:
            places = generator.integers(senders.updates.size, size=rounds)
            clipped = senders.clip(senders.updates.columns(places))
        readings = self._readings(clipped)
        return Readings(readings, readings)

    def _measure_energy(self) -> float:
        """Set Ē, and return the peak over it."""
        transmitter = self._link.transmitter
        for _, block in self._senders.updates.blocks():
            transmitter.measure(self._readings(self._senders.clip(block)))
        transmitter.check_energy()
        return transmitter.energy.peak
