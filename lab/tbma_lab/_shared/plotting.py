"""The look that all figures share. It needs no display and leaves Matplotlib's settings alone."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from tbma_lab._shared.output import replacing

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")
"""Okabe and Ito's palette, which colour-blind readers can tell apart."""
MARKERS = ("o", "s", "D", "^", "P", "X", "p", "h")
SNR_LABEL = "SNR per device, $E_T/N_0$ (dB)"

_STYLE: Any = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 9.5,
    "figure.titlesize": 9.5,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e3e3e3",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}


@contextlib.contextmanager
def drawing(*paths: Path, size: tuple[float, float] = (7.0, 3.0)) -> Iterator[Figure]:
    """Yield a figure of `size` inches, and save it to each path if the block succeeds.

    A path's suffix chooses the format. The default width is that of a two-column page.
    """
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=size, layout="constrained")
        yield figure
        for path in paths:
            with replacing(path) as draft:
                undated = {"CreationDate": None} if path.suffix == ".pdf" else None
                figure.savefig(draft, metadata=undated)
