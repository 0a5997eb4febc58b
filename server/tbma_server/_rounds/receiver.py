"""Rounds on the air: channel, detector and functions, and the truth to score them by.

One round is a batch of one. No digit depends on the batch, nor on the order of the reports.
"""

import heapq
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tbma._common.arrays import Counts, Floats, Integers
from tbma._common.counting import tally
from tbma._common.randomness import stream
from tbma._internals import (
    Air,
    Belief,
    Functions,
    detect_in_turn,
    fits_table,
    get_function,
    on_histogram,
    on_readings,
    shown,
    std_of,
    transmit_rounds,
)
from tbma.channel import noise_std
from tbma.detectors import DETECTORS
from tbma.errors import InvalidInputError, PluginError
from tbma.histograms import SILENT, centres
from tbma.limits import MAX_MEMORY_BYTES
from tbma.settings import Settings
from tbma_server._rounds.confidence import add_confidence
from tbma_server._rounds.reports import WholeRounds

_SORTED_AT_ONCE = 20_000
_QUICK_PATHS = 5000  # devices, or under power control devices times antennas
_DIGITS = re.compile("([0-9]+)")

Memory = Any
"""What a learning detector remembers: an array of numbers, or None."""


@dataclass(frozen=True, slots=True)
class Reception:
    """Everything that follows from a round's reports."""

    facts: dict[str, Any]
    """The members of `RoundSummary` from `transmitters` on."""
    received: Floats
    histogram: Counts
    sent: Integers
    silent: int
    prior: Floats | None
    """If the results are posterior means."""


class Outcome(NamedTuple):
    """Successive rounds, and the detector's memory after them."""

    receptions: list[Reception]
    memory: Memory


def missing_plugin(settings: Settings) -> str | None:
    """Name a detector or function of these settings that this process does not have."""
    if settings.detector not in DETECTORS:
        return f"detector {settings.detector!a} is not loaded: the server needs its --plugin"
    for name in settings.functions:
        try:
            get_function(name)
        except InvalidInputError:
            return f"function {name!a} is not loaded: the server needs its --plugin"
    return None


def own_code(settings: Settings) -> list[str]:
    """Name the detector and functions that are plug-ins. All must be loaded."""
    pieces = [(settings.detector, DETECTORS[settings.detector].on(settings.channel).code)]
    pieces += [(name, get_function(name).code) for name in settings.functions]
    return [name for name, code in pieces if code is not None]


def has_own_code(settings: Settings) -> bool:
    return missing_plugin(settings) is not None or bool(own_code(settings))


def is_quick(settings: Settings, devices: int) -> bool:
    """Tell whether a round surely takes no more than some milliseconds."""
    paths = devices * (settings.channel.antennas if settings.channel.has_power_control else 1)
    if paths > _QUICK_PATHS or settings.bins > 4096 or has_own_code(settings):
        return False
    on_table = DETECTORS[settings.detector].on(settings.channel).uses_table
    return not on_table or (devices + 16) * settings.bins <= 2**14


def receive(settings: Settings, rounds: WholeRounds, memory: Memory) -> Outcome:
    """Run the rounds, beginning with `memory`."""
    if missing := missing_plugin(settings):
        raise PluginError(missing)
    if len(rounds) > 1 and has_own_code(settings):  # which may round otherwise in a batch
        receptions = []
        for number in range(rounds.first, rounds.first + len(rounds)):
            single, memory = receive(settings, rounds.between(number, number + 1), memory)
            receptions += single
        return Outcome(receptions, memory)

    functions = {name: get_function(name) for name in settings.functions}
    values = centres(settings.quantizer)
    received, sent, std, energies = _transmit(settings, rounds)
    found = _detect(settings, received, sent.sum(axis=1), std, memory)
    speakers = np.count_nonzero(rounds.indices != SILENT, axis=1)
    shared, truth = _truth(functions, values, rounds, speakers)
    try:
        results = on_histogram(functions, values, found.histograms)
    except PluginError:
        raise
    except InvalidInputError as error:
        raise PluginError(f"with detector {settings.detector!a}, {error}") from None
    columns = zip(
        sent.sum(axis=1).tolist(),
        speakers.tolist(),
        (found.histograms == sent).all(axis=1).tolist(),
        shared.tolist(),
        _by_round(results),
        _by_round(truth),
        strict=True,
    )
    receptions = []
    for row, (on_air, spoke, correct, from_readings, result, true) in enumerate(columns):
        facts = {
            "transmitters": on_air,
            "faded": spoke - on_air,
            "snr_db": settings.snr_db,
            "noise_std": float(std_of(std, row)),
            "transmit_energy": energies[row] if spoke else 0.0,
            "detector": settings.detector,
            "results": result,
            "truth": {
                "correct": correct,
                "source": "readings" if from_readings else "symbols",
                "results": true,
            },
        }
        histogram, prior = found.histograms[row], found.priors.get(row)
        if stand_in := found.stand_ins.get(row):
            facts["detector"] = stand_in
            facts["note"] = (
                f"{on_air:,} devices on {settings.bins:,} bins are too many for "
                f"{settings.detector}, so {stand_in} detected this round"
            )
        if prior is not None:
            arrays = received[row, None], prior[None], histogram[None]
            belief = Belief(*arrays, facts["noise_std"], settings.channel)
            add_confidence(facts, functions, belief, settings, rounds.first + row, sent[row])
        silent = len(rounds.devices) - spoke
        receptions.append(Reception(facts, received[row], histogram, sent[row], silent, prior))
    return Outcome(receptions, found.memory)


