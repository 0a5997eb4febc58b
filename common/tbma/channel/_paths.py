"""Drawing the channels h (R, K, M) from K devices to M antennas, and what is known of them."""

import functools
import math
from typing import Any

import numpy as np
from scipy.special import gammaincinv, ndtri

from tbma._arguments.user_code import as_plugin_error, returned
from tbma._common.arrays import Floats
from tbma._common.randomness import following_uniforms, stream
from tbma.channel._beam import powers
from tbma.channel._settings import Channel, OwnCode, own_parts
from tbma.errors import PluginError

_PILOT_PATHS = 2**18
_LEAST_PILOT_ROUNDS = 32
_PILOT_TAIL = 30  # the deepest thirtieth of a pilot's rounds shows how its fades go on
_BEYOND_CHANCE = 6  # standard errors
_LARGEST = 1e50  # of a user's |h|, so that its products fit a float


class Paths:
    """The channels of some rounds, which are the same under every policy.

    `uniforms` (R, K) decide Rayleigh's |h| at the first antenna. All else is drawn from a side
    stream that they seed, so that no policy moves the noise, or the channels of later rounds.
    With `by_device` there is one round, and each device's number seeds a stream of its own.
    """

    def __init__(self, channel: Channel, uniforms: Floats, by_device: bool) -> None:
        self._channel, self._uniforms, self._by_device = channel, uniforms, by_device
        self._drawn = 0  # numbers of each device's stream so far

    @functools.cached_property
    def _side(self) -> np.random.Generator:
        return np.random.default_rng(self._uniforms.flat[:4].view(np.uint64))

    def draw(
        self, rounds: slice, fade: float | None = None, speaking: Any = True
    ) -> tuple[Any, Any]:
        """Return the known channels and the true ones.

        `fade` is forced on the weakest ‖h_k‖² among the devices that are `speaking`.
        """
        channel, uniforms = self._channel, self._uniforms[rounds]
        shape = (*uniforms.shape, channel.antennas)
        fading: str | OwnCode = channel.fading
        if isinstance(fading, OwnCode):
            h = _call_own(fading, self._side, shape)
        else:
            h = self._rayleigh(uniforms)
        if fade is not None:
            h = _with_fade(h, fade, speaking)
        if not channel.csi_error:
            return h, h
        unknown = math.sqrt(channel.csi_error) * self._gaussians(shape)
        if isinstance(fading, OwnCode):  # the error is a share of each device's own mean power
            unknown *= np.sqrt(_pilot(fading, *shape[1:]).mean(axis=0) / shape[-1])[:, None]
        known = math.sqrt(1 - channel.csi_error) * h
        return known, known + unknown

    def _rayleigh(self, uniforms: Floats) -> Any:
        """Return CN(0, 1) entries: |h|² is exponential, and the phase uniform."""
        channel = self._channel
        first = np.sqrt(-np.log(uniforms))
        if channel.antennas == 1 and not (channel.csi_error or own_parts(channel)):
            return first[..., None]  # our policies cancel the phase, so it needs no drawing
        h = self._gaussians((*uniforms.shape, channel.antennas))
        h[..., 0] *= first / abs(h[..., 0])
        return h

    def _gaussians(self, shape: tuple[int, ...]) -> Any:
        """Return CN(0, 1) numbers (R, K, M)."""
        if self._by_device:
            first, self._drawn = self._drawn, self._drawn + 2 * shape[-1]
            parts = ndtri(following_uniforms(self._uniforms[0], range(first, self._drawn)))
        else:
            parts = self._side.standard_normal((*shape, 2))
        return parts.view(np.complex128).reshape(shape) * math.sqrt(0.5)


def fade_depths(channel: Channel, devices: int, chances: Floats) -> Floats:
    """Return the power that a round's weakest ‖h_k‖² falls below, with each of these chances."""
    fading: str | OwnCode = channel.fading
    if not isinstance(fading, OwnCode):  # ‖h_k‖² is a gamma variable of shape M
        return np.asarray(gammaincinv(channel.antennas, chances / devices))
    weakest = np.sort(_inf_if_0(_pilot(fading, devices, channel.antennas)).min(axis=1))
    # Beyond the pilot, the depth goes on as the power of the chance that its tail shows.
    tail = weakest[weakest < np.inf][: len(weakest) // _PILOT_TAIL + 1]
    if not tail.size:
        return np.zeros(len(chances))
    exponent = np.log(tail[-1] / tail).mean()
    return np.asarray(tail[-1] * (chances * _PILOT_TAIL) ** exponent)


def blocking_chance(channel: Channel, devices: int) -> float:
    """Return the share of rounds in which the fading blocks a device, with h = 0."""
    fading: str | OwnCode = channel.fading
    if not isinstance(fading, OwnCode):
        return 0.0
    return float(np.mean(_pilot(fading, devices, channel.antennas).min(axis=1) == 0))


def shares_draws(fading: OwnCode, shape: tuple[int, ...]) -> bool:
    """Tell whether a user's fading draws something once for all rounds of a call.

    If so, a device's mean ‖h‖ differs between two calls by more than its rounds explain.
    """
    generator = stream(0)
    first, second = (np.sqrt(powers(_call_own(fading, generator, shape))) for _ in range(2))
    variance = (first.var(axis=0) + second.var(axis=0)) / len(first)
    gaps = abs(first.mean(axis=0) - second.mean(axis=0))
    return bool((gaps > _BEYOND_CHANCE * np.sqrt(variance)).any())


def _with_fade(h: Any, depth: float, speaking: Any) -> Any:
    """Bring the weakest device that takes part down to this power."""
    strengths = _inf_if_0(np.where(speaking, powers(h), 0))
    weakest = np.arange(h.shape[1]) == strengths.argmin(axis=1, keepdims=True)
    too_strong = weakest & (depth < strengths) & (strengths < np.inf)
    scales = np.divide(depth, strengths, out=np.ones(strengths.shape), where=too_strong)
    return h * np.sqrt(scales)[..., None]


def _inf_if_0(strengths: Floats) -> Floats:
    """A device with the power 0 takes no part, so it must not pass for the weakest."""
    return np.where(strengths > 0, strengths, np.inf)


def _pilot(fading: OwnCode, devices: int, antennas: int) -> Floats:
    """Return ‖h_k‖² (R, K) in many rounds of a user's fading, whatever the seed."""
    if (devices, antennas) not in fading.pilots:
        rounds = max(1, _PILOT_PATHS // (devices * antennas))
        generator, parts = stream(0), []
        for _ in range(math.ceil(_LEAST_PILOT_ROUNDS / rounds)):
            parts.append(powers(_call_own(fading, generator, (rounds, devices, antennas))))
        fading.pilots[devices, antennas] = np.concatenate(parts)
    return fading.pilots[devices, antennas]


def _call_own(fading: OwnCode, generator: np.random.Generator, shape: tuple[int, ...]) -> Any:
    who = f"fading {fading.name!a}"
    with as_plugin_error(who):
        found = fading.code(generator, shape)
    h = returned(who, found, None, complex_too=True).astype(np.complex128)
    if h.shape not in (shape, shape[1:]):
        raise PluginError(f"{who} returned the shape {h.shape}, and not {shape}")
    if not (abs(h) < _LARGEST).all():
        raise PluginError(f"{who} returned NaN or infinity, or numbers beyond {_LARGEST:.0e}")
    return np.broadcast_to(h, shape)
