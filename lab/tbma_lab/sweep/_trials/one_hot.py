"""Trials of the schemes that send symbols: TBMA in one slot, and TDMA in one slot per device."""

from collections.abc import Collection
from typing import Any

import numpy as np

from tbma._common.arrays import Counts, Floats, Integers
from tbma._internals import (
    NO_STRESS,
    Belief,
    Estimate,
    Functions,
    Readings,
    Spending,
    Stress,
    detect_in_turn,
    draw_gains,
    gaussian_noise,
    on_histogram,
    on_readings,
    rearranged,
    transmit_symbols,
)
from tbma.channel import Transmission, noise_std
from tbma.histograms import SILENT, centres, count, quantize
from tbma.theory import pairwise_error, union_bound
from tbma_lab.sweep._allowances import PowerLawTail, Unseen, bounded
from tbma_lab.sweep._intervals import Scores
from tbma_lab.sweep._point import Draw, Point
from tbma_lab.sweep._rows import COVERAGE, ERROR_PROBABILITY
from tbma_lab.sweep._trials import error_bounds
from tbma_lab.sweep._trials.rare_errors import force_error, mixed
from tbma_lab.sweep._trials.stress import under_noise


class OneHotTrials:
    """The `Trials` of symbols."""

    batches_at_once = 1
    uses_bins = True

    def __init__(self, point: Point, *, condition: bool = True) -> None:
        self.point, self._metrics = point, point.metrics
        self.spending = Spending()
        self._centres = centres(point.quantizer)
        self._std = noise_std(point.snr_db)
        self._one_slot = point.scheme.builtin == "tbma"
        if self._one_slot:
            bound = union_bound(point.source.devices, point.quantizer.bins, point.snr_db)
        else:
            bound = point.signal.length * pairwise_error(point.snr_db)
        # Below a bound of 1, conditioning has the smaller variance, and no weight exceeds 1.
        self.conditioned = condition and point.ideal_sic and bound < 1
        self.most_weight = bound if self.conditioned else 1.0

    def unseen(self) -> dict[str, Unseen]:
        point = self.point
        foreseen, worst = error_bounds.of_symbols(point, self.most_weight)
        rows = {ERROR_PROBABILITY: bounded(self.most_weight)} | foreseen
        own_errors = point.has_own_channel or point.source.has_own_truth
        own = [name for name, metric in self._metrics.items() if own_errors or metric.loss.code]
        if own:
            stressed = under_noise(self, {name: worst[name] for name in own})
            rows |= {name: row.adding(PowerLawTail()) for name, row in stressed.items()}
        if point.receiver.prior:
            rows |= {COVERAGE + name: bounded(1.0) for name in point.functions}
        return rows

    def start(self, batch: int) -> None:
        self._air = self.point.generator(Draw.CHANNEL, batch)
        self._conditioning = self.point.generator(Draw.CONDITIONING, batch)
        self._gains = self.point.generator(Draw.GAINS, batch)
        self._samples = self.point.generator(Draw.SAMPLES, batch)
        self._memory: Floats | None = None

    def play(
        self, readings: Readings, rows: Collection[str], stress: Stress = NO_STRESS
    ) -> dict[str, Scores]:
        indices = quantize(self.point.quantizer, readings.reported)
        air = self._transmit(indices, stress.fade)
        received, chances = air.received, None
        if self.point.channel.has_power_control and stress == NO_STRESS:
            speakers = np.count_nonzero(self._in_slots(indices) != SILENT, axis=-1)
            self.spending.add(air.transmit_energy, speakers)
        if stress.noise:
            received += gaussian_noise(self._air, stress.noise * air.noise_std, received.shape)
        elif self.conditioned:
            received, chances = self._with_forced_errors(air)
        detected, priors = self._detect(received, air)
        found, sent = _all_slots(detected), _all_slots(air.sent)
        wrong = (found != sent).any(axis=-1)
        errors = wrong.astype(np.float64) if chances is None else chances * wrong
        scores = {ERROR_PROBABILITY: Scores(errors, np.ones(wrong.shape))}

        metrics = {name: metric for name, metric in self._metrics.items() if name in rows}
        wanted = {metric.function for metric in metrics.values()}
        functions = {
            name: function
            for name, function in self.point.functions.items()
            if name in wanted or COVERAGE + name in rows
        }
        if not functions:
            return scores
        truth = readings.truth(functions)
        flawless = of_bins(functions, self._centres, indices)
        if priors is None:
            faded = air.transmitters.sum(axis=-1) != (indices != SILENT).sum(axis=-1)
            results = self._results(functions, found, flawless, changed=wrong | faded)
        else:
            estimates = self._estimates(functions, received, air.noise_std, priors, found)
            results = {name: estimate.mean for name, estimate in estimates.items()}
            scores |= self._coverages(functions, estimates, sent)
        for name, (loss, function, channel_part) in metrics.items():
            target = flawless[function] if channel_part else truth[function]
            scores[name] = loss.scores(results[function], target)
            if chances is not None:
                without_error = loss.scores(flawless[function], target)
                scores[name] = mixed(chances, scores[name], without_error)
        return scores

    def disturbance(self, readings: Floats) -> Floats:
        air = self._transmit(quantize(self.point.quantizer, readings))
        return air.received - air.sent

    def _in_slots(self, array: Any) -> Any:
        """Arrange the devices (..., K) as (..., slots, devices in a slot)."""
        return array[..., None, :] if self._one_slot else array[..., None]

    def _transmit(self, indices: Integers, fade: float | None = None) -> Transmission:
        """Send bins (..., K). What arrives is (..., slots, N)."""
        point, bins = self.point, self.point.quantizer.bins
        gains = draw_gains(point.gains, self._gains, indices.shape)
        link = self._std, self._air, point.channel
        if point.has_own_channel and not self._one_slot:  # it gets all slots as one signal
            starts = bins * np.arange(indices.shape[-1])
            uses = np.where(indices == SILENT, SILENT, starts + indices)
            air = transmit_symbols(uses, point.signal.length, *link, gains)
            sent = air.sent.reshape(*indices.shape, bins)
            received = air.received.reshape(sent.shape)
            return Transmission(received, sent, sent.sum(axis=-1), noise_std=self._std)
        gains = None if gains is None else self._in_slots(gains)
        symbols = self._in_slots(indices)
        return transmit_symbols(symbols, bins, *link, gains, slots=not self._one_slot, fade=fade)

    def _with_forced_errors(self, air: Transmission) -> tuple[Floats, Floats]:
        """Return what is received given an error, and the chances that the trials stand for."""
        can_err = air.transmitters.any(axis=-1)
        received, chances = air.received, np.ones(can_err.shape)
        some: Any = ... if can_err.all() else can_err
        if can_err.any():
            received[some], chances[some] = force_error(
                received[some], air.sent[some], self.point.snr_db, self._conditioning
            )
        return received, chances

    def _detect(self, received: Floats, air: Transmission) -> tuple[Counts, Floats | None]:
        """Return the histograms, and the priors if the results are posterior means."""
        networks = air.transmitters[0].size  # the first axis is time
        found, priors, self._memory = detect_in_turn(
            self.point.receiver, received, air.transmitters, air.noise_std, self._memory, networks
        )
        return found, priors

    def _results(
        self, functions: Functions, found: Counts, flawless: dict[str, Floats], changed: Any
    ) -> dict[str, Floats]:
        """Return the functions of the found histograms. Most are the flawless ones."""
        results = {name: values.copy() for name, values in flawless.items()}
        for name, values in on_histogram(functions, self._centres, found[changed]).items():
            results[name][changed] = values
        return results

    def _estimates(
        self, functions: Functions, received: Floats, std: Any, priors: Floats, found: Integers
    ) -> dict[str, Estimate]:
        rows = -1, found.shape[-1]
        arrays = received.reshape(rows), priors.reshape(rows), found.reshape(rows)
        belief = Belief(*arrays, rearranged(std, np.ravel), self.point.channel)
        _, estimates = belief.assess(functions, self._centres, self._samples)
        return {
            name: Estimate(*(part.reshape(found.shape[:-1]) for part in estimate))
            for name, estimate in estimates.items()
        }

    def _coverages(
        self, functions: Functions, estimates: dict[str, Estimate], sent: Integers
    ) -> dict[str, Scores]:
        scores = {}
        for name, true in on_histogram(functions, self._centres, sent).items():
            held, defined = estimates[name].holds(true), ~np.isnan(estimates[name].mean)
            scores[COVERAGE + name] = Scores(held.astype(np.float64), defined.astype(np.float64))
        return scores


def of_bins(functions: Functions, values: Floats, indices: Integers) -> dict[str, Floats]:
    """Return the results if every device's bin (..., K) arrives, by the shorter of two ways."""
    if 4 * indices.shape[-1] >= len(values):
        return on_histogram(functions, values, count(indices, len(values)))
    quantized = np.where(indices == SILENT, np.nan, values[indices])
    if any(function.code for function in functions.values()):
        quantized.sort(axis=-1)  # a histogram has no order
    return on_readings(functions, quantized)


def _all_slots(histograms: Counts) -> Counts:
    return histograms[..., 0, :] if histograms.shape[-2] == 1 else histograms.sum(axis=-2)
