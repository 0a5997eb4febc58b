"""Rounds with more noise than usual, which size the allowance `NoisierRound`."""

import contextlib
import math

import numpy as np

from tbma._common.arrays import Floats
from tbma._internals import Readings, Stress
from tbma.channel import noise_std
from tbma.errors import PluginError
from tbma_lab.sweep._allowances import NoisierRound, Unseen, bounded, unbounded
from tbma_lab.sweep._intervals import Scores
from tbma_lab.sweep._metrics import Metric
from tbma_lab.sweep._point import Draw, Point
from tbma_lab.sweep._sources import Drawn
from tbma_lab.sweep._trials.error_bounds import extreme_rounds, product_tail
from tbma_lab.sweep._trials.protocol import Trials

STRESS_BATCH = 2**31  # of random numbers, which no measurement reaches
_MOST_ROUNDS, _LEAST_ROUNDS = 256, 4
_WORK = 2**22  # numbers that the rounds under stress may take: some tens of milliseconds
_EXTRA_NOISE = 2.3  # in σ: 8 dB more in all, so that an error of one in 10^9 hits one in 100
_REACH = 3  # in standard deviations: about the largest of 256 Gaussian numbers


def under_noise(trials: Trials, rows: dict[str, float]) -> dict[str, Unseen]:
    """Allow for the worst score of some rounds, with the usual noise and with more.

    `rows` gives the worst that a formula foresees for each. One that gets no scores is left out.
    """
    point, readings = trials.point, _rounds_to_stress(trials.point)
    trials.start(STRESS_BATCH)
    usual = noisier = trials.play(readings, rows)
    stress = Stress(noise=_extra_noise(trials))
    with contextlib.suppress(PluginError), np.errstate(all="ignore"):
        noisier = trials.play(readings, rows, stress)
    truth, allowed = readings.truth(point.functions), {}
    for name, foreseen in rows.items():
        if name in usual:
            metric = point.metrics[name]
            worst = _worst_score(trials, metric, usual[name], noisier[name], foreseen)
            allowed[name] = _allowance(point, metric, worst, truth[metric.function])
    return allowed


def affordable_rounds(point: Point, share: float = 1.0) -> int:
    return max(_LEAST_ROUNDS, int(share * min(_MOST_ROUNDS, _WORK // point.cost)))


def _rounds_to_stress(point: Point) -> Readings:
    """Return rounds (1, R, K) of usual readings, and of extreme ones."""
    parts = [point.source.sample(point.generator(Draw.PREPARATION), affordable_rounds(point))]
    if isinstance(point.source, Drawn):
        parts.append(extreme_rounds(point.source, point.quantizer))
    return Readings(*(np.concatenate(arrays)[None] for arrays in zip(*parts, strict=True)))


def _extra_noise(trials: Trials) -> float:
    """Return the Gaussian noise, in σ, that puts rounds under stress.

    It reaches the worst that the channel adds to signals of mean energy 1 in many rounds, which
    need no receiver.
    """
    point, worst = trials.point, 0.0
    if point.channel.has_power_control and point.channel.power_control not in ("align", "mmse"):
        worst = math.sqrt(point.signal.peak_energy)  # a device may be left out, however rarely
    if point.has_own_channel or (point.gains and not point.scheme.one_hot):
        rounds = max(1, _WORK // 2 // point.cost)
        readings = point.source.sample(point.generator(Draw.PREPARATION, 1), rounds).reported
        worst = max(worst, abs(trials.disturbance(readings)).max())
    return max(_EXTRA_NOISE, float(worst / noise_std(point.snr_db)) / _REACH)


def _worst_score(
    trials: Trials, metric: Metric, usual: Scores, noisier: Scores, foreseen: float
) -> float:
    """Return the most that one trial should be expected to add, or 0 if nothing tells."""
    worst_usual, worst_noisier = float(usual.values.max()), float(noisier.values.max())
    if metric.loss.code is None:
        return max(worst_usual, trials.most_weight * worst_noisier, foreseen)
    # A user's loss may jump anywhere, so a conditioned trial's small weight bounds nothing.
    if trials.conditioned and not worst_noisier:
        return 0.0
    return max(worst_usual, worst_noisier)


def _allowance(point: Point, metric: Metric, score: float, true: Floats) -> Unseen:
    """Return what to allow for, given the largest `score` of the rounds under stress.

    If those all scored 0, it is the loss of a result that is off by the whole range.
    """
    loss, span = metric.loss, point.quantizer.high - point.quantizer.low
    if not score:
        score = max(loss.largest(true + span, true), loss.largest(true - span, true))
    counts_events = loss.code is not None and score == 1
    if counts_events:
        return bounded(1.0)
    return unbounded(NoisierRound(score or math.inf), *product_tail(point, metric.function))
