"""From clipped values (K, R) to results (R,), by a scheme with a `send` and a `receive`."""

from typing import Any

import numpy as np

from tbma._common.arrays import Floats
from tbma.aggregation._senders import Senders
from tbma.quantizer import Quantizer
from tbma.schemes._link import Link
from tbma.schemes._setup import Readings, Setup


class SchemeAir:
    """The scheme, built for this tensor and measured on all of it."""

    width = None
    """Its blocks are the usual ones."""

    def __init__(self, senders: Senders, generator: np.random.Generator) -> None:
        options, bins = senders.options, senders.bins
        self._senders, self._limit = senders, senders.limit or 1.0
        reach = self._limit * bins / (bins - 1) if options.sends_levels else self._limit
        setup = Setup(
            devices=len(senders.scales),
            quantizer=Quantizer(bins, -reach, reach),  # for digits, its centres are the levels
            snr_db=options.snr_db,
            channel=senders.channel,
            functions=options.functions,
            generator=np.random.default_rng(generator.integers(2**63)),
            draw=self._sample,
            gains=None if options.gains is None else senders.gains,
        )
        self._link = Link(options.scheme_name, options.scheme, setup, options.functions)
        self.spending = self._link.spending
        self.channel_uses = self._link.transmitter.channel_uses
        self.peak_energy = 1.0 if senders.idle else self._measure_energy()
        if options.scheme.code and not senders.idle:
            self._link.warn_of_peeking(options.warn)

    def results(self, sent: Any, generator: np.random.Generator) -> Floats:
        """Take the clipped values (K, R), or their levels if the scheme sends those."""
        senders, options = self._senders, self._senders.options
        values = np.linspace(-1, 1, senders.bins)[sent] if options.sends_levels else sent
        readings = values.T * self._limit
        gains = senders.gains(generator, readings.shape)
        results = self._link.play(readings, generator, gains).results[options.function_name]
        missing = np.isnan(results)  # nobody was heard, or the function has no value
        if np.isnan(options.truth(readings[missing].T)).any():
            raise options.undefined(self._limit)
        return np.where(missing, 0, results)

    def _sample(self, generator: np.random.Generator, rounds: int) -> Readings:
        senders = self._senders
        if senders.idle:  # the scheme is built only to count its channel uses
            clipped = generator.uniform(-1, 1, (len(senders.scales), rounds))
        else:
            places = generator.integers(senders.updates.size, size=rounds)
            clipped = senders.clip(senders.updates.columns(places))
        readings = clipped.T * self._limit
        return Readings(readings, readings)

    def _measure_energy(self) -> float:
        """Set Ē, and return the peak over it."""
        transmitter = self._link.transmitter
        for _, block in self._senders.updates.blocks():
            transmitter.measure(self._senders.clip(block).T * self._limit)
        transmitter.check_energy()
        return transmitter.energy.peak
