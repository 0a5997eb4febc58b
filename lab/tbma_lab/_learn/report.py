"""Test accuracies (runs, rounds) by method, as a figure, a CSV file and a table."""

import csv
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from tbma._common.arrays import Floats
from tbma_lab._learn.digits import CLIENTS
from tbma_lab._learn.training import LIARS, LIE, Method
from tbma_lab._shared.plotting import COLOURS

Accuracies = Mapping[Method, Floats]
_COLOUR_BY_BINS = dict(zip((None, 2, 4, 8), COLOURS, strict=False))  # analog has no bins
_COLOUR_BY_AIR = {"projected": COLOURS[4], "ideal": COLOURS[-1]}


def draw(figure: Figure, found: Accuracies, snr_db: float) -> None:
    honest, lying = figure.subplots(1, 2)
    for method, runs in found.items():
        percent, analog = 100 * runs, method.air == "analog"
        colour = _COLOUR_BY_AIR.get(method.air) or _COLOUR_BY_BINS[method.bins]
        style = "--" if analog else "-"
        if method.function == "median" or method.fades:
            style = "-." if method.fades else ":"
        axes = lying if method.liars else honest
        rounds = np.arange(1, runs.shape[1] + 1)
        layer = 3 if analog else 2  # its dashes would hide under TBMA's line
        axes.plot(rounds, percent.mean(0), style, c=colour, label=method.label, zorder=layer)
        axes.fill_between(rounds, percent.min(0), percent.max(0), color=colour, alpha=0.12, lw=0)
    honest.set(title=f"{CLIENTS} honest clients", ylabel="Test accuracy (%)")
    worst = min(100 * runs[:, -1].min() for method, runs in found.items() if not method.liars)
    honest.set_ylim(bottom=max(worst - 20, 0))
    lie = str(LIE).replace("-", "−")
    lying.set(title=f"{LIARS} of {CLIENTS} send {lie} times their update", ylim=(0, 100))
    for axes, corner in ((honest, (1, 0)), (lying, (1, 0.14))):
        axes.set_xlabel("Round")
        axes.legend(loc="lower right", bbox_to_anchor=corner)
    spread = f": mean and range of {len(runs)} runs" if len(runs) > 1 else ""
    figure.suptitle(f"Handwritten digits at $E_T/N_0$ = {snr_db:g} dB per parameter{spread}")


def write_csv(path: Path, found: Accuracies, snr_db: float, seeds: range) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["scheme", "liars", "snr_db", "seed", "round", "accuracy"])
        writer.writerows(
            (method.label, method.liars, snr_db, seeds[run], round + 1, accuracy)
            for method, runs in found.items()
            for (run, round), accuracy in np.ndenumerate(runs)
        )


def table(found: Accuracies) -> str:
    """Return the last round's accuracies: their mean over the runs, and their range."""
    lines = [f"{'aggregation':<32}liars  accuracy  least  greatest"]
    for method, runs in found.items():
        last = runs[:, -1]
        figures = f"{last.mean():>10.1%}{last.min():>7.1%}{last.max():>10.1%}"
        lines.append(f"{method.label:<32}{method.liars:>5}{figures}")
    return "\n".join(lines)
