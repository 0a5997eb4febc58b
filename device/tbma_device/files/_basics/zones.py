"""Time zones, as files and users write them."""

import functools
import re
from datetime import UTC, timedelta, timezone, tzinfo

# CST and IST are left out: each names several zones in wide use.
_HOURS = (
    {"Z": 0, "UTC": 0, "UT": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "EET": 2, "EEST": 3}
    | {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "MSK": 3, "JST": 9, "KST": 9, "SGT": 8}
    | {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "HST": -10}
    | {"AKST": -9, "AKDT": -8, "AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
)
_OFFSET = r"([-+])(\d\d?)(?::?([0-5]\d))?"
_IN_A_NAME = re.compile(rf"\b(?:(?:GMT|UTC) ?{_OFFSET}|{'|'.join(list(_HOURS)[1:])})\b")


@functools.lru_cache(maxsize=64)
def named_zone(text: str) -> tzinfo | None:
    """Return the zone for an abbreviation, an offset or a name such as Europe/Paris."""
    text = text.strip()
    if text.upper() in _HOURS:
        return timezone(timedelta(hours=_HOURS[text.upper()])) if text != "UTC" else UTC
    if match := re.fullmatch(rf"(?:GMT|UTC)? ?{_OFFSET}(?: [A-Z]{{1,5}})?", text):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset) if offset.days == 0 else None
    if not re.fullmatch(r"[A-Za-z]+(/[-+\w]+){1,2}", text):
        return None
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(text)
    except (zoneinfo.ZoneInfoNotFoundError, OSError, ValueError):
        return None


def zone_in_name(name: str) -> tzinfo | None:
    """Return the zone that a column's name states, as in "Date Time, GMT-08:00"."""
    match = _IN_A_NAME.search(name)
    return named_zone(match[0]) if match else None
