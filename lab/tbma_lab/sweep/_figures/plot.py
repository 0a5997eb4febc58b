"""The function `plot`, and the checks of its options."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from tbma_lab._shared.output import figure_path
from tbma_lab.sweep._figures.curves import as_rows, axis_of, inches
from tbma_lab.sweep._rows import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(
    rows: Iterable[Row] | Any,
    *files: str | os.PathLike[str],
    axis: str | None = None,
    width: str | float | None = None,
    style: Mapping[str, Any] | None = None,
) -> "Figure":
    """Return a Matplotlib figure with a panel per metric, and save it to any .png, .pdf or .svg.

    Args:
        rows: Those of one or more sweeps, or a DataFrame of them.
        axis: `snr_db`, `devices`, `bins` or a channel's number. By default the first that varies.
        width: `single` or `double` for the columns of a journal's page, or inches.
        style: Matplotlib settings, such as `{"font.size": 11}`.
    """
    from tbma_lab.sweep._figures.drawing import draw  # Matplotlib is slow to load

    rows, paths = as_rows(rows), [figure_path(file) for file in files]
    return draw(rows, paths, axis_of(rows, axis), inches(width), style)


def check_figure_options(axis: str | None, width: str | float | None) -> None:
    """Refuse, before a sweep does any work, what `plot` would refuse for its rows."""
    axis_of([], axis)
    inches(width)
