"""A sweep's results, and their forms as CSV and as text."""

import csv
import dataclasses
from collections.abc import Sequence
from pathlib import Path

from tbma._common.spreadsheet import cell

ERROR_PROBABILITY = "error_probability"
MSE = "mse_"
CHANNEL_MSE = "channel_mse_"
COVERAGE = "coverage_"
LIVE = "http"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Row:
    """One metric at one point: a line of `sweep.csv`.

    Attributes:
        scheme, devices, bins, snr_db, seed: The point's settings.
        detector: `none` for every scheme but `tbma` and `tdma`.
        metric: `error_probability`, or a metric and a function, as in `mse_mean` or `coverage_max`.
        value: None, like the interval, if the function was undefined in every trial.
        ci_low, ci_high: A 95% interval. It ends at infinity if the tail is too heavy.
        trials: The rounds that were simulated for this value.
        theory: The exact error probability, the paper's MSE of the mean, or the exact analog one.
            None where no formula holds.
        bound: The paper's union bound on the error probability.
        stopped: `precision`, `cap`, or `underflow` for a value below 1e-300.
        sampling: `plain` or `conditioned`; `http` for rounds of a live network.
        undefined: The share of trials left out, because the result or the truth was undefined.
        channel_uses: The real dimensions of a round.
        effects: What departs from the paper's model, or `none`.
        readings: `uniform`, `table`, or the name of their distribution.
        transmit_energy: A device's mean energy before the channel, in units of the E_T that
            `snr_db` counts. It leaves `gains` out, and is None under your own channel.
        transmit_snr_db: `snr_db` plus `transmit_energy` in dB. None if the trials do not settle
            that energy within 0.5 dB.
        fading, power_control, fading_threshold, antennas, csi_error: The channel's, or None where
            it has no such thing. Your own fading or policy goes by its name.
        phase_error_deg, frequency_offset: The channel's too.
        peak_energy: The most that one device's signal held in a round, over the mean.
        faulty: The share of faulty devices that was asked for.
        uses_bins: False if the scheme has no quantizer, so that `bins` means nothing to it.
    """

    scheme: str
    detector: str
    devices: int
    bins: int
    snr_db: float
    metric: str
    value: float | None
    ci_low: float | None
    ci_high: float | None
    trials: int
    theory: float | None = None
    bound: float | None = None
    stopped: str
    sampling: str
    undefined: float
    channel_uses: int
    effects: str
    seed: int
    readings: str = "uniform"
    transmit_energy: float | None = 1.0
    fading_threshold: float | None = None
    phase_error_deg: float | None = 0.0
    frequency_offset: float | None = 0.0
    antennas: int | None = None
    peak_energy: float = 1.0
    faulty: float = 0.0
    transmit_snr_db: float | None = None
    fading: str = "none"
    power_control: str | None = None
    csi_error: float | None = None
    uses_bins: bool = True


def write_csv(rows: Sequence[Row], path: Path) -> None:
    """Write one line per row, with every digit."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(field.name for field in dataclasses.fields(Row))
        writer.writerows(map(cell, dataclasses.astuple(row)) for row in rows)


def table(rows: Sequence[Row]) -> str:
    """Return aligned columns for a terminal, without the settings that all rows share."""
    settings = (
        "scheme",
        "detector",
        "effects",
        "devices",
        "bins",
        "channel_uses",
        "transmit_energy",
    )
    names = [name for name in settings if len({getattr(row, name) for row in rows}) > 1]
    names += ["snr_db", "metric", "value", "ci_low", "ci_high", "theory", "trials", "stopped"]
    lines = [names, *([_text(name, getattr(row, name)) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _text(name: str, value: object) -> str:
    if isinstance(value, float):
        return format(value, {"snr_db": "g", "transmit_energy": ".3g"}.get(name, ".3e"))
    return "-" if value is None else str(value)
