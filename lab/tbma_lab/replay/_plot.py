"""A replay's results against the truth, over time. Long ones are summed up in spans of rounds."""

import contextlib
import math
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from tbma._common.arrays import Floats
from tbma.settings import Settings
from tbma_lab._shared.plotting import COLOURS, drawing, literal

_MOST_SINGLE_ROUNDS = 2000
_MOST_SPANS = 400
_SPANS = (6, 12, 24, 48, 96, 144, 288, 720)  # days at the usual rates, so that no daily cycle beats
_ENDINGS = ("", "_true", "_low", "_high")
_GREY = "#b8b8b8"


def _span(rounds: int) -> int:
    if rounds <= _MOST_SINGLE_ROUNDS:
        return 1
    least = rounds / _MOST_SPANS
    return next((it for it in _SPANS if it >= least), 1440 * math.ceil(least / 1440))


class Chart:
    """Collects the rounds, and then draws a panel per function."""

    def __init__(
        self, settings: Settings, detector: str, functions: list[str], rounds: int
    ) -> None:
        self._settings, self._detector, self._functions = settings, detector, functions
        self._rounds, self._span = rounds, _span(rounds)
        self._columns = ["correct", *(name + end for name in functions for end in _ENDINGS)]
        shape = math.ceil(rounds / self._span), len(self._columns)
        self._sums, self._counts = np.zeros(shape), np.zeros(shape)
        self._least, self._most = np.full(shape, np.nan), np.full(shape, np.nan)
        self._times: list[datetime] = []

    def add(self, lines: list[dict[str, Any]]) -> None:
        first = lines[0]["round"]
        for line in lines[-first % self._span :: self._span]:
            with contextlib.suppress(ValueError):  # a bare clock or a duration: rounds will do
                self._times.append(datetime.fromisoformat(line.get("time") or ""))
        values = np.array([list(map(line.get, self._columns)) for line in lines], dtype=float)
        spans = np.arange(first, first + len(lines)) // self._span
        np.add.at(self._sums, spans, np.nan_to_num(values))
        np.add.at(self._counts, spans, ~np.isnan(values))
        np.fmin.at(self._least, spans, values)
        np.fmax.at(self._most, spans, values)

    def draw(self, path: Path) -> None:
        settings, timed = self._settings, len(self._times) == len(self._sums)
        x = np.arange(0, self._rounds, self._span)
        x = date2num(self._times) if timed else x  # type: ignore[no-untyped-call]
        with np.errstate(invalid="ignore"):
            means = self._sums / self._counts
        heights = [1.6] * len(self._functions) + [0.9] * (self._span > 1)
        with drawing(path, size=(7.0, 1.0 + sum(heights))) as figure:
            grid = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
            panels: list[Axes] = list(grid[:, 0])
            for axes, name in zip(panels, self._functions, strict=False):
                self._panel(axes, x, means, self._columns.index(name))
                axes.set_ylabel(literal(name))
            if self._span > 1:
                panels[-1].plot(x, 1 - means[:, 0], color=COLOURS[1], linewidth=0.7)
                panels[-1].set(ylabel="share of wrong\nhistograms", ylim=(0, None))
            self._label_time(panels[-1], timed)
            noise = "no noise" if settings.snr_db is None else f"{settings.snr_db:g} dB"
            spans = f"; a point is the mean of {self._span:,} rounds" * (self._span > 1)
            panels[0].set_title(
                f"{settings.devices} devices, {settings.bins} bins from {settings.low:g} to "
                f"{settings.high:g}, {literal(self._detector)} at {noise}{spans}"
            )
            handles = panels[0].get_legend_handles_labels()[0]
            figure.legend(handles=handles, loc="outside lower center", ncols=min(4, len(handles)))

    def _panel(self, axes: Axes, x: Any, means: Floats, column: int) -> None:
        computed, true, low, high = means[:, column : column + len(_ENDINGS)].T
        axes.plot(x, true, color=_GREY, linewidth=2.2, label="true")
        # Dots keep a round between two silent ones visible.
        axes.plot(x, computed, ".-", color=COLOURS[0], lw=0.6, ms=1, label="over the air")
        if not np.isnan(low).all():
            faded = " and faded devices" if self._settings.channel.fading == "rayleigh" else ""
            label = f"95% interval, leaving out\nquantization{faded}"
            axes.fill_between(x, low, high, color=COLOURS[2], alpha=0.3, lw=0, label=label)
        if self._span == 1:
            wrong = means[:, 0] == 0
            label = f"wrong histogram ({wrong.sum()} of {len(wrong)} rounds)"
            axes.plot(x[wrong], computed[wrong], "x", color=COLOURS[1], mew=0.7, label=label)
            return
        least, most = (ends[:, column : column + 2].T for ends in (self._least, self._most))
        for index, colour, label in ((0, COLOURS[0], "over the air"), (1, "#777777", "true")):
            style: dict[str, Any] = {"color": colour, "alpha": 0.18, "lw": 0, "zorder": 0.8}
            axes.fill_between(x, least[index], most[index], label=f"extremes, {label}", **style)

    def _label_time(self, axes: Axes, timed: bool) -> None:
        if not timed:
            axes.set_xlabel("round")
            return
        locator = AutoDateLocator()  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        axes.set_xlabel("time (UTC)" if self._times[0].tzinfo else "time")
