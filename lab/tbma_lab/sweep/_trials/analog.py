"""The analog baselines: one channel use, at TBMA's average energy per device.

A reading becomes u in [0, 1], and a device sends (u^p − μ)/s, where μ and s are the mean and the
standard deviation of u^p over all readings. The receiver knows both, and how many devices got
through, and so recovers Σ u^p plus noise. Without coherence a device sends the power u^p/μ.

With p = 1 that gives the mean and the sum. The maximum is the p-norm, cut to the range, and the
minimum is its mirror image. `analog_calibrated` answers the function's expectation given the same
signal. The paper states none of this; the choices are ours.
"""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from tbma._common.arrays import Floats, Integers
from tbma._internals import Function, impairments, noisy, on_readings
from tbma.channel import noise_std
from tbma_lab.sweep._intervals import Scores, Tally, squared_errors
from tbma_lab.sweep._point import Draw, Point
from tbma_lab.sweep._rows import MSE, function_of
from tbma_lab.sweep._sources import Readings, Recorded
from tbma_lab.sweep._trials.error_bounds import harm_of_clipping

SCHEMES = ("analog", "analog_calibrated")
FUNCTIONS = ("mean", "sum", "min", "max")
MOST_CALIBRATED_DEVICES = 10_000
_EXTREMES = ("min", "max")
_POWERS = 2.0 ** np.arange(0, 9.1, 0.25)
_TUNING_READINGS = 2**18
_LEAST_CALIBRATING_TRIALS = 400
_MOST_KNOTS = 96


class _Air(NamedTuple):
    """Some rounds' readings and all that is random in their channel, whatever p is."""

    readings: Floats
    """(..., K), with NaN for a device that is not on the air."""
    amplitudes: Floats | None
    """Without coherence, powers."""
    noise: Floats
    """(...): standard normal, or without coherence the energy over its mean."""
    devices: Integers


def _draw(point: Point, readings: Floats, air: np.random.Generator, gains: Any) -> _Air:
    channel, rounds = point.channel, readings.shape[:-1]
    effects = impairments(channel, readings.shape, air)
    if effects.on_air is not None:
        readings = np.where(effects.on_air, readings, np.nan)
    devices = np.count_nonzero(~np.isnan(readings), axis=-1)
    gains = point.draw_gains(gains, readings.shape)
    if channel.fading == "noncoherent":
        energies = noisy(np.ones(rounds), 0.0, air, channel)
        return _Air(readings, None if gains is None else abs(gains) ** 2, energies, devices)
    return _Air(readings, effects.amplitudes(gains), air.standard_normal(rounds), devices)


