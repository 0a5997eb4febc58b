"""Fading under power control: what each device counts as, what it spends, and the noise."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tbma._common.arrays import Floats
from tbma.channel._beam import powers, through
from tbma.channel._bounded import among
from tbma.channel._paths import Paths
from tbma.channel._policies import decide
from tbma.channel._settings import Channel

_BLOCK = 2**15  # paths at a time, so that a beam's steps stay in the cache


class Fading(NamedTuple):
    """The outcome of power control in rounds (...)."""

    energies: Floats
    """|b_k|², (..., K). A device with 0 is off the air."""
    arrivals: Any
    """(aᴴh_k)·b_k, (..., K). None if that is exactly 1 for all on the air."""
    noise_gains: Floats | None
    """‖a‖, (...). None if it is exactly 1."""


class Spending:
    """What power control has cost so far: the mean of |b|², weighted by the signals' energies.

    The weights matter if the devices with weak channels are those with loud signals.
    """

    def __init__(self) -> None:
        self._radiated = self._offered = 0.0
        self.listener: Callable[[Floats, Floats], None] | None = None
        """Gets the energy that each round radiated, and what it would have with b = 1."""

    def add(self, squares: Any, energies: Any) -> None:
        """Take values of |b|² (..., K), and in the same shape the energies that they multiplied."""
        self._radiated += float(np.einsum("i,i->", squares.ravel(), energies.ravel()))
        self._offered += float(energies.sum())
        if self.listener:
            radiated = np.einsum("...k,...k->...", squares, energies)
            self.listener(radiated.ravel(), np.einsum("...k->...", energies).ravel())

    @property
    def mean(self) -> float:
        return self._radiated / self._offered if self._offered else 0.0


def faded(
    channel: Channel,
    paths: Paths,
    speaking: NDArray[np.bool_],
    std: float,
    *,
    slots: bool = False,
    fade: float | None = None,
) -> Fading:
    """Apply the channel's policy to the devices (..., K) that have something to send.

    With `slots` each has the air to itself, and the shape is (..., K, 1). `fade` is for `Paths`.
    """
    shape = speaking.shape
    devices = shape[-2] if slots else shape[-1]
    channel.check_size(devices)
    if not speaking.size:
        return Fading(np.zeros(shape), None, None)
    rounds = speaking.reshape(-1, devices)
    height = max(1, _BLOCK // (devices * channel.antennas))
    energies, arrivals, norms = [], [], []
    for start in range(0, len(rounds), height):
        block = slice(start, start + height)
        taking_part = rounds[block].reshape(-1, 1) if slots else rounds[block]
        drawn = paths.draw(block, fade, rounds[block])
        known, true = (h.reshape(*taking_part.shape, h.shape[-1]) for h in drawn)
        if channel.fading != "rayleigh":  # a user's fading may block a device, with h = 0
            taking_part = taking_part & known.any(axis=-1)
        b, a = among(taking_part, functools.partial(decide, channel), known, std)
        energies.append((b * b.conj()).real)
        if channel.fades_reach_receiver:
            arrivals.append(through(a, true) * b)
        if channel.power_control != "threshold":
            norm = np.sqrt(powers(a))
            norms.append(np.where(norm > 0, norm, 1))  # it is 0 if nobody is on the air
    return Fading(_joined(energies, shape), _joined(arrivals, shape), _joined(norms, shape[:-1]))


def _joined(blocks: list[Any], shape: tuple[int, ...]) -> Any:
    return np.concatenate(blocks).reshape(shape) if blocks else None
