"""One point of a sweep: all that a worker needs to measure it, and how its trials are laid out."""

import math
import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from tbma._common.randomness import stream
from tbma._internals import Functions, OwnChannel, Receiver, Scheme, name_of, own_parts, search_work
from tbma.quantizer import Quantizer
from tbma.settings import Channel
from tbma_lab.sweep._effects import channel_columns, faulty_phrase, joined, phrases
from tbma_lab.sweep._metrics import MSE, Loss, Metric
from tbma_lab.sweep._rows import CHANNEL_MSE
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
    SCHEME = 7
    ENERGY = 8


class Signal(NamedTuple):
    """What a device sends in a round."""

    length: int
    channel_uses: int
    """The real dimensions that it takes."""
    peak_energy: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Point:
    scheme_name: str
    scheme: Scheme
    detector: str
    receiver: Receiver
    """The detector of that name, tuned to the channel. Only one-hot schemes use it."""
    source: Source
    faulty: float
    quantizer: Quantizer
    snr_db: float
    channel: Channel
    gains: Any
    """The user's `gains(generator, shape)`, or None."""
    functions: Functions
    losses: dict[str, Loss]
    channel_part: bool
    seed: int
    precision: float
    max_trials: int | None
    signal: Signal
    """Until a scheme has been built, that of one channel use."""

    def generator(self, draw: Draw, batch: int = 0) -> np.random.Generator:
        """Return a stream that all schemes and detectors share, and no other K, N or SNR."""
        snr_words = struct.unpack("<2I", struct.pack("<d", self.snr_db))
        return stream(self.seed, self.source.devices, self.quantizer.bins, *snr_words, draw, batch)

    def scheme_generator(self) -> np.random.Generator:
        """Return the same stream at every SNR, so that a curve is that of one codebook."""
        return stream(self.seed, self.source.devices, self.quantizer.bins, Draw.SCHEME)

    @property
    def metrics(self) -> dict[str, Metric]:
        """What is measured of the functions, by the name of its row."""
        metrics = {
            f"{loss_name}_{function}": Metric(loss, function)
            for loss_name, loss in self.losses.items()
            for function in self.functions
        }
        if self.channel_part:
            metrics |= {CHANNEL_MSE + name: Metric(MSE, name, True) for name in self.functions}
        return metrics

    @property
    def has_own_channel(self) -> bool:
        return isinstance(self.channel, OwnChannel)

    @property
    def runs_own_code(self) -> bool:
        pieces: list[Any] = [self.scheme, self.receiver, *self.functions.values()]
        codes = [self.gains, *(piece.code for piece in [*pieces, *self.losses.values()])]
        codes += own_parts(self.channel).values()
        return self.has_own_channel or any(code is not None for code in codes)

    @property
    def place(self) -> str:
        """Name the point, for an error."""
        parts = [f"{self.source.devices} devices, {self.quantizer.bins} bins, {self.snr_db:g} dB"]
        parts.append(f"detector {self.detector}" if self.scheme.one_hot else self.scheme_name)
        if self.effects != "none":
            parts.append(self.effects)
        return ", ".join(parts)

    @property
    def ideal(self) -> bool:
        """Whether the channel is the paper's."""
        return not self.channel.impaired and self.gains is None

    @property
    def ideal_sic(self) -> bool:
        """Whether theory and conditioned sampling hold."""
        return self.ideal and self.scheme.one_hot and self.receiver.builtin == "sic"

    @property
    def effects(self) -> str:
        """Name what departs from the paper's model."""
        effects = [f"channel {self.channel.name}"] if isinstance(self.channel, OwnChannel) else []
        if self.channel.waveform == "mfsk":
            effects.append("mfsk")
        effects += phrases(channel_columns(self.channel)).values()
        if self.gains is not None:
            effects.append(f"gains {name_of(self.gains)}")
        if self.source.faulty:
            effects.append(faulty_phrase(self.source.faulty))
        return joined(effects, otherwise="none")

    @property
    def block(self) -> int:
        """How many trials are drawn at a time. Other schemes follow `tbma`, to get its readings."""
        width = self.signal.length if self.scheme.one_hot else self.quantizer.bins
        return min(4096, max(1, _BLOCK // (self.source.devices + width)))

    @property
    def networks(self) -> int:
        """How many runs a batch plays side by side."""
        return min(self.block, max(LEAST_RUNS, self.block // self.source.rounds))

    @property
    def cost(self) -> int:
        """The numbers that a trial handles. The factors are rough ratios of measured times."""
        devices, bins = self.source.devices, self.quantizer.bins
        is_sparse = self.scheme.one_hot and not self.has_own_channel
        cost = devices + self.signal.length * (1 if is_sparse else devices)
        if self.channel.waveform == "mfsk":
            cost *= 40 if self.channel.frequency_offset else 4
        if self.receiver.learns:
            cost += 16 * bins
        if self.channel.has_power_control and self.channel.antennas > 1:
            cost += search_work(devices, self.channel.antennas)
        if self.receiver.uses_table:
            cost += devices * bins
        if self.receiver.prior:
            cost += 64 * bins
        return cost

    @property
    def slow(self) -> bool:
        """Whether reaching the cap would take minutes or more."""
        return self.most_trials * self.cost > 20 * _WORK

    @property
    def most_trials(self) -> int:
        return self.most_runs * self.source.rounds

    @property
    def most_runs(self) -> int:
        """The cap, in runs. By default it is lower where a trial costs more."""
        rounds = self.source.rounds
        if self.max_trials is not None:
            return self.max_trials // rounds
        trials = min(_MOST_TRIALS, max(_LEAST_TRIALS, round(_WORK / self.cost)))
        runs = max(LEAST_RUNS, _round_significant(trials, digits=1) // rounds)
        # Whole batches, so that detectors with different caps still see the same draws.
        return runs if rounds == 1 else self.networks * math.ceil(runs / self.networks)


def _round_significant(number: int, digits: int) -> int:
    return round(number, digits - len(str(number)))
