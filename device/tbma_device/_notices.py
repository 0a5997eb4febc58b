"""Warnings that a thousand devices in one process would otherwise all give at once."""

import logging
import math
import time

_log = logging.getLogger(__name__)
_QUIET_S = 5.0
_last: dict[str, float] = {}


def warn(template: str, *values: object) -> None:
    """Log a warning, unless one with this template was logged in the last few seconds."""
    now = time.monotonic()
    if now - _last.get(template, -math.inf) >= _QUIET_S:
        _last[template] = now
        _log.warning(f"warning: {template}", *values)
