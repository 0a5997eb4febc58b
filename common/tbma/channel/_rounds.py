"""Rounds of a live network on the air: each has a generator of its own, and devices have ids."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tbma._common.arrays import Floats, Integers
from tbma._common.counting import tally
from tbma.channel._effects import NoiseStd, add_noise, measure_energy
from tbma.channel._settings import Channel
from tbma.channel._symbols import transmit_symbols


class Air(NamedTuple):
    received: Floats
    sent: Integers
    """Both (R, N)."""
    noise_std: NoiseStd
    energies: list[float]
    """Each round's `transmit_energy`."""


def transmit_rounds(
    symbols: Integers,
    bins: int,
    std: float,
    generators: Iterable[np.random.Generator],
    channel: Channel,
    devices: Sequence[str],
) -> Air:
    """Send each row of `symbols` (R, K) as `transmit` would, with its generator and these ids."""
    if channel.needs_only_counts:  # a shortcut, which gives the same numbers in half the time
        sent = tally(symbols, bins)
        rows = zip(sent, generators, strict=True)
        if channel.fading == "noncoherent":
            received = [measure_energy(counts, std, it, channel.antennas) for counts, it in rows]
        else:
            received = [add_noise(counts, std, it) for counts, it in rows]
        return Air(np.array(received), sent, std, [1.0] * len(sent))
    airs = [
        transmit_symbols(row, bins, std, generator, channel, None, devices=devices)
        for row, generator in zip(symbols, generators, strict=True)
    ]
    same_noise = channel.power_control == "threshold"
    return Air(
        np.array([air.received for air in airs]),
        np.array([air.sent for air in airs]),
        std if same_noise else np.array([air.noise_std for air in airs]),
        np.array([air.transmit_energy for air in airs]).tolist(),
    )
