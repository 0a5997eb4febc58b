"""Detectors: from the received vector (..., N) to a histogram of whole counts (..., N)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from tbma._arrays import Floats, Integers
from tbma._map import learning_map, map_histogram
from tbma._sic import Step, as_rows, sic, sic_literal, sic_steps
from tbma.errors import InvalidInputError

__all__ = [
    "DETECTORS",
    "Detector",
    "Step",
    "get_detector",
    "map_histogram",
    "rounding",
    "sic",
    "sic_literal",
    "sic_steps",
]


def rounding(received: ArrayLike) -> Integers:
    """Round each bin and clip it at 0: maximum likelihood for a receiver that does not know K.

    >>> rounding([0.6, -0.7, 1.9]).tolist()
    [1, 0, 2]
    """
    rows, _, shape = as_rows(received, 0)
    return np.maximum(np.rint(rows), 0).astype(np.int64).reshape(shape)


@dataclass(frozen=True)
class Detector:
    """A detector as the server and the sweeps call it."""

    detect: Callable[[Floats, Integers, float, Floats | None], tuple[Integers, Floats | None]]
    """(received, transmitters, noise_std, memory) -> (histogram, memory for the next round).

    The first round's memory is None.
    """
    learns: bool = False
    """Whether it has a memory. If so, a batch holds parallel networks, not successive rounds."""


DETECTORS: Mapping[str, Detector] = MappingProxyType(
    {
        "sic": Detector(lambda received, devices, *_: (sic(received, devices), None)),
        "rounding": Detector(lambda received, *_: (rounding(received), None)),
        "map": Detector(learning_map, learns=True),
    }
)


def get_detector(name: str) -> Detector:
    """Return the detector of this name."""
    if name not in DETECTORS:
        raise InvalidInputError(f"unknown detector {name!a}; choose from {', '.join(DETECTORS)}")
    return DETECTORS[name]
