"""`digits:B`: a bin's index in base B, with a small TBMA round for each digit.

The sums of the digits give the sum of the indices. Which digits belong together is lost, and with
it every function but the mean and the sum. The idea is from Şahin and Yang, "Over-the-Air
Computation over Balanced Numerals", arXiv:2209.11004; their scheme is non-coherent, and not this.
"""

import math

import numpy as np

from tbma._common.arrays import Floats, Integers
from tbma.channel._effects import NoiseStd
from tbma.detectors import ml
from tbma.histograms import quantize
from tbma.schemes._setup import Setup

_MOST_TABLE_CELLS = 2**18  # up to here, each bin's signal is made once and then looked up


class Digits:
    """Sends one one-hot vector per digit, all with the same energy."""

    def __init__(self, setup: Setup, base: int) -> None:
        self._quantizer, self._channel, self._base = setup.quantizer, setup.channel, base
        self._places = [1]
        while self._places[-1] * base < setup.bins:
            self._places.append(self._places[-1] * base)
        top = math.ceil(setup.bins / self._places[-1])  # only the values that occur
        self._length = base * (len(self._places) - 1) + top
        small = setup.bins * self._length <= _MOST_TABLE_CELLS
        self._table = self._signals(np.arange(setup.bins)) if small else None

    def send(self, readings: Floats) -> Floats:
        indices = quantize(self._quantizer, readings)
        return self._signals(indices) if self._table is None else self._table.take(indices, axis=0)

    def _signals(self, indices: Integers) -> Floats:
        digits = indices[..., None] // self._places % self._base
        starts = self._base * np.arange(len(self._places))
        signals = np.zeros((*indices.shape, self._length))
        np.put_along_axis(signals, starts + digits, 1.0, axis=-1)
        return signals

    def receive(
        self, received: Floats, devices: Integers, noise_std: NoiseStd
    ) -> dict[str, Floats]:
        index_sum = np.zeros(devices.shape)
        received = np.asfortranarray(received)  # NumPy sums many short rows slowly
        for position, place in enumerate(self._places):
            part = received[..., position * self._base : (position + 1) * self._base]
            counts = ml(part, devices, noise_std, self._channel)
            index_sum += place * (counts @ np.arange(part.shape[-1]))
        mean = self._quantizer.low + (index_sum / devices + 0.5) * self._quantizer.step
        return {"mean": mean, "sum": mean * devices}
