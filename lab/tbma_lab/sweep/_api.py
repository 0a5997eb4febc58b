"""The function `sweep`."""

from __future__ import annotations

import logging
import os
import secrets
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tbma._internals import explained, spending_warning
from tbma.errors import InvalidInputError
from tbma_lab._shared.data_range import data_range, tell_clipping
from tbma_lab._shared.tables import as_table
from tbma_lab.sweep._channels import many
from tbma_lab.sweep._experiment import Experiment
from tbma_lab.sweep._figures.plot import check_figure_options, plot
from tbma_lab.sweep._point import Point
from tbma_lab.sweep._rows import Row
from tbma_lab.sweep._running.collecting import check_writable, collect, save
from tbma_lab.sweep._running.record import record
from tbma_lab.sweep._running.workers import measured
from tbma_lab.sweep._sources import Drawn, Recorded, Source, is_distribution
from tbma_lab.sweep._trials.energy import SETTLED_DB
from tbma_lab.sweep._trials.rehearsal import rehearse, tell_lacking

_log = logging.getLogger(__name__)
_FIGURES = (".png", ".pdf", ".svg")


def sweep(
    *,
    snr_db: float | Iterable[float],
    devices: int | Iterable[int] | None = None,
    bins: int | Iterable[int] = 128,
    functions: Any = "mean",
    schemes: Any = "tbma",
    detectors: Any = "sic",
    metrics: Any = "mse",
    channel: Any = None,
    readings: Any = None,
    gains: Callable[[np.random.Generator, tuple[int, ...]], Any] | None = None,
    low: float | None = None,
    high: float | None = None,
    spread: float = 1.0,
    faulty: float | Iterable[float] = 0.0,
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
    axis: str | None = None,
    width: str | float | None = None,
) -> list[Row]:
    """Measure the error probability and each function's MSE at every combination of settings.

    >>> error, mse = sweep(devices=10, bins=128, snr_db=20, seed=1)
    >>> f"{error.value:.1e}, exactly {error.theory:.1e}; MSE {mse.value:.0e}"
    '9.3e-21, exactly 9.3e-21; MSE 2e-06'

    Args:
        snr_db: E_T/N0 per device.
        devices: 10 by default, or the columns of `readings`.
        bins: N, for the schemes that quantize.
        functions: Names, callables `f(readings)` or `f(readings, axis=-1)`, or a dict of them.
            A histogram gives symmetric functions only.
        schemes: `tbma`, `digits:6`, `analog`, `analog_calibrated`, `tdma`, your own as in
            `help(tbma.schemes)`, or a dict of them. All have the same energy per device.
        detectors: Those of `tbma`: names, callables `f(received, devices, noise_std) -> counts`,
            `Detector`s, or a dict of them. They all get the same readings and noise.
        metrics: `mse`, `nmse`, callables `loss(result, truth)` of 0 or more, or a dict of them.
        channel: A `tbma.settings.Channel` or a dict of its fields, each of which may be a list.
            There `power_control` may be your `policy(h, noise_std) -> (b, a)`, and `fading` your
            `draw(generator, shape) -> h`, or a dict of them. Or the whole channel is your
            `channel(signals, noise_std, generator)` from (..., K, L) to (..., L); or several,
            or a dict of such callables. Its attribute `returns_energies`, True or False, says
            whether its result is scaled as an energy. Without it, test calls decide.
        readings: A table (rounds, devices), with NaN or None where a device has no reading; or a
            SciPy distribution; or `draw(generator, shape)`. By default independent and uniform.
            `draw` may return a pair: the readings, and the truth (...) or (..., K).
        gains: `gains(generator, shape)` returns each device's complex amplitude on arrival.
        low, high: The quantizer's range: −1 to 1 by default, or the extremes of a table.
        spread: Uniform readings fill this middle share of the range.
        faulty: This share of the devices, the first ones and rounded down, sends `high`. The truth
            is what they should have read.
        rounds: The length of a run: the first rows of a table, or 200 for a detector that learns.
        with_ideal: Measure every point again without channel effects, gains and faulty devices.
        channel_part: Also measure each MSE against the quantized readings.
        seed: Drawn if left out. The numbers do not depend on `workers` or `scheduler`.
        precision: A value is finished when its 95% interval lies within this share of it.
        max_trials: The cap per point. By default a million, and fewer where a trial is costly.
        workers: Processes to start, or 0 for one per core. By default the work is done in this one.
        scheduler: The address of a Dask scheduler, in place of `workers`.
        out: A folder for `sweep.csv`, `.json` and the figure. Ctrl-C keeps finished points.
        progress: Show it on standard error, or in the notebook.
        axis, width: Those of the figure in `out`, as for `plot`.

    Returns:
        A row for each point and metric.

    Raises:
        InvalidInputError: Before any work, if the settings make no sense, or ask for more than
            10,000 points, 10,000 devices of `analog_calibrated`, or 4,194,304 uses of `tdma`.
        PluginError: If own code raises, which is then the error's cause, or returns nonsense.
    """
    settings: dict[str, Any] = {
        "devices": many(10 if devices is None else devices),
        "low": -1.0 if low is None else low,
        "high": 1.0 if high is None else high,
    }
    if is_distribution(readings):
        settings["distribution"] = readings
    elif readings is not None:
        if devices is not None:
            raise InvalidInputError("the readings decide how many devices there are; drop devices")
        settings = _of_readings(readings, rounds, low, high)
    with explained():
        experiment = Experiment(
            **settings,
            bins=many(bins),
            snr_db=many(snr_db),
            functions=functions,
            schemes=schemes,
            metrics=metrics,
            detectors=detectors,
            channel=channel,
            gains=gains,
            spread=spread,
            faulty=many(faulty),
            rounds=rounds,
            with_ideal=with_ideal,
            channel_part=channel_part,
            seed=secrets.randbits(32) if seed is None else seed,
            precision=precision,
            max_trials=max_trials,
        )
    check_figure_options(axis, width)
    points = experiment.points()
    work = measured(points, workers, scheduler)
    _rehearse_and_check_range(experiment, points, given=low is not None or high is not None)
    table = None if out is None else Path(out, "sweep.csv")
    if table:
        check_writable(*(table.with_suffix(suffix) for suffix in (".csv", ".json", *_FIGURES)))
    _tell_what_to_expect(experiment, points)
    recorded = record(experiment) if table else {}
    rows = collect(work, points, progress, table, recorded)
    _warn(rows)
    _warn_of_spending(rows)
    if table:
        save(rows, table, recorded)
        plot(rows, *map(table.with_suffix, _FIGURES), axis=axis, width=width)
    return rows


