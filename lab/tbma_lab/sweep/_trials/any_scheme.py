"""Trials of every scheme that has a `send` and a `receive`: analog, digits, and the user's."""

import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np

from tbma._common.arrays import Floats
from tbma._internals import NO_STRESS, Energy, Functions, Link, Readings, Stress, draw_gains
from tbma.histograms import centres, quantize
from tbma.schemes import Setup
from tbma_lab.sweep._allowances import PowerLawTail, Unseen, bounded
from tbma_lab.sweep._intervals import Scores
from tbma_lab.sweep._metrics import Metric
from tbma_lab.sweep._point import Draw, Point, Signal
from tbma_lab.sweep._rows import ERROR_PROBABILITY
from tbma_lab.sweep._sources import Drawn, Recorded
from tbma_lab.sweep._trials.error_bounds import extreme_rounds
from tbma_lab.sweep._trials.one_hot import of_bins
from tbma_lab.sweep._trials.stress import under_noise

_LEAST_ENERGY_ROUNDS = 32
_ENERGY_READINGS = 2**16  # so many may be drawn, however few trials there are
_SPARSE_UNCERTAINTY = 0.05  # of Ē after the usual draws: beyond it, rare readings carry it
_SPARSE_NUMBERS = 2**25  # of signals that may then be drawn: about a second
_LEAST_DRAWS_OF_A_ROW = 10  # on average, so that no row of a table is missed


class SchemeTrials:
    """The `Trials` of a scheme that is built for the point."""

    conditioned = False
    most_weight = 1.0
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
        self.spending, transmitter = self.link.spending, self.link.transmitter
        signal = Signal(transmitter.length, transmitter.channel_uses)
        self._energy_error = self._measure_energy(dataclasses.replace(point, signal=signal))
        transmitter.check_energy()
        signal = signal._replace(peak_energy=transmitter.energy.peak)
        self.point, self._metrics = dataclasses.replace(point, signal=signal), point.metrics

    @property
    def uses_bins(self) -> bool:
        return self.link.uses_quantizer and not self.point.scheme.is_analog

    def unseen(self) -> dict[str, Unseen]:
        point = self.point
        rows = under_noise(self, dict.fromkeys(self._metrics, 0.0))
        if point.runs_own_code or isinstance(point.source, Drawn):  # else we know the tails
            rows = {name: row.adding(PowerLawTail()) for name, row in rows.items()}
        if self.link.counts_bins:
            rows = {ERROR_PROBABILITY: bounded(1.0)} | rows
        return {name: row._replace(energy_error=self._energy_error) for name, row in rows.items()}

    def start(self, batch: int) -> None:
        self._air = self.point.generator(Draw.CHANNEL, batch)
        self._gains = self.point.generator(Draw.GAINS, batch) if self.point.gains else self._air

    def play(
        self, readings: Readings, rows: Collection[str], stress: Stress = NO_STRESS
    ) -> dict[str, Scores]:
        point, shape = self.point, readings.reported.shape[:-1]
        rounds = readings.reported.reshape(-1, point.source.devices)
        gains = draw_gains(point.gains, self._gains, rounds.shape)
        results, wrong = self.link.play(rounds, self._air, gains, stress)
        scores = {ERROR_PROBABILITY: Scores(wrong.reshape(shape), np.ones(shape))}

        metrics = {name: metric for name, metric in self._computed().items() if name in rows}
        functions = {each.function: point.functions[each.function] for each in metrics.values()}
        truth = _truth(readings, functions)
        for name, (loss, function, channel_part) in metrics.items():
            target = truth[function]
            if channel_part:
                indices = quantize(point.quantizer, readings.reported)
                target = of_bins(functions, centres(point.quantizer), indices)[function]
            scores[name] = loss.scores(results[function].reshape(shape), target)
        return scores

    def disturbance(self, readings: Floats) -> Any:
        gains = draw_gains(self.point.gains, self._gains, readings.shape)
        return self.link.transmitter.disturbance(readings, self._air, gains)

    def _computed(self) -> dict[str, Metric]:
        """Return the metrics for which the scheme has results."""
        if not self.link.computes:  # nobody has been heard so far
            self.link.probe()
        has_bins = self.link.counts_bins or self.point.scheme.quantizes
        return {
            name: metric
            for name, metric in self._metrics.items()
            if metric.function in self.link.computes and (has_bins or not metric.channel_part)
        }

    def _measure_energy(self, point: Point) -> float:
        """Draw until Ē is known 20 times better than the results shall be, or the cost tells.

        Return its relative standard error.
        """
        transmitter, source = self.link.transmitter, point.source
        energy, generator = transmitter.energy, point.generator(Draw.ENERGY)

        def draw_until(uncertainty: float, most_rounds: int) -> None:
            while energy.rounds < _LEAST_ENERGY_ROUNDS or (
                energy.rounds < most_rounds and energy.uncertainty >= uncertainty
            ):
                transmitter.measure(
                    source.sample(generator, transmitter.rounds_at_once // 4 + 1).reported
                )

        if isinstance(source, Drawn):
            transmitter.expect(extreme_rounds(source, point.quantizer).reported)
        usual_rounds = max(point.most_trials // 8, _ENERGY_READINGS // source.devices)
        draw_until(point.precision / 20, usual_rounds)
        if isinstance(source, Drawn):
            sparse_rounds = _SPARSE_NUMBERS // (source.devices * transmitter.length)
            draw_until(max(_SPARSE_UNCERTAINTY, point.precision), sparse_rounds)
        if isinstance(source, Recorded) and energy.rounds < _LEAST_DRAWS_OF_A_ROW * source.rounds:
            transmitter.energy = Energy()  # one glitch in a row not drawn may hold most of it
            transmitter.measure(source.table)
            return 0.0
        return energy.uncertainty


def _truth(readings: Readings, functions: Functions) -> dict[str, Floats]:
    """Return `readings.truth`. Sorting for a mean would take longer than a simple scheme does."""
    true = readings.true
    only_means = all(function.builtin == "mean" for function in functions.values())
    if only_means and true.shape == readings.reported.shape:
        mean = np.einsum("...k->...", true) / true.shape[-1]
        if np.isfinite(mean).all():
            return dict.fromkeys(functions, mean)
    return readings.truth(functions)
