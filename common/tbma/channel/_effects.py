"""The steps of a transmission, on arguments that have been checked."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from tbma._common.arrays import Floats
from tbma._common.randomness import device_uniforms, skip_uniforms
from tbma.channel._fading import Fading, faded
from tbma.channel._paths import Paths
from tbma.channel._settings import Channel

NoiseStd = float | Floats
"""σ: one number, or one for each round."""


def rearranged(std: NoiseStd, rearrange: Callable[[Floats], Floats]) -> NoiseStd:
    """Rearrange the σ of each round as the rounds themselves are. A single σ fits any order."""
    return rearrange(std) if isinstance(std, np.ndarray) else std


def std_of(std: NoiseStd, rounds: Any) -> NoiseStd:
    """Return the σ of the rounds that this index selects."""
    return rearranged(std, lambda stds: stds[rounds])


class Stress(NamedTuple):
    """Worse luck than a sample is likely to have, to see what it does to a receiver."""

    noise: float = 0.0
    """In σ. It is added after the channel, and the receiver is not told."""
    fade: float | None = None
    """The power ‖h_k‖² that the weakest device of each round is brought down to."""


NO_STRESS = Stress()


class Impairments(NamedTuple):
    """What the channel does to each device, as arrays (..., K). None is nothing."""

    fading: Fading | None = None
    phases: Floats | None = None
    """In radians."""
    offsets: Floats | None = None
    """In tone spacings."""

    def repeated(self, rounds: int) -> "Impairments":
        """Return those of a single round (1, K) as those of many, without copies."""

        def repeat(array: Any) -> Any:
            return None if array is None else np.broadcast_to(array, (rounds, *array.shape[1:]))

        fading = None if self.fading is None else Fading(*map(repeat, self.fading))
        return Impairments(fading, repeat(self.phases), repeat(self.offsets))

    def noise_std(self, std: float) -> NoiseStd:
        """Return σ behind the receive weights."""
        gains = None if self.fading is None else self.fading.noise_gains
        return std if gains is None else std * gains

    def scales(self, gains: Any) -> Any:
        """Return the product of fading and `gains`, or None if it is 1 for all on the air."""
        arrivals = None if self.fading is None else self.fading.arrivals
        return _product(arrivals, gains)

    def factors(self, gains: Any) -> Any:
        """Return the complex factor on each device's signal, or None if they are all 1."""
        turns = None if self.phases is None else np.exp(1j * self.phases)
        return _product(self.scales(gains), turns)

    def amplitudes(self, gains: Any) -> Floats | None:
        """Return what each device counts as, at a receiver that takes the real part."""
        if self.scales(gains) is None:
            return None if self.phases is None else np.cos(self.phases)
        return np.asarray(self.factors(gains).real)


def _product(first: Any, second: Any) -> Any:
    if first is None or second is None:
        return second if first is None else first
    return first * second


def impairments(
    channel: Channel,
    speaking: NDArray[np.bool_],
    std: float,
    generator: np.random.Generator,
    *,
    devices: Sequence[str] | None = None,
    slots: bool = False,
    fade: float | None = None,
    held: Impairments | None = None,
) -> Impairments:
    """Draw each device's fading, phase and frequency: by its id, if `devices` are given.

    `speaking` (..., K) says who has something to send. `slots` and `fade` are for `faded`.
    `held` are one round's impairments, which all rounds (R, K) then share instead of new ones.
    """
    if held is not None:
        return held.repeated(len(speaking))
    if not (channel.has_power_control or channel.weights_devices):
        return Impairments()
    phase, offset = math.radians(channel.phase_error_deg), channel.frequency_offset
    shape = speaking.shape
    if devices is None:  # each effect has its place in the stream, whether or not it is wanted
        wanted = 3 if phase or offset else 1
        uniforms = generator.uniform(2.0**-53, 1.0, (wanted, *shape))
        skip_uniforms(generator, (3 - wanted) * speaking.size)
    else:
        uniforms = device_uniforms(generator, devices, 3).reshape(3, *shape)
    fading = None
    if channel.has_power_control:
        by_round = uniforms[0, ..., 0] if slots else uniforms[0]
        by_round = by_round.reshape(math.prod(by_round.shape[:-1]), by_round.shape[-1])
        paths = Paths(channel, by_round, by_device=devices is not None)
        fading = faded(channel, paths, speaking, std, slots=slots, fade=fade)
    return Impairments(
        fading,
        phase * ndtri(uniforms[1]) if phase else None,
        offset * ndtri(uniforms[2]) if offset else None,
    )


def gaussian_noise(generator: np.random.Generator, std: NoiseStd, shape: tuple[int, ...]) -> Floats:
    """Return real noise (..., L), with its round's σ in each entry."""
    noise = generator.standard_normal(shape)
    noise *= std_of(std, np.s_[..., None])
    return noise


def add_noise(sums: Any, std: NoiseStd, generator: np.random.Generator) -> Floats:
    """Return what a coherent receiver gets of each bin's summed amplitudes."""
    received = gaussian_noise(generator, std, sums.shape)
    received += sums
    return received


def measure_energy(
    powers: Any, std: float, generator: np.random.Generator, antennas: int
) -> Floats:
    """Return what a non-coherent receiver gets of each bin's summed powers.

    An antenna's matched filter gives CN(0, power + ν), with ν = 2σ². The mean energy over M
    antennas is then (power + ν)/M times a gamma variable of shape M. The receiver subtracts ν.
    """
    floor = 2 * std**2
    energies = (powers + floor) * (generator.standard_gamma(antennas, powers.shape) / antennas)
    return np.asarray(energies - floor)
