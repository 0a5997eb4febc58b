"""What a figure shows of a row: its place, its value, and the settings that name its curve."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from tbma import theory
from tbma._common.faults import faulty_among
from tbma_lab._shared.plotting import literal
from tbma_lab.sweep._effects import faulty_phrase, joined, phrases, split
from tbma_lab.sweep._figures.table import ENERGY_AXES, Cells
from tbma_lab.sweep._rows import ERROR_PROBABILITY

_WITHOUT_BINS = ("analog", "analog_calibrated")
_SCHEMES = {"tbma": "TBMA", "tdma": "TDMA", "analog_calibrated": "calibrated analog"}


class Mark(NamedTuple):
    """A number that the row lacks is NaN."""

    metric: str
    place: float | None
    """None if the row does not depend on the axis."""
    value: float
    low: float
    high: float
    theory: float
    settings: dict[str, str]
    energy: float | None = None
    """The transmit energy. None if the row says nothing of it, or the axis shows it."""

    @property
    def unsure(self) -> bool:
        """Whether the interval reaches beyond half or twice the value."""
        return self.value > 0 and (self.high > 2 * self.value or self.low < self.value / 2)


def mse_formula_holds(devices: float, bins: float, snr_db: float) -> bool:
    """Tell whether the paper's MSE is within a factor of 2.5: it takes errors to come singly."""
    return bool(theory.union_bound(devices, bins, snr_db) <= 0.1)


def categories(rows: Sequence[Cells], axis: str) -> list[str]:
    """Return the names along an axis of text, and none for an axis of finite numbers."""
    cells = [row[axis] for row in rows if axis in row]
    if all(isinstance(cell, float) and math.isfinite(cell) for cell in cells):
        return []
    return list(dict.fromkeys(map(word, cells)))


def word(cell: float | str) -> str:
    """Return a cell as text for a figure."""
    return literal(cell) if isinstance(cell, str) else f"{cell:,.10g}"


def as_mark(row: Cells, axis: str, names: Sequence[str] = ()) -> Mark:
    """Place a row on an axis of numbers, or of these `names`."""
    if row["scheme"] in _WITHOUT_BINS or row.get("uses_bins") == "False":
        row = {column: cell for column, cell in row.items() if column != "bins"}
    place = row.get(axis)
    if names and place is not None:
        place = names.index(word(place))
    value, low, high = (row.get(column, math.nan) for column in ("value", "ci_low", "ci_high"))
    settings, energy = _settings(row, axis), _energy(row, axis)
    return Mark(row["metric"], place, value, low, high, _theory(row), settings, energy)


def _energy(row: Cells, axis: str) -> float | None:
    if axis in ENERGY_AXES:
        return None
    energy: float | None = row.get("transmit_energy", math.nan if "fading" in row else None)
    return energy


def _theory(row: Cells) -> float:
    point = [row[column] for column in ("devices", "bins", "snr_db") if column in row]
    is_tbma = row["scheme"] == "tbma" or row.get("detector") == "sic"  # a dict may rename it
    approximate = is_tbma and row["metric"] != ERROR_PROBABILITY
    if "theory" in row and approximate and len(point) == 3 and not mse_formula_holds(*point):
        return math.nan
    return float(row.get("theory") or math.nan)


def _settings(row: Cells, axis: str) -> dict[str, str]:
    """Return the settings other than the axis, with `digits:6` as a scheme and its variant."""
    settings = {name: row.get(name) for name in ("devices", "bins", "snr_db", "readings")}
    if axis != "scheme":
        family, _, variant = row["scheme"].partition(":")
        settings |= {"scheme": _SCHEMES.get(family, family), "variant": variant or None}
    if row["scheme"] != "tdma" and row.get("detector") != "none":
        settings["detector"] = row.get("detector")
    if "effects" in row:
        settings["effects"] = _effects(row, axis)
    settings.pop("snr_db" if axis == "transmit_snr_db" else axis, None)
    return {name: word(cell) for name, cell in settings.items() if cell is not None}


def _effects(row: Cells, axis: str) -> str:
    """Name the effects, without the phrase for the setting that lies along the axis."""
    rewritten = {phrase: "" for column, phrase in phrases(row).items() if column == axis}
    if axis == "fading_threshold":
        rewritten = dict.fromkeys(rewritten, "fading")
    if row.get("faulty") and "devices" in row and axis in ("faulty", "devices"):
        stuck = faulty_among(int(row["devices"]), row["faulty"])
        # Along the devices their share stays, where their number grows.
        share = f"{100 * row['faulty']:g}% faulty"
        rewritten[faulty_phrase(stuck)] = share if axis == "devices" else ""
    effects = [rewritten.get(effect, effect) for effect in split(row["effects"])]
    return joined([_with_degree_sign(effect) for effect in effects if effect], otherwise="ideal")


def _with_degree_sign(effect: str) -> str:
    return effect.removesuffix(" deg") + "°" if effect.endswith(" deg") else effect
