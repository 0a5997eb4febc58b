"""Signals of any shape on the air: (R, K, L) from the devices, and (R, L) at the receiver."""

from typing import Any

import numpy as np

from tbma._arguments.user_code import as_plugin_error, returned
from tbma._common.arrays import Floats, Integers
from tbma.channel._effects import impairments, noisy
from tbma.channel._settings import Channel, OwnChannel
from tbma.errors import LimitError, PluginError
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
    signals: Any, unit: float, std: float, generator: Any, channel: Channel, gains: Any
) -> tuple[Any, Any]:
    """Add up signals whose mean energy is `unit`², with noise of `unit`·`std` a real dimension.

    Return what is received, and who (R, K) was not kept off by fading. None is everyone.
    """
    is_complex = np.iscomplexobj(signals)
    if channel.fading == "noncoherent":
        powers = _weighted_sum(abs(signals) ** 2, None if gains is None else abs(gains) ** 2)
        return noisy(powers, unit * std, generator, channel), None

    effects = impairments(channel, signals.shape[:-1], generator)
    factors = effects.factors(gains) if is_complex else effects.amplitudes(gains)
    if isinstance(channel, OwnChannel):
        arriving = signals / unit if factors is None else signals * (factors[..., None] / unit)
        return unit * _through_own(channel, arriving, std, generator), None
    if effects.on_air is not None:
        factors = effects.on_air if factors is None else factors * effects.on_air
    total = _weighted_sum(signals, factors)
    received: Any = noisy(total.real, unit * std, generator, channel)
    if is_complex:
        received = received + 1j * noisy(total.imag, unit * std, generator, channel)
    return received, effects.on_air


def one_hot_received(
    indices: Integers, bins: int, std: float, generator: Any, channel: OwnChannel, gains: Any
) -> Floats:
    """Hand a user's channel the devices' bins (..., K) as one-hot signals. Return (..., N)."""
    devices = indices.shape[-1]
    rounds = indices.reshape(-1, devices)
    gains = None if gains is None else gains.reshape(rounds.shape)
    received = np.empty((len(rounds), bins))
    height = rounds_at_once(channel.who, devices, bins)
    for start in range(0, len(rounds), height):
        block = slice(start, start + height)
        signals = rounds[block, :, None] == np.arange(bins)
        block_gains = None if gains is None else gains[block]
        received[block], _ = superposed(signals, 1.0, std, generator, channel, block_gains)
    return received.reshape(*indices.shape[:-1], bins)


def _weighted_sum(signals: Any, factors: Any) -> Any:
    if factors is None:
        return np.einsum("rkl->rl", signals)
    return np.einsum("rkl,rk->rl", signals, factors)


def _through_own(channel: OwnChannel, signals: Any, std: float, generator: Any) -> Any:
    received = _call(channel, signals, std, generator)
    if not np.iscomplexobj(signals):
        return received.real
    # Noise that is real alone would leave half of a complex signal's dimensions clean.
    noise = _call(channel, np.zeros(signals.shape, signals.dtype), std, generator)
    return received if noise.imag.any() else received + 1j * noise.real


def _call(channel: OwnChannel, signals: Any, std: float, generator: Any) -> Any:
    with as_plugin_error(channel.who):
        found = channel.code(signals, std, generator)
    shape = len(signals), signals.shape[-1]
    received = returned(channel.who, found, shape, complex_too=True)
    if not np.isfinite(received).all():
        raise PluginError(f"{channel.who} returned NaN or infinity")
    return received
