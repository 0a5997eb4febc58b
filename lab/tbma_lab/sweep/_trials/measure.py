"""Measuring one point: trials in batches, until each metric is precise or the cap is reached."""

import contextlib
import itertools
import logging
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from tbma import theory
from tbma.channel import noise_std, transmit
from tbma.errors import InvalidInputError
from tbma.histograms import SILENT, quantize
from tbma_lab.sweep._intervals import SMALLEST, Tally
from tbma_lab.sweep._point import LEAST_RUNS, Draw, Point
from tbma_lab.sweep._rows import CHANNEL_MSE, COVERAGE, ERROR_PROBABILITY, MSE, Row, function_of
from tbma_lab.sweep._sources import Drawn, Recorded
from tbma_lab.sweep._trials import analog as _analog
from tbma_lab.sweep._trials.analog import Analog
from tbma_lab.sweep._trials.one_hot import Digital

_log = logging.getLogger(__name__)

SCHEMES: dict[str, type[Digital | Analog]] = {"tbma": Digital, "tdma": Digital}
SCHEMES |= dict.fromkeys(_analog.SCHEMES, Analog)
_TRIALS_BEFORE_STOPPING = 1_000


def measure(point: Point, tell: Callable[[int], None]) -> list[Row]:
    """Return the point's rows, which depend on nothing else. `tell` gets the trials so far."""
    with _placed(point):
        return _measure(point, tell)


def rehearse(point: Point) -> None:
    """Play a few trials, so that a fault in own code shows at once, and in this process."""
    with _placed(point):
        (scheme := Digital(point)).start(0)
        readings = point.source.play(point.generator(Draw.READINGS), range(1), min(3, point.block))
        scheme.play(readings, [MSE + name for name in point.functions])
        if point.receiver.code and not point.receiver.learns and _mixes_rounds(point):
            _log.warning(
                "Detector %a gives other counts for a round alone than in a batch (rounds, N), so "
                "its results are probably wrong: reduce along axis=-1 only.",
                point.detector,
            )


def _mixes_rounds(point: Point) -> bool:
    generator, std = point.generator(Draw.PREPARATION), noise_std(point.snr_db)
    readings = point.source.sample(generator, min(8, point.block)).reported
    indices = quantize(point.quantizer, readings)
    air = transmit(indices, point.quantizer.bins, point.snr_db, generator, point.channel)

    def detect(rows: slice) -> Any:
        return point.receiver.detect(air.received[rows], air.transmitters[rows], std, None)[0]

    together = detect(slice(None))
    alone = np.concatenate([detect(slice(row, row + 1)) for row in range(len(indices))])
    # One that draws random numbers cannot be judged.
    return not np.allclose(together, alone, atol=1e-4) and np.allclose(
        together, detect(slice(None))
    )


@contextlib.contextmanager
def _placed(point: Point) -> Iterator[None]:
    try:
        yield
    except InvalidInputError as error:
        raise type(error)(f"{error} (at {point.place})") from error.__cause__