def _transmit(settings: Settings, rounds: WholeRounds) -> Air:
    assert settings.seed is not None
    channel, devices, indices = settings.channel, rounds.devices, rounds.indices
    if channel.weights_devices:  # then the last digits of a sum depend on its order
        order = _sorted_positions(devices)
        devices, indices = [devices[position] for position in order], indices[:, order]
    streams = (stream(settings.seed, rounds.first + row) for row in range(len(rounds)))
    std = noise_std(settings.snr_db)
    return transmit_rounds(indices, settings.bins, std, streams, channel, devices)


def _sorted_positions(ids: list[Any]) -> list[int]:
    """Sort in parts: one sort of a million ids would keep all other threads waiting."""
    starts, everyone = range(0, len(ids), _SORTED_AT_ONCE), range(len(ids))
    parts = [sorted(everyone[at : at + _SORTED_AT_ONCE], key=ids.__getitem__) for at in starts]
    return list(heapq.merge(*parts, key=ids.__getitem__))


def _natural_key(device: str) -> tuple[list[str | int], str]:
    """The devices' order is that of their ids, with digits as numbers: d2 comes before d10."""
    return [int(part) if part.isdecimal() else part for part in _DIGITS.split(device)], device


class _Detection(NamedTuple):
    histograms: Counts
    memory: Memory
    priors: dict[int, Floats]
    stand_ins: dict[int, str]
    """By row: the detector that took over from one for which the round was too large."""


def _detect(
    settings: Settings,
    received: Floats,
    transmitters: Integers,
    std: float | Floats,
    memory: Memory,
) -> _Detection:
    chosen, bins = DETECTORS[settings.detector].on(settings.channel), settings.bins
    too_large = [chosen.uses_table and not fits_table(it, bins) for it in transmitters.tolist()]
    if chosen.builtin and not chosen.learns and not any(too_large):
        histograms, _ = chosen.detect(received, transmitters, std, None)
        histograms[transmitters == 0] = 0
        return _Detection(histograms, None, {}, {})
    by_row = [np.zeros(bins, dtype=np.int64)] * len(received)
    priors: dict[int, Floats] = {}
    heard = np.flatnonzero(transmitters).tolist()  # nothing is learnt from an empty round
    stand_ins = {row: chosen.fallback for row in heard if too_large[row] and chosen.fallback}
    for stand_in, run in itertools.groupby(heard, stand_ins.get):
        detector, rows = DETECTORS[stand_in] if stand_in else chosen, list(run)
        stds = std_of(std, rows)
        found = detect_in_turn(detector, received[rows], transmitters[rows], stds, memory)
        memory = _storable(settings.detector, found.memory)
        for turn, row in enumerate(rows):
            by_row[row] = found.histograms[turn]
            if found.priors is not None:
                priors[row] = found.priors[turn]
    return _Detection(np.array(by_row), memory, priors, stand_ins)


def _storable(detector: str, memory: object) -> Memory:
    """Return a memory as it will come back from the database."""
    if memory is None:
        return None
    try:
        array = np.array(memory)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biufc" or array.nbytes > MAX_MEMORY_BYTES:
        raise PluginError(
            f"detector {detector!a} returned the memory {shown(memory)}; a server stores an array "
            f"of numbers, of up to {MAX_MEMORY_BYTES // 2**20} MiB"
        )
    return array


def _truth(
    functions: Functions, values: Floats, rounds: WholeRounds, speakers: Integers
) -> tuple[Any, dict[str, Floats]]:
    """Return in which rounds all readings were shared, and the functions of those or the bins."""
    shared = (speakers > 0) & (speakers == np.count_nonzero(~np.isnan(rounds.readings), axis=1))
    truth = {name: np.empty(len(rounds)) for name in functions}
    own = {name: function for name, function in functions.items() if not function.builtin}
    built_in = {name: function for name, function in functions.items() if function.builtin}
    sizes = speakers * shared
    for size in set(sizes.tolist()):
        rows = sizes == size
        if size:  # without the gaps, whose number would change the order of a sum
            readings = rounds.readings[rows]
            found = on_readings(built_in, readings[~np.isnan(readings)].reshape(-1, size))
        else:
            counts = tally(rounds.indices[rows], len(values))
            found = on_histogram(built_in, values, counts)
        for name, result in found.items():
            truth[name][rows] = result
    if own:
        order = _sorted_positions([_natural_key(device) for device in rounds.devices])
        of_bins = np.where(rounds.indices == SILENT, np.nan, values[rounds.indices])
        truth |= on_readings(own, np.where(shared[:, None], rounds.readings, of_bins)[:, order])
    return shared, truth


def _by_round(results: dict[str, Floats]) -> Iterator[dict[str, float | None]]:
    columns = [[None if it != it else it for it in each.tolist()] for each in results.values()]
    return (dict(zip(results, row, strict=True)) for row in zip(*columns, strict=True))
