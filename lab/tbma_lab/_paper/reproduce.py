"""The paper's two experiments, with a few points repeated through a real server."""

import dataclasses
import logging
from pathlib import Path
from typing import Any

import numpy as np

from tbma._common.arrays import Floats
from tbma._internals import explained
from tbma.errors import InvalidInputError
from tbma_lab._paper.figures import draw_error_probability, draw_mse
from tbma_lab.replay import replay
from tbma_lab.sweep._experiment import Experiment
from tbma_lab.sweep._intervals import Scores, Tally, squared_errors
from tbma_lab.sweep._point import Draw, Point
from tbma_lab.sweep._rows import ERROR_PROBABILITY, LIVE, MSE, Row
from tbma_lab.sweep._running.collecting import check_writable, collect, save
from tbma_lab.sweep._running.workers import measured
from tbma_lab.sweep._trials.measure import row_of
from tbma_lab.sweep._trials.one_hot import OneHotTrials

_log = logging.getLogger(__name__)

_SIZES = ((1, 16), (10, 8), (10, 128), (100, 128))
_MSE_SIZE = {"devices": (10,), "bins": (128,)}
_MSE_SNRS = (0, 2, 4, 6, 8, 10, 11, 12, 13, 14, 15, 16, 20, 24, 28, 32)
_LIVE_SNRS = (5, 7, 9, 11.5)  # between the simulated ones, so that both can be seen
_LIVE_FUNCTIONS = ("mean", "max")  # the product's MSE takes far more rounds
_MOST_LIVE_ROUNDS = 1_000_000


def reproduce(out: Path, seed: int, max_trials: int, live_rounds: int, workers: int) -> list[Path]:
    """Write both figures with their data into `out`, and return the files."""
    if not 0 <= live_rounds <= _MOST_LIVE_ROUNDS:
        raise InvalidInputError(f"--live-rounds must be from 0 to {_MOST_LIVE_ROUNDS:,}")

    def experiment(**settings: Any) -> Experiment:
        with explained():
            return Experiment(**settings, seed=seed, max_trials=max_trials)

    first = [
        experiment(devices=(devices,), bins=(bins,), snr_db=range(21), functions=())
        for devices, bins in _SIZES
    ]
    second = experiment(
        **_MSE_SIZE,
        snr_db=_MSE_SNRS,
        schemes=("tbma", "analog", "analog_calibrated"),
        functions=("mean", "max", "product"),
    )
    live = experiment(**_MSE_SIZE, snr_db=_LIVE_SNRS, functions=_LIVE_FUNCTIONS)
    points = [point for each in (second, *first) for point in each.points()]
    work = measured(points, workers, None)
    files = [out / f"figure{n}.{kind}" for n in (1, 2) for kind in ("png", "pdf", "csv", "json")]
    check_writable(*files)

    rows = collect(work, points, progress=True, table=None, record={})
    split = len(rows) - sum(not point.functions for point in points)  # those have one row each
    errors, mses = rows[split:], [row for row in rows[:split] if row.metric != ERROR_PROBABILITY]
    if live_rounds:
        _log.info(
            "Playing %d rounds at each of %d SNRs through a server.", live_rounds, len(_LIVE_SNRS)
        )
        for point in live.points():
            for row in _through_http(point, live_rounds):
                (errors if row.metric == ERROR_PROBABILITY else mses).append(row)

    for name, found, settings, draw in (
        ("figure1", errors, first, draw_error_probability),
        ("figure2", mses, [second], draw_mse),
    ):
        record = {"settings": [each.model_dump(mode="json") for each in settings]}
        save(found, out / f"{name}.csv", record | {"live_rounds": live_rounds})
        draw(found, out / f"{name}.png", out / f"{name}.pdf")
    return files


def _through_http(point: Point, rounds: int) -> list[Row]:
    """Measure a point on a live network, from nothing but what the server answers."""
    generator = point.generator(Draw.LIVE)
    readings = point.source.sample(generator, rounds).true
    lines = replay(
        readings,
        snr_db=point.snr_db,
        seed=int(generator.integers(2**32)),
        functions=list(point.functions),
        bins=point.quantizer.bins,
        low=point.quantizer.low,
        high=point.quantizer.high,
    )

    def column(name: str) -> Floats:
        return np.array([[line[name] for line in lines]], dtype=float)

    scores = {ERROR_PROBABILITY: Scores(1 - column("correct"), np.ones((1, rounds)))}
    for name in point.functions:
        scores[MSE + name] = squared_errors(column(name), column(f"{name}_true"))
    rows = []
    for metric, unseen in OneHotTrials(point, condition=False).unseen().items():
        tally = Tally(unseen)
        tally.add(scores[metric])
        tally.end_runs()
        rows.append(dataclasses.replace(row_of(point, metric, tally, LIVE), stopped="cap"))
    return rows
