"""Power control: which policy turns the known channels h (R, K, M) into factors b and weights a."""

import functools
from typing import Any

import numpy as np

from tbma._arguments.user_code import as_plugin_error, mixes_rounds, name_of, returned
from tbma._common.randomness import stream
from tbma.channel._bounded import BOUNDED, among, named
from tbma.channel._paths import Paths
from tbma.channel._settings import Channel, OwnCode, own_parts
from tbma.errors import PluginError

_LARGEST = 1e100  # of a user's factors and weights, so that their squares fit a float
_CHECKED_ROUNDS, _CHECKED_PATHS = 8, 2**16  # at most, when a policy is tried on rounds alone


def decide(channel: Channel, h: Any, std: float) -> tuple[Any, Any]:
    """Return b (R, K) and a (R, M) under the channel's policy."""
    policy: str | OwnCode = channel.power_control
    if isinstance(policy, OwnCode):
        return _call_own(policy, h, std)
    if policy == "threshold":
        return threshold(h, channel.fading_threshold)
    return BOUNDED[policy](h, std)


def threshold(h: Any, least: float) -> tuple[Any, Any]:
    """A device inverts its channel, or stays off the air if |h| is below `least`."""
    seen = h[..., 0]
    return (abs(seen) >= least) / seen, np.ones((len(h), 1))


def as_part(given: Any, name: str | None) -> tuple[str, Any]:
    """Return the name of a fading or a policy, and what stands for it in a channel's fields."""
    given = named(given)
    if name is not None and name != given and isinstance(given, str):  # one of ours, renamed
        given = BOUNDED.get(given, given)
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


def mixing_warning(channel: Channel, devices: int, std: float) -> str | None:
    """Say so if a user's policy lets the rounds of a batch affect each other."""
    policy = own_parts(channel).get("power_control")
    if policy is None:
        return None
    rounds = min(max(2, _CHECKED_PATHS // (devices * channel.antennas)), _CHECKED_ROUNDS)
    paths = Paths(channel, stream(0).uniform(size=(rounds, devices)), by_device=False)
    h, _ = paths.draw(slice(None))

    def decisions(rows: slice) -> Any:
        b, a = among(h[rows].any(axis=-1), functools.partial(_call_own, policy), h[rows], std)
        return np.concatenate([b, a], axis=1)

    if not mixes_rounds(decisions, rounds):
        return None
    return (
        f"The power control {policy.name!a} decides otherwise for a round alone than in a batch "
        "(rounds, K, M), so its results are probably wrong: reduce along the last two axes only."
    )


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