def _measure(point: Point, tell: Callable[[int], None]) -> list[Row]:
    # Once glibc has freed a block this large, it keeps such memory instead of handing every
    # temporary array back to the kernel and faulting it in again.
    np.empty(2**21)
    scheme = SCHEMES[point.scheme](point)
    tallies = scheme.tallies()
    unfinished = dict(tallies)
    rounds, runs_left = range(point.source.rounds), point.most_runs
    step, trials = max(1, point.block // point.networks), 0
    for batch in itertools.count():
        networks = min(point.networks, runs_left)
        runs_left -= networks
        generator = point.generator(Draw.READINGS, batch)
        scheme.start(batch)
        for first in rounds[::step]:
            readings = point.source.play(generator, rounds[first : first + step], networks)
            scores = scheme.play(readings, unfinished)
            for metric, tally in unfinished.items():
                tally.add(scores[metric])
            tell(trials := trials + readings.true[..., 0].size)
        finished = []
        for metric, tally in unfinished.items():
            tally.end_runs()
            # An interval from few trials or runs is too often narrow by chance.
            enough = tally.trials >= _TRIALS_BEFORE_STOPPING and tally.runs >= 2 * LEAST_RUNS
            if enough and _reason(tally, point.precision) != "cap":
                finished.append(metric)
        if len(finished) == len(unfinished) or not runs_left:
            break
        for metric in finished:
            # A share near 0.95 is soon within the precision, and goes on at no cost.
            if not metric.startswith(COVERAGE):
                del unfinished[metric]
    sampling = "conditioned" if scheme.conditioned else "plain"
    return [row_of(point, metric, tally, sampling) for metric, tally in tallies.items()]


def _reason(tally: Tally, precision: float) -> str:
    if (estimate := tally.estimate()) is None:
        return "cap"
    if estimate.high <= SMALLEST:
        return "underflow"
    return "precision" if estimate.within(precision) else "cap"


def row_of(point: Point, metric: str, tally: Tally, sampling: str) -> Row:
    """Return a finished tally as a row, beside what theory says."""
    value, low, high = tally.estimate() or (None, None, None)
    devices, bins = point.source.devices, point.quantizer.bins
    channel, noncoherent = point.channel, point.channel.fading == "noncoherent"
    bounded = metric == ERROR_PROBABILITY and point.scheme == "tbma" and point.ideal_sic
    return Row(
        scheme=point.scheme,
        detector=point.detector,
        devices=devices,
        bins=bins,
        snr_db=point.snr_db,
        metric=metric,
        value=value,
        ci_low=low,
        ci_high=high,
        trials=tally.trials,
        theory=_theory(point, metric),
        bound=theory.union_bound(devices, bins, point.snr_db) if bounded else None,
        stopped=_reason(tally, point.precision),
        sampling=sampling,
        undefined=tally.undefined,
        channel_uses=point.channel_uses,
        effects=point.effects,
        seed=point.seed,
        readings=point.source.name,
        transmit_energy=channel.transmit_energy,
        fading_threshold=channel.fading_threshold if channel.fading == "rayleigh" else None,
        phase_error_deg=None if noncoherent else channel.phase_error_deg,
        frequency_offset=None if noncoherent else channel.frequency_offset,
        antennas=channel.antennas if noncoherent else None,
    )


def _theory(point: Point, metric: str) -> float | None:
    source, snr_db = point.source, point.snr_db
    devices, bins = source.devices, point.quantizer.bins
    described = point.scheme == "tbma" and point.ideal_sic
    if isinstance(source, Drawn):
        return None
    if metric == ERROR_PROBABILITY and _is_binary_fsk(point):
        return float(theory.noncoherent_error_probability(snr_db, point.channel.antennas))
    if isinstance(source, Recorded):
        return _error_of_table(point, source) if described and metric == ERROR_PROBABILITY else None
    if source.faulty:
        return None
    amplitude = source.spread * (source.high - source.low) / 2
    means = [name for name, function in point.functions.items() if function.builtin == "mean"]
    if point.scheme == "analog" and point.ideal and function_of(metric) in means:
        return analog_mse(devices, snr_db, amplitude)
    if not described or source.spread < 1:
        return None
    if metric == ERROR_PROBABILITY:
        return float(theory.error_probability(devices, bins, snr_db))
    if function_of(metric) not in means:
        return None
    channel_part = float(theory.channel_mse(devices, bins, snr_db, amplitude))
    floor = float(theory.quantization_mse(devices, bins, amplitude))
    return channel_part if metric.startswith(CHANNEL_MSE) else floor + channel_part


def _is_binary_fsk(point: Point) -> bool:
    return (
        (point.source.devices, point.quantizer.bins, point.channel.fading) == (1, 2, "noncoherent")
        and point.receiver.builtin in ("sic", "ml")
        and point.gains is None
    )


def analog_mse(devices: int, snr_db: float, amplitude: float = 1.0) -> float:
    """Return A²/(6gK²): the MSE of the analog mean of uniform readings."""
    return amplitude**2 / (6 * 10 ** (snr_db / 10) * devices**2)


def _error_of_table(point: Point, source: Recorded) -> float:
    """Average the exact error probability over the rounds, given the bins that each occupies."""
    indices = np.sort(quantize(point.quantizer, source.table), axis=1)
    occupied = np.count_nonzero(np.diff(indices, axis=1, prepend=SILENT), axis=1)
    counts, rounds = np.unique(occupied, return_counts=True)
    chances = theory.error_probability_given(counts, point.quantizer.bins, point.snr_db)
    return float(np.average(chances, weights=rounds))
