"""The rare large errors that a sweep's trials may have missed, and that its intervals allow for."""

import contextlib
import math
from typing import TYPE_CHECKING

import numpy as np

from tbma._common.arrays import Floats
from tbma._internals import DETECTOR_TABLE, Readings, on_histogram, on_readings
from tbma.channel import noise_std
from tbma.errors import PluginError
from tbma.histograms import centres, count, quantize
from tbma_lab.sweep._intervals import Unseen, squared_errors
from tbma_lab.sweep._metrics import Metric
from tbma_lab.sweep._point import Draw, Point
from tbma_lab.sweep._sources import Drawn, Recorded

if TYPE_CHECKING:
    from tbma_lab.sweep._trials.measure import Trials

_STRESS_BATCH = 2**31  # of random numbers, which no measurement reaches
_EXTRA_NOISE = 2.3  # in σ: 8 dB more in all, so that an error of one in 10^9 hits one in 100
_WORST_ROUNDS = 16
_TRIALS = 256
_PRODUCT_SAMPLE = 2**17


def harm_of_one_error(point: Point) -> dict[str, float]:
    """Return the largest squared change of each result when a spike of noise hits one bin."""
    values, bins = centres(point.quantizer), point.quantizer.bins
    generator = point.generator(Draw.PREPARATION)
    trials = max(4, min(point.block, _TRIALS))
    sent = count(quantize(point.quantizer, point.source.sample(generator, trials).reported), bins)
    received = sent + generator.normal(0.0, 0.01, sent.shape)
    received[np.arange(trials), generator.integers(bins, size=trials)] += 1.25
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


def harm_of_clipping(point: Point) -> dict[str, float]:
    """Return the largest squared error that a distribution's tails cause, in a large sample."""
    if not isinstance(point.source, Drawn):
        return {}
    readings, low, high = point.source.pilot().reported, point.quantizer.low, point.quantizer.high
    beyond = np.nan_to_num(abs(readings - readings.clip(low, high))).sum(axis=1)
    worst = readings[np.argsort(beyond)[-_WORST_ROUNDS:]]
    before = on_readings(point.functions, worst)
    after = on_readings(point.functions, worst.clip(low, high))
    return {name: float(squared_errors(after[name], before[name]).values.max()) for name in before}


def under_stress(trials: "Trials", rows: dict[str, Unseen]) -> dict[str, Unseen]:
    """Look for large errors that we cannot foresee, with the usual noise and with more.

    A row for which the trials give no scores is left out.
    """
    point, readings = trials.point, _rounds_to_stress(trials.point)
    trials.start(_STRESS_BATCH)
    usual = noisier = trials.play(readings, rows)
    extra_noise = _extra_noise(trials)
    with contextlib.suppress(PluginError), np.errstate(all="ignore"):
        noisier = trials.play(readings, rows, extra_noise)
    truth, found = readings.truth(point.functions), {}
    for name in [name for name in rows if name in usual]:
        metric = point.metrics[name]
        score, noisy_score = usual[name].values.max(), noisier[name].values.max()
        if metric.loss.code is None:
            score = max(score, trials.most_weight * noisy_score, rows[name].score)
        elif noisy_score:  # a user's loss may jump anywhere, so conditioning bounds nothing
            score = max(score, noisy_score)
        elif trials.conditioned:
            score = 0.0
        found[name] = _allowance(point, metric, score, truth[metric.function])
    return found


def _rounds_to_stress(point: Point) -> Readings:
    """Return rounds (1, R, K) of usual readings, and of extreme ones."""
    trials = max(4, min(_TRIALS, 2**22 // point.cost))
    parts = [point.source.sample(point.generator(Draw.PREPARATION), trials)]
    if isinstance(point.source, Drawn):
        true, reported = point.source.pilot()
        middle = (point.quantizer.low + point.quantizer.high) / 2
        reach = np.nan_to_num(abs(reported - middle)).max(axis=1)
        worst = np.argsort(reach)[-_WORST_ROUNDS:]
        parts.append(Readings(true[worst], reported[worst]))
    return Readings(*(np.concatenate(arrays)[None] for arrays in zip(*parts, strict=True)))


def _extra_noise(trials: "Trials") -> float:
    """Return the Gaussian noise, in σ, that puts rounds under stress.

    It reaches the worst that the channel adds to signals of mean energy 1 in many rounds, which
    need no receiver.
    """
    point, worst = trials.point, 0.0
    if point.channel.fading == "rayleigh":  # a device may be lost, however rarely
        worst = math.sqrt(point.signal.peak_energy)
    if point.has_own_channel or (point.gains and not point.scheme.one_hot):
        rounds = max(1, 2**21 // point.cost)
        readings = point.source.sample(point.generator(Draw.PREPARATION, 1), rounds).reported
        worst = max(worst, abs(trials.disturbance(readings)).max())
    return max(_EXTRA_NOISE, float(worst / noise_std(point.snr_db)) / 3)


def _allowance(point: Point, metric: Metric, score: float, true: Floats) -> Unseen:
    """Return what to allow for, given the largest `score` of the rounds under stress.

    If those all scored 0, it is the loss of a result that is off by the whole range.
    """
    loss, span = metric.loss, point.quantizer.high - point.quantizer.low
    score = score or max(loss.largest(true + span, true), loss.largest(true - span, true))
    if loss.code and score == 1:  # it counts events
        return Unseen(1.0, is_ceiling=True)
    trials = tail_trials(point, metric.function)
    return Unseen(float(score) or math.inf, tail_trials=trials, unknown_tail=True)


def tail_trials(point: Point, function: str) -> float:
    """Return the trials that sample the tail of a product's squared error; 0 for other functions.

    Its relative variance is about (E[x⁴]/E[x²]²)^K, which is 1.8^K on (−1, 1). A sample cannot be
    left to judge that for itself: the one that has missed the tail is the one that looks safe.
    """
    source = point.source
    if point.functions[function].builtin != "product":
        return 0.0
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
    return 500 * math.exp(min(source.devices * math.log(growth), 100))
