"""One point of a sweep: all that a worker needs to measure it, and how its trials are laid out."""

import math
import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from tbma._common.randomness import stream
from tbma._internals import Functions, Receiver, as_gains, as_plugin_error, name_of
from tbma.errors import InvalidInputError, PluginError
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
    GAINS = 5
    SAMPLES = 6


@dataclass(frozen=True, kw_only=True)
class Point:
    scheme: str
    detector: str
    receiver: Receiver
    """The detector of that name, tuned to the channel."""
    source: Source
    quantizer: Quantizer
    snr_db: float
    channel: Channel
    gains: Any
    """The user's `gains(generator, shape)`, or None."""
    functions: Functions
    channel_part: bool
    seed: int
    precision: float
    max_trials: int | None

    def generator(self, draw: Draw, batch: int = 0) -> np.random.Generator:
        """Return a stream that all detectors share, and that no other K, N or SNR does."""
        snr_words = struct.unpack("<2I", struct.pack("<d", self.snr_db))
        return stream(self.seed, self.source.devices, self.quantizer.bins, *snr_words, draw, batch)

    def draw_gains(self, generator: np.random.Generator, shape: tuple[int, ...]) -> Any:
        """Return the devices' amplitudes on arrival (..., K), or None if they are all 1."""
        if self.gains is None:
            return None
        with as_plugin_error(who := f"gains {name_of(self.gains)!a}"):
            drawn = self.gains(generator, shape)
        try:
            gains = as_gains("the result", "nothing" if drawn is None else drawn, shape)
        except InvalidInputError as error:
            raise PluginError(f"{who} returned no amplitudes: {error}") from None
        if np.shape(drawn) not in (shape, shape[-1:]):
            raise PluginError(f"{who} returned the shape {np.shape(drawn)}, and not {shape}")
        return gains

    @property
    def runs_own_code(self) -> bool:
        """Whether it sends symbols, and calls a user's detector, function or gains."""
        codes = [self.receiver.code, self.gains, *(it.code for it in self.functions.values())]
        return self.detector != "none" and any(code is not None for code in codes)

    @property
    def place(self) -> str:
        """Name the point, for an error."""
        parts = [f"{self.source.devices} devices, {self.quantizer.bins} bins, {self.snr_db:g} dB"]
        parts += [self.scheme if self.detector == "none" else f"detector {self.detector}"]
        return ", ".join(parts + [self.effects] * (self.effects != "none"))

    @property
    def channel_uses(self) -> int:
        """The real dimensions that one round takes."""
        bins = self.quantizer.bins
        return {"tbma": bins, "tdma": self.source.devices * bins}.get(self.scheme, 1)

    @property
    def ideal(self) -> bool:
        """Whether the channel is the paper's."""
        return not self.channel.impaired and self.gains is None

    @property
    def ideal_sic(self) -> bool:
        """Whether theory and conditioned sampling hold."""
        return self.ideal and self.receiver.builtin == "sic" and self.detector != "none"

    @property
    def effects(self) -> str:
        """Name what departs from the paper's model."""
        channel, noncoherent = self.channel, self.channel.fading == "noncoherent"
        named = {
            "mfsk": channel.waveform == "mfsk",
            f"fading threshold {channel.fading_threshold:g}": channel.fading == "rayleigh",
            "noncoherent": noncoherent,
            f"{channel.antennas} antenna{'s' * (channel.antennas > 1)}": noncoherent,
            f"phase error {channel.phase_error_deg:g} deg": channel.phase_error_deg,
            f"frequency offset {channel.frequency_offset:g}": channel.frequency_offset,
            f"gains {name_of(self.gains)}": self.gains is not None,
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
        if self.receiver.learns:
            cost += 16 * self.quantizer.bins
        if self.receiver.fallback:  # it works on a table of bins and counts
            cost += self.source.devices * self.quantizer.bins
        if self.receiver.prior:
            cost += 64 * self.quantizer.bins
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
