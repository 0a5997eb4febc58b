"""A few trials before the work, so that a mistake in own code shows at once, in this process."""

import dataclasses
import logging
from collections.abc import Iterable
from typing import Any

import numpy as np

from tbma.channel import noise_std, transmit
from tbma.histograms import quantize
from tbma_lab.sweep._point import Draw, Point
from tbma_lab.sweep._trials.any_scheme import SchemeTrials
from tbma_lab.sweep._trials.measure import naming, trials_of

_log = logging.getLogger(__name__)


def rehearse(points: Iterable[Point]) -> None:
    """Try each scheme and detector, on each of the user's channels, at its largest size."""
    chosen: dict[Any, Point] = {}
    for point in sorted(points, key=lambda point: -point.source.devices * point.quantizer.bins):
        if point.runs_own_code or point.scheme.builtin == "digits":  # that may be too large
            channel = point.channel if point.has_own_channel else None
            chosen.setdefault((point.scheme_name, point.detector, channel), point)
    for point in chosen.values():
        with naming(point):
            _rehearse(dataclasses.replace(point, max_trials=point.source.rounds, precision=1))


def _rehearse(point: Point) -> None:
    trials = trials_of(point)
    readings = point.source.play(point.generator(Draw.READINGS), range(1), min(3, point.block))
    rows = trials.unseen()
    trials.start(0)
    trials.play(readings, rows)
    if isinstance(trials, SchemeTrials):
        trials.link.warn_of_peeking()
        computed = {metric.function for name, metric in point.metrics.items() if name in rows}
        tell_lacking(point.scheme_name, [name for name in point.functions if name not in computed])
    elif point.receiver.code and not point.receiver.learns and _mixes_rounds(point):
        _log.warning(
            "Detector %a gives other counts for a round alone than in a batch (rounds, N), so "
            "its results are probably wrong: reduce along axis=-1 only.",
            point.detector,
        )


def tell_lacking(scheme: str, functions: list[str]) -> None:
    if functions:
        _log.info("The scheme %s has no %s.", scheme, ", ".join(functions))


def _mixes_rounds(point: Point) -> bool:
    generator, std = point.generator(Draw.PREPARATION), noise_std(point.snr_db)
    readings = point.source.sample(generator, min(8, point.block)).reported
    indices = quantize(point.quantizer, readings)
    air = transmit(indices, point.quantizer.bins, point.snr_db, generator, point.channel)

    def detect(rows: slice) -> Any:
        return point.receiver.detect(air.received[rows], air.transmitters[rows], std, None)[0]

    together = detect(slice(None))
    if not np.allclose(together, detect(slice(None))):
        return False  # it draws random numbers, and cannot be judged
    alone = np.concatenate([detect(slice(row, row + 1)) for row in range(len(indices))])
    return not np.allclose(together, alone, atol=1e-4)
