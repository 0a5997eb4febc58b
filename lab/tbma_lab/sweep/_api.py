"""The function `sweep`."""

import logging
import os
import secrets
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tbma._validation import explained
from tbma.errors import InvalidInputError
from tbma.settings import Channel
from tbma_lab._shared.data_range import data_range
from tbma_lab.sweep import _analog
from tbma_lab.sweep._experiment import Experiment
from tbma_lab.sweep._rows import Row
from tbma_lab.sweep._running import check_writable, collect, save
from tbma_lab.sweep._sources import Recorded
from tbma_lab.sweep._workers import measured

_log = logging.getLogger(__name__)


def sweep(
    *,
    snr_db: float | Iterable[float],
    devices: int | Iterable[int] | None = None,
    bins: int | Iterable[int] = 128,
    functions: str | Iterable[str] = "mean",
    schemes: str | Iterable[str] = "tbma",
    detectors: str | Iterable[str] = "sic",
    channel: Channel | Mapping[str, Any] | None = None,
    readings: ArrayLike | Sequence[Sequence[float | None]] | None = None,
    low: float | None = None,
    high: float | None = None,
    spread: float = 1.0,
    faulty: float = 0.0,
    rounds: int | None = None,
    with_ideal: bool = False,
    channel_part: bool = False,
    seed: int | None = None,
    precision: float = 0.05,
    max_trials: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> list[Row]:
    """Measure the error probability and each function's MSE at every combination of settings.

    >>> error, mse = sweep(devices=10, bins=128, snr_db=20, seed=1)
    >>> f"{error.value:.1e}, exactly {error.theory:.1e}; MSE {mse.value:.0e}"
    '9.3e-21, exactly 9.3e-21; MSE 2e-06'

    Args:
        snr_db: E_T/N0 per device.
        devices: 10 by default, or the columns of `readings`.
        schemes: `tbma`, `analog` or `tdma`, at the same average energy per device.
        detectors: Those of `tbma`. They all get the same readings and noise.
        channel: A `tbma.settings.Channel`, or its fields.
        readings: A table (rounds, devices), with NaN or None where a device has no reading.
            Without it, readings are independent and uniform.
        low, high: The quantizer's range: −1 to 1 by default, or the extremes of `readings`.
        spread: Uniform readings fill this middle share of the range.
        faulty: This share of the devices sends `high`, and is scored by what it should have read.
        rounds: The length of a run: the first rows of `readings`, or else 200 for `map`.
        with_ideal: Measure every point again without channel effects and faulty devices.
        channel_part: Also measure each MSE against the quantized readings.
        seed: Drawn if left out. The numbers do not depend on `workers` or `scheduler`.
        precision: A value is finished when its 95% interval lies within this share of it.
        max_trials: The cap per point. By default a million, and fewer where a trial is costly.
        workers: Processes to start, or 0 for one per core. By default the work is done in this one.
        scheduler: The address of a Dask scheduler, in place of `workers`.
        out: A folder for `sweep.csv`, `.json`, `.png` and `.pdf`. Ctrl-C keeps finished points.
        progress: Show it on standard error.

    Raises:
        InvalidInputError: Before any work, if the settings make no sense.
    """
    settings: dict[str, Any] = {
        "devices": _many(10 if devices is None else devices),
        "low": -1.0 if low is None else low,
        "high": 1.0 if high is None else high,
    }
    if readings is not None:
        if devices is not None:
            raise InvalidInputError("the readings decide how many devices there are; drop devices")
        settings = _of_readings(readings, rounds, low, high)
    with explained():
        experiment = Experiment(
            **settings,
            bins=_many(bins),
            snr_db=_many(snr_db),
            functions=tuple(dict.fromkeys(_many(functions))),
            schemes=_many(schemes),
            detectors=_many(detectors),
            channel=Channel.model_validate(channel or {}),
            spread=spread,
            faulty=faulty,
            rounds=rounds,
            with_ideal=with_ideal,
            channel_part=channel_part,
            seed=secrets.randbits(32) if seed is None else seed,
            precision=precision,
            max_trials=max_trials,
        )
    points = experiment.points()
    work = measured(points, workers, scheduler)
    table = None if out is None else Path(out, "sweep.csv")
    if table:
        check_writable(*(table.with_suffix(suffix) for suffix in (".csv", ".json", ".png", ".pdf")))
    lacking = [name for name in experiment.functions if name not in _analog.FUNCTIONS]
    if "analog" in experiment.schemes and lacking:
        _log.info("The analog baseline has no %s.", ", ".join(lacking))
    if slow := [point.most_runs * point.source.rounds for point in points if point.slow]:
        _log.warning("A point may take minutes or far more: up to %d costly trials.", max(slow))
    record = {
        "settings": experiment.model_dump(mode="json"),
        "readings": experiment.recorded.fingerprint() if experiment.recorded else "uniform",
    }
    rows = collect(work, len(points), progress, table, record)
    _warn(rows)
    if table:
        from tbma_lab.sweep._figure import draw  # Matplotlib is slow to load

        save(rows, table, record)
        draw(rows, table.with_suffix(".png"), table.with_suffix(".pdf"))
    return rows


def _many(values: Any) -> tuple[Any, ...]:
    return (values,) if isinstance(values, str) or not np.iterable(values) else tuple(values)


def _of_readings(
    readings: object, rounds: int | None, low: float | None, high: float | None
) -> dict[str, Any]:
    """Return the settings that a table of readings decides."""
    try:
        table = np.array(readings, dtype=np.float64)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim != 2 or np.isinf(table).any():
        raise InvalidInputError(
            "readings must be a table (rounds, devices) of finite numbers or NaN"
        )
    if rounds and rounds > 0:
        table = table[:rounds]
    table = table[~np.isnan(table).all(axis=1)]
    if not table.size:
        raise InvalidInputError("no round has a reading")
    low, high = data_range(float(np.nanmin(table)), float(np.nanmax(table)), low, high)
    if low < high and (clipped := np.count_nonzero((table < low) | (table > high))):
        _log.warning("%d readings lie outside %g to %g, and are clipped.", clipped, low, high)
    return {"devices": (table.shape[1],), "low": low, "high": high, "recorded": Recorded(table)}


def _warn(rows: Sequence[Row]) -> None:
    remarks = {
        "stopped at the cap, short of the precision": sum(row.stopped == "cap" for row in rows),
        "have too heavy a tail for an upper end": sum(row.ci_high == np.inf for row in rows),
        "leave out trials with an undefined result": sum(row.undefined > 0 for row in rows),
    }
    for remark, count in remarks.items():
        if count:
            _log.info("%d of %d values %s.", count, len(rows), remark)
