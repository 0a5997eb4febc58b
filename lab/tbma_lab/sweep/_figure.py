"""A sweep's plot: a panel per metric, and a curve per combination of the other settings."""

import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from tbma_lab._shared.plotting import COLOURS, MARKERS, SNR_LABEL, drawing
from tbma_lab.sweep._rows import CHANNEL_MSE, ERROR_PROBABILITY, Row, function_of

_Key = TypeVar("_Key")

_AXES = {"snr_db": SNR_LABEL, "devices": "Devices, $K$", "bins": "Bins, $N$"}
_SCHEMES = {"tbma": "TBMA", "tdma": "TDMA", "analog": "analog"}
_LEGEND_MOST = 24
_SHARED_SPAN = 1e7  # MSEs within this factor of each other get one scale


def grouped(rows: Iterable[Row], key: Callable[[Row], _Key]) -> dict[_Key, list[Row]]:
    """Return the rows by key, in the order of first appearance."""
    groups: dict[_Key, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def metric_label(metric: str) -> str:
    if metric == ERROR_PROBABILITY:
        return "Histogram error probability"
    part = ", channel's part" if metric.startswith(CHANNEL_MSE) else ""
    return f"MSE of {function_of(metric).replace('_', ' ').replace(':', ' ')}{part}"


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
    axes.errorbar(places, shown, [shown - low, above], elinewidth=0.7, **style)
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


def draw(rows: Sequence[Row], *paths: Path) -> None:
    """Plot against the SNR, or against the devices or bins if only those vary."""
    along = next(
        (name for name in _AXES if len({getattr(row, name) for row in rows}) > 1), "snr_db"
    )
    labels, title = _labels(rows, along)
    styles = {label: _style(index) for index, label in enumerate(dict.fromkeys(labels.values()))}
    panels = grouped(rows, lambda row: row.metric)
    mses = [row for row in rows if row.metric != ERROR_PROBABILITY]
    least, most = _limits(mses) or (1, 1)
    apart = most > _SHARED_SPAN * least
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    lines = math.ceil(len(panels) / columns)
    with drawing(*paths, size=(7.0 if columns > 1 else 4.5, 0.6 + 2.4 * lines)) as figure:
        for index, (metric, panel) in enumerate(panels.items()):
            axes = figure.add_subplot(lines, columns, index + 1)
            curves = grouped(sorted(panel, key=lambda row: getattr(row, along)), labels.__getitem__)
            for label, curve in curves.items():
                points(axes, [getattr(row, along) for row in curve], curve, lw=0.9, **styles[label])
            axes.set(xlabel=_AXES[along], ylabel=metric_label(metric))
            scaled_by = panel if metric == ERROR_PROBABILITY or apart else mses
            _finish(axes, curves.values(), along, _limits(scaled_by))
        figure.suptitle(title)
        legend(
            figure, [key(label, **styles[label]) for label in styles][:_LEGEND_MOST] + _keys(rows)
        )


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


def _finish(
    axes: Axes, curves: Iterable[list[Row]], along: str, limits: tuple[float, float] | None
) -> None:
    """Scale the axes to what was measured. Then add theory, which may leave them."""
    if along == "snr_db":
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 4, 5, 10]))
    else:
        axes.set_xscale("log")
    if limits:
        axes.set_ylim(limits)
        axes.set_yscale("log")
    for curve in curves:
        theory = np.array([row.theory or np.nan for row in curve])
        axes.plot([getattr(row, along) for row in curve], theory, ":", color="#333333", zorder=3)


def _keys(rows: Sequence[Row]) -> list[Line2D]:
    keys = []
    if any(row.theory for row in rows):
        rough = any(row.theory and row.bound is None and row.scheme == "tbma" for row in rows)
        keys.append(key("theory (MSE: at high SNR)" if rough else "theory", ls=":"))
    if any(row.value == 0 for row in rows):
        keys.append(key("no error seen: upper limit", ls="", marker="v", mfc="white", mew=0.7))
    if any(row.value and row.ci_high == math.inf for row in rows):
        keys.append(key("no upper limit", ls="", marker=r"$\uparrow$", ms=8))
    return keys


def _labels(rows: Sequence[Row], along: str) -> tuple[dict[Row, str], str]:
    """Return each row's curve, named by what varies, and a title of what does not."""
    receivers = len({row.detector for row in rows if row.scheme == "tbma"} - {"sic"}) > 0

    def words(row: Row) -> dict[str, str]:
        detector = f" {row.detector}" if receivers and row.scheme == "tbma" else ""
        return {
            "scheme": _SCHEMES[row.scheme] + detector,
            "devices": f"$K$ = {row.devices:,}",
            "bins": f"$N$ = {row.bins:,}",
            "snr_db": f"{row.snr_db:g} dB",
            "effects": "ideal" if row.effects == "none" else row.effects.replace(" deg", "°"),
        }

    named = {row: words(row) for row in rows}
    first = named[rows[0]]
    varying = [name for name in first if any(each[name] != first[name] for each in named.values())]
    in_legend = [name for name in varying if name != along] or ["scheme"]
    shared = [first[name] for name in first if name not in (*in_legend, along)]
    labels = {row: ", ".join(each[name] for name in in_legend) for row, each in named.items()}
    return labels, ", ".join(word for word in shared if word != "ideal")
