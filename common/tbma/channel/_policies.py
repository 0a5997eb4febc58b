"""Power control: from the known channels h (R, K, M) to transmit factors b and receive weights a.

What arrives is Σ_k (aᴴh_k)·b_k·s_k + aᴴw. Ours take a = α·u for a beam u of norm 1, and cancel the
phase of uᴴh_k. With q_k = |uᴴh_k|, device k then counts as α·q_k·|b_k|, and the noise is α·σ.
"""

from typing import Any

import numpy as np

from tbma._arguments.user_code import as_plugin_error, name_of, returned
from tbma.channel._beam import max_min_beam, through
from tbma.channel._settings import Channel, OwnCode
from tbma.errors import PluginError

_LARGEST = 1e100  # of a user's factors and weights, so that their squares fit a float


def decide(channel: Channel, h: Any, std: float) -> tuple[Any, Any]:
    """Return b (R, K) and a (R, M) under the channel's policy."""
    policy: str | OwnCode = channel.power_control
    if isinstance(policy, OwnCode):
        return _call_own(policy, h, std)
    if policy == "threshold":
        return threshold(h, channel.fading_threshold)
    return _BOUNDED[policy](h, std)


def threshold(h: Any, least: float) -> tuple[Any, Any]:
    """A device inverts its channel, or stays off the air if |h| is below `least`."""
    seen = h[..., 0]
    return (abs(seen) >= least) / seen, np.ones((len(h), 1))


def align(h: Any, std: float) -> tuple[Any, Any]:
    """All devices arrive as 1, and the weakest sends at full power: α = 1/min q_k."""
    beam, seen = _steered(h)
    weakest = abs(seen).min(axis=1, keepdims=True)
    return weakest / seen, beam / weakest


def mmse(h: Any, std: float) -> tuple[Any, Any]:
    """Minimise Σ(α·q_k·|b_k| − 1)² + α²σ² with |b_k| ≤ 1: the weak send at full power.

    If those are the i weakest, the best α is Σq/(σ² + Σq²) over them. The largest of these wins.
    """
    beam, seen = _steered(h)
    q = abs(seen)
    ascending = np.asfortranarray(np.sort(q, axis=1))  # NumPy reduces many short rows slowly
    candidates = ascending.cumsum(axis=1) / (std**2 + (ascending**2).cumsum(axis=1))
    alpha = candidates.max(axis=1, keepdims=True)
    return np.minimum(q, 1 / alpha) / seen, alpha * beam


def _steered(h: Any) -> tuple[Any, Any]:
    """Return the beam u (R, M), and uᴴh_k (R, K)."""
    if h.shape[-1] == 1:
        return np.ones((len(h), 1)), h[..., 0]
    beam = max_min_beam(h)
    return beam, through(beam, h)


_BOUNDED = {"align": align, "mmse": mmse}


def as_part(given: Any, name: str | None) -> tuple[str, Any]:
    """Return the name of a fading or a policy, and what stands for it in a channel's fields."""
    if name is not None and name != given and isinstance(given, str):  # one of ours, renamed
        given = _BOUNDED.get(given, given)
    if not callable(given):
        return name or str(given), given
    name = name or name_of(given)
    return name, OwnCode(name, given)


def remembering(channel: Channel) -> Channel:
    """Return the channel for playing the same rounds often, with each beam searched only once."""
    if not channel.has_power_control or channel.antennas == 1:
        return channel
    decisions: dict[tuple[Any, ...], tuple[Any, Any]] = {}

    def policy(h: Any, std: float) -> tuple[Any, Any]:
        key = h.shape, hash(h.tobytes())
        if key not in decisions:
            decisions[key] = decide(channel, h, std)
        return decisions[key]

    name = str(channel.power_control)
    return channel.model_copy(update={"power_control": OwnCode(name, policy)})


def _call_own(policy: OwnCode, h: Any, std: float) -> tuple[Any, Any]:
    who, (rounds, devices, antennas) = f"power control {policy.name!a}", h.shape
    with as_plugin_error(who):
        found = policy.code(h.copy(), std)
    if not (isinstance(found, tuple | list) and len(found) == 2):
        raise PluginError(f"{who} must return a pair: the factors b, and the weights a")
    b = returned(f"{who}, as b,", found[0], (rounds, devices), complex_too=True)
    a = returned(f"{who}, as a,", found[1], (rounds, antennas), complex_too=True)
    b, a = b.astype(np.complex128), a.astype(np.complex128)
    if not ((abs(b) < _LARGEST).all() and (abs(a) < _LARGEST).all()):
        raise PluginError(f"{who} returned NaN or infinity, or numbers beyond {_LARGEST:.0e}")
    if (b.any(axis=1) & ~a.any(axis=1)).any():
        raise PluginError(f"{who} returned receive weights of 0, which hear nothing")
    return b, a
