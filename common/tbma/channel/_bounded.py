"""The policies that bound the power, from channels h (..., K, M) to factors b and weights a.

What arrives is Σ_k (aᴴh_k)·b_k·s_k + aᴴw. Ours take a = α·u for a beam u of norm 1, and cancel the
phase of uᴴh_k. With q_k = |uᴴh_k|, device k then counts as α·q_k·|b_k|, and the noise is α·σ.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tbma._arguments.arrays import as_paths
from tbma._arguments.scalars import real
from tbma.channel._beam import powers, searched_beam, through
from tbma.errors import InvalidInputError

Policy = Callable[[Any, float], tuple[Any, Any]]
"""From h (R, K, M) and σ to b (R, K) and a (R, M)."""
Complexes = NDArray[np.complex128]


def align(h: ArrayLike, noise_std: float) -> tuple[Complexes, Complexes]:
    """The policy under which all devices arrive as 1, and the weakest sends at full power.

    >>> b, a = align([[2], [0.5j]], 0.1)
    >>> abs(b).tolist(), abs(a).tolist()
    ([0.25, 1.0], [2.0])

    Args:
        h: The channels (..., K, M). A device whose channel is 0 takes no part, and gets b = 0.
        noise_std: σ, which this policy does not use.

    Returns:
        The devices' factors b (..., K), and the receive weights a (..., M).
    """
    return _at_the_door(_align, h, noise_std)


def mmse(h: ArrayLike, noise_std: float) -> tuple[Complexes, Complexes]:
    """The policy that gives an analog sum the least MSE behind our beam, with every |b| ≤ 1.

    >>> b, a = mmse([[2], [0.5j]], 0.5)
    >>> abs(b).tolist(), abs(a).tolist()
    ([0.5, 1.0], [1.0])

    Args:
        h: The channels (..., K, M). A device whose channel is 0 takes no part, and gets b = 0.
        noise_std: σ at each antenna.

    Returns:
        The devices' factors b (..., K), and the receive weights a (..., M).
    """
    return _at_the_door(_mmse, h, noise_std)


def max_min_beam(h: ArrayLike) -> Complexes:
    """Search for the beam u of norm 1 that makes the least |uᴴh_k| largest. It is a heuristic.

    >>> abs(max_min_beam([[3, 0], [0, 4j]])).round(1).tolist()
    [0.8, 0.6]

    Args:
        h: The channels (..., K, M). Those that are 0 are left out.

    Returns:
        The beams (..., M). That of a round without any channel is 0.
    """
    return _at_the_door(_beam_alone, h, 0)[1]


def _align(h: Any, std: float) -> tuple[Any, Any]:
    """α = 1/min q_k."""
    beam, seen = _steered(h)
    weakest = abs(seen).min(axis=1, keepdims=True)
    return weakest / seen, beam / weakest


def _mmse(h: Any, std: float) -> tuple[Any, Any]:
    """Minimise Σ(α·q_k·|b_k| − 1)² + α²σ² with |b_k| ≤ 1: the weak send at full power.

    If those are the i weakest, the best α is Σq/(σ² + Σq²) over them. The largest of these wins.
    """
    beam, seen = _steered(h)
    q = abs(seen)
    ascending = np.asfortranarray(np.sort(q, axis=1))  # NumPy reduces many short rows slowly
    candidates = ascending.cumsum(axis=1) / (std**2 + (ascending**2).cumsum(axis=1))
    alpha = candidates.max(axis=1, keepdims=True)
    return np.minimum(q, 1 / alpha) / seen, alpha * beam


def _beam_alone(h: Any, std: float) -> tuple[Any, Any]:
    return np.zeros(h.shape[:-1]), _steered(h)[0]


def _steered(h: Any) -> tuple[Any, Any]:
    """Return the beam u (R, M), and uᴴh_k (R, K)."""
    if h.shape[-1] == 1:
        return np.ones((len(h), 1)), h[..., 0]
    beam = searched_beam(h)
    return beam, through(beam, h)


BOUNDED: dict[str, Policy] = {"align": _align, "mmse": _mmse}


def named(policy: Any) -> Any:
    """Return the name of one of our policies, and anything else as it is."""
    return policy.__name__ if policy is align or policy is mmse else policy


def among(taking_part: NDArray[np.bool_], policy: Policy, h: Any, std: float) -> tuple[Any, Any]:
    """Apply a policy to the devices (R, K) that take part. The others get b = 0."""
    if taking_part.size and taking_part.all():
        return policy(h, std)
    rounds, devices, antennas = h.shape
    b, a = np.zeros((rounds, devices), h.dtype), np.zeros((rounds, antennas), h.dtype)
    counts = taking_part.sum(axis=1)
    for count in np.unique(counts[counts > 0]):  # rounds with equally many devices go together
        rows = counts == count
        chosen = taking_part & rows[:, None]
        factors, a[rows] = policy(h[chosen].reshape(-1, count, antennas), std)
        b[chosen] = factors.ravel()
    return b, a


def _at_the_door(policy: Policy, given: ArrayLike, noise_std: float) -> tuple[Complexes, Complexes]:
    """Check a user's arguments, and apply the policy along any batch axes."""
    h, std = as_paths(given), real("noise_std", noise_std)
    if not 0 <= std < math.inf:
        raise InvalidInputError(f"noise_std must be finite and 0 or more, not {std}")
    *batch, devices, antennas = h.shape
    rounds = h.reshape(-1, devices, antennas)
    b, a = among(powers(rounds) > 0, policy, rounds, std)
    return b.reshape(*batch, devices), a.astype(np.complex128).reshape(*batch, antennas)
