"""Trials of the schemes that send symbols: TBMA in one slot, and TDMA in one slot per device."""

from collections.abc import Collection
from typing import Any

import numpy as np

from tbma._common.arrays import Counts, Floats, Integers
from tbma._internals import (
    Belief,
    Estimate,
    Functions,
    Readings,
    draw_gains,
    on_histogram,
    on_readings,
)
from tbma.channel import Transmission, noise_std, transmit
from tbma.histograms import SILENT, centres, count, quantize
from tbma.theory import pairwise_error, union_bound
from tbma_lab.sweep._intervals import Scores, Unseen
from tbma_lab.sweep._point import Draw, Point
from tbma_lab.sweep._rows import COVERAGE, ERROR_PROBABILITY
from tbma_lab.sweep._trials import error_bounds
from tbma_lab.sweep._trials.rare_errors import force_error, mixed


class OneHotTrials:
    """Plays rounds of one point, and scores them."""

    batches_at_once = 1

    def __init__(self, point: Point, *, condition: bool = True) -> None:
        self.point, self._metrics = point, point.metrics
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
        """Return each row's name, and what its interval must allow for."""
        point = self.point
        rows = {ERROR_PROBABILITY: Unseen(self.most_weight, is_ceiling=True)}
        one_error = error_bounds.harm_of_one_error(point)
        clipping = error_bounds.harm_of_clipping(point)
        for name, metric in self._metrics.items():
            clipped = 0.0 if metric.channel_part else clipping.get(metric.function, 0.0)
            score = max(self.most_weight * one_error[metric.function], clipped)
            trials = max(error_bounds.tail_trials(point, metric.function), clipped > 0)
            rows[name] = Unseen(score, tail_trials=trials)
        own_errors = point.has_own_channel or point.source.has_own_truth
        own = [name for name, metric in self._metrics.items() if own_errors or metric.loss.code]
        if own:
            rows |= error_bounds.under_stress(self, {name: rows[name] for name in own})
        if point.receiver.prior:
            rows |= {COVERAGE + name: Unseen(1.0, is_ceiling=True) for name in point.functions}
        return rows

    def start(self, batch: int) -> None:
        """Begin fresh runs."""
        self._air = self.point.generator(Draw.CHANNEL, batch)
        self._conditioning = self.point.generator(Draw.CONDITIONING, batch)
        self._gains = self.point.generator(Draw.GAINS, batch)
        self._samples = self.point.generator(Draw.SAMPLES, batch)
        self._memory: Floats | None = None

    def play(
        self, readings: Readings, rows: Collection[str], extra_noise: float = 0.0
    ) -> dict[str, Scores]:
        """Return the scores of the runs' next rounds, for readings (rounds, networks, K)."""
        indices = quantize(self.point.quantizer, readings.reported)
        air = self._transmit(indices)
        received, chances = air.received, None
        if extra_noise:
            received += self._air.normal(0, extra_noise * self._std, received.shape)
        elif self.conditioned:
            received, chances = self._with_forced_errors(air)
        detected, priors = self._detect(received, air.transmitters)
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
            estimates = self._estimates(functions, received, priors, found)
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
        """Return what the channel adds to the sum of these rounds' symbols."""
        air = self._transmit(quantize(self.point.quantizer, readings))
        return air.received - air.sent

    def _transmit(self, indices: Integers) -> Transmission:
        """Send bins (..., K). What arrives is (..., slots, N)."""
        point, bins = self.point, self.point.quantizer.bins
        gains = draw_gains(point.gains, self._gains, indices.shape)
        if point.has_own_channel and not self._one_slot:  # it gets all slots as one signal
            uses = np.where(
                indices == SILENT, SILENT, indices + bins * np.arange(indices.shape[-1])
            )
            length = point.signal.length
            air = transmit(uses, length, point.snr_db, self._air, point.channel, gains=gains)
            sent = air.sent.reshape(*indices.shape, bins)
            return Transmission(air.received.reshape(sent.shape), sent, sent.sum(axis=-1))
        slots = indices[..., None, :] if self._one_slot else indices[..., None]
        gains = None if gains is None else gains.reshape(slots.shape)
        return transmit(slots, bins, point.snr_db, self._air, point.channel, gains=gains)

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

    def _detect(self, received: Floats, transmitters: Integers) -> tuple[Counts, Floats | None]:
        """Return the histograms, and the priors if the results are posterior means."""
        detector = self.point.receiver
        steps = len(received) if detector.learns else 1  # one with a memory takes a round at a time
        rounds = received.reshape(steps, -1, received.shape[-1])
        histograms, priors = [], []
        for heard, on_air in zip(rounds, transmitters.reshape(steps, -1), strict=True):
            if detector.prior:
                priors.append(detector.prior(self._memory, heard.shape))
            histogram, memory = detector.detect(heard, on_air, self._std, self._memory)
            self._memory = memory if detector.learns else None
            histograms.append(histogram)
        found = (np.array(histograms) if steps > 1 else histogram).reshape(received.shape)
        found[transmitters == 0] = 0  # such a round closes without a result
        return found, np.concatenate(priors) if priors else None

    def _results(
        self, functions: Functions, found: Counts, flawless: dict[str, Floats], changed: Any
    ) -> dict[str, Floats]:
        """Return the functions of the found histograms. Most are the flawless ones."""
        results = {name: values.copy() for name, values in flawless.items()}
        for name, values in on_histogram(functions, self._centres, found[changed]).items():
            results[name][changed] = values
        return results

    def _estimates(
        self, functions: Functions, received: Floats, priors: Floats, found: Integers
    ) -> dict[str, Estimate]:
        rounds, histograms = received.reshape(priors.shape), found.reshape(priors.shape)
        belief = Belief(rounds, priors, histograms, self._std, self.point.channel)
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
