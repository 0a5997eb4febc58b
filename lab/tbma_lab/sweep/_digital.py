"""Trials of the schemes that send symbols: TBMA in one slot, and TDMA in one slot per device."""

import math
from collections.abc import Collection

import numpy as np

from tbma._arrays import Floats, Integers
from tbma.channel import noise_std, transmit
from tbma.detectors import DETECTORS
from tbma.functions import of_histogram, of_readings
from tbma.histograms import SILENT, centres, count, quantize
from tbma.theory import pairwise_error, union_bound
from tbma_lab.sweep._intervals import Scores, Tally, squared_errors
from tbma_lab.sweep._point import Draw, Point
from tbma_lab.sweep._rare import force_error
from tbma_lab.sweep._rows import CHANNEL_MSE, ERROR_PROBABILITY, MSE, function_of
from tbma_lab.sweep._sources import Readings, Source, Synthetic


class Digital:
    """Plays rounds of one point, and scores them."""

    def __init__(self, point: Point, *, condition: bool = True) -> None:
        self._point = point
        self._detector = DETECTORS[point.detector]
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
        tallies = {ERROR_PROBABILITY: Tally(self._most_weight, ceiling=True)}
        harm = self._harm_of_one_error()
        for kind in (MSE, CHANNEL_MSE) if self._point.channel_part else (MSE,):
            for name in self._point.functions:
                unseen = self._most_weight * harm[name]
                tail = _trials_for_product(self._point.source) if name == "product" else 0
                tallies[kind + name] = Tally(unseen, tail_trials=tail)
        return tallies

    def start(self, batch: int) -> None:
        """Begin fresh runs."""
        self._air = self._point.generator(Draw.CHANNEL, batch)
        self._conditioning = self._point.generator(Draw.CONDITIONING, batch)
        self._memory: Floats | None = None

    def play(self, readings: Readings, metrics: Collection[str]) -> dict[str, Scores]:
        """Return the scores of the runs' next rounds, for readings (rounds, networks, K)."""
        point, bins = self._point, self._point.quantizer.bins
        indices = quantize(point.quantizer, readings.reported)
        slots = indices[..., None, :] if point.scheme == "tbma" else indices[..., None]
        air = transmit(slots, bins, point.snr_db, self._air, point.channel)
        received, weights = air.received, np.ones(indices.shape[:-1])
        if self.conditioned:
            received, weights = force_error(received, air.sent, point.snr_db, self._conditioning)
        found = _all_slots(self._detect(received, air.transmitters))
        wrong = (found != _all_slots(air.sent)).any(axis=-1)
        scores = {ERROR_PROBABILITY: Scores(weights * wrong, np.ones(weights.shape))}

        names = {function_of(metric) for metric in metrics if metric != ERROR_PROBABILITY}
        if not names:
            return scores
        truth = of_readings(names, readings.true)
        flawless = self._of_bins(names, indices)
        changed = wrong | (air.transmitters.sum(axis=-1) != (indices != SILENT).sum(axis=-1))
        for name, results_where_changed in of_histogram(
            names, self._centres, found[changed]
        ).items():
            results = flawless[name].copy()
            results[changed] = results_where_changed
            for metric, target in ((MSE + name, truth[name]), (CHANNEL_MSE + name, flawless[name])):
                if metric not in metrics:
                    continue
                scores[metric] = squared_errors(results, target)
                if self.conditioned:
                    without = squared_errors(flawless[name], target)
                    scores[metric] = _mix(weights, scores[metric], without)
        return scores

    def _detect(self, received: Floats, transmitters: Integers) -> Integers:
        std = noise_std(self._point.snr_db)
        if self._detector.learns:
            found = np.empty(received.shape, dtype=np.int64)
            for now, heard in enumerate(received):
                found[now], self._memory = self._detector.detect(
                    heard, transmitters[now], std, self._memory
                )
        else:
            found, _ = self._detector.detect(received, transmitters, std, None)
        found[transmitters == 0] = 0  # such a round closes without a result
        return found

    def _of_bins(self, names: Collection[str], indices: Integers) -> dict[str, Floats]:
        """Return the results if every device's bin arrives, by the shorter of two ways."""
        if 4 * indices.shape[-1] < len(self._centres):
            return of_readings(names, np.where(indices == SILENT, np.nan, self._centres[indices]))
        return of_histogram(names, self._centres, count(indices, len(self._centres)))

    def _harm_of_one_error(self) -> dict[str, float]:
        """Return the largest squared change of each result when a spike of noise hits one bin."""
        point, bins, names = self._point, len(self._centres), self._point.functions
        generator = point.generator(Draw.PREPARATION)
        trials = max(4, min(point.block, 256))
        readings = point.source.sample(generator, trials).reported
        sent = count(quantize(point.quantizer, readings), bins)
        received = sent + generator.normal(0.0, 0.01, sent.shape)
        received[np.arange(trials), generator.integers(bins, size=trials)] += 1.25
        found, _ = self._detector.detect(received, sent.sum(axis=-1), 0.0, None)
        before, after = (of_histogram(names, self._centres, counts) for counts in (sent, found))
        # A result that no spike moved, as a median can be, might still move by a bin or a count.
        return {
            name: float(squared_errors(after[name], before[name]).values.max())
            or max(1.0 if "count" in name or "fraction" in name else 0.0, point.quantizer.step**2)
            for name in names
        }


def _trials_for_product(source: Source) -> float:
    """Return the trials that sample the tail of a product's squared error.

    Its relative variance is about (E[x⁴]/E[x²]²)^K, which is 1.8^K on (−1, 1). A sample cannot be
    left to judge that for itself: the one that has missed the tail is the one that looks safe.
    """
    if not isinstance(source, Synthetic):  # every run plays every recorded round
        return 1.0
    least, most = source.ends
    squares = (np.linspace(least, most, 1001) / max(-least, most)) ** 2
    growth = float(np.mean(squares**2) / np.mean(squares) ** 2)
    return 500 * math.exp(min(source.devices * math.log(growth), 100))


def _all_slots(histograms: Integers) -> Integers:
    return histograms[..., 0, :] if histograms.shape[-2] == 1 else histograms.sum(axis=-2)


def _mix(chances: Floats, with_error: Scores, without: Scores) -> Scores:
    """Return the expected scores of trials whose forced errors stand for these chances."""
    return Scores(
        *(
            chances * one + (1 - chances) * other
            for one, other in zip(with_error, without, strict=True)
        )
    )
