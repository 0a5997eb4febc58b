"""The receive beam u, of norm 1, that makes the least q_k = |uᴴh_k| large. It is a heuristic.

It starts near the principal eigenvector of the normalised channels. Each step then turns it towards
the weakest devices, a little less than the step before. The best beam seen on the way is kept.
"""

from typing import Any

import numpy as np

# Tuned on ten Rayleigh channels with 2 to 8 antennas, against the best of many starts.
STEPS = 30
_STEP_SIZES = np.geomspace(0.6, 0.03, STEPS)  # about the angle of each turn, in radians
_SHARPNESS = np.geomspace(4, 32, STEPS)  # device k pulls with the weight (min q / q_k) to this
_POWER_ITERATIONS = 4
_TINY = 1e-150  # keeps 0/0 away, and has a square


def through(beam: Any, h: Any) -> Any:
    """Return uᴴh_k (R, K), for beams (R, M) and channels (R, K, M)."""
    return np.einsum("rkm,rm->rk", h, beam.conj())


def max_min_beam(h: Any) -> Any:
    """Return the beams (R, M) for channels (R, K, M)."""
    best = beam = _principal_direction(_normalised(h))
    if h.shape[1] == 1:  # for one device that is the best beam already
        return best
    best_weakest = np.zeros(len(h))
    for step_size, sharpness in zip(_STEP_SIZES, _SHARPNESS, strict=True):
        seen = through(beam, h) + _TINY
        q = abs(seen)
        weakest = q.min(axis=1)
        best = np.where((weakest > best_weakest)[:, None], beam, best)
        best_weakest = np.maximum(weakest, best_weakest)

        # The gradient of ln q_k is h_k/(uᴴh_k). Its part along u would only scale u.
        weights = (weakest[:, None] / q) ** sharpness
        pull = np.einsum("rkm,rk->rm", h, weights * weakest[:, None] / seen)
        pull -= beam * (weights.sum(axis=1) * weakest)[:, None]
        beam = _normalised(beam + step_size * _normalised(pull))
    return best


def _principal_direction(directions: Any) -> Any:
    """Approach the principal eigenvector of Σ d_k·d_kᴴ by power iteration."""
    rounds, _, antennas = directions.shape
    # These phases follow no pattern, so that no symmetric channel is orthogonal to the start.
    beam = np.broadcast_to(np.exp(1j * np.arange(antennas) ** 2), (rounds, antennas))
    for _ in range(_POWER_ITERATIONS):
        beam = _normalised(np.einsum("rkm,rk->rm", directions, through(beam, directions).conj()))
    return beam


def _normalised(vectors: Any) -> Any:
    norms = np.sqrt(np.einsum("...m,...m->...", vectors, vectors.conj()).real)
    return vectors * (1 / (norms + _TINY))[..., None]
