"""Spotting numbers that loggers write in place of a reading."""

import math
from array import array
from collections.abc import Sequence

_NINES = [float("9" * count + tail) for count in range(2, 11) for tail in ("", ".9", ".99", ".999")]
# These are suspect wherever they stand; the others only when far from all other readings.
_CERTAIN = frozenset({-value for value in _NINES if value >= 999} | {-32768.0, -2147483648.0})
_POSSIBLE = frozenset(
    {sign * value for value in _NINES for sign in (1, -1)}
    | {sign * value for value in (888.0, 8888.0, 6999.0, 7999.0, 32767.0) for sign in (1, -1)}
    | {-100.0, -127.0, -128.0, -200.0, -273.15, -888.88, -1000.0, -3276.8, -327.68, -7777.0}
    | {255.0, 327.67, 655.35, 3276.7, 6553.5, 65535.0, 2147483647.0, 4294967295.0}
    | _CERTAIN
)
_HUGE = 1e20


def suspect_markers(values: Sequence[float]) -> list[float]:
    """Return the values that look like markers for a missing reading.

    >>> suspect_markers([13.6, -200.0, 11.9]), suspect_markers([-250.0, -200.0, 97.0, 99.0])
    ([-200.0], [])
    """
    found = set(_POSSIBLE.intersection(values))
    if abs(largest := max(filter(math.isfinite, values), key=abs, default=0.0)) >= _HUGE:
        found.add(largest)
    if not found:
        return []
    if not (others := array("d", (it for it in values if it not in found and not math.isnan(it)))):
        return sorted(found)
    low, high = min(others), max(others)

    def stands_out(value: float) -> bool:
        gap = max(low - value, value - high)
        if (value <= -99 and low >= 0) or abs(value) >= 9999:
            return gap > 0
        return gap > max(min(high - low, abs(value)) / 2, abs(value) / 10)

    return sorted(value for value in found if value in _CERTAIN or stands_out(value))
