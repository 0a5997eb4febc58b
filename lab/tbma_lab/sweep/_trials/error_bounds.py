"""The rare large errors that can be foreseen without playing: they size the allowances for them."""

import math

import numpy as np

from tbma._internals import DETECTOR_TABLE, Readings, on_histogram, on_readings
from tbma.histograms import centres, count, quantize
from tbma.quantizer import Quantizer
from tbma_lab.sweep._allowances import (
    Allowance,
    ClippedReading,
    TooFewCarriers,
    TooFewTrials,
    Unseen,
    WrongBin,
    unbounded,
)
from tbma_lab.sweep._intervals import squared_errors
from tbma_lab.sweep._point import Draw, Point
from tbma_lab.sweep._sources import Drawn, Recorded, Source

_WORST_ROUNDS = 16
_TRIALS = 256
_SPIKE = 1.25  # in devices: above 1 it takes a device from another bin, and below 1.5 only one
_TIE_BREAKER = 0.01  # a little noise, so that the bin which loses the device is a random one
_PRODUCT_SAMPLE = 2**17
_TRIALS_PER_VARIANCE = 500  # so many times its relative variance know a mean to within 9%
_LARGEST_EXPONENT = 100  # e^100 trials are out of reach, and still fit a float


def of_symbols(point: Point, most_weight: float) -> tuple[dict[str, Unseen], dict[str, float]]:
    """Return what each metric of a one-hot scheme allows for, and the worst score among that."""
    one_error, clipping = _harm_of_one_error(point), _harm_of_clipping(point)
    rows, worst = {}, {}
    for name, metric in point.metrics.items():
        wrong = most_weight * one_error[metric.function]
        clipped = 0.0 if metric.channel_part else clipping.get(metric.function, 0.0)
        rows[name] = unbounded(WrongBin(wrong), *product_tail(point, metric.function))
        if clipped:
            rows[name] = rows[name].adding(ClippedReading(clipped), TooFewCarriers())
        worst[name] = max(wrong, clipped)
    return rows, worst


def _harm_of_one_error(point: Point) -> dict[str, float]:
    """Return the largest squared change of each result when a spike of noise hits one bin."""
    values, bins = centres(point.quantizer), point.quantizer.bins
    generator = point.generator(Draw.PREPARATION)
    trials = max(4, min(point.block, _TRIALS))
    sent = count(quantize(point.quantizer, point.source.sample(generator, trials).reported), bins)
    received = sent + generator.normal(0.0, _TIE_BREAKER, sent.shape)
    received[np.arange(trials), generator.integers(bins, size=trials)] += _SPIKE
    detector = DETECTOR_TABLE["rounding" if point.receiver.builtin == "rounding" else "sic"]
    found, _ = detector.detect(received, sent.sum(axis=-1), 0.0, None)
    before = on_histogram(point.functions, values, sent)
    after = on_histogram(point.functions, values, found)
    harms = {}
    for name, function in point.functions.items():
        # A result that no spike moved, as a median can be, might still move by a bin or a count.
        counts = (function.builtin or "").startswith(("count", "fraction"))
        harm = float(squared_errors(after[name], before[name]).values.max())
        harms[name] = harm or max(float(counts), point.quantizer.step**2)
    return harms


def _harm_of_clipping(point: Point) -> dict[str, float]:
    """Return the largest squared error that a distribution's tails cause, in a large sample."""
    if not isinstance(point.source, Drawn):
        return {}
    readings, low, high = point.source.pilot().reported, point.quantizer.low, point.quantizer.high
    beyond = np.nan_to_num(abs(readings - readings.clip(low, high))).sum(axis=1)
    worst = readings[np.argsort(beyond)[-_WORST_ROUNDS:]]
    before = on_readings(point.functions, worst)
    after = on_readings(point.functions, worst.clip(low, high))
    return {name: float(squared_errors(after[name], before[name]).values.max()) for name in before}


def extreme_rounds(source: Drawn, quantizer: Quantizer) -> Readings:
    """Return the rounds of a large sample whose readings lie furthest from the middle."""
    true, reported = source.pilot()
    middle = (quantizer.low + quantizer.high) / 2
    usual = reported[:_TRIALS][~np.isnan(reported[:_TRIALS])]
    if usual.size and not quantizer.low <= np.median(usual) <= quantizer.high:
        middle = float(np.median(usual))  # the scheme has no use for the range
    reach = np.nan_to_num(abs(reported - middle)).max(axis=1)
    worst = np.argsort(reach)[-_WORST_ROUNDS:]
    return Readings(true[worst], reported[worst])


def with_extreme_truths(point: Point, rows: dict[str, Unseen]) -> dict[str, Unseen]:
    """Allow for rare readings in the divisor of a normalised error."""
    normalised = {name: each for name, each in point.metrics.items() if each.loss.normalised}
    if not (normalised and isinstance(point.source, Drawn)):
        return rows
    truth, found = extreme_rounds(point.source, point.quantizer).truth(point.functions), dict(rows)
    for name in normalised.keys() & rows.keys():
        squares = squared_errors(truth[normalised[name].function], np.zeros(1)).values
        found[name] = rows[name]._replace(truth_square=float(squares.max()))
    return found


def product_tail(point: Point, function: str) -> list[Allowance]:
    """Return the allowances for the heavy tail of a product's error; none for other functions."""
    if point.functions[function].builtin != "product":
        return []
    return [TooFewTrials(_trials_for_a_product(point.source)), TooFewCarriers()]


def _trials_for_a_product(source: Source) -> float:
    """The squared error's relative variance is about (E[x⁴]/E[x²]²)^K, or 1.8^K on (−1, 1)."""
    if isinstance(source, Recorded):  # every run plays every recorded round
        return 1.0
    if isinstance(source, Drawn):
        readings = source.pilot().reported
        values = readings[~np.isnan(readings)][:_PRODUCT_SAMPLE]
    else:
        values = np.linspace(*source.ends, 1001)
    if not values.any():
        return 1.0
    squares = (values / abs(values).max()) ** 2
    growth = float(np.mean(squares**2) / np.mean(squares) ** 2)
    relative_variance = math.exp(min(source.devices * math.log(growth), _LARGEST_EXPONENT))
    return _TRIALS_PER_VARIANCE * relative_variance
