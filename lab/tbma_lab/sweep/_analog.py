"""The analog baseline: one real channel use, at TBMA's average energy per device.

A reading becomes u in [0, 1], and a device sends (u^p − μ)/s, where μ and s are the mean and the
standard deviation of u^p over all readings. The receiver knows both, and so recovers Σ u^p plus
noise. With p = 1 that gives the mean and the sum. The maximum is the p-norm, cut to the range, and
the minimum is its mirror image. The paper states none of this; the choices are ours.
"""

import math
from collections.abc import Collection

import numpy as np

from tbma._arrays import Floats
from tbma.channel import noise_std
from tbma.functions import of_readings
from tbma_lab.sweep._intervals import Scores, Tally, squared_errors
from tbma_lab.sweep._point import Draw, Point
from tbma_lab.sweep._rows import MSE, function_of
from tbma_lab.sweep._sources import Readings

FUNCTIONS = ("mean", "sum", "min", "max")
_EXTREMES = ("min", "max")
_POWERS = 2.0 ** np.arange(0, 9.1, 0.25)
_TUNING_READINGS = 2**18


class _Link:
    """Computes one function with one power p."""

    def __init__(self, point: Point, name: str, power: float, population: tuple[Floats, Floats]):
        self._name, self._power = name, power
        low, high = point.quantizer.low, point.quantizer.high
        self._origin, self._span = (high, low - high) if name == "min" else (low, high - low)
        values, weights = population
        terms = self._terms(values)
        variance = np.average((terms - np.average(terms, weights=weights)) ** 2, weights=weights)
        self._noise = noise_std(point.snr_db) * math.sqrt(variance)

    def _terms(self, readings: Floats) -> Floats:
        return np.asarray(((readings - self._origin) / self._span).clip(0, 1) ** self._power)

    def results(self, readings: Floats, normals: Floats) -> Floats:
        total = np.nansum(self._terms(readings), axis=-1) + self._noise * normals
        if self._name in _EXTREMES:
            return np.asarray(self._origin + self._span * total.clip(0, 1) ** (1 / self._power))
        devices = np.count_nonzero(~np.isnan(readings), axis=-1)
        mean = self._origin + self._span * total / devices
        return np.asarray(mean if self._name == "mean" else mean * devices)


class Analog:
    """Plays rounds of one point, and scores them. Each function has a channel use of its own."""

    conditioned = False

    def __init__(self, point: Point) -> None:
        self._point = point
        self._links = {name: _best_link(point, name) for name in point.functions}

    def tallies(self) -> dict[str, Tally]:
        """Return an empty tally for each metric. Noise can throw a p-norm across the range."""
        span = self._point.quantizer.high - self._point.quantizer.low
        return {MSE + name: Tally(span**2 if name in _EXTREMES else 0.0) for name in self._links}

    def start(self, batch: int) -> None:
        """Begin fresh runs."""
        self._air = self._point.generator(Draw.CHANNEL, batch)

    def play(self, readings: Readings, metrics: Collection[str]) -> dict[str, Scores]:
        """Return the scores of the runs' next rounds, for readings (rounds, networks, K)."""
        normals = self._air.standard_normal(readings.true.shape[:-1])
        return {
            MSE + name: squared_errors(self._links[name].results(readings.reported, normals), truth)
            for name, truth in of_readings(map(function_of, metrics), readings.true).items()
        }


def _best_link(point: Point, name: str) -> _Link:
    """Tune p for this SNR, on draws that the measurement does not use."""
    population = point.source.population()
    if name not in _EXTREMES:
        return _Link(point, name, 1.0, population)
    generator = point.generator(Draw.PREPARATION)
    trials = max(4, _TUNING_READINGS // point.source.devices)
    readings, normals = point.source.sample(generator, trials), generator.standard_normal(trials)
    truth = of_readings([name], readings.true)[name]
    return min(
        (_Link(point, name, power, population) for power in _POWERS),
        key=lambda link: squared_errors(
            link.results(readings.reported, normals), truth
        ).values.sum(),
    )
