"""Calling a user's `channel(signals, noise_std, generator)`, from (R, K, L) to (R, L)."""

from typing import Any

import numpy as np

from tbma._arguments.user_code import as_plugin_error, returned
from tbma._common.randomness import stream
from tbma.channel._settings import OwnChannel
from tbma.errors import PluginError

_PROBE_AMPLITUDES = (4.0, 0.05)  # loud beside interference, and quiet beside a clipping level
_PROBE_NOISE_STD = 1e-6
_ABOUT_FOURFOLD = (3.2, 5.0)  # leaves room for a channel that draws from another generator


def through_own(channel: OwnChannel, signals: Any, unit: float, std: float, generator: Any) -> Any:
    """Hand over signals of mean energy 1, and return what is received in the units of `unit`."""
    received = _call(channel, signals, std, generator)
    if channel.returns_energies:
        return unit**2 * received.real
    if not np.iscomplexobj(signals):
        return unit * received.real
    # Noise that is real alone would leave half of a complex signal's dimensions clean.
    noise = _call(channel, np.zeros(signals.shape, signals.dtype), std, generator)
    return unit * (received if noise.imag.any() else received + 1j * noise.real)


def probed(channel: OwnChannel, shape: tuple[int, ...], is_complex: bool) -> OwnChannel:
    """Return the channel, knowing whether it returns energies for signals of this shape."""
    real, imaginary = stream(0).normal(size=(2, *shape))
    signals = real + 1j * imaginary if is_complex else real
    found = any(_grows_as_energy(channel, scale * signals) for scale in _PROBE_AMPLITUDES)
    return channel.model_copy(update={"returns_energies": found})


def _grows_as_energy(channel: OwnChannel, signals: Any) -> bool:
    """For −2 times the signals, an amplitude changes its sign, and an energy grows fourfold."""
    try:
        with np.errstate(all="ignore"):
            once = _call(channel, signals.copy(), _PROBE_NOISE_STD, stream(1))
            twice = _call(channel, -2 * signals, _PROBE_NOISE_STD, stream(1))
            growth = abs(twice).mean() / abs(once).mean()
    except PluginError:  # the rounds themselves will show a mistake
        return False
    least, most = _ABOUT_FOURFOLD
    return bool(least < growth < most and np.vdot(once, twice).real > 0)


def _call(channel: OwnChannel, signals: Any, std: float, generator: Any) -> Any:
    with as_plugin_error(channel.who):
        found = channel.code(signals, std, generator)
    shape = len(signals), signals.shape[-1]
    received = returned(channel.who, found, shape, complex_too=True)
    if not np.isfinite(received).all():
        raise PluginError(f"{channel.who} returned NaN or infinity")
    return received
