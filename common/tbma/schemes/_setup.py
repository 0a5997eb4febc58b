"""What a scheme is told before it sends."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tbma._arguments.scalars import whole
from tbma._arguments.user_code import draw_gains, name_of
from tbma._common.arrays import Floats, Integers
from tbma._common.randomness import stream
from tbma.channel import Channel
from tbma.channel._policies import remembering
from tbma.errors import InvalidInputError
from tbma.functions._table import Functions, on_readings
from tbma.quantizer import Quantizer
from tbma.schemes._transmitter import Transmitter

_MOST_EMPTY_DRAWS = 20


class Readings(NamedTuple):
    """Rounds (...) of K devices, with NaN for a device that has no reading."""

    true: Floats
    """What the devices should have read (..., K), or the truth of every function (...).
    For blocks it is (..., D, K)."""
    reported: Floats
    """What they send, (..., K). For blocks it is (..., K, D)."""

    def truth(self, functions: Functions) -> dict[str, Floats]:
        """Return what each function's result (...) is scored against."""
        if self.true.ndim < self.reported.ndim:
            return dict.fromkeys(functions, self.true)
        return on_readings(functions, self.true)


class Simulation(NamedTuple):
    """Rounds to fit a receiver on: the arguments that `receive` would get, and the answers.

    Attributes:
        received, devices, noise_std: As for `receive`.
        truth: By function, (rounds,) or for blocks (rounds, D). It is NaN where it is undefined.
    """

    received: Any
    devices: Integers
    noise_std: float | Floats
    truth: dict[str, Floats]


class Setup:
    """What devices and receiver agree on beforehand: for a point of a sweep, or for a tensor.

    Args:
        quantizer, draw, gains: Given by the sweep or the aggregation, which alone builds a `Setup`.

    Attributes:
        devices: K.
        snr_db: E_T/N0 per device.
        channel: Its settings. Under a user's callable they are the paper's.
        functions: The names of the functions that are wanted.
        generator: The scheme's own, for a codebook or dither.
        block: The D that the scheme has declared, or None.
    """

    def __init__(
        self,
        *,
        devices: int,
        quantizer: Quantizer,
        snr_db: float,
        channel: Channel,
        functions: Functions,
        generator: np.random.Generator,
        draw: Callable[[np.random.Generator, int], Readings],
        gains: Any = None,
        block: int | None = None,
    ) -> None:
        self.block = block
        self.devices, self.snr_db, self.channel = devices, snr_db, channel
        self._quantizer, self._quantizer_used = quantizer, False
        self._functions = {each.builtin or name: each for name, each in functions.items()}
        self.functions = tuple(self._functions)
        self.generator = generator
        self._draw, self._gains = draw, gains
        self._simulated_channel = remembering(channel)
        self._sampled = False
        self._seed = int(generator.integers(2**63))
        self._simulated: tuple[int, Floats, dict[str, Floats]] | None = None

    @functools.cached_property
    def quantizer(self) -> Quantizer:
        """TBMA's, for whoever wants it. A scheme that never asks needs no `low` and `high`."""
        self._quantizer_used = True
        return self._quantizer

    @functools.cached_property
    def bins(self) -> int:
        """The quantizer's N."""
        return self.quantizer.bins

    @functools.cached_property
    def low(self) -> float:
        """The bottom of the quantizer's range."""
        return self.quantizer.low

    @functools.cached_property
    def high(self) -> float:
        """The top of the quantizer's range."""
        return self.quantizer.high

    def sample(self, rounds: int) -> Floats:
        """Return readings (rounds, K) apart from the measured ones, to train or calibrate on.

        They hold no NaN: a gap takes another reading of the sample. A table or a tensor has no
        other readings than the measured ones, so there they are some of those. A scheme that
        takes blocks gets (rounds, K, D).

        Args:
            rounds: How many.
        """
        rounds, self._sampled = whole("rounds", rounds), True
        readings = np.array(self._draw(self.generator, rounds).reported, dtype=np.float64)
        gaps = np.isnan(readings)
        if not gaps.any():
            return readings
        present = readings[~gaps]
        for attempt in range(_MOST_EMPTY_DRAWS):
            if present.size:
                readings[gaps] = self.generator.choice(present, gaps.sum())
                return readings
            more = self._draw(self.generator, 1 + 2**attempt // self.devices).reported
            present = more[~np.isnan(more)]
        raise InvalidInputError("no round has a reading")

    def simulate(self, send: Callable[[Floats], Any], rounds: int) -> Simulation:
        """Play rounds apart from the measured ones, with `send`, on the channel at hand.

        Every call has the same readings and noise, so that designs can be compared. Rounds in
        which nobody was heard are left out. Each round has its own draw of the channel, also
        where an update has only one.

        Args:
            send: From readings (..., K), or blocks (..., K, D), to signals (..., K, L).
            rounds: How many to play.

        Returns:
            What `receive` would get in each round, and the truth.
        """
        readings, truth = self._rounds_to_simulate(whole("rounds", rounds))
        who = repr(name_of(send))
        transmitter = Transmitter(who, send, self._simulated_channel, self.snr_db, self.sample(1))
        transmitter.measure(readings)
        air, parts = stream(self._seed, 1), []
        for chunk in transmitter.chunks(len(readings)):
            gains = draw_gains(self._gains, air, readings[chunk].shape[:2])
            (heard,) = transmitter.transmit(readings[chunk], air, gains)
            stds = np.broadcast_to(heard.noise_std, heard.devices.shape)
            parts.append((heard.received, heard.devices, stds))
        received, devices, stds = map(np.concatenate, zip(*parts, strict=True))
        kept = devices > 0
        truth = {name: values[kept] for name, values in truth.items()}
        std = stds[kept] if np.ndim(heard.noise_std) else heard.noise_std
        return Simulation(received[kept], devices[kept], std, truth)

    def _rounds_to_simulate(self, rounds: int) -> tuple[Floats, dict[str, Floats]]:
        if self._simulated is None or self._simulated[0] != rounds:
            readings = self._draw(stream(self._seed, 0), rounds)
            self._simulated = rounds, readings.reported, readings.truth(self._functions)
        return self._simulated[1:]
