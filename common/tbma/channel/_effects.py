"""The steps of a transmission, on arguments that have been checked."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from tbma._common.arrays import Floats
from tbma._common.randomness import device_uniforms
from tbma.channel._settings import Channel


class Impairments(NamedTuple):
    """What the channel does to each device, as arrays (..., K). None is nothing."""

    on_air: NDArray[np.bool_] | None = None
    phases: Floats | None = None
    """In radians."""
    offsets: Floats | None = None
    """In tone spacings."""

    def factors(self, gains: Any) -> Any:
        """Return the complex factor on each device's signal, or None if they are all 1."""
        if self.phases is None:
            return gains
        turns = np.exp(1j * self.phases)
        return turns if gains is None else gains * turns

    def amplitudes(self, gains: Any) -> Floats | None:
        """Return what each device counts as, at a receiver that takes the real part."""
        if gains is None:
            return None if self.phases is None else np.cos(self.phases)
        return np.asarray(self.factors(gains).real)


def impairments(
    channel: Channel,
    shape: tuple[int, ...],
    generator: np.random.Generator,
    devices: Sequence[str] | None = None,
) -> Impairments:
    """Draw each device's fading, phase and frequency: by its id, if `devices` are given."""
    if not (channel.fading == "rayleigh" or channel.phase_error_deg or channel.frequency_offset):
        return Impairments()
    if devices is None:
        uniforms = generator.uniform(2.0**-53, 1.0, (3, *shape))
    else:
        uniforms = device_uniforms(generator, devices, 3).reshape(3, *shape)
    # |h|² is exponential, so P(|h| ≥ t) = exp(−t²).
    strong = math.exp(-(channel.fading_threshold**2))
    phase, offset = math.radians(channel.phase_error_deg), channel.frequency_offset
    return Impairments(
        uniforms[0] <= strong if channel.fading == "rayleigh" else None,
        phase * ndtri(uniforms[1]) if phase else None,
        offset * ndtri(uniforms[2]) if offset else None,
    )


def noisy(sums: Any, std: float, generator: np.random.Generator, channel: Channel) -> Floats:
    """Return what the receiver gets of each bin's summed amplitudes, or of its powers.

    Without coherence an antenna's matched filter gives CN(0, power + ν), with ν = 2σ². The mean
    energy over M antennas is then (power + ν)/M times a gamma variable of shape M.
    """
    if channel.fading == "noncoherent":
        floor, antennas = 2 * std**2, channel.antennas
        energies = (sums + floor) * (generator.standard_gamma(antennas, sums.shape) / antennas)
        return np.asarray(energies - floor)
    received: Floats = generator.normal(0.0, std, sums.shape)
    received += sums
    return received
