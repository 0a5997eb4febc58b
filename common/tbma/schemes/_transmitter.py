"""A scheme's `send`, checked, measured and put on the air. This is what makes schemes comparable.

If the signals have the mean energy Ē per device and round, each real dimension gets noise of
variance Ē·σ². So every scheme has the same E_T/N0, however it scales its signals. A block of
D parameters has D times as much energy to spend, so its noise has the variance Ē·σ²/D.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from tbma._arguments.user_code import as_plugin_error, returned
from tbma._common.arrays import Floats, Integers
from tbma.channel import Channel, noise_std
from tbma.channel._beam import powers
from tbma.channel._effects import (
    NO_STRESS,
    Impairments,
    NoiseStd,
    Stress,
    gaussian_noise,
    impairments,
)
from tbma.channel._own import probed
from tbma.channel._settings import OwnChannel
from tbma.channel._superposition import real_dimensions, rounds_at_once, superposed
from tbma.errors import PluginError

_PEEKED_DEVICES = 4
_PROBED_ROUNDS = 256


class Energy:
    """Running sums of the energy that devices put into rounds."""

    def __init__(self) -> None:
        self.rounds = 0
        self.most_expected = 0.0
        """The most that a device is known to put into a round, whether or not that was drawn."""
        self._sums = np.zeros(2)  # of a round's energy e and of its senders k
        self._products = np.zeros((2, 2))
        self._most = 0.0
        self._scale = 1.0  # the unit of e, in which its squares neither overflow nor vanish

    def add(self, energies: Floats, senders: Integers) -> None:
        """Take each device's energy (R, K), and how many devices sent (R,)."""
        if not self._most:  # a power of 2 changes no digit
            self._scale = 2.0 ** (math.frexp(energies.max())[1] - 1)
        columns = np.stack([np.einsum("rk->r", energies) / self._scale, senders])
        self.rounds += len(energies)
        self._sums += columns.sum(axis=1)
        self._products += np.einsum("ir,jr->ij", columns, columns)
        self._most = max(self._most, float(energies.max()))

    @property
    def mean(self) -> float:
        """Ē = Σe / Σk."""
        return self._scale * float(self._sums[0] / max(self._sums[1], 1))

    @property
    def peak(self) -> float:
        """The most that one device put into a round, over Ē."""
        return self._most / self.mean

    @property
    def uncertainty(self) -> float:
        """The standard error of Ē as a share of it: √Σ(e/Σe − k/Σk)².

        A heavy tail hides in what was not drawn, so one more device is added: at twice the peak,
        or at `most_expected` if that is more.
        """
        if not self.mean:
            return math.inf
        weights = np.array([1, -1]) / self._sums
        scatter = max(float(weights @ self._products @ weights), 0.0)
        excess = max(2 * (self.peak - 1), self.most_expected / self.mean - 1)
        return math.hypot(math.sqrt(scatter), excess / self._sums[1])


class Heard(NamedTuple):
    """A chunk of R rounds after the channel."""

    rounds: slice
    received: Any
    """(R, L)."""
    devices: Integers
    """How many were on the air, (R,)."""
    readings: Floats
    """Those of all devices, with NaN for a silent one."""
    signals: Any
    """What was sent, (R, K, L)."""
    noise_std: NoiseStd
    """In the signals' units."""
    transmit_energies: Floats | None
    """Under power control: each device's |b|², (R, K)."""


