"""A sweep's plot: a panel per metric, and a curve per combination of the other settings."""

import logging
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from tbma_lab._shared.plotting import COLOURS, MARKERS, drawing, literal
from tbma_lab.sweep._figures.curves import Curve, curves_of, labelled, places_of
from tbma_lab.sweep._figures.marks import Mark, categories
from tbma_lab.sweep._figures.table import Cells
from tbma_lab.sweep._rows import CHANNEL_MSE, COVERAGE, ERROR_PROBABILITY, MSE

_log = logging.getLogger(__name__)
_LEGEND_MOST = 24
_LEGEND_INCHES = 0.8  # of height, which a figure has to spare
_SHARED_SPAN = 1e7  # MSEs within this factor of each other get one scale
_INK = "#333333"
_UNSEEN: dict[str, Any] = {"ls": "", "marker": "v", "mfc": "white", "mew": 0.7, "ms": 4.5}
_ENDLESS: dict[str, Any] = {"ls": "", "marker": r"$\uparrow$", "mew": 0.3, "ms": 8}
_LONE_THEORY: dict[str, Any] = {"ls": "", "marker": r"$\cdots\cdots$", "ms": 16, "mew": 0.3}
_METRICS = {
    ERROR_PROBABILITY + "$": "Histogram error probability",
    MSE: "MSE of {}",
    CHANNEL_MSE: "MSE of {}, channel's part",
    "nmse_": "NMSE of {}",
    COVERAGE: "Coverage of the {}'s interval",
}


def draw(
    rows: Sequence[Cells],
    paths: Sequence[Path],
    axis: str,
    axis_label: str | None,
    width: float | None,
    style: Mapping[str, Any] | None,
) -> Figure:
    """Plot against the column `axis`."""
    curves, names = curves_of(rows, axis), categories(rows, axis)
    labels, title = labelled(curves)
    styles = [_style(index, label, joined=not names) for index, label in enumerate(labels)]
    marks = [mark for curve in curves for mark in curve]
    metrics = dict.fromkeys(row["metric"] for row in rows)
    fitting = max(1, int((width or 7) / 2.3))
    columns = min(2 if len(metrics) == 4 else 3, len(metrics), fitting)
    lines = math.ceil(len(metrics) / columns)
    size = width or (7.0 if columns > 1 else 4.5), 0.6 + 2.4 * lines
    with drawing(*paths, size=size, style=style) as figure:
        for index, metric in enumerate(metrics, 1):
            axes = figure.add_subplot(lines, columns, index)
            axes.set(xlabel=axis_label or literal(axis), ylabel=_metric_label(metric))
            _vertical_scale(axes, metric, marks)
            for curve, look in zip(curves, styles, strict=True):
                _curve(axes, [mark for mark in curve if mark.metric == metric], axis, **look)
            _horizontal_scale(axes, axis, marks, names)
        figure.suptitle(title, wrap=True)
        entries = [key(**look) for look in styles if look["label"]]
        legend(figure, entries[:_LEGEND_MOST] + _theory_keys(marks) + interval_keys(marks))
    return figure


def points(axes: Axes, marks: Sequence[Mark], scale: Any = 1.0, **style: Any) -> None:
    """Draw values with their intervals: the unsure ones pale, and 0 at its upper limit."""
    places = np.array([mark.place for mark in marks])
    value, low, high = np.array([(mark.value, mark.low, mark.high) for mark in marks]).T / scale
    unsure = np.array([mark.unsure for mark in marks])
    unseen, endless = (value == 0) & (high > 0), unsure & np.isinf(high)
    shown = np.where(unseen, np.nan, value)
    sound = np.where(unsure, np.nan, shown)
    top = np.where(np.isinf(high), value, high)
    axes.errorbar(places, sound, np.abs([sound - low, top - sound]), elinewidth=0.7, **style)
    axes.plot(places[unseen], high[unseen], color=style["color"], **_UNSEEN)
    if unsure.any():
        pale = _pale(style["color"])
        dashes = "" if style.get("ls") == "" else "--"
        faint = style | {"color": pale, "ls": dashes, "label": None, "zorder": 1.8}
        axes.plot(places, shown, markevery=unsure.tolist(), **faint)
        axes.vlines(places[unsure], low[unsure], top[unsure], color=pale, lw=0.7, zorder=1.8)
        axes.plot(places[endless], 2 * value[endless], color=pale, **_ENDLESS)


def key(label: str, **style: Any) -> Line2D:
    """Return an entry for a legend."""
    return Line2D([], [], label=label, **{"color": _INK, **style})


def interval_keys(marks: Sequence[Mark]) -> list[Line2D]:
    """Return the legend's entries for the values that `points` sets apart."""
    keys = []
    if any(mark.unsure for mark in marks):
        label = "pale: not known within a factor of 2"
        keys.append(key(label, color=_pale(_INK), ls="--", marker="o", lw=0.9))
    if any(mark.value == 0 and mark.high > 0 for mark in marks):
        keys.append(key("no error seen: upper limit", **_UNSEEN))
    if any(mark.unsure and mark.high == math.inf for mark in marks):
        keys.append(key("no upper limit", color=_pale(_INK), **_ENDLESS))
    return keys


