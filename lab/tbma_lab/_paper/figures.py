"""The paper's two figures, drawn from the rows of `reproduce`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from tbma import theory
from tbma._common.arrays import Floats
from tbma_lab._shared.plotting import COLOURS, MARKERS, drawing
from tbma_lab.sweep._figures.curves import grouped
from tbma_lab.sweep._figures.drawing import interval_keys, key, legend, points
from tbma_lab.sweep._figures.marks import Mark, as_mark, mse_formula_holds
from tbma_lab.sweep._figures.plot import AXES
from tbma_lab.sweep._figures.table import as_table
from tbma_lab.sweep._rows import LIVE, MSE, Row
from tbma_lab.sweep._trials.theory import analog_mse

_LIVE_STYLE: dict[str, Any] = {"color": "black", "marker": "x", "ls": "", "ms": 4.5, "zorder": 4}
_FLOOR_STYLE: dict[str, Any] = {"color": "#777777", "ls": ":", "zorder": 1}
_SCHEME_STYLES: dict[str, dict[str, Any]] = {
    "tbma": {"color": COLOURS[0], "marker": MARKERS[0]},
    "analog": {"color": COLOURS[1], "marker": MARKERS[1]},
    "analog_calibrated": {"color": COLOURS[2], "marker": MARKERS[2], "mfc": "none", "mew": 0.7},
}
_PANELS = {"mean": "(a) Mean", "max": "(b) Maximum", "product": "(c) Product"}


def draw_error_probability(rows: Sequence[Row], *paths: Path) -> None:
    """Draw the simulation, the exact curve and the bound; and beside them, their ratios."""
    snrs = np.linspace(0, 21, 106)
    simulated = [row for row in rows if row.sampling != LIVE]
    entries = []
    with drawing(*paths, size=(7.0, 3.1)) as figure:
        left, right = figure.subplots(1, 2)
        sizes = grouped(simulated, lambda row: (row.devices, row.bins))
        for (size, curve), colour, marker in zip(sizes.items(), COLOURS, MARKERS, strict=False):
            exact = np.array([theory.error_probability(*size, snr_db) for snr_db in snrs])
            bound = np.array([theory.union_bound(*size, snr_db) for snr_db in snrs])
            left.plot(snrs, exact, color=colour, lw=0.9)
            left.plot(snrs, bound, "--", color=colour, lw=0.9)
            right.plot(snrs, bound / exact, "--", color=colour, lw=0.9)
            style = {"color": colour, "marker": marker, "ls": "", "ms": 3}
            points(left, _marks(curve), **style)
            points(right, _marks(curve), scale=np.array([row.theory for row in curve]), **style)
            entries.append(key(f"$K$ = {size[0]}, $N$ = {size[1]}", **style))
        live = [row for row in rows if row.sampling == LIVE and row.value]
        if live:
            points(left, _marks(live), **_LIVE_STYLE)
        left.set(yscale="log", xlim=(3.5, 15.5), ylim=(1e-7, 5), xticks=range(4, 16, 2))
        left.set(
            xlabel=AXES["snr_db"], ylabel="Histogram error probability", title="(a) Probability"
        )
        left.legend(handles=entries, loc="lower left", title="Simulated")
        right.axhline(1, color="#333333", lw=0.9)
        right.set(xlim=(3.5, 20.5), ylim=(0.75, 4), xticks=range(4, 21, 2), xlabel=AXES["snr_db"])
        right.set(ylabel="Ratio to the exact probability", title="(b) Tightness of the bound")
        keys = [key("exact"), key("union bound", ls="--")]
        keys += _live_key(live, ", $K$ = 10, $N$ = 128")
        legend(figure, keys + interval_keys(_marks(simulated + live)))


def draw_mse(rows: Sequence[Row], *paths: Path) -> None:
    """Draw TBMA against analog for each function, with theory and the quantization floor."""
    devices, bins = rows[0].devices, rows[0].bins
    snrs = np.linspace(0, max(row.snr_db for row in rows), 161)
    floor = floors(devices, bins)
    with drawing(*paths, size=(7.0, 3.0)) as figure:
        panels = dict(zip(_PANELS, figure.subplots(1, len(_PANELS)), strict=True))
        curves = grouped(rows, lambda row: (row.metric, row.scheme, row.sampling == LIVE))
        for (metric, scheme, live), curve in curves.items():
            style = _LIVE_STYLE if live else {**_SCHEME_STYLES[scheme], "lw": 0.8, "ms": 3}
            points(panels[metric.removeprefix(MSE)], _marks(curve), **style)
        for name, axes in panels.items():
            axes.axhline(floor[name], **_FLOOR_STYLE)
            axes.set(
                yscale="log", xlabel=AXES["snr_db"], title=_PANELS[name], xticks=range(0, 33, 8)
            )
        _theory_of_the_mean(panels["mean"], devices, bins, snrs)
        for name in ("mean", "max"):
            rivals = (curves[MSE + name, scheme, False] for scheme in ("tbma", "analog_calibrated"))
            _shade_lead(panels[name], snrs, *rivals)
        panels["mean"].set(ylabel="Mean squared error", ylim=(4e-7, 0.2))
        panels["max"].set(ylim=(4e-7, 0.2))
        panels["product"].set(ylim=(4e-9, 2e-4))
        entries = [
            key("TBMA", **_SCHEME_STYLES["tbma"]),
            key("analog", **_SCHEME_STYLES["analog"]),
            key("calibrated analog", **_SCHEME_STYLES["analog_calibrated"]),
            key("theory", ls="--"),
            key("quantization floor", **_FLOOR_STYLE),
            *_live_key([row for row in rows if row.sampling == LIVE]),
        ]
        legend(figure, entries + interval_keys(_marks(rows)))


def _theory_of_the_mean(axes: Axes, devices: int, bins: int, snrs: Floats) -> None:
    """Draw analog's exact MSE, and the paper's formula for TBMA where it holds."""
    high = [snr_db for snr_db in snrs if mse_formula_holds(devices, bins, snr_db)]
    tbma = theory.quantization_mse(devices, bins) + theory.channel_mse(devices, bins, high)
    analog = [analog_mse(devices, snr_db) for snr_db in snrs]
    axes.plot(high, tbma, "--", snrs, analog, "--", color="#333333", lw=0.8)


def _shade_lead(axes: Axes, snrs: Floats, *curves: Sequence[Row]) -> None:
    """Mark where the first measured curve, interpolated, is better than the second."""
    ours, theirs = (
        np.interp(snrs, [row.snr_db for row in curve], np.log([row.value or 0 for row in curve]))
        for curve in curves
    )
    ahead = snrs[ours < theirs]
    if ahead.size:
        axes.axvspan(ahead[0], ahead[-1], color=COLOURS[0], alpha=0.08, lw=0)
        end = "dB and above" if ahead[-1] == snrs[-1] else f"to {ahead[-1]:.0f} dB"
        text = f"TBMA ahead,\n{ahead[0]:.0f} {end}"
        axes.text((ahead[0] + ahead[-1]) / 2, 0.07, text, ha="center", va="center", size=8)


def floors(devices: int, bins: int) -> dict[str, float]:
    """Return each function's MSE without noise, for readings uniform on (−1, 1).

    One reading's error has the variance Δ²/12, as has the maximum's for K ≪ N. A reading x and its
    bin's centre c have E[xc] = E[c²] = 1/3 − Δ²/12, so the product's MSE is E[x²]^K − E[c²]^K.
    """
    one = theory.quantization_mse(1, bins)
    return {"mean": one / devices, "max": one, "product": 3**-devices - (1 / 3 - one) ** devices}


def _marks(rows: Sequence[Row]) -> list[Mark]:
    return [as_mark(row, "snr_db") for row in as_table(rows)]


def _live_key(rows: Sequence[Row], detail: str = "") -> list[Line2D]:
    return [key(f"live over HTTP{detail}", **_LIVE_STYLE)] if rows else []
