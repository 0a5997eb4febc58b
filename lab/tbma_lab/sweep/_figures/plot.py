"""The function `plot`, and the checks of its options."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tbma._internals import shown
from tbma.errors import InvalidInputError
from tbma_lab.sweep._figures.table import ENERGY_AXES, Cells, as_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_log = logging.getLogger(__name__)
_SETTINGS = {
    "snr_db": "SNR per device, $E_T/N_0$ (dB)",
    "devices": "Devices, $K$",
    "bins": "Bins, $N$",
    "antennas": "Antennas, $M$",
    "phase_error_deg": "Phase error (degrees)",
    "frequency_offset": "Frequency offset (tone spacings)",
    "fading_threshold": "Fading threshold",
    "csi_error": "Unknown share of the channel's power",
    "faulty": "Share of faulty devices",
}
AXES = _SETTINGS | {
    "channel_uses": "Channel uses per round",
    "peak_energy": "Peak energy over the mean",
    "transmit_energy": "Transmit energy over $E_T$",
    "transmit_snr_db": "Mean transmit energy per device over $N_0$ (dB)",
    "power_control": "Power control",
    **{name: name.capitalize() for name in ("scheme", "detector", "effects", "readings", "fading")},
}
_WIDTHS = {"single": 3.5, "double": 7.0}


def plot(
    rows: Any,
    *files: str | PathLike[str],
    axis: str | None = None,
    width: str | float | None = None,
    style: Mapping[str, Any] | None = None,
) -> Figure:
    """Return a Matplotlib figure with a panel per metric, and save it to each of `files`.

    >>> from tbma_lab.sweep import sweep
    >>> ours = sweep(snr_db=20, bins=[16, 64], functions=[], seed=1)
    >>> other = {"scheme": "other", "metric": "error_probability", "value": 0.1, "channel_uses": 8}
    >>> figure = plot([*ours, other], axis="channel_uses", width="single")
    >>> [text.get_text() for text in figure.legends[0].texts]
    ['TBMA', 'other', 'theory']

    Args:
        rows: Those of sweeps, dicts, or a DataFrame. Each needs `scheme`, `metric` and `value`,
            and may have `ci_low`, `ci_high` and `theory`. One without `axis` is a level line.
        files: Their endings choose among Matplotlib's formats, such as .pdf, .png, .svg or .eps.
        axis: Any column, of numbers or of text. By default the first setting that varies.
            Variants of a scheme, such as `digits:2` and `digits:6`, form one curve if they have
            different positions on it.
        width: `single` or `double` for the columns of a journal's page, or inches.
        style: Matplotlib settings, such as `{"font.size": 11}`.

    Returns:
        The figure. Its legend says so if the curves spend different energies. pyplot does not
        know it, so a notebook shows it as a cell's last value, or with `display`.

    Raises:
        InvalidInputError: If a row lacks a column that it needs, or the axis or width is unknown.
    """
    from tbma_lab.sweep._figures.drawing import draw  # Matplotlib is slow to load

    table = as_table(rows)
    column = _default_axis(table) if axis is None else axis
    own = [name for row in table for name in row]
    column = _column(column, dict.fromkeys([*AXES, *own]))
    paths = [Path(file) for file in files]
    if column in ENERGY_AXES:
        table = _of_known_energy(table, column)
    return draw(table, paths, column, AXES.get(column), _inches(width), style)


def check_figure_options(axis: str | None, width: str | float | None) -> None:
    """Refuse a sweep's options for its figure, before it does any work."""
    if axis is not None:
        _column(axis, AXES)
    _inches(width)


def _of_known_energy(rows: list[Cells], axis: str) -> list[Cells]:
    """Leave out the rows that depend on the energy, and do not know it."""
    known = [row for row in rows if axis in row or "snr_db" not in row]
    if not known:
        raise InvalidInputError(
            f"these rows have no {axis}: a channel of your own hides it, or the trials did not "
            "settle it"
        )
    if len(known) < len(rows):
        _log.warning("%d rows have no %s, and are not drawn.", len(rows) - len(known), axis)
    return known


def _default_axis(rows: Sequence[Cells]) -> str:
    for name in _SETTINGS:
        if len({row[name] for row in rows if name in row}) > 1:
            return name
    if not any("snr_db" in row for row in rows):
        raise InvalidInputError("these rows have no snr_db; name one of their columns with axis=")
    return "snr_db"


def _column(axis: object, columns: Collection[str]) -> str:
    for name in (str(axis), str(axis).replace("-", "_")):
        if name in columns:
            return name
    raise InvalidInputError(f"unknown axis {shown(axis)}; choose from {', '.join(columns)}")


def _inches(width: Any) -> float | None:
    if width is None:
        return None
    if isinstance(width, Real) and 2 <= float(width) <= 50:
        return float(width)
    if isinstance(width, str) and width in _WIDTHS:
        return _WIDTHS[width]
    raise InvalidInputError(f"width is single, double or 2 to 50 inches, not {shown(width)}")
