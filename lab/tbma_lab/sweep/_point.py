"""One point of a sweep: all that a worker needs to measure it, and how its trials are laid out."""

import math
import struct
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from tbma._randomness import stream
from tbma.detectors import DETECTORS
from tbma.quantizer import Quantizer
from tbma.settings import Channel
from tbma_lab.sweep._sources import Source

LEAST_RUNS = 10
_BLOCK = 2**17  # numbers in one array
_MOST_TRIALS = 1_000_000
_LEAST_TRIALS = 200
_WORK = 2e8  # numbers that a point may handle by default: some ten seconds


class Draw(IntEnum):
    """What a random stream is for. The numbers decide a seed's results."""

    READINGS = 0
    CHANNEL = 1
    CONDITIONING = 2
    PREPARATION = 3
    LIVE = 4


@dataclass(frozen=True, kw_only=True)
class Point:
    scheme: str
    detector: str
    source: Source
    quantizer: Quantizer
    snr_db: float
    channel: Channel
    functions: tuple[str, ...]
    channel_part: bool
    seed: int
    precision: float
    max_trials: int | None

    def generator(self, draw: Draw, batch: int = 0) -> np.random.Generator:
        """Return a stream that all detectors share, and that no other K, N or SNR does."""
        snr_words = struct.unpack("<2I", struct.pack("<d", self.snr_db))
        return stream(self.seed, self.source.devices, self.quantizer.bins, *snr_words, draw, batch)

    @property
    def channel_uses(self) -> int:
        """The real dimensions that one round takes."""
        bins = self.quantizer.bins
        return {"tbma": bins, "tdma": self.source.devices * bins, "analog": 1}[self.scheme]

    @property
    def ideal_sic(self) -> bool:
        """Whether theory and conditioned sampling hold."""
        return self.detector == "sic" and not self.channel.impaired

    @property
    def effects(self) -> str:
        """Name what departs from the paper's model."""
        channel = self.channel
        named = {
            "mfsk": channel.waveform == "mfsk",
            f"fading threshold {channel.fading_threshold:g}": channel.fading != "none",
            f"phase error {channel.phase_error_deg:g} deg": channel.phase_error_deg,
            f"frequency offset {channel.frequency_offset:g}": channel.frequency_offset,
            f"{self.source.faulty} faulty": self.source.faulty,
        }
        return " + ".join(name for name, present in named.items() if present) or "none"

    @property
    def block(self) -> int:
        """How many trials are in memory at a time."""
        return min(4096, max(1, _BLOCK // (self.source.devices + self.channel_uses)))

    @property
    def networks(self) -> int:
        """How many runs a batch plays side by side."""
        return min(self.block, max(LEAST_RUNS, self.block // self.source.rounds))

    @property
    def _cost(self) -> int:
        """The numbers that a trial handles."""
        cost = self.source.devices + self.channel_uses
        if self.channel.waveform == "mfsk":
            cost *= 40 if self.channel.frequency_offset else 4
        if self.detector in DETECTORS and DETECTORS[self.detector].learns:
            cost += 16 * self.quantizer.bins
        return cost

    @property
    def slow(self) -> bool:
        """Whether reaching the cap would take minutes or more."""
        return self.most_runs * self.source.rounds * self._cost > 20 * _WORK

    @property
    def most_runs(self) -> int:
        """The cap, in runs. By default it is lower where a trial costs more."""
        rounds = self.source.rounds
        if self.max_trials is not None:
            return self.max_trials // rounds
        trials = min(_MOST_TRIALS, max(_LEAST_TRIALS, round(_WORK / self._cost)))
        runs = max(LEAST_RUNS, round(trials, 1 - len(str(trials))) // rounds)
        # Whole batches, so that detectors with different caps still see the same draws.
        return runs if rounds == 1 else self.networks * math.ceil(runs / self.networks)
