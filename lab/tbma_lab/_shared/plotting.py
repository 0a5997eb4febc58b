"""The look that all figures share. It needs no display and leaves Matplotlib's settings alone."""

import contextlib
import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from tbma_lab._shared.output import figure_path, replacing

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")
"""Okabe and Ito's palette, which colour-blind readers can tell apart."""
MARKERS = ("o", "s", "D", "^", "P", "X", "p", "h")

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
    "ps.fonttype": 42,
    "svg.hashsalt": "tbma",  # the same figure gives the same file
}
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


class _Figure(Figure):
    """Shows in a notebook without pyplot, and keeps its look whenever it is saved."""

    look: Any

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(self.look):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue(), {"width": round(110 * self.get_figwidth())}


def literal(text: str) -> str:
    """Return a user's text so that Matplotlib takes none of it for a formula."""
    return text.replace("$", r"\$")


@contextlib.contextmanager
def drawing(
    *paths: Path, size: tuple[float, float] = (7.0, 3.0), style: Mapping[str, Any] | None = None
) -> Iterator[Figure]:
    """Yield a figure of `size` inches, and save it to each path if the block succeeds.

    A path's suffix chooses the format. `style` holds Matplotlib settings that override ours.
    """
    look = _STYLE | dict(style or {})
    with matplotlib.rc_context(look):
        for path in paths:
            figure_path(path)
        figure = _Figure(figsize=size, layout="constrained")
        figure.look = look
        yield figure
    for path in paths:
        kind = path.suffix[1:].lower()
        with replacing(path) as draft:
            figure.savefig(draft, format=kind, metadata=_UNDATED.get(kind))
