"""Trials of the schemes that send symbols: TBMA in one slot, and TDMA in one slot per device."""

from collections.abc import Collection

import numpy as np

from tbma._common.arrays import Counts, Floats, Integers
from tbma._internals import Belief, Estimate, Functions, on_histogram, on_readings
from tbma.channel import noise_std, transmit
from tbma.histograms import SILENT, centres, count, quantize
from tbma.theory import pairwise_error, union_bound
from tbma_lab.sweep._intervals import Scores, Tally, squared_errors
from tbma_lab.sweep._point import Draw, Point
from tbma_lab.sweep._rows import CHANNEL_MSE, COVERAGE, ERROR_PROBABILITY, MSE, function_of
from tbma_lab.sweep._sources import Readings
from tbma_lab.sweep._trials.error_bounds import (
    harm_of_clipping,
    harm_of_one_error,
    trials_for_product,
)
from tbma_lab.sweep._trials.rare_errors import force_error


class Digital:
    """Plays rounds of one point, and scores them."""

    def __init__(self, point: Point, *, condition: bool = True) -> None:
        self._point = point
        self._detector = point.receiver
        self._centres = centres(point.quantizer)
        if point.scheme == "tbma":
            bound = union_bound(point.source.devices, point.quantizer.bins, point.snr_db)
        else:
            bound = point.channel_uses * pairwise_error(point.snr_db)
        # Below a bound of 1, conditioning has the smaller variance, and no weight exceeds 1.
        self.conditioned = condition and point.ideal_sic and bound < 1
        self._most_weight = bound if self.conditioned else 1.0

    def tallies(self) -> dict[str, Tally]:
        """Return an empty tally for each metric."""
        point, tallies = self._point, {ERROR_PROBABILITY: Tally(self._most_weight, ceiling=True)}
        harm, clipping = harm_of_one_error(point), harm_of_clipping(point)
        for kind in (MSE, CHANNEL_MSE) if point.channel_part else (MSE,):
            for name, function in point.functions.items():
                clipped = clipping.get(name, 0.0) * (kind == MSE)
                tail = trials_for_product(point.source) if function.builtin == "product" else 0
                unseen = max(self._most_weight * harm[name], clipped)
                tallies[kind + name] = Tally(unseen, tail_trials=max(tail, clipped > 0))
        if self._detector.prior:
            tallies |= {COVERAGE + name: Tally(1.0, ceiling=True) for name in point.functions}
        return tallies

    def start(self, batch: int) -> None:
        """Begin fresh runs."""
        self._air, self._conditioning, self._gains, self._samples = (
            self._point.generator(draw, batch)
            for draw in (Draw.CHANNEL, Draw.CONDITIONING, Draw.GAINS, Draw.SAMPLES)
        )
        self._memory: Floats | None = None

    def play(self, readings: Readings, metrics: Collection[str]) -> dict[str, Scores]:
        """Return the scores of the runs' next rounds, for readings (rounds, networks, K)."""
        point, bins = self._point, self._point.quantizer.bins
        indices = quantize(point.quantizer, readings.reported)
        slots = indices[..., None, :] if point.scheme == "tbma" else indices[..., None]
        gains = point.draw_gains(self._gains, indices.shape)
        gains = None if gains is None else gains.reshape(slots.shape)
        air = transmit(slots, bins, point.snr_db, self._air, point.channel, gains=gains)
        received, weights = air.received, np.ones(indices.shape[:-1])
        on_air = air.transmitters.sum(axis=-1)
        if self.conditioned:
            some = ... if on_air.all() else on_air > 0  # the others cannot err
            if on_air.any():
                received[some], weights[some] = force_error(
                    received[some], air.sent[some], point.snr_db, self._conditioning
                )
        detected, priors = self._detect(received, air.transmitters)
        found, sent = _all_slots(detected), _all_slots(air.sent)
        wrong = (found != sent).any(axis=-1)
        scores = {ERROR_PROBABILITY: Scores(weights * wrong, np.ones(weights.shape))}

        names = {function_of(metric) for metric in metrics if metric != ERROR_PROBABILITY}
        if not (functions := {name: it for name, it in point.functions.items() if name in names}):
            return scores
        truth = on_readings(functions, readings.true)
        flawless = self._of_bins(functions, indices)
        if priors is None:
            changed = wrong | (on_air != (indices != SILENT).sum(axis=-1))
            results = {name: it.copy() for name, it in flawless.items()}
            for name, it in on_histogram(functions, self._centres, found[changed]).items():
                results[name][changed] = it
        else:
            estimates = self._estimates(functions, received, priors, found)
            results = {name: estimate.mean for name, estimate in estimates.items()}
            for name, true in on_histogram(functions, self._centres, sent).items():
                defined = ~np.isnan(results[name])
                scores[COVERAGE + name] = Scores(1.0 * estimates[name].holds(true), 1.0 * defined)
        for name in functions:
            for metric, target in ((MSE + name, truth[name]), (CHANNEL_MSE + name, flawless[name])):
                if metric not in metrics:
                    continue
                scores[metric] = squared_errors(results[name], target)
                if self.conditioned:
                    without = squared_errors(flawless[name], target)
                    scores[metric] = _mix(weights, scores[metric], without)
        return scores

    def _detect(self, received: Floats, transmitters: Integers) -> tuple[Counts, Floats | None]:
        """Return the histograms, and the priors if the results are posterior means."""
        detector, std = self._detector, noise_std(self._point.snr_db)
        steps = len(received) if detector.learns else 1  # one with a memory takes a round at a time
        rows, devices = (
            received.reshape(steps, -1, received.shape[-1]),
            transmitters.reshape(steps, -1),
        )
        histograms, priors = [], []
        for heard, on_air in zip(rows, devices, strict=True):
            if detector.prior:
                priors.append(detector.prior(self._memory, heard.shape))
            histogram, memory = detector.detect(heard, on_air, std, self._memory)
            self._memory = memory if detector.learns else None
            histograms.append(histogram)
        found = (np.array(histograms) if steps > 1 else histogram).reshape(received.shape)
        found[transmitters == 0] = 0  # such a round closes without a result
        return found, np.concatenate(priors) if priors else None

    def _estimates(
        self, functions: Functions, received: Floats, priors: Floats, found: Integers
    ) -> dict[str, Estimate]:
        point, shape = self._point, priors.shape
        belief = Belief(
            received.reshape(shape),
            priors,
            found.reshape(shape),
            noise_std(point.snr_db),
            point.channel,
        )
        return {
            name: Estimate(*(part.reshape(found.shape[:-1]) for part in estimate))
            for name, estimate in belief.assess(functions, self._centres, self._samples)[1].items()
        }

    def _of_bins(self, functions: Functions, indices: Integers) -> dict[str, Floats]:
        """Return the results if every device's bin arrives, by the shorter of two ways."""
        if 4 * indices.shape[-1] < len(self._centres):
            values = np.where(indices == SILENT, np.nan, self._centres[indices])
            return on_readings(functions, values)
        return on_histogram(functions, self._centres, count(indices, len(self._centres)))


def _all_slots(histograms: Counts) -> Counts:
    return histograms[..., 0, :] if histograms.shape[-2] == 1 else histograms.sum(axis=-2)


def _mix(chances: Floats, with_error: Scores, without: Scores) -> Scores:
    """Return the expected scores of trials whose forced errors stand for these chances."""
    return Scores(
        *(
            chances * one + (1 - chances) * other
            for one, other in zip(with_error, without, strict=True)
        )
    )
