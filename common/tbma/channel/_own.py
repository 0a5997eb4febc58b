"""Calling a user's `channel(signals, noise_std, generator)`, from (R, K, L) to (R, L)."""

from typing import Any

import numpy as np

from tbma._arguments.user_code import as_plugin_error, returned
from tbma._common.randomness import stream
from tbma.channel._settings import OwnChannel
from tbma.errors import PluginError

_PROBE_AMPLITUDES = (4.0, 0.05)  # loud beside interference, and quiet beside a clipping level
_PROBE_NOISE_STD = 1e-6
_LEEWAY = 1.25  # on a growth, for a channel that draws from another generator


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
    if channel.declared is not None:
        return channel
    real, imaginary = stream(0).normal(size=(2, *shape))
    signals = real + 1j * imaginary if is_complex else real
    growths = [_growth(channel, scale * signals) for scale in _PROBE_AMPLITUDES]

    def shows(factor: float) -> bool:
        return any(1 / _LEEWAY < growth / factor < _LEEWAY for growth in growths)

    found = "energies" if shows(4) else "amplitudes" if shows(-2) else "neither"
    return channel.model_copy(update={"shown_to_return": found})


def _growth(channel: OwnChannel, signals: Any) -> float:
    """Return by what factor the result grows for −2 times the signals: −2, or 4 for an energy."""
    try:
        with np.errstate(all="ignore"):
            once = _call(channel, signals.copy(), _PROBE_NOISE_STD, stream(1))
            twice = _call(channel, -2 * signals, _PROBE_NOISE_STD, stream(1))
            return float(abs(twice).mean() / abs(once).mean() * np.sign(np.vdot(once, twice).real))
    except PluginError:  # the rounds themselves will show a mistake
        return 0.0


def _call(channel: OwnChannel, signals: Any, std: float, generator: Any) -> Any:
    with as_plugin_error(channel.who):
        found = channel.code(signals, std, generator)
    shape = len(signals), signals.shape[-1]
    received = returned(channel.who, found, shape, complex_too=True)
    if not np.isfinite(received).all():
        raise PluginError(f"{channel.who} returned NaN or infinity")
    return received
