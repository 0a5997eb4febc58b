"""A replay's results against the truth, over time."""

import contextlib
import math
from array import array
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from tbma.settings import Settings
from tbma_lab._shared.plotting import COLOURS, drawing


class Chart:
    """Collects the rounds, and then draws a panel per function."""

    def __init__(self, path: Path, settings: Settings) -> None:
        self._path, self._settings = path, settings
        self._times: list[datetime] = []
        self._wrong: list[bool] = []
        self._series = {name: (array("d"), array("d")) for name in settings.functions}

    def add(self, summary: dict[str, Any], time: str | None) -> None:
        if time is not None:
            with contextlib.suppress(ValueError):  # a bare clock or a duration: rounds will do
                self._times.append(datetime.fromisoformat(time))
        self._wrong.append(not summary["truth"]["correct"])
        for name, series in self._series.items():
            for values, part in zip(series, (summary, summary["truth"]), strict=True):
                value = part["results"][name]
                values.append(math.nan if value is None else value)

    def draw(self) -> None:
        settings, wrong = self._settings, np.array(self._wrong)
        x = date2num(self._times) if self._times else np.arange(len(wrong))  # type: ignore[no-untyped-call]
        with drawing(self._path, size=(7.0, 1.0 + 1.6 * len(self._series))) as figure:
            panels: list[Axes] = list(
                figure.subplots(len(self._series), sharex=True, squeeze=False)[:, 0]
            )
            for axes, (name, series) in zip(panels, self._series.items(), strict=True):
                computed, true = map(np.array, series)
                axes.plot(x, true, color="#b8b8b8", linewidth=2.2, label="true")
                # Dots keep a round between two silent ones visible.
                axes.plot(x, computed, ".-", linewidth=0.6, markersize=1, label="over the air")
                label = f"wrong histogram ({wrong.sum()} of {len(wrong)} rounds)"
                axes.plot(x[wrong], computed[wrong], "x", color=COLOURS[1], mew=0.7, label=label)
                axes.set_ylabel(name)
            self._label_time(panels[-1])
            noise = "no noise" if settings.snr_db is None else f"{settings.snr_db:g} dB"
            panels[0].set_title(
                f"{settings.devices} devices, {settings.bins} bins from {settings.low:g} to "
                f"{settings.high:g}, {settings.detector} at {noise}"
            )
            figure.legend(handles=panels[0].lines, loc="outside lower center", ncols=3)

    def _label_time(self, axes: Axes) -> None:
        if not self._times:
            axes.set_xlabel("round")
            return
        locator = AutoDateLocator()  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        axes.set_xlabel("time (UTC)" if self._times[0].tzinfo else "time")
