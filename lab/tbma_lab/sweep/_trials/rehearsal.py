"""A few trials before the work, so that a mistake in own code shows at once, in this process."""

import dataclasses
import logging
from collections.abc import Iterable
from typing import Any

import numpy as np

from tbma._internals import (
    draw_gains,
    gains_warning,
    mixes_rounds,
    mixing_warning,
    own_parts,
    shares_draws,
    std_of,
)
from tbma.channel import noise_std, transmit
from tbma.histograms import quantize
from tbma_lab.sweep._point import Draw, Point
from tbma_lab.sweep._sources import Recorded
from tbma_lab.sweep._trials.any_scheme import SchemeTrials
from tbma_lab.sweep._trials.measure import naming, trials_of
from tbma_lab.sweep._trials.protocol import Trials

_log = logging.getLogger(__name__)
_SAMPLE = 2**16  # gains or channels that a check draws
_LEAST_ROUNDS = 32


def rehearse(points: Iterable[Point]) -> bool:
    """Try each scheme and detector, on each of the user's channels, at its largest size.

    Return whether one of those that were tried uses the quantizer.
    """
    chosen: dict[Any, Point] = {}
    for point in sorted(points, key=lambda point: -point.source.devices * point.quantizer.bins):
        if point.runs_own_code or point.scheme.quantizes:  # its signal may be too large
            channel = point.channel if point.has_own_channel else None
            parts = own_parts(point.channel).values()
            chosen.setdefault((point.scheme_name, point.detector, channel, *parts), point)
    rehearsed = []
    for point in chosen.values():
        with naming(point):
            short = dataclasses.replace(point, max_trials=point.source.rounds, precision=1)
            rehearsed.append(_rehearse(short))
    links = [trials.link for trials in rehearsed if isinstance(trials, SchemeTrials)]
    for warning in filter(None, dict.fromkeys(link.transmitter.warning for link in links)):
        _log.warning("%s", warning)
    for point in {point.channel.fading: point for point in chosen.values()}.values():
        with naming(point):
            _check_fading(point)
    for point in {point.channel.power_control: point for point in chosen.values()}.values():
        with naming(point):
            _check_policy(point)
    if with_gains := next((point for point in chosen.values() if point.gains), None):
        _check_gains(with_gains)
    return any(trials.uses_bins for trials in rehearsed)


def _rehearse(point: Point) -> Trials:
    trials = trials_of(point)
    readings = point.source.play(point.generator(Draw.READINGS), range(1), min(3, point.block))
    rows = trials.unseen()
    trials.start(0)
    trials.play(readings, rows)
    if point.has_own_channel:
        _check_noise(trials)
    if isinstance(trials, SchemeTrials):
        _check_scheme(trials)
    elif point.receiver.code and not point.receiver.learns and _detector_mixes_rounds(point):
        _log.warning(
            "Detector %a gives other counts for a round alone than in a batch (rounds, N), so "
            "its results are probably wrong: reduce along axis=-1 only.",
            point.detector,
        )
    return trials


def _check_fading(point: Point) -> None:
    fading = own_parts(point.channel).get("fading")
    devices, antennas = point.source.devices, point.channel.antennas
    rounds = max(_LEAST_ROUNDS, _SAMPLE // (devices * antennas))
    if fading and shares_draws(fading, (rounds, devices, antennas)):
        _log.warning(
            "Fading %a draws something once for all rounds of a call, so the intervals are far too "
            "narrow: draw it for each round, or fix it outside the function.",
            fading.name,
        )


def _check_policy(point: Point) -> None:
    if warning := mixing_warning(point.channel, point.source.devices, noise_std(point.snr_db)):
        _log.warning("%s", warning)


def _check_gains(point: Point) -> None:
    shape = max(1, _SAMPLE // point.source.devices), point.source.devices
    gains = draw_gains(point.gains, point.generator(Draw.PREPARATION), shape)
    if warning := gains_warning(point.gains, float(np.mean(abs(gains) ** 2))):
        _log.warning("%s", warning)


def _check_scheme(trials: SchemeTrials) -> None:
    point = trials.point
    trials.link.warn_of_peeking()
    if point.scheme.code and trials.link.calibrates and isinstance(point.source, Recorded):
        _log.warning(
            "Scheme %a calibrates on the very table on which it is measured. If it could learn "
            "rounds by heart, train it on other rounds, outside the sweep.",
            point.scheme_name,
        )
    lacking = [name for name in point.functions if name not in trials.link.computes]
    tell_lacking(point.scheme_name, lacking)


def _check_noise(trials: Trials) -> None:
    """Send the same rounds twice through a user's channel. What differs is its noise."""
    point = trials.point
    rounds = max(2, min(256, 2**20 // point.cost))
    readings = point.source.sample(point.generator(Draw.PREPARATION), rounds).reported
    noise = trials.disturbance(readings) - trials.disturbance(readings)
    if noise[0].any() and np.allclose(noise[:16], noise[0], rtol=1e-6, atol=0):
        _log.warning(
            "With %s, all rounds of a batch get the same noise, so the intervals are far too "
            "narrow: draw it in the shape of the sum.",
            point.effects,
        )
    # Medians, because a heavy tail makes one part's mean square far larger by chance.
    if np.iscomplexobj(noise) and 2 * np.median(abs(noise.imag)) < np.median(abs(noise.real)):
        _log.warning(
            "With %s, the complex signals of %a get far less noise in their imaginary part, "
            "which flatters them: add noise of noise_std to each part.",
            *(point.effects, point.scheme_name),
        )


def tell_lacking(scheme: str, functions: list[str]) -> None:
    if functions:
        _log.info("The scheme %s has no %s.", scheme, ", ".join(functions))


def _detector_mixes_rounds(point: Point) -> bool:
    generator = point.generator(Draw.PREPARATION)
    readings = point.source.sample(generator, min(8, point.block)).reported
    indices = quantize(point.quantizer, readings)
    air = transmit(indices, point.quantizer.bins, point.snr_db, generator, point.channel)

    def detect(rows: slice) -> Any:
        std = std_of(air.noise_std, rows)
        return point.receiver.detect(air.received[rows], air.transmitters[rows], std, None)[0]

    return mixes_rounds(detect, len(indices))