def _tell_what_to_expect(experiment: Experiment, points: Sequence[Point]) -> None:
    for name, scheme in experiment.schemes.items():
        asked = experiment.functions_of(scheme)
        tell_lacking(name, [function for function in experiment.functions if function not in asked])
    caps = [point.most_trials for point in points if point.slow]
    if caps:
        _log.warning("A point may take minutes or far more: up to %d costly trials.", max(caps))


def _rehearse_and_check_range(experiment: Experiment, points: list[Point], given: bool) -> None:
    """Only a rehearsal shows whether a user's scheme has any use for the range."""
    if any(experiment.faulty) or any(scheme.builtin for scheme in experiment.schemes.values()):
        _check_range(points[0].source, experiment, given)
        rehearse(points)
    elif rehearse(points):
        _check_range(points[0].source, experiment, given)


def _check_range(source: Source, experiment: Experiment, given: bool) -> None:
    if not isinstance(source, Drawn):
        return
    low, high, pilot = experiment.low, experiment.high, source.pilot().reported
    drawn = pilot[~np.isnan(pilot)]
    if not drawn.size:
        raise InvalidInputError("no round has a reading")
    share = np.mean((drawn < low) | (drawn > high))
    if share > 0.1 and not given:
        raise InvalidInputError(
            f"{share:.0%} of these readings lie outside the default range, −1 to 1; set low and "
            f"high, knowing that a sample spans {drawn.min():.3g} to {drawn.max():.3g}"
        )
    if share > 1e-4:
        _log.warning("%.3g%% of the readings lie outside %g to %g.", 100 * share, low, high)


def _of_readings(
    readings: object, rounds: int | None, low: float | None, high: float | None
) -> dict[str, Any]:
    """Return the settings that a table of readings decides."""
    table = as_table(readings)
    if rounds and rounds > 0:
        table = table[:rounds]
    table = table[~np.isnan(table).all(axis=1)]
    if not table.size:
        raise InvalidInputError("no round has a reading")
    low, high = data_range(float(np.nanmin(table)), float(np.nanmax(table)), low, high)
    if low < high:
        tell_clipping(int(((table < low) | (table > high)).sum()), low, high)
    return {"devices": (table.shape[1],), "low": low, "high": high, "recorded": Recorded(table)}


def _warn_of_spending(rows: Sequence[Row]) -> None:
    """Name each policy that spends more than `snr_db` counts, or an uncertain amount."""
    most: dict[str, float] = {}
    for row in rows:
        if row.power_control and row.transmit_energy and row.fading_threshold is None:
            most[row.power_control] = max(most.get(row.power_control, 0), row.transmit_energy)
    for policy, energy in most.items():
        if warning := spending_warning(policy, energy):
            _log.warning('%s Compare with plot(rows, axis="transmit_snr_db").', warning)
    unsettled = [row for row in rows if row.transmit_energy and row.transmit_snr_db is None]
    for policy in dict.fromkeys(str(row.power_control) for row in unsettled):
        _log.warning(
            "The trials do not settle within %g dB what the power control %a spends, so its "
            "transmit_snr_db is left empty. Take more trials, or bound |b|: inverting every fade "
            "takes infinite energy.",
            *(SETTLED_DB, policy),
        )


def _warn(rows: Sequence[Row]) -> None:
    remarks = {
        "stopped at the cap, short of the precision": sum(row.stopped == "cap" for row in rows),
        "have too heavy a tail for an upper end": sum(row.ci_high == np.inf for row in rows),
    }
    gaps = [row for row in rows if row.undefined > 0]
    if gaps:
        worst = max(gaps, key=lambda row: row.undefined)
        _log.log(
            logging.WARNING if worst.undefined > 0.01 else logging.INFO,
            "%d of %d values leave out undefined trials: up to %.3g%%, in %s at %g dB.",
            *(len(gaps), len(rows), 100 * worst.undefined, worst.metric, worst.snr_db),
        )
    for remark, count in remarks.items():
        if count:
            _log.info("%d of %d values %s.", count, len(rows), remark)
