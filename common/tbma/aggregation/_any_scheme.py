"""From clipped values (K, R) to results (R,), by a scheme with a `send` and a `receive`."""

import math
from typing import Any

import numpy as np

from tbma._common.arrays import Floats
from tbma.aggregation._senders import Senders
from tbma.aggregation._updates import CHUNK
from tbma.errors import LimitError
from tbma.limits import MAX_SIGNAL_CELLS
from tbma.quantizer import Quantizer
from tbma.schemes._link import Link
from tbma.schemes._setup import Readings, Setup


class SchemeAir:
    """The scheme, built for this tensor and measured on all of it."""

    def __init__(self, senders: Senders, generator: np.random.Generator) -> None:
        options, bins = senders.options, senders.bins
        self._senders, self._limit = senders, senders.limit or 1.0
        uplink, block = senders.uplink, options.scheme.block
        self._size = block or 1  # of the coordinates in a round
        if block and len(senders.scales) * block > MAX_SIGNAL_CELLS:
            raise LimitError(
                f"scheme {options.scheme_name!a} has block = {block:,} for {len(senders.scales):,} "
                f"clients, and a round holds at most {MAX_SIGNAL_CELLS:,} numbers; lower it"
            )
        self.width = self._size * max(1, CHUNK // (senders.updates.clients * self._size))
        reach = self._limit * bins / (bins - 1) if options.sends_levels else self._limit
        setup = Setup(
            devices=len(senders.scales),
            quantizer=Quantizer(bins, -reach, reach),  # for digits, its centres are the levels
            snr_db=options.snr_db,
            channel=uplink.channel,
            functions=options.functions,
            generator=np.random.default_rng(generator.integers(2**63)),
            draw=self._sample,
            gains=None if options.gains is None else uplink.new_gains,
            block=block,
        )
        self._link = Link(
            options.scheme_name, options.scheme, setup, options.functions, uplink.held
        )
        self.spending = self._link.spending
        self.channel_uses = self._link.transmitter.channel_uses
        self.peak_energy = 1.0 if senders.idle else self._measure_energy()
        if options.scheme.code and not senders.idle:
            self._link.warn_of_peeking(options.warn)
        if warning := self._link.transmitter.warning:
            options.warn(warning)

    def results(self, sent: Any, generator: np.random.Generator) -> Floats:
        """Take the clipped values (K, R), or their levels if the scheme sends those."""
        senders, options = self._senders, self._senders.options
        values = np.linspace(-1, 1, senders.bins)[sent] if options.sends_levels else sent
        readings = self._readings(values)
        gains = senders.uplink.gains(generator, readings.shape[:2])
        outcome = self._link.play(readings, generator, gains)
        results = outcome.results[options.function_name].ravel()[: values.shape[1]]
        missing = np.isnan(results)  # nobody was heard, or the function has no value
        if missing.any() and np.isnan(options.truth(values[:, missing] * self._limit)).any():
            raise options.undefined(self._limit)
        return np.where(missing, 0, results)

    def _readings(self, clipped: Floats) -> Floats:
        """Turn values (K, R) into rounds: (R, K), or for blocks (R/D, K, D), filled up with 0."""
        if self._senders.options.scheme.block is None:
            return clipped.T * self._limit
        if spare := -clipped.shape[1] % self._size:
            clipped = np.pad(clipped, [(0, 0), (0, spare)])
        return clipped.reshape(len(clipped), -1, self._size).swapaxes(0, 1) * self._limit

    def _sample(self, generator: np.random.Generator, rounds: int) -> Readings:
        senders, size, total = self._senders, self._size, self._senders.updates.size
        if senders.idle:  # the scheme is built only to count its channel uses
            clipped = generator.uniform(-1, 1, (len(senders.scales), rounds * size))
        else:
            starts = size * generator.integers(math.ceil(total / size), size=rounds)
            places = np.add.outer(starts, np.arange(size)).ravel()
            clipped = senders.clip(senders.updates.columns(places.clip(max=total - 1)))
            clipped[:, places >= total] = 0
        readings = self._readings(clipped)
        return Readings(np.moveaxis(readings, 1, -1), readings)

    def _measure_energy(self) -> float:
        """Set Ē, and return the peak over it."""
        transmitter = self._link.transmitter
        for _, chunk in self._senders.updates.chunks(self.width):
            transmitter.measure(self._readings(self._senders.clip(chunk)))
            if self._senders.options.scheme.constant_energy:
                break
        transmitter.check_energy()
        return transmitter.energy.peak
