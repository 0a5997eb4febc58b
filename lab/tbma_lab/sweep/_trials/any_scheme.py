"""Trials of every scheme that has a `send` and a `receive`: analog, digits, and the user's."""

import contextlib
import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np

from tbma._common.arrays import Floats
from tbma._internals import Functions, Link, Outcome, Readings, draw_gains
from tbma.errors import PluginError
from tbma.histograms import centres, quantize
from tbma.schemes import Setup
from tbma_lab.sweep._intervals import Scores, Unseen
from tbma_lab.sweep._point import Draw, Point, Signal
from tbma_lab.sweep._rows import ERROR_PROBABILITY
from tbma_lab.sweep._sources import Drawn
from tbma_lab.sweep._trials import error_bounds
from tbma_lab.sweep._trials.one_hot import of_bins

_LEAST_ENERGY_ROUNDS = 32
_ENERGY_READINGS = 2**16  # so many may be drawn, however few trials there are


class SchemeTrials:
    """Plays rounds of one point, and scores them."""

    conditioned = False
    batches_at_once = 16
    """A batch is sized for TBMA's bins, and would be too little work for a short signal."""

    def __init__(self, point: Point) -> None:
        setup = Setup(
            devices=point.source.devices,
            quantizer=point.quantizer,
            snr_db=point.snr_db,
            channel=point.channel,
            functions=point.functions,
            generator=point.scheme_generator(),
            draw=point.source.sample,
            gains=point.gains,
        )
        self.link = Link(point.scheme_name, point.scheme, setup, point.functions)
        transmitter = self.link.transmitter
        signal = Signal(transmitter.length, transmitter.channel_uses)
        self._measure_energy(dataclasses.replace(point, signal=signal))
        signal = signal._replace(peak_energy=transmitter.energy.peak)
        self.point, self._metrics = dataclasses.replace(point, signal=signal), point.metrics

    def unseen(self) -> dict[str, Unseen]:
        """Return each row's name, and what its interval must allow for."""
        point, readings = self.point, error_bounds.rounds_to_stress(self.point)
        self.start(error_bounds.STRESS_BATCH)
        usual = noisier = self._outcome(readings)
        extra_noise = error_bounds.extra_noise(point, self.disturbance)
        with contextlib.suppress(PluginError), np.errstate(all="ignore"):
            noisier = self._outcome(readings, extra_noise)
        rows = {} if usual.wrong is None else {ERROR_PROBABILITY: Unseen(1.0, is_ceiling=True)}
        has_bins = usual.wrong is not None or point.scheme.builtin == "digits"
        names = [
            name
            for name, metric in self._metrics.items()
            if metric.function in (usual.results or point.functions)
            and (has_bins or not metric.channel_part)
        ]
        scores = [self._scores(readings, outcome, names) for outcome in (usual, noisier)]
        truth = readings.truth(point.functions)
        foreseeable = not (point.runs_own_code or isinstance(point.source, Drawn))
        for name in names:
            loss, function, _ = self._metrics[name]
            score = max(each[name].values.max() for each in scores)
            row = error_bounds.of_own_code(point, loss, function, score, truth)
            rows[name] = row._replace(unknown_tail=not foreseeable)
        error = self.link.transmitter.energy.uncertainty
        return {name: row._replace(energy_error=error) for name, row in rows.items()}

    def start(self, batch: int) -> None:
        """Begin fresh runs."""
        self._air = self.point.generator(Draw.CHANNEL, batch)
        self._gains = self.point.generator(Draw.GAINS, batch) if self.point.gains else self._air

    def play(self, readings: Readings, rows: Collection[str]) -> dict[str, Scores]:
        """Return the scores of the runs' next rounds, for readings (rounds, networks, K)."""
        return self._scores(readings, self._outcome(readings), rows)

    def disturbance(self, readings: Floats) -> Any:
        """Return what the channel adds to the sum of these rounds' signals."""
        gains = draw_gains(self.point.gains, self._gains, readings.shape)
        return self.link.transmitter.disturbance(readings, self._air, gains)

    def _measure_energy(self, point: Point) -> None:
        """Draw until Ē is known 20 times better than the results shall be, or the cost tells."""
        transmitter, generator = self.link.transmitter, point.generator(Draw.ENERGY)
        trials = point.most_runs * point.source.rounds
        most = max(trials // 8, _ENERGY_READINGS // point.source.devices)
        while True:
            transmitter.measure(point.source.sample(generator, transmitter.block // 4 + 1).reported)
            energy = transmitter.energy
            enough = energy.rounds >= most or energy.uncertainty < point.precision / 20
            if enough and energy.rounds >= _LEAST_ENERGY_ROUNDS:
                return transmitter.check_energy()

    def _outcome(self, readings: Readings, extra_noise: float = 0.0) -> Outcome:
        rounds = readings.reported.reshape(-1, self.point.source.devices)
        gains = draw_gains(self.point.gains, self._gains, rounds.shape)
        return self.link.play(rounds, self._air, gains, extra_noise)

    def _scores(
        self, readings: Readings, outcome: Outcome, rows: Collection[str]
    ) -> dict[str, Scores]:
        point, shape = self.point, readings.reported.shape[:-1]
        scores = {}
        if ERROR_PROBABILITY in rows:
            wrong = np.zeros(shape) if outcome.wrong is None else outcome.wrong.reshape(shape)
            scores[ERROR_PROBABILITY] = Scores(wrong, np.ones(shape))
        metrics = {name: metric for name, metric in self._metrics.items() if name in rows}
        functions = {each.function: point.functions[each.function] for each in metrics.values()}
        truth = _truth(readings, functions)
        for name, (loss, function, channel_part) in metrics.items():
            target = truth[function]
            if channel_part:
                indices = quantize(point.quantizer, readings.reported)
                target = of_bins(functions, centres(point.quantizer), indices)[function]
            results = outcome.results.get(function)
            results = np.full(shape, np.nan) if results is None else results.reshape(shape)
            scores[name] = loss.scores(results, target)
        return scores


def _truth(readings: Readings, functions: Functions) -> dict[str, Floats]:
    """Return `readings.truth`. Sorting for a mean would take longer than a simple scheme does."""
    true = readings.true
    only_means = all(function.builtin == "mean" for function in functions.values())
    if only_means and true.shape == readings.reported.shape:
        mean = np.einsum("...k->...", true) / true.shape[-1]
        if np.isfinite(mean).all():
            return dict.fromkeys(functions, mean)
    return readings.truth(functions)
