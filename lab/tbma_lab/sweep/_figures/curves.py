"""Which rows form a curve, and what it is called."""

import itertools
import math
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from tbma_lab.sweep._figures.marks import Mark, as_mark, categories
from tbma_lab.sweep._figures.table import COLUMNS, Cells

_Item = TypeVar("_Item")
_Key = TypeVar("_Key")
Curve = list[Mark]

_SIZES = ("bins", "variant", "devices")
_WORDS = {"devices": "$K$ = {}", "bins": "$N$ = {}", "snr_db": "{} dB"}
_UNSAID = ("ideal", "uniform", "table", "energy 1", "energy unknown")
_SAME_ENERGY = 1.1  # measured energies within this factor count as one


def grouped(items: Iterable[_Item], key: Callable[[_Item], _Key]) -> dict[_Key, list[_Item]]:
    """Return the items by key, in the order of first appearance."""
    groups: dict[_Key, list[_Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def curves_of(rows: Sequence[Cells], axis: str) -> list[Curve]:
    """Return a curve for each combination of the settings that do not move along with the axis."""
    schemes = grouped(_marks(rows, axis), lambda mark: mark.settings.get("scheme"))
    return [curve for marks in schemes.values() for curve in _of_scheme(marks, axis not in COLUMNS)]


def _of_scheme(marks: Sequence[Mark], own_axis: bool) -> list[Curve]:
    """Split by every setting that varies. Then join the pieces that continue each other.

    A setting may move along with the axis, as the bins do along the channel uses. Along a column
    of ours only sizes do that. A column of the user's may stand for any setting.
    """
    names = dict.fromkeys(name for mark in marks for name in mark.settings)
    varying = [name for name in names if len(_values(marks, name)) > 1]
    curves = list(grouped(marks, lambda mark: tuple(map(mark.settings.get, varying))).values())

    def join_over(moving: Sequence[str]) -> list[Curve]:
        fixed = [name for name in varying if name not in moving]
        return _joined(curves, fixed, points_only=not own_axis)

    movable = varying if own_axis else _SIZES
    for name in movable:
        curves = join_over([name])
    curves = join_over([name for name in movable if _follows_the_axis(marks, name)])
    return [sorted(curve, key=lambda mark: mark.place or 0) for curve in curves]


def _follows_the_axis(marks: Sequence[Mark], name: str) -> bool:
    """Tell whether a setting has only one value at each place."""
    places = grouped(marks, lambda mark: mark.place).values()
    return all(len(_values(at_one_place, name)) <= 1 for at_one_place in places)


def _marks(rows: Sequence[Cells], axis: str) -> Iterator[Mark]:
    """Yield each row's mark. Analog has no bins, but is measured at each N: the first counts."""
    names = categories(rows, axis)
    first_bins: dict[object, float | None] = {}
    for row in rows:
        mark = as_mark(row, axis, names)
        spot = mark.metric, mark.place, str(mark.settings)
        if first_bins.setdefault(spot, row.get("bins")) == row.get("bins"):
            yield mark


def _joined(curves: list[Curve], fixed: Sequence[str], points_only: bool) -> list[Curve]:
    """Let each curve continue one that ends before it begins, and has the same `fixed` settings."""
    pieces = [curve for curve in curves if len(places_of(curve)) == 1 or not points_only]
    pieces = sorted(filter(places_of, pieces), key=places_of)
    kinds = grouped(pieces, lambda curve: str([_values(curve, name) for name in fixed]))
    for alike in kinds.values():
        for first, second in itertools.combinations(alike, 2):
            if first and second and places_of(first)[-1] < places_of(second)[0]:
                first.extend(second)
                second.clear()
    return [curve for curve in curves if curve]


def places_of(marks: Iterable[Mark]) -> list[float]:
    """Return the distinct places in rising order."""
    return sorted({mark.place for mark in marks if mark.place is not None})


def _values(marks: Iterable[Mark], name: str) -> list[str]:
    return list(dict.fromkeys(mark.settings[name] for mark in marks if name in mark.settings))


def labelled(curves: Sequence[Curve]) -> tuple[list[str], str]:
    """Return each curve's label of what varies, and a title of what does not."""
    detectors = {name for curve in curves for name in _values(curve, "detector")}
    named = [_words(curve, with_detector=detectors != {"sic"}) for curve in curves]
    found = {name: {words[name] for words in named} - {""} for name in named[0]}
    in_legend = [name for name in found if len(found[name]) > 1] or ["scheme"]
    labels = [", ".join(words[name] for name in in_legend if words[name]) for words in named]
    shared = [text for name in found if name not in in_legend for text in found[name]]
    return labels, ", ".join(text for text in shared if text not in _UNSAID)


def _words(curve: Curve, with_detector: bool) -> dict[str, str]:
    """Name each setting. One that moves lists its values along the axis, as in `digits:2/6/12`."""

    def listed(name: str, form: str) -> str:
        values = _values(curve, name)
        if len(values) > 4:
            values = [values[0], "…", values[-1]]
        return form.format("/".join(values)) if values else ""

    scheme = listed("scheme", "{}") + listed("variant", ":{}")
    if with_detector:
        scheme += listed("detector", " {}")
    others = ("devices", "bins", "snr_db", "readings", "effects")
    words = {name: listed(name, _WORDS.get(name, "{}")) for name in others}
    return {"scheme": scheme} | words | {"energy": _energy_words(curve)}


def _energy_words(curve: Curve) -> str:
    """Say what the devices spend, so that no curve looks better for spending more in silence."""
    energies = [mark.energy for mark in curve if mark.energy is not None]
    if not energies:
        return ""
    if any(map(math.isnan, energies)):
        return "energy unknown"
    least, most = min(energies), max(energies)
    if most <= _SAME_ENERGY * least:
        return f"energy {statistics.fmean(energies):.2g}"
    return f"energy {least:.2g} to {most:.2g}"
