"""Signals of any shape on the air: (R, K, L) from the devices, and (R, L) at the receiver."""

from typing import Any

import numpy as np

from tbma.channel._effects import Impairments, add_noise, measure_energy
from tbma.channel._own import through_own
from tbma.channel._settings import Channel, OwnChannel
from tbma.errors import LimitError
from tbma.limits import MAX_SIGNAL_CELLS

_BLOCK = 2**18  # numbers of the signals that are in memory at a time


def rounds_at_once(who: str, devices: int, length: int) -> int:
    """Return how many rounds of K × L signals to work on at a time, or refuse their size."""
    if devices * length > MAX_SIGNAL_CELLS:
        raise LimitError(
            f"{who} needs signals of {devices:,} devices × {length:,} channel uses, and a round "
            f"holds at most {MAX_SIGNAL_CELLS:,} numbers; take fewer of either"
        )
    return max(1, _BLOCK // (devices * length))


def real_dimensions(length: int, channel: Channel, is_complex: bool = False) -> int:
    """Return the channel uses of a signal. An energy detector takes both parts of each use."""
    return 2 * length if is_complex or channel.fading == "noncoherent" else length


def superposed(
    signals: Any,
    effects: Impairments,
    unit: float,
    std: float,
    generator: Any,
    channel: Channel,
    gains: Any,
) -> Any:
    """Add up signals whose mean energy is `unit`², with noise of `unit`·`std` a real dimension."""
    is_complex = np.iscomplexobj(signals)
    if channel.fading == "noncoherent":
        powers = _weighted_sum(abs(signals) ** 2, None if gains is None else abs(gains) ** 2)
        return measure_energy(powers, unit * std, generator, channel.antennas)

    factors = effects.factors(gains) if is_complex else effects.amplitudes(gains)
    if isinstance(channel, OwnChannel):
        arriving = signals / unit if factors is None else signals * (factors[..., None] / unit)
        return through_own(channel, arriving, unit, std, generator)
    if effects.fading is not None and effects.fading.arrivals is None:  # else b = 0 is among them
        on_air = effects.fading.energies > 0
        factors = on_air if factors is None else factors * on_air
    total, noise_std = _weighted_sum(signals, factors), effects.noise_std(unit * std)
    received: Any = add_noise(total.real, noise_std, generator)
    if is_complex:
        received = received + 1j * add_noise(total.imag, noise_std, generator)
    return received


def _weighted_sum(signals: Any, factors: Any) -> Any:
    if factors is None:
        return np.einsum("rkl->rl", signals)
    return np.einsum("rkl,rk->rl", signals, factors)
