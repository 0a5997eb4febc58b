"""A sweep's plot: a panel per metric, and a curve per combination of the other settings."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from tbma_lab._shared.plotting import COLOURS, MARKERS, drawing, literal
from tbma_lab.sweep._figures.curves import AXES, grouped, labelled, place, without_repeats
from tbma_lab.sweep._rows import CHANNEL_MSE, COVERAGE, ERROR_PROBABILITY, Row, function_of

_log = logging.getLogger(__name__)
_LEGEND_MOST = 24
_SHARED_SPAN = 1e7  # MSEs within this factor of each other get one scale


def metric_label(metric: str) -> str:
    if metric == ERROR_PROBABILITY:
        return "Histogram error probability"
    name = literal(function_of(metric).replace("_", " ").replace(":", " "))
    if metric.startswith(COVERAGE):
        return f"Coverage of the {name}'s interval"
    return f"MSE of {name}" + ", channel's part" * metric.startswith(CHANNEL_MSE)


def points(
    axes: Axes, x: Sequence[float], rows: Sequence[Row], scale: Any = 1.0, **style: Any
) -> None:
    """Draw values with their intervals. A value of 0 shows as a triangle at its upper limit."""
    places = np.array(x, dtype=float)
    ends = np.array([(row.value, row.ci_low, row.ci_high) for row in rows], dtype=float)
    value, low, high = ends.T / scale
    seen = value > 0
    shown = np.where(seen, value, np.nan)
    above = np.where(np.isinf(high), 0, high - shown)
    axes.errorbar(places, shown, np.array([shown - low, above]), elinewidth=0.7, **style)
    colour = style["color"]
    unseen, endless = (value == 0) & np.isfinite(high), seen & np.isinf(high)
    axes.plot(places[unseen], high[unseen], "v", color=colour, mfc="white", mew=0.7, ms=4.5)
    axes.plot(places[endless], 2 * value[endless], ls="", marker=r"$\uparrow$", color=colour, ms=8)


def key(label: str, **style: Any) -> Line2D:
    """Return an entry for a legend."""
    return Line2D([], [], label=label, **{"color": "#333333", **style})


def legend(figure: Figure, entries: Sequence[Artist]) -> None:
    """Put one legend under all panels, in as many columns as fit."""
    for lines in range(1, len(entries) + 1):
        columns = math.ceil(len(entries) / lines)
        box = figure.legend(handles=entries, loc="outside lower center", ncols=columns)
        if columns == 1 or box.get_window_extent().width <= figure.bbox.width:
            return
        box.remove()


def draw(
    rows: Sequence[Row],
    paths: Sequence[Path],
    along: str,
    width: float | None,
    style: Mapping[str, Any] | None,
) -> Figure:
    """Plot against the setting `along`."""
    rows = without_repeats(rows)
    labels, title = labelled(rows, along)
    styles = {label: _style(index) for index, label in enumerate(dict.fromkeys(labels.values()))}
    panels = grouped(rows, lambda row: row.metric)
    mses = [row for row in rows if not row.metric.startswith((ERROR_PROBABILITY, COVERAGE))]
    least, most = _limits(mses) or (1, 1)
    apart = most > _SHARED_SPAN * least
    columns = min(2 if len(panels) == 4 else min(len(panels), 3), int((width or 7) / 2.3) or 1)
    lines = math.ceil(len(panels) / columns)
    size = width or (7.0 if columns > 1 else 4.5), 0.6 + 2.4 * lines
    with drawing(*paths, size=size, style=style) as figure:
        for index, (metric, panel) in enumerate(panels.items()):
            axes = figure.add_subplot(lines, columns, index + 1)
            axes.set(xlabel=AXES[along], ylabel=metric_label(metric))
            curves = grouped(panel, labels.__getitem__)
            for label, curve in curves.items():
                _curve(axes, curve, along, label=label, **styles[label])
            if metric.startswith(COVERAGE):
                axes.axhline(0.95, color="#333333", lw=0.6, zorder=1)
            elif limits := _limits(panel if metric == ERROR_PROBABILITY or apart else mses):
                axes.set(ylim=limits, yscale="log")  # by what was measured: theory may leave it
            _ticks(axes, along, {place(row, along) for row in panel})
        figure.suptitle(title)
        legend(
            figure, [key(label, **styles[label]) for label in styles][:_LEGEND_MOST] + _keys(rows)
        )
    return figure


def _curve(axes: Axes, rows: list[Row], along: str, **style: Any) -> None:
    """Draw measurements and theory. What does not depend on the axis is a level line."""
    placed = [row for row in rows if place(row, along) is not None]
    placed.sort(key=lambda row: getattr(row, along))
    if level := next((row.value for row in rows if place(row, along) is None), None):
        axes.axhline(level, color=style["color"], lw=0.9, label=style["label"])
    if placed:
        x = [getattr(row, along) for row in placed]
        points(axes, x, placed, lw=0.9, **style)
        theory = [row.theory or np.nan for row in placed]
        lone = np.count_nonzero(~np.isnan(theory)) == 1
        axes.plot(x, theory, "_" if lone else ":", color=style["color"], ms=10, zorder=3)
        if len(set(x)) < len({(at, row.value) for at, row in zip(x, placed, strict=True)}):
            _log.warning(
                "%a has two values at one %s; name the sweeps apart.", style["label"], along
            )


def _ticks(axes: Axes, along: str, places: set[Any]) -> None:
    if along not in ("devices", "bins", "antennas"):
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 4, 5, 10]))
    elif ticks := sorted(places - {None}):
        axes.set_xscale("log")
        if len(ticks) <= 8:
            axes.set_xticks(ticks, [f"{tick:,.0f}" for tick in ticks])
            axes.set_xticks([], minor=True)


def _style(index: int) -> dict[str, Any]:
    """Every second curve has open markers, so that two curves that coincide both show."""
    style = {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}
    return style | ({"mfc": "none", "ms": 5.5, "mew": 0.8} if index % 2 else {})


def _limits(rows: Iterable[Row]) -> tuple[float, float] | None:
    """Return the ends of a logarithmic axis of a decade or more, if there is anything to show."""
    ends = [end for row in rows for end in (row.value, row.ci_high) if end and end < math.inf]
    if not ends:
        return None
    least, most = math.log10(min(ends)), math.log10(max(ends))
    margin = max(0.05 * (most - least), 0.6 - (most - least) / 2, 0.15)
    return 10 ** max(least - margin, -307), 10 ** min(most + margin, 307)


def _keys(rows: Sequence[Row]) -> list[Line2D]:
    keys = []
    if any(row.theory for row in rows):
        rough = any(row.theory and "mse" in row.metric and row.scheme == "tbma" for row in rows)
        keys.append(key("theory (MSE: at high SNR)" if rough else "theory", ls=":"))
    if any(row.value == 0 for row in rows):
        keys.append(key("no error seen: upper limit", ls="", marker="v", mfc="white", mew=0.7))
    if any(row.value and row.ci_high == math.inf for row in rows):
        keys.append(key("no upper limit", ls="", marker=r"$\uparrow$", ms=8))
    return keys