class Transmitter:
    """Sends readings (R, K) in which NaN is a silent device, or blocks (R, K, D) without any.

    `measure` comes before `transmit`.
    """

    def __init__(
        self,
        who: str,
        send: Callable[..., Any],
        channel: Channel,
        snr_db: float,
        example: Floats,
        held: Impairments | None = None,
    ) -> None:
        """`example` is one round without NaN. Its readings stand in for silent devices.

        `held` are one round's impairments, which all rounds then share.
        """
        self._who, self._send, self._channel, self._held = f"send of {who}", send, channel, held
        self._stand_ins = example[0]
        self._devices, parameters = example.shape[1], math.prod(example.shape[2:])
        self._policy_std = noise_std(snr_db)
        """σ. A policy is told that, so that it decides alike for every scheme at one SNR."""
        self.std = self._policy_std / math.sqrt(parameters)
        """The noise for signals of energy 1."""
        self.energy = Energy()
        shape: tuple[int, ...] = ()
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            shape = np.shape(send(example[:0]))  # no rounds show the size, and take no memory
        if len(shape) == 3 and shape[-1]:
            rounds_at_once(who, self._devices, shape[-1])
        self.length = 0
        """L, the signal's."""
        signals = self._signals(example)
        self.length = signals.shape[-1]
        self._complex = np.iscomplexobj(signals)
        self.channel_uses = real_dimensions(self.length, channel, self._complex)
        self.rounds_at_once = min(
            rounds_at_once(who, self._devices, size) for size in (self.length, parameters)
        )
        self._measures_energy = channel.fading == "noncoherent"
        self.warning: str | None = None
        """Says so if test calls leave open what a user's channel returns."""
        if isinstance(channel, OwnChannel):
            probes = min(self.rounds_at_once, _PROBED_ROUNDS), self._devices, self.length
            self._channel = own = probed(channel, probes, self._complex)
            self._measures_energy, self.warning = own.returns_energies, own.warning

    def chunks(self, rounds: int) -> Iterator[slice]:
        """Cut this many rounds into chunks."""
        size = self.rounds_at_once
        return (slice(start, start + size) for start in range(0, rounds, size))

    def measure(self, readings: Floats) -> None:
        """Count the energy of these rounds towards Ē."""
        for energies, senders in self._energies(readings):
            self.energy.add(energies, senders)

    def expect(self, readings: Floats) -> None:
        """Tell Ē's uncertainty that rounds like these occur, without counting them."""
        for energies, _ in self._energies(readings):
            self.energy.most_expected = max(self.energy.most_expected, float(energies.max()))

    def _energies(self, readings: Floats) -> Iterator[tuple[Floats, Integers]]:
        for chunk in self.chunks(len(readings)):
            signals, senders = self._muted(readings[chunk])
            with np.errstate(over="ignore"):
                energies = powers(signals)
            self._check_finite(energies)
            yield energies, senders

    def check_energy(self) -> None:
        if not self.energy.mean:
            raise PluginError(
                f"{self._who} returned signals without energy: all 0, or too small to square"
            )

    @property
    def unit(self) -> float:
        """√Ē."""
        self.check_energy()
        return math.sqrt(self.energy.mean)

    def transmit(
        self, readings: Floats, generator: Any, gains: Any, stress: Stress = NO_STRESS
    ) -> Iterator[Heard]:
        """Put rounds on the air, a chunk at a time."""
        unit, std, channel = self.unit, self.std, self._channel
        for chunk in self.chunks(len(readings)):
            sent, its_gains = readings[chunk], None if gains is None else gains[chunk]
            signals, devices = self._muted(sent)
            speaking = ~_silent(sent)
            effects = impairments(
                channel, speaking, self._policy_std, generator, fade=stress.fade, held=self._held
            )
            received = superposed(signals, effects, unit, std, generator, channel, its_gains)
            self._check_finite(received)
            energies, noise_std = None, effects.noise_std(std * unit)
            if effects.fading is not None:
                energies = effects.fading.energies
            if energies is not None and not energies.all():
                devices = np.count_nonzero(energies, axis=1)
            if stress.noise:
                extra = effects.noise_std(self._received_unit * (stress.noise * std))
                received = received + gaussian_noise(generator, extra, received.shape)
                if np.iscomplexobj(received):
                    received += 1j * gaussian_noise(generator, extra, received.shape)
            yield Heard(chunk, received, devices, sent, signals, noise_std, energies)

    def disturbance(self, readings: Floats, generator: Any, gains: Any) -> Any:
        """Return what is received less the signals' sum, for Ē = 1.

        Energies may add up in several ways, so from those a second transmission is subtracted.
        """
        if self._channel.fading == "noncoherent":
            return np.zeros((len(readings), self.length))
        chunks = self.transmit(readings, generator, gains)
        if self._measures_energy:
            pairs = zip(chunks, self.transmit(readings, generator, gains), strict=True)
            added = [first.received - second.received for first, second in pairs]
        else:
            added = [heard.received - heard.signals.sum(axis=-2) for heard in chunks]
        return np.concatenate(added) / self._received_unit

    @property
    def _received_unit(self) -> float:
        return self.unit**2 if self._measures_energy else self.unit

    def peeks(self, readings: Floats, others: Floats, generator: np.random.Generator) -> bool:
        """Tell whether a device's signal changes when only the other devices' readings do."""
        state = generator.bit_generator.state

        def signals_of(rounds: Floats) -> Any:
            generator.bit_generator.state = state  # the same dither in every call
            return self._signals(rounds)

        before = signals_of(readings)
        if not np.array_equal(before, signals_of(readings)):
            return False  # it draws from a generator that is not ours, and cannot be judged
        slack = 1e-6 * abs(before).max()
        for device in {*np.linspace(0, self._devices - 1, _PEEKED_DEVICES).astype(int)}:
            changed = others.copy()
            changed[:, device] = readings[:, device]
            if abs(signals_of(changed)[:, device] - before[:, device]).max() > slack:
                return True
        return False

    def _muted(self, readings: Floats) -> tuple[Any, Integers]:
        """Return the signals, with rows of 0 for silent devices, and how many devices send."""
        silent = _silent(readings)
        if silent.any():
            signals = self._signals(np.where(silent, self._stand_ins, readings))
            signals = np.where(silent[..., None], 0, signals)
            senders = self._devices - silent.sum(axis=-1)
        else:
            signals, senders = self._signals(readings), np.full(len(readings), self._devices)
        if np.iscomplexobj(signals) and not self._complex:
            raise PluginError(f"{self._who} returned real signals first, and now complex ones")
        return signals.astype(np.complex128, copy=False) if self._complex else signals, senders

    def _signals(self, readings: Floats) -> Any:
        with as_plugin_error(self._who):
            found = self._send(readings.copy())
        signals = returned(self._who, found, None, complex_too=True)
        fits = signals.shape[:-1] == readings.shape[:2] and signals.shape[-1] > 0
        if not fits or self.length not in (0, signals.shape[-1]):
            rounds, devices, *block = readings.shape
            hint = (
                "for one channel use, return readings[..., None], and for blocks declare block = D"
            )
            if block:
                hint = f"it got the blocks {readings.shape}, and each needs one signal"
            raise PluginError(
                f"{self._who} returned the shape {signals.shape}, and not ({rounds}, {devices}, "
                f"{self.length or 'L'}); {hint}"
            )
        return signals.astype(np.result_type(signals, np.float64), copy=False)

    def _check_finite(self, made_of_signals: Any) -> None:
        if not np.isfinite(made_of_signals).all():
            raise PluginError(
                f"{self._who} returned NaN or infinity, or numbers too large to square"
            )


def _silent(readings: Floats) -> Any:
    """Tell who has nothing to send, (R, K)."""
    return np.isnan(readings) if readings.ndim == 2 else np.zeros(readings.shape[:2], dtype=bool)
