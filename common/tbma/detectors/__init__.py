"""Detectors: from the received vector (..., N) to a histogram (..., N)."""

from collections.abc import Mapping
from types import MappingProxyType

from tbma.detectors._map import map_histogram
from tbma.detectors._posterior import Estimate, Posterior, ml, posterior
from tbma.detectors._sic import Step, sic, sic_literal, sic_steps
from tbma.detectors._table import DETECTOR_TABLE, Detector, Receiver, bayes, get_detector, rounding

__all__ = [
    "sic",
    "sic_literal",
    "sic_steps",
    "Step",
    "rounding",
    "map_histogram",
    "ml",
    "bayes",
    "posterior",
    "Posterior",
    "Estimate",
    "get_detector",
    "Detector",
    "DETECTORS",
]

DETECTORS: Mapping[str, Receiver] = MappingProxyType(DETECTOR_TABLE)
"""The built-in detectors and the plugged ones, by name. `.on(channel)` fits one to a channel."""
