"""The air: one-hot symbols add up, and noise joins them.

The receiver sees x_n = K_n + noise in each bin. The noise is real and independent, of variance
σ² = 1/(2g), where g = E_T/N0 is the SNR *per device*. It never depends on measured power.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tbma._arguments.arrays import as_gains, as_generator, as_indices
from tbma._arguments.elementwise import decibels, elementwise
from tbma._arguments.scalars import whole
from tbma._common.counting import SILENT
from tbma.channel._bounded import align, max_min_beam, mmse
from tbma.channel._settings import Channel, as_any_channel
from tbma.channel._symbols import Transmission, transmit_symbols
from tbma.errors import InvalidInputError

__all__ = [
    "transmit",
    "Transmission",
    "Channel",
    "noise_std",
    "align",
    "mmse",
    "max_min_beam",
    "SILENT",
]


@elementwise
def noise_std(snr_db: Any) -> float:
    """Return the noise's standard deviation in one bin, in units of one device.

    With g = E_T/N0, a matched filter's real part has variance 1/(2g).

    >>> round(noise_std(10.0), 4)
    0.2236

    Args:
        snr_db: g in dB: one number, or an array. None is no noise.

    Returns:
        σ, in the shape of `snr_db`.
    """
    return math.sqrt(0.5 * 10 ** (-decibels(snr_db) / 10))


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

    Args:
        indices: Each device's bin.
        bins: N.
        snr_db: E_T/N0 per device. None is no noise.
        generator: A NumPy generator, or a seed.
        channel: Its settings, or a callable as for `sweep`. By default the paper's.
        devices: The ids of the K devices of a single round. The built-in fading, phase and
            frequency of each then depend only on the generator's state and its own id.
        gains: Complex amplitudes on arrival (..., K). A device counts as the real part of its
            gain, and on the non-coherent channel as its power.

    Returns:
        What was received, and what went on the air.

    Raises:
        InvalidInputError: If an argument makes no sense, or a limit is exceeded.
        PluginError: If your own channel, fading or policy fails.
    """
    bins, channel = whole("bins", bins), as_any_channel(channel)
    std, generator = noise_std(decibels(snr_db)), as_generator(generator)
    symbols = as_indices(indices, bins)
    if channel.impaired and devices is not None:
        devices = _ids(devices, symbols.shape)
    scales = None if gains is None else as_gains("gains", gains, symbols.shape)
    return transmit_symbols(symbols, bins, std, generator, channel, scales, devices=devices)


def _ids(devices: Any, shape: tuple[int, ...]) -> list[str]:
    ids = list(map(str, devices)) if np.iterable(devices) and not isinstance(devices, str) else []
    if not len(ids) == shape[-1] == math.prod(shape):
        raise InvalidInputError(
            f"devices must give an id for each index of a single round, but indices has the "
            f"shape {shape} and there are {len(ids)} ids"
        )
    return ids
