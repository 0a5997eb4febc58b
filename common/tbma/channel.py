"""The air: one-hot symbols add up, and noise joins them.

The receiver sees x_n = K_n + noise in each bin. The noise is real and independent, of variance
σ² = 1/(2g), where g = E_T/N0 is the SNR *per device*. It never depends on measured power.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from tbma import _mfsk
from tbma._arrays import Floats, Integers
from tbma._randomness import device_uniforms
from tbma.histograms import SILENT, count, superpose
from tbma.settings import Channel

_IDEAL = Channel()


def noise_std(snr_db: float | None) -> float:
    """Return the noise's standard deviation in one bin, in units of one device.

    With g = E_T/N0, a matched filter's real part has variance 1/(2g). None is no noise.

    >>> round(noise_std(10.0), 4)
    0.2236
    """
    return 0.0 if snr_db is None else math.sqrt(0.5 * 10 ** (-snr_db / 10))


@dataclass(frozen=True)
class Transmission:
    """One use of the channel per batch entry."""

    received: Floats
    """The noisy sum, (..., N)."""
    sent: Integers
    """The histogram of the symbols that went on the air, (..., N). Only for scoring."""
    transmitters: Integers
    """How many symbols went on the air, (...)."""


def transmit(
    indices: Integers,
    bins: int,
    snr_db: float | None,
    generator: np.random.Generator,
    channel: Channel = _IDEAL,
    *,
    devices: Sequence[str] | None = None,
) -> Transmission:
    """Send the devices' bins (..., K) through the channel. `SILENT` entries send nothing.

    Given the ids of the K `devices` of a single round, the fading, phase and frequency of each
    depend only on the generator's state and its own id, not on who else takes part.

    >>> transmit(np.array([2, 2, 0]), 4, None, np.random.default_rng(1)).received.tolist()
    [1.0, 0.0, 2.0, 0.0]
    """
    phases = offsets = None
    if channel.impaired:
        uniforms = _uniforms(generator, indices.shape, devices)
        if channel.fading == "rayleigh":  # |h|² is exponential, so P(|h| ≥ t) = exp(−t²)
            indices = np.where(
                uniforms[0] <= math.exp(-(channel.fading_threshold**2)), indices, SILENT
            )
        if channel.phase_error_deg:
            phases = math.radians(channel.phase_error_deg) * ndtri(uniforms[1])
        if channel.frequency_offset:
            offsets = channel.frequency_offset * ndtri(uniforms[2])
    sent = count(indices, bins)
    send = _WAVEFORMS[channel.waveform]
    received = send(_Senders(indices, sent, phases, offsets), noise_std(snr_db), generator)
    return Transmission(received, sent, np.asarray(sent.sum(axis=-1)))


@dataclass(frozen=True)
class _Senders:
    indices: Integers
    histogram: Integers
    phases: Floats | None  # radians
    offsets: Floats | None  # tone spacings


def _uniforms(
    generator: np.random.Generator, shape: tuple[int, ...], devices: Sequence[str] | None
) -> Floats:
    """Return three numbers in (0, 1) per device: for its fading, phase and frequency."""
    if devices is None:
        return generator.uniform(2.0**-53, 1.0, (3, *shape))
    return device_uniforms(generator, devices, 3)


def _vector(senders: _Senders, std: float, generator: np.random.Generator) -> Floats:
    received = generator.normal(0.0, std, senders.histogram.shape)
    if senders.phases is None:
        received += senders.histogram
    else:
        received += superpose(senders.indices, received.shape[-1], np.cos(senders.phases))
    return received


def _tones(senders: _Senders, std: float, generator: np.random.Generator) -> Floats:
    bins = senders.histogram.shape[-1]
    samples = _mfsk.modulate(senders.indices, bins, senders.phases, senders.offsets)
    samples += generator.normal(0.0, std, (*samples.shape, 2)).view(np.complex128)[..., 0]
    return _mfsk.matched_filters(samples, bins)


_WAVEFORMS: dict[str, Callable[[_Senders, float, np.random.Generator], Floats]] = {
    "vector": _vector,
    "mfsk": _tones,
}
