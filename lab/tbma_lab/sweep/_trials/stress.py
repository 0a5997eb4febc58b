"""Rounds with worse luck than usual, which show the large errors that no formula foresees."""

import contextlib
import math

import numpy as np

from tbma._common.arrays import Floats
from tbma._internals import Readings, Stress, fade_depths
from tbma.channel import noise_std
from tbma.errors import InvalidInputError, PluginError
from tbma_lab.sweep._intervals import RareEvent, Scores, Unseen
from tbma_lab.sweep._metrics import Metric
from tbma_lab.sweep._point import Draw, Point
from tbma_lab.sweep._sources import Drawn
from tbma_lab.sweep._trials.error_bounds import extreme_rounds, tail_trials
from tbma_lab.sweep._trials.protocol import Trials

_STRESS_BATCH = 2**31  # of random numbers, which no measurement reaches
_MOST_ROUNDS, _LEAST_ROUNDS = 256, 4
_WORK = 2**22  # numbers that the rounds under stress may take: some tens of milliseconds
_EXTRA_NOISE = 2.3  # in σ: 8 dB more in all, so that an error of one in 10^9 hits one in 100
_REACH = 3  # in standard deviations: about the largest of 256 Gaussian numbers

_FADE_CHANCES = np.logspace(-2, -16, 8)
_FADE_SPAN = 10  # each of these stands for the fades that are up to 10 times likelier
# From one chance to the next, a score whose mean is just infinite grows 100 times. With two
# antennas it grows 10 times. The margin is for a user's fading, whose depths are estimated.
_GROWTH_WITHOUT_MEAN = 50


def under_noise(trials: Trials, rows: dict[str, Unseen]) -> dict[str, Unseen]:
    """Allow for the worst score of some rounds, with the usual noise and with more.

    A row for which the trials give no scores is left out.
    """
    point, readings = trials.point, _rounds_to_stress(trials.point)
    trials.start(_STRESS_BATCH)
    usual = noisier = trials.play(readings, rows)
    stress = Stress(noise=_extra_noise(trials))
    with contextlib.suppress(PluginError), np.errstate(all="ignore"):
        noisier = trials.play(readings, rows, stress)
    truth, allowed = readings.truth(point.functions), {}
    for name, foreseen in rows.items():
        if name in usual:
            metric = point.metrics[name]
            worst = _worst_score(trials, metric, usual[name], noisier[name], foreseen.score)
            allowed[name] = _allowance(point, metric, worst, truth[metric.function])
    return allowed


def in_deep_fades(trials: Trials, rows: dict[str, Unseen]) -> dict[str, Unseen]:
    """Allow for fades that are too rare to be drawn, by playing ever deeper ones.

    If the scores grow as fast as the fades get rare, they have no mean.
    """
    point = trials.point
    if not point.channel.fades_reach_receiver:
        return rows
    rounds = _affordable_rounds(point, share=1 / len(_FADE_CHANCES))
    readings = point.source.sample(point.generator(Draw.PREPARATION), 1, rounds)
    events: dict[str, list[RareEvent]] = {name: [] for name in rows}
    depths = fade_depths(point.channel, point.source.devices, _FADE_CHANCES)
    for chance, depth in zip(_FADE_CHANCES, depths, strict=True):
        trials.start(_STRESS_BATCH)  # the same noise at every depth
        with contextlib.suppress(InvalidInputError), np.errstate(all="ignore"):
            scores = trials.play(readings, rows, Stress(fade=float(depth)))
            for name in rows:
                worst = float(scores[name].values.max())
                events[name].append(RareEvent(_FADE_SPAN * float(chance), worst))
    return {name: _with_fades(row, events[name]) for name, row in rows.items()}


def _with_fades(row: Unseen, events: list[RareEvent]) -> Unseen:
    if row.is_ceiling or len(events) < 3:
        return row
    deep, deeper, deepest = (event.score for event in events[-3:])
    if deepest > _GROWTH_WITHOUT_MEAN * deeper and deeper > _GROWTH_WITHOUT_MEAN * deep:
        return row._replace(score=math.inf)
    return row._replace(rare_events=tuple(events))


def _affordable_rounds(point: Point, share: float = 1.0) -> int:
    return max(_LEAST_ROUNDS, int(share * min(_MOST_ROUNDS, _WORK // point.cost)))


def _rounds_to_stress(point: Point) -> Readings:
    """Return rounds (1, R, K) of usual readings, and of extreme ones."""
    parts = [point.source.sample(point.generator(Draw.PREPARATION), _affordable_rounds(point))]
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
        return Unseen(1.0, is_ceiling=True)
    trials = tail_trials(point, metric.function)
    return Unseen(score or math.inf, tail_trials=trials, unknown_tail=True)