class _Link:
    """Computes one function with one power p."""

    def __init__(self, point: Point, name: str, power: float, population: tuple[Floats, Floats]):
        self._name, self._power = name, power
        low, high = point.quantizer.low, point.quantizer.high
        self._origin, self._span = (high, low - high) if name == "min" else (low, high - low)
        values, weights = population
        terms = self._terms(values)
        self._centre = np.average(terms, weights=weights)
        variance = np.average((terms - self._centre) ** 2, weights=weights)
        std, self._coherent = noise_std(point.snr_db), point.channel.fading != "noncoherent"
        self._noise = std * math.sqrt(variance) if self._coherent else 2 * std**2 * self._centre
        self._table: tuple[Any, Floats, Floats] | None = None

    def _terms(self, readings: Floats) -> Floats:
        return np.asarray(((readings - self._origin) / self._span).clip(0, 1) ** self._power)

    def _total(self, air: _Air) -> Floats:
        """Return the receiver's estimate of Σ u^p."""
        terms = self._terms(air.readings)
        if air.amplitudes is not None:
            centre = self._centre * self._coherent
            terms = centre + air.amplitudes * (terms - centre)
        total = np.nansum(terms, axis=-1)
        if self._coherent:
            total = total + self._noise * air.noise
        else:
            total = (total + self._noise) * air.noise - self._noise
        return np.where(air.devices > 0, total, np.nan)

    def _plain(self, total: Floats, devices: Integers) -> Floats:
        if self._name in _EXTREMES:
            return np.asarray(self._origin + self._span * total.clip(0, 1) ** (1 / self._power))
        mean = self._origin + self._span * total / devices
        return np.asarray(mean if self._name == "mean" else mean * devices)

    def _clues(self, total: Floats, devices: Integers) -> Floats:
        plain = (self._plain(total, devices) - self._origin) / self._span
        return np.stack([np.ones(total.shape), plain, total, total / devices, devices], axis=-1)

    def calibrate(self, air: _Air, truth: Floats, knots: int) -> None:
        """Tabulate E[f | y]: a linear fit, and what it leaves over at `knots` quantiles of y."""
        total = self._total(air)
        order = np.argsort(total)[: np.count_nonzero(~np.isnan(total))]
        if len(order) < 10:
            return
        total, clues = total[order], self._clues(total[order], air.devices[order])
        factors = np.linalg.lstsq(clues, truth[order], rcond=1e-10)[0]
        places, rests = (
            np.array([part.mean() for part in np.array_split(it, min(knots, len(order) // 10))])
            for it in (total, truth[order] - clues @ factors)
        )
        self._table = factors, places, rests

    def results(self, air: _Air) -> Floats:
        total = self._total(air)
        if self._table is None:
            return self._plain(total, air.devices)
        factors, places, rests = self._table
        linear = (self._clues(total, air.devices) * factors).sum(axis=-1)
        return np.asarray(linear + np.interp(total, places, rests))


class Analog:
    """Plays rounds of one point, and scores them. Each function has a channel use of its own."""

    conditioned = False

    def __init__(self, point: Point) -> None:
        self._point = point
        self._links = {name: _best_link(point, it) for name, it in point.functions.items()}

    def tallies(self) -> dict[str, Tally]:
        """Return an empty tally for each metric. Noise can throw a p-norm across the range."""
        point, clipping = self._point, harm_of_clipping(self._point)
        span, tallies = point.quantizer.high - point.quantizer.low, {}
        for name, function in point.functions.items():
            clipped = clipping.get(name, 0.0)
            unseen = max(span**2 * (function.builtin in _EXTREMES), clipped)
            tallies[MSE + name] = Tally(unseen, tail_trials=clipped > 0)
        return tallies

    def start(self, batch: int) -> None:
        """Begin fresh runs."""
        self._streams = [self._point.generator(draw, batch) for draw in (Draw.CHANNEL, Draw.GAINS)]

    def play(self, readings: Readings, metrics: Collection[str]) -> dict[str, Scores]:
        """Return the scores of the runs' next rounds, for readings (rounds, networks, K)."""
        air = _draw(self._point, readings.reported, *self._streams)
        functions = {name: self._point.functions[name] for name in map(function_of, metrics)}
        return {
            MSE + name: squared_errors(self._links[name].results(air), truth)
            for name, truth in on_readings(functions, readings.true).items()
        }


def _best_link(point: Point, function: Function) -> _Link:
    """Tune p for this SNR and channel, on draws that the measurement does not use."""
    source, name, calibrated = point.source, str(function.builtin), point.scheme != "analog"
    population = source.population()
    if name not in _EXTREMES and not calibrated:
        return _Link(point, name, 1.0, population)
    generator = point.generator(Draw.PREPARATION)
    trials = max(_LEAST_CALIBRATING_TRIALS if calibrated else 4, _TUNING_READINGS // source.devices)
    readings = source.sample(generator, trials)
    air = _draw(point, readings.reported, generator, generator)
    truth = on_readings({name: function}, readings.true)[name]
    # A table as fine as the recorded rounds would learn them by heart.
    different = source.rounds * 10 if isinstance(source, Recorded) else trials
    knots = max(1, min(_MOST_KNOTS, min(trials, different) // 200))
    links = [_Link(point, name, it, population) for it in (_POWERS if name in _EXTREMES else [1.0])]
    for link in links if calibrated else ():
        link.calibrate(air, truth, knots)
    return min(links, key=lambda link: squared_errors(link.results(air), truth).values.sum())
