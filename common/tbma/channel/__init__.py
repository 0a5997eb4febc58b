"""The air: one-hot symbols add up, and noise joins them.

The receiver sees x_n = K_n + noise in each bin. The noise is real and independent, of variance
σ² = 1/(2g), where g = E_T/N0 is the SNR *per device*. It never depends on measured power.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tbma._arguments.arrays import as_gains, as_generator, as_indices
from tbma._arguments.elementwise import decibels, elementwise
from tbma._arguments.scalars import whole
from tbma._common.arrays import Floats, Integers
from tbma._common.counting import SILENT, tally
from tbma.channel import _mfsk
from tbma.channel._effects import impairments, noisy
from tbma.channel._settings import Channel, OwnChannel, as_any_channel
from tbma.channel._superposition import one_hot_received
from tbma.errors import InvalidInputError

__all__ = ["SILENT", "Channel", "Transmission", "noise_std", "transmit"]


@elementwise
def noise_std(snr_db: Any) -> float:
    """Return the noise's standard deviation in one bin, in units of one device.

    With g = E_T/N0, a matched filter's real part has variance 1/(2g). None is no noise.

    >>> round(noise_std(10.0), 4)
    0.2236
    """
    return math.sqrt(0.5 * 10 ** (-decibels(snr_db) / 10))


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


def transmit(
    indices: ArrayLike,
    bins: int,
    snr_db: float | None,
    generator: np.random.Generator | int,
    channel: Channel | Mapping[str, Any] | Callable[..., Any] | None = None,
    *,
    devices: Sequence[str] | None = None,
    gains: ArrayLike | None = None,
) -> Transmission:
    """Send the devices' bins (..., K), from 0, through the channel. `SILENT` entries send nothing.

    >>> transmit([2, 2, 0], 4, None, np.random.default_rng(1)).received.tolist()
    [1.0, 0.0, 2.0, 0.0]

    Given the ids of the K `devices` of a single round, the fading, phase and frequency of each
    depend only on the generator's state and its own id, not on who else takes part.

    With complex `gains` (..., K), a device counts as the real part of its gain, and not as 1.
    On the non-coherent channel it counts as the gain's power.
    """
    bins, channel = whole("bins", bins), as_any_channel(channel)
    std, generator = noise_std(decibels(snr_db)), as_generator(generator)
    symbols = as_indices(indices, bins)
    if channel.impaired and devices is not None:
        devices = _ids(devices, symbols.shape)
    scales = None if gains is None else as_gains("gains", gains, symbols.shape)

    effects = impairments(channel, symbols.shape, generator, devices)
    if effects.on_air is not None:
        symbols = np.where(effects.on_air, symbols, SILENT)
    sent = tally(symbols, bins)
    if isinstance(channel, OwnChannel):
        received = one_hot_received(symbols, bins, std, generator, channel, scales)
    elif channel.waveform == "mfsk":
        samples = _mfsk.modulate(symbols, bins, effects.phases, effects.offsets, scales)
        samples += generator.normal(0.0, std, (*samples.shape, 2)).view(np.complex128)[..., 0]
        received = _mfsk.matched_filters(samples, bins)
    else:
        weights = effects.amplitudes(scales)
        if scales is not None and channel.fading == "noncoherent":
            weights = abs(scales) ** 2
        sums = sent if weights is None else tally(symbols, bins, weights)
        received = noisy(sums, std, generator, channel)
    return Transmission(received, sent, np.asarray(sent.sum(axis=-1)), symbols != SILENT)


def _ids(devices: Any, shape: tuple[int, ...]) -> list[str]:
    ids = list(map(str, devices)) if np.iterable(devices) and not isinstance(devices, str) else []
    if not len(ids) == shape[-1] == math.prod(shape):
        raise InvalidInputError(
            f"devices must give an id for each index of a single round, but indices has the "
            f"shape {shape} and there are {len(ids)} ids"
        )
    return ids
