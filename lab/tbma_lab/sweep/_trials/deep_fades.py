"""Rounds in fades too rare to be drawn, which size the allowances `DeepFade` and `NoMean`."""

import contextlib

import numpy as np

from tbma._internals import Stress, blocking_chance, fade_depths
from tbma.errors import InvalidInputError
from tbma_lab.sweep._allowances import DeepFade, NoMean, Unseen
from tbma_lab.sweep._point import Draw
from tbma_lab.sweep._trials.protocol import Trials
from tbma_lab.sweep._trials.stress import STRESS_BATCH, affordable_rounds

_CHANCES = np.logspace(-2, -16, 8)
_SPAN = 10  # each of these stands for the fades that are up to 10 times likelier
# From one chance to the next, a score whose mean is just infinite grows 100 times. With two
# antennas it grows 10 times. The margin is for a user's fading, whose depths are estimated.
_GROWTH_WITHOUT_MEAN = 50


def in_deep_fades(trials: Trials, rows: dict[str, Unseen]) -> dict[str, Unseen]:
    """Add the allowances for ever deeper fades, and for a device that is blocked altogether."""
    channel, devices = trials.point.channel, trials.point.source.devices
    if not channel.fades_reach_receiver:
        return rows
    depths = fade_depths(channel, devices, _CHANCES)
    fades = _played(trials, rows, dict(zip(_CHANCES, depths, strict=True)))
    chance = blocking_chance(channel, devices)
    blockings = _played(trials, rows, {chance: 0.0} if chance else {})
    return {
        name: row.adding(NoMean())
        if _grows_without_mean(fades[name])
        else row.adding(*fades[name], *blockings[name])
        for name, row in rows.items()
    }


def _played(
    trials: Trials, rows: dict[str, Unseen], depths: dict[float, float]
) -> dict[str, list[DeepFade]]:
    """Return each row's worst score at each of these depths, which are given by their chances."""
    point = trials.point
    rounds = affordable_rounds(point, share=1 / len(_CHANCES))
    readings = point.source.sample(point.generator(Draw.PREPARATION), 1, rounds)
    fades: dict[str, list[DeepFade]] = {name: [] for name in rows}
    for chance, depth in depths.items():
        trials.start(STRESS_BATCH)  # the same noise at every depth
        with contextlib.suppress(InvalidInputError), np.errstate(all="ignore"):
            scores = trials.play(readings, rows, Stress(fade=float(depth)))
            for name in rows:
                worst = float(scores[name].values.max())
                fades[name].append(DeepFade(worst, _SPAN * float(chance)))
    return fades


def _grows_without_mean(fades: list[DeepFade]) -> bool:
    if len(fades) < 3:
        return False
    deep, deeper, deepest = (fade.value for fade in fades[-3:])
    return deepest > _GROWTH_WITHOUT_MEAN * deeper and deeper > _GROWTH_WITHOUT_MEAN * deep
