"""Measuring one point: trials in batches, until each metric is precise or the cap is reached."""

import contextlib
import math
from collections.abc import Callable, Iterator

import numpy as np

from tbma._internals import Readings
from tbma.errors import InvalidInputError
from tbma_lab.sweep._effects import channel_columns
from tbma_lab.sweep._intervals import SMALLEST, Tally
from tbma_lab.sweep._point import LEAST_RUNS, Draw, Point
from tbma_lab.sweep._rows import COVERAGE, Row
from tbma_lab.sweep._trials import theory
from tbma_lab.sweep._trials.any_scheme import SchemeTrials
from tbma_lab.sweep._trials.deep_fades import in_deep_fades
from tbma_lab.sweep._trials.energy import EnergyMeter, Spent
from tbma_lab.sweep._trials.error_bounds import with_extreme_truths
from tbma_lab.sweep._trials.one_hot import OneHotTrials
from tbma_lab.sweep._trials.protocol import Trials

_TRIALS_BEFORE_STOPPING = 1_000
_FULL_POWER = Spent(1.0)


def measure(point: Point, tell: Callable[[int], None]) -> list[Row]:
    """Return the point's rows, which depend on nothing else. `tell` gets the trials so far."""
    # Once glibc has freed a block this large, it keeps such memory instead of handing every
    # temporary array back to the kernel and faulting it in again.
    np.empty(2**21)
    with naming(point):
        trials = trials_of(point)
        rows = with_extreme_truths(point, in_deep_fades(trials, trials.unseen()))
        tallies = {name: Tally(unseen) for name, unseen in rows.items()}
        meter = EnergyMeter(point.channel, trials.spending)
        _play_until_precise(trials, tallies, tell)
        spent = meter.read()
    sampling = "conditioned" if trials.conditioned else "plain"
    return [
        row_of(trials.point, name, tally, sampling, spent, trials.uses_bins)
        for name, tally in tallies.items()
    ]


def trials_of(point: Point) -> Trials:
    return OneHotTrials(point) if point.scheme.one_hot else SchemeTrials(point)


@contextlib.contextmanager
def naming(point: Point) -> Iterator[None]:
    """Add the point to the message of an error."""
    try:
        yield
    except InvalidInputError as error:
        raise type(error)(f"{error} (at {point.place})") from error.__cause__


def _play_until_precise(
    trials: Trials, tallies: dict[str, Tally], tell: Callable[[int], None]
) -> None:
    point, unfinished, played = trials.point, dict(tallies), 0
    for batches in _batches(point, trials.batches_at_once):
        trials.start(batches.start)
        for readings in _readings(point, batches):
            scores = trials.play(readings, unfinished)
            for name, tally in unfinished.items():
                tally.add(scores[name])
            played += readings.reported[..., 0].size
            tell(played)
        for tally in unfinished.values():
            tally.end_runs()
        finished = [name for name, tally in unfinished.items() if _may_stop(tally, point.precision)]
        if len(finished) == len(unfinished):
            return
        for name in finished:
            # A coverage near 0.95 is soon within the precision, and goes on at no cost.
            if not name.startswith(COVERAGE):
                del unfinished[name]


def _batches(point: Point, most_at_once: int) -> Iterator[range]:
    """Yield the numbers of the batches to play together: at most half of those so far."""
    start, end = 0, -(-point.most_runs // point.networks)
    while start < end:
        stop = min(start + max(1, min(most_at_once, start // 2)), end)
        yield range(start, stop)
        start = stop


def _readings(point: Point, batches: range) -> Iterator[Readings]:
    """Yield the runs of these batches side by side, some rounds (rounds, networks, K) at a time."""
    networks, most_runs = point.networks, point.most_runs
    generators = [point.generator(Draw.READINGS, batch) for batch in batches]
    widths = [min(networks, most_runs - batch * networks) for batch in batches]
    rounds, step = range(point.source.rounds), max(1, point.block // networks)
    for first in rounds[::step]:
        parts = [
            point.source.play(generator, rounds[first : first + step], width)
            for generator, width in zip(generators, widths, strict=True)
        ]
        true = reported = np.concatenate([part.reported for part in parts], axis=1)
        if parts[0].true is not parts[0].reported:
            true = np.concatenate([part.true for part in parts], axis=1)
        yield Readings(true, reported)


def _may_stop(tally: Tally, precision: float) -> bool:
    # An interval from few trials or runs is too often narrow by chance.
    enough = tally.trials >= _TRIALS_BEFORE_STOPPING and tally.runs >= 2 * LEAST_RUNS
    return enough and _reason(tally, precision) != "cap"


def _reason(tally: Tally, precision: float) -> str:
    estimate = tally.estimate()
    if estimate is None:
        return "cap"
    if estimate.high <= SMALLEST:
        return "underflow"
    return "precision" if estimate.within(precision) else "cap"


def row_of(
    point: Point,
    name: str,
    tally: Tally,
    sampling: str,
    spent: Spent = _FULL_POWER,
    uses_bins: bool = True,
) -> Row:
    """Return a finished tally as a row, beside what theory says."""
    value, low, high = tally.estimate() or (None, None, None)
    energy, is_settled = spent
    return Row(
        scheme=point.scheme_name,
        detector=point.detector,
        devices=point.source.devices,
        bins=point.quantizer.bins,
        snr_db=point.snr_db,
        metric=name,
        value=value,
        ci_low=low,
        ci_high=high,
        trials=tally.trials,
        theory=theory.expected(point, name),
        bound=theory.bound(point, name),
        stopped=_reason(tally, point.precision),
        sampling=sampling,
        undefined=tally.undefined,
        channel_uses=point.signal.channel_uses,
        effects=point.effects,
        seed=point.seed,
        readings=point.source.name,
        transmit_energy=energy,
        transmit_snr_db=point.snr_db + 10 * math.log10(energy) if energy and is_settled else None,
        uses_bins=uses_bins,
        **channel_columns(point.channel),
        peak_energy=point.signal.peak_energy,
        faulty=point.faulty,
    )
