"""One-hot symbols on the air. They stay bins (..., K) unless a user's channel needs signals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tbma._common.arrays import Floats, Integers
from tbma._common.counting import SILENT, tally
from tbma.channel import _mfsk
from tbma.channel._effects import (
    Impairments,
    NoiseStd,
    add_noise,
    gaussian_noise,
    impairments,
    measure_energy,
)
from tbma.channel._settings import Channel, OwnChannel
from tbma.channel._superposition import rounds_at_once, superposed


@dataclass(frozen=True)
class Transmission:
    """One use of the channel per batch entry."""

    received: Floats
    """The noisy sum, (..., N). Without coherence, each bin's mean energy less the noise's."""
    sent: Integers
    """The histogram of the symbols that went on the air, (..., N). Only for scoring."""
    transmitters: Integers
    """How many symbols went on the air, (...)."""
    on_air: NDArray[np.bool_] | None = None
    """Whose symbol went on the air, (..., K)."""
    noise_std: float | Floats = 0.0
    """The σ to give a detector. Under `align`, `mmse` and your own policy it is an array (...)."""
    transmit_energy: float | Floats | None = None
    """The mean |b|² of the devices that had a symbol: (...) under power control, and else 1.
    None under a channel of your own."""


def transmit_symbols(
    symbols: Integers,
    bins: int,
    std: float,
    generator: np.random.Generator,
    channel: Channel,
    gains: Any,
    *,
    devices: Sequence[str] | None = None,
    slots: bool = False,
    fade: float | None = None,
    held: Impairments | None = None,
) -> Transmission:
    """Do what `transmit` does, on checked arguments. The keywords are those of `impairments`."""
    speaking = on_air = symbols != SILENT
    effects = impairments(
        channel, speaking, std, generator, devices=devices, slots=slots, fade=fade, held=held
    )
    if effects.fading is not None:
        on_air = effects.fading.energies > 0
        symbols = np.where(on_air, symbols, SILENT)
    sent, noise_std = tally(symbols, bins), effects.noise_std(std)
    if isinstance(channel, OwnChannel):
        received = _through_own(symbols, bins, std, generator, channel, gains)
    elif channel.waveform == "mfsk":
        scales = effects.scales(gains)
        samples = _mfsk.modulate(symbols, bins, effects.phases, effects.offsets, scales)
        samples += _complex_noise(generator, noise_std, samples.shape)
        received = _mfsk.matched_filters(samples, bins)
    elif channel.fading == "noncoherent":
        powers = sent if gains is None else tally(symbols, bins, abs(gains) ** 2)
        received = measure_energy(powers, std, generator, channel.antennas)
    else:
        amplitudes = effects.amplitudes(gains)
        sums = sent if amplitudes is None else tally(symbols, bins, amplitudes)
        received = add_noise(sums, noise_std, generator)

    energy: Any = channel.transmit_energy
    if effects.fading is not None:
        squares = effects.fading.energies
        if devices is not None:  # so that no digit depends on their order
            squares = np.sort(squares)
        energy = np.einsum("...k->...", squares) / np.maximum(speaking.sum(axis=-1), 1)
    return Transmission(received, sent, np.asarray(sent.sum(axis=-1)), on_air, noise_std, energy)


def _complex_noise(generator: np.random.Generator, std: NoiseStd, shape: tuple[int, ...]) -> Any:
    return gaussian_noise(generator, std, (*shape[:-1], 2 * shape[-1])).view(np.complex128)


def _through_own(
    indices: Integers, bins: int, std: float, generator: Any, channel: OwnChannel, gains: Any
) -> Floats:
    """Hand a user's channel the devices' bins (..., K) as one-hot signals. Return (..., N)."""
    devices = indices.shape[-1]
    rounds = indices.reshape(-1, devices)
    gains = None if gains is None else gains.reshape(rounds.shape)
    received = np.empty((len(rounds), bins))
    height = rounds_at_once(channel.who, devices, bins)
    for start in range(0, len(rounds), height):
        chunk = slice(start, start + height)
        signals = rounds[chunk, :, None] == np.arange(bins)
        its_gains = None if gains is None else gains[chunk]
        received[chunk] = superposed(signals, Impairments(), 1, std, generator, channel, its_gains)
    return received.reshape(*indices.shape[:-1], bins)