def legend(figure: Figure, entries: Sequence[Line2D]) -> None:
    """Put one legend under all panels, in as many columns as fit. A tall one adds to the height."""
    for lines in range(1, len(entries) + 1):
        columns = math.ceil(len(entries) / lines)
        box = figure.legend(handles=entries, loc="outside lower center", ncols=columns)
        if columns == 1 or box.get_window_extent().width <= figure.bbox.width:
            inches = box.get_window_extent().height / figure.dpi
            figure.set_figheight(figure.get_figheight() + max(0.0, inches - _LEGEND_INCHES))
            return
        box.remove()


def _curve(axes: Axes, curve: Curve, axis: str, **style: Any) -> None:
    """Draw measurements and theory. What does not depend on the axis is a level line."""
    colour, label = style["color"], style["label"]
    look: dict[str, Any]
    values = {(mark.place, mark.value) for mark in curve if not math.isnan(mark.value)}
    if len(dict(values)) < len(values):
        _log.warning("%a has two values at one %s; give them two scheme names.", label, axis)
    for level in (mark for mark in curve if mark.place is None):
        look = {"color": _pale(colour), "ls": "--"} if level.unsure else {"color": colour}
        axes.axhline(level.value, lw=0.9, label=label, **look)
    placed = [mark for mark in curve if mark.place is not None]
    if placed:
        points(axes, placed, **style)
        theory = np.array([mark.theory for mark in placed])
        lone = np.count_nonzero(~np.isnan(theory)) == 1 or style["ls"] == ""
        places = np.array([mark.place for mark in placed])
        look = _LONE_THEORY if lone else {"ls": ":"}
        axes.plot(places, theory, color=colour, zorder=3, **look)


def _theory_keys(marks: Sequence[Mark]) -> list[Line2D]:
    drawn = [mark for mark in marks if mark.place is not None and not math.isnan(mark.theory)]
    rough = any("mse" in mark.metric and mark.settings.get("scheme") == "TBMA" for mark in drawn)
    return [key("theory (MSE: at high SNR)" if rough else "theory", ls=":")] if drawn else []


def _metric_label(metric: str) -> str:
    for prefix, form in _METRICS.items():
        if found := re.match(prefix, metric):
            return form.format(literal(re.sub("[_:]", " ", metric[found.end() :])))
    return literal(metric)


def _vertical_scale(axes: Axes, metric: str, marks: Sequence[Mark]) -> None:
    """Scale by what was measured: theory may leave the panel."""
    if metric.startswith(COVERAGE):
        axes.axhline(0.95, color=_INK, lw=0.6, zorder=1)
        return
    panel = [mark for mark in marks if mark.metric == metric]
    ends = _ends(panel)
    if not ends or any(mark.value < 0 for mark in panel):
        return
    if metric.startswith((MSE, CHANNEL_MSE)):
        shared = _ends([mark for mark in marks if mark.metric.startswith((MSE, CHANNEL_MSE))])
        if max(shared) <= _SHARED_SPAN * min(shared):
            ends = shared
    elif max(ends) < 10 * min(ends) and not re.match("|".join(_METRICS), metric):
        return  # a user's metric within a decade, such as an accuracy
    least, most = math.log10(min(ends)), math.log10(max(ends))
    margin = max(0.05 * (most - least), 0.6 - (most - least) / 2, 0.15)
    limits = 10 ** max(least - margin, -307), 10 ** min(most + margin, 307)
    axes.set(ylim=limits, yscale="log")


def _ends(marks: Sequence[Mark]) -> list[float]:
    """Return the heights that a logarithmic axis must show, with room for `_ENDLESS`."""
    tops = [3 * mark.value if mark.high == math.inf else mark.high for mark in marks]
    return [end for end in [*tops, *(mark.value for mark in marks)] if 0 < end < math.inf]


def _horizontal_scale(axes: Axes, axis: str, marks: Sequence[Mark], names: Sequence[str]) -> None:
    """Make it logarithmic for counts, and for places that crowd at the low end."""
    places = places_of(marks)
    counts = axis in ("devices", "bins", "antennas", "channel_uses")
    if names:
        axes.set_xticks(range(len(names)), names, rotation=30, ha="right", rotation_mode="anchor")
        axes.set_xlim(-0.5, len(names) - 0.5)
    elif places and places[0] > 0 and (counts or places[-1] >= 4 * np.median(places)):
        ticks, least_step = places[:1], (places[-1] / places[0]) ** (1 / 9)
        for place in places[1:]:
            if place >= least_step * ticks[-1]:
                ticks.append(place)
        axes.set_xscale("log")
        axes.set_xticks(ticks, [f"{tick:,.0f}" if tick >= 100 else f"{tick:.3g}" for tick in ticks])
        axes.set_xticks([], minor=True)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 4, 5, 10]))


def _style(index: int, label: str, joined: bool) -> dict[str, Any]:
    """Every second curve has open markers, so that two curves that coincide both show."""
    style = {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}
    line = {"label": label, "ls": "-" if joined else "", "lw": 0.9}
    return style | line | ({"mfc": "none", "ms": 5.5, "mew": 0.8} if index % 2 else {})


def _pale(colour: str) -> tuple[float, ...]:
    """Mix a colour with white, because EPS has no transparency."""
    return tuple(0.6 + 0.4 * part for part in to_rgb(colour))
