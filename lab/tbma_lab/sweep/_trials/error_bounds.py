"""The rare large errors that a sweep's trials may have missed, and that its intervals allow for."""

import math

import numpy as np

from tbma._internals import DETECTOR_TABLE, on_histogram, on_readings
from tbma.histograms import centres, count, quantize
from tbma_lab.sweep._intervals import squared_errors
from tbma_lab.sweep._point import Draw, Point
from tbma_lab.sweep._sources import Drawn, Recorded, Source

_WORST_ROUNDS = 16


def harm_of_one_error(point: Point) -> dict[str, float]:
    """Return the largest squared change of each result when a spike of noise hits one bin."""
    values, bins = centres(point.quantizer), point.quantizer.bins
    generator = point.generator(Draw.PREPARATION)
    trials = max(4, min(point.block, 256))
    sent = count(quantize(point.quantizer, point.source.sample(generator, trials).reported), bins)
    received = sent + generator.normal(0.0, 0.01, sent.shape)
    received[np.arange(trials), generator.integers(bins, size=trials)] += 1.25
    detector = DETECTOR_TABLE["rounding" if point.receiver.builtin == "rounding" else "sic"]
    found, _ = detector.detect(received, sent.sum(axis=-1), 0.0, None)
    before, after = (on_histogram(point.functions, values, it) for it in (sent, found))
    harms = {}
    for name, function in point.functions.items():
        # A result that no spike moved, as a median can be, might still move by a bin or a count.
        counts = (function.builtin or "").startswith(("count", "fraction"))
        harm = float(squared_errors(after[name], before[name]).values.max())
        harms[name] = harm or max(float(counts), point.quantizer.step**2)
    return harms


def harm_of_clipping(point: Point) -> dict[str, float]:
    """Return the largest squared error that a distribution's tails cause, in a large sample."""
    if not isinstance(point.source, Drawn):
        return {}
    true, low, high = point.source.pilot().true, point.quantizer.low, point.quantizer.high
    beyond = np.nan_to_num(abs(true - true.clip(low, high))).sum(axis=1)
    worst = true[np.argsort(beyond)[-_WORST_ROUNDS:]]
    before, after = (on_readings(point.functions, it) for it in (worst, worst.clip(low, high)))
    return {it: float(squared_errors(after[it], before[it]).values.max()) for it in before}


def trials_for_product(source: Source) -> float:
    """Return the trials that sample the tail of a product's squared error.

    Its relative variance is about (E[x⁴]/E[x²]²)^K, which is 1.8^K on (−1, 1). A sample cannot be
    left to judge that for itself: the one that has missed the tail is the one that looks safe.
    """
    if isinstance(source, Recorded):  # every run plays every recorded round
        return 1.0
    values = (
        source.population()[0] if isinstance(source, Drawn) else np.linspace(*source.ends, 1001)
    )
    if not values.any():
        return 1.0
    squares = (values / abs(values).max()) ** 2
    growth = float(np.mean(squares**2) / np.mean(squares) ** 2)
    return 500 * math.exp(min(source.devices * math.log(growth), 100))
