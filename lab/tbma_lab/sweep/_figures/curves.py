"""Which rows of a sweep form a curve, and what it is called."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any, TypeVar

from tbma._internals import shown
from tbma.errors import InvalidInputError
from tbma_lab.sweep._rows import Row

_Key = TypeVar("_Key")

AXES = {
    "snr_db": "SNR per device, $E_T/N_0$ (dB)",
    "devices": "Devices, $K$",
    "bins": "Bins, $N$",
    "antennas": "Antennas, $M$",
    "phase_error_deg": "Phase error (degrees)",
    "frequency_offset": "Frequency offset (tone spacings)",
    "fading_threshold": "Fading threshold",
}
_IN_EFFECTS = {
    "antennas": r"\d+ antennas?",
    "phase_error_deg": r"phase error \S+ deg",
    "frequency_offset": r"frequency offset \S+",
    "fading_threshold": r"fading threshold \S+",
}
_SCHEMES = {"tbma": "TBMA", "tdma": "TDMA", "analog_calibrated": "calibrated analog"}
_WIDTHS = {"single": 3.5, "double": 7.0}


def grouped(rows: Iterable[Row], key: Callable[[Row], _Key]) -> dict[_Key, list[Row]]:
    """Return the rows by key, in the order of first appearance."""
    groups: dict[_Key, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def as_rows(given: Any) -> list[Row]:
    """Return rows as they are, or from a DataFrame."""
    rows, names = [], {field.name for field in dataclasses.fields(Row)}
    try:
        for row in given.to_dict("records") if hasattr(given, "columns") else given:
            if not isinstance(row, Row):
                cells: Any = {key: it if it == it else None for key, it in dict(row).items()}
                row = Row(**{key: cells[key] for key in names & cells.keys()})
            rows.append(row)
    except (TypeError, ValueError):
        raise InvalidInputError(f"plot takes the rows of a sweep, not {shown(given)}") from None
    if not rows:
        raise InvalidInputError("there are no rows to plot")
    return rows


def axis_of(rows: Sequence[Row], wanted: str | None) -> str:
    """Return the setting that goes along the horizontal axis."""
    if wanted is None:
        varying = (name for name in AXES if len({getattr(row, name) for row in rows} - {None}) > 1)
        return next(varying, "snr_db")
    if (name := str(wanted).replace("-", "_")) not in AXES:
        raise InvalidInputError(f"unknown axis {shown(wanted)}; choose from {', '.join(AXES)}")
    return name


def inches(width: Any) -> float | None:
    if width is None or (isinstance(width, Real) and 2 <= float(width) <= 50):
        return None if width is None else float(width)
    if width not in [*_WIDTHS]:
        raise InvalidInputError(f"width is single, double or 2 to 50 inches, not {shown(width)}")
    return _WIDTHS[width]


def place(row: Row, axis: str) -> float | None:
    """Return where a row lies on the axis, or None if it does not depend on that setting."""
    return None if axis == "bins" and row.detector == "none" else getattr(row, axis)


def without_repeats(rows: Sequence[Row]) -> list[Row]:
    """Keep the analog schemes, which have no bins, at the first N alone."""
    first = next((row.bins for row in rows if row.detector == "none"), None)
    return [row for row in rows if row.detector != "none" or row.bins == first]


def labelled(rows: Sequence[Row], axis: str) -> tuple[dict[Row, str], str]:
    """Return each row's curve, named by what varies, and a title of what does not."""
    receivers = len({row.detector for row in rows if row.scheme == "tbma"} - {"sic"}) > 0

    def words(row: Row) -> dict[str, str]:
        detector = f" {row.detector}" if receivers and row.scheme == "tbma" else ""
        effects = [
            effect.replace(" deg", "°")
            for effect in row.effects.split(" + ")
            if effect != "none" and not re.fullmatch(_IN_EFFECTS.get(axis, ""), effect)
        ]
        if axis == "fading_threshold" and row.fading_threshold:
            effects.insert(0, "fading")
        found = {
            "scheme": (_SCHEMES.get(row.scheme, row.scheme) + detector).replace("$", r"\$"),
            "devices": f"$K$ = {row.devices:,}",
            "bins": f"$N$ = {row.bins:,}" * (row.detector != "none"),
            "snr_db": f"{row.snr_db:g} dB",
            "readings": row.readings.replace("$", r"\$"),
            "effects": " + ".join(effects).replace("$", r"\$") or "ideal",
        }
        return {name: word for name, word in found.items() if word and name != axis}

    named = {row: words(row) for row in rows}
    values = {
        name: {each[name] for each in named.values() if name in each}
        for name in ("scheme", "devices", "bins", "snr_db", "readings", "effects")
    }
    in_legend = [name for name, found in values.items() if len(found) > 1] or ["scheme"]
    shared = [word for name, found in values.items() if name not in in_legend for word in found]
    labels = {
        row: ", ".join(each[name] for name in in_legend if name in each)
        for row, each in named.items()
    }
    return labels, ", ".join(word for word in shared if word not in ("ideal", "uniform", "table"))
