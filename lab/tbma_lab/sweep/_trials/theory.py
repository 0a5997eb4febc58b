"""What theory says of a row, wherever its assumptions hold."""

import numpy as np

from tbma import theory
from tbma.histograms import SILENT, quantize
from tbma_lab.sweep._metrics import MSE
from tbma_lab.sweep._point import Point
from tbma_lab.sweep._rows import ERROR_PROBABILITY
from tbma_lab.sweep._sources import Drawn, Recorded, Synthetic


def expected(point: Point, row: str) -> float | None:
    """Return the value of the row of this name, or None where no formula holds."""
    if row == ERROR_PROBABILITY:
        return _error_probability(point)
    metric = point.metrics.get(row)
    if metric and metric.loss == MSE and point.functions[metric.function].builtin == "mean":
        return _mse_of_mean(point, metric.channel_part)
    return None


def bound(point: Point, row: str) -> float | None:
    """Return the paper's union bound, which holds for any readings."""
    if row != ERROR_PROBABILITY or not _is_the_papers(point):
        return None
    return float(theory.union_bound(point.source.devices, point.quantizer.bins, point.snr_db))


def analog_mse(devices: int, snr_db: float, amplitude: float = 1.0) -> float:
    """Return A²/(6gK²): the MSE of the analog mean of uniform readings."""
    return amplitude**2 / (6 * 10 ** (snr_db / 10) * devices**2)


def _is_the_papers(point: Point) -> bool:
    return point.scheme.builtin == "tbma" and point.ideal_sic


def _error_probability(point: Point) -> float | None:
    source = point.source
    if isinstance(source, Drawn):
        return None
    if _is_binary_fsk(point):
        return float(theory.noncoherent_error_probability(point.snr_db, point.channel.antennas))
    if not _is_the_papers(point):
        return None
    if isinstance(source, Recorded):
        return _error_of_table(point, source)
    if source.faulty or source.spread < 1:
        return None
    return float(theory.error_probability(source.devices, point.quantizer.bins, point.snr_db))


def _mse_of_mean(point: Point, channel_part: bool) -> float | None:
    source, bins = point.source, point.quantizer.bins
    if not isinstance(source, Synthetic) or source.faulty:
        return None
    amplitude = source.spread * (source.high - source.low) / 2
    if point.scheme.builtin == "analog" and point.ideal:
        return analog_mse(source.devices, point.snr_db, amplitude)
    if not _is_the_papers(point) or source.spread < 1:
        return None
    of_channel = float(theory.channel_mse(source.devices, bins, point.snr_db, amplitude))
    floor = float(theory.quantization_mse(source.devices, bins, amplitude))
    return of_channel if channel_part else floor + of_channel


def _is_binary_fsk(point: Point) -> bool:
    changed = point.channel.model_dump(exclude_defaults=True, exclude={"antennas"})
    return (
        (point.source.devices, point.quantizer.bins, changed) == (1, 2, {"fading": "noncoherent"})
        and point.scheme.one_hot
        and point.receiver.builtin in ("sic", "ml")
        and point.gains is None
    )


def _error_of_table(point: Point, source: Recorded) -> float:
    """Average the exact error probability over the rounds, given the bins that each occupies."""
    indices = np.sort(quantize(point.quantizer, source.table), axis=1)
    occupied = np.count_nonzero(np.diff(indices, axis=1, prepend=SILENT), axis=1)
    counts, rounds = np.unique(occupied, return_counts=True)
    chances = theory.error_probability_given(counts, point.quantizer.bins, point.snr_db)
    return float(np.average(chances, weights=rounds))
