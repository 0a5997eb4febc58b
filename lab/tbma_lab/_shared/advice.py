"""Remarks on settings that work, but are seldom what was meant."""

import logging
from collections.abc import Collection

_log = logging.getLogger(__name__)


def suggest_ml(detectors: Collection[str], fading: str) -> None:
    """Point whoever pairs `sic` with the non-coherent channel to its own detector."""
    if fading == "noncoherent" and "sic" in detectors and not {"ml", "bayes"} & {*detectors}:
        _log.warning("sic assumes coherent signals; on this channel, --detector ml does far better")
