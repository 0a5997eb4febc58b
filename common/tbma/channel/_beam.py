"""The receive beam u, of norm 1, that makes the least q_k = |uᴴh_k| large. It is a heuristic.

Each device is a hole in that landscape, at q_k = 0, and a search that must walk around many holes
gets stuck. So we climb the soft minimum −T·ln Σ exp(−q_k²/T) instead. A high temperature T fills
the holes in, and as T falls the soft minimum becomes the true one. The best of a few starts wins.
"""

import math
from typing import Any

import numpy as np

# Tuned on 10 to 1,000 Rayleigh channels with 2 to 8 antennas, against searches 30 times as long.
_STARTS = 4
_STEPS_PER_DECADE = 20  # of devices: 20 steps for up to ten, and 60 from a thousand on
_TEMPERATURES = 0.5, 0.001  # at the first step and the last, for entries of h of power 1
_LEAST_TEMPERATURE = 0.04  # as a share of min q², so that the weakest few pull together
_TURNS = 0.5, 0.005  # about the angle of the first step and the last, in radians
_MOMENTUM = 0.7
_TINY = 1e-150  # keeps 0/0 away


def through(beam: Any, h: Any) -> Any:
    """Return uᴴh_k (R, K), for beams (R, M) and channels (R, K, M)."""
    return np.einsum("rkm,rm->rk", h, beam.conj())


def powers(h: Any) -> Any:
    """Return ‖h‖² over the last axis."""
    return np.einsum("...m,...m->...", h, h.conj()).real


def search_work(devices: int, antennas: int) -> int:
    """Return roughly how many numbers the search for one beam handles."""
    return 2 * _steps(devices) * devices * antennas


def searched_beam(h: Any) -> Any:
    """Return the beams (R, M) for channels (R, K, M), none of which is 0."""
    rounds, devices, antennas = h.shape
    if devices == 1:  # the matched beam is the best
        return _normalised(h[:, 0])
    # The weak devices decide, so scale the channels until the harmonic mean of their power is 1.
    weakness = antennas / powers(h)
    h = h * np.sqrt(weakness.mean(axis=1))[:, None, None]
    h_adjoint = h.conj().transpose(0, 2, 1).copy()

    # These phases follow no pattern, so that no symmetric channel is orthogonal to a start.
    starts = np.exp(1j * np.arange(_STARTS * antennas) ** 2).reshape(_STARTS, antennas)
    if devices < antennas:  # what no channel sees of a start would be wasted
        starts = (starts @ h_adjoint * weakness[:, None]) @ h
    beams = _normalised(starts)
    velocity, steps = 0, _steps(devices)
    schedule = zip(np.geomspace(*_TEMPERATURES, steps), np.geomspace(*_TURNS, steps), strict=True)
    for temperature, turn in schedule:
        seen = beams @ h_adjoint  # h_kᴴu, (R, starts, K)
        squares = seen.real**2 + seen.imag**2
        least = squares.min(axis=-1, keepdims=True)
        weights = np.exp((least - squares) / (temperature + _LEAST_TEMPERATURE * least))

        # The gradient is Σ weight_k·h_k·(h_kᴴu). Its part along u would only scale u.
        gradient = (weights * seen) @ h
        gradient -= beams * np.einsum("rsk,rsk->rs", weights, squares)[..., None]
        velocity = _MOMENTUM * velocity + _normalised(gradient)
        beams = _normalised(beams + turn * velocity)
    best = abs(beams @ h_adjoint).min(axis=-1).argmax(axis=-1)
    return beams[np.arange(rounds), best]


def _steps(devices: int) -> int:
    return round(_STEPS_PER_DECADE * min(max(math.log10(devices), 1), 3))


def _normalised(vectors: Any) -> Any:
    return vectors * (1 / (np.sqrt(powers(vectors)) + _TINY))[..., None]
