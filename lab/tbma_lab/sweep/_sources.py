"""Where a sweep's readings come from. A run is `rounds` successive rounds of one network."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tbma._arrays import Floats

_GRID = 2**14


class Readings(NamedTuple):
    """Arrays (..., K), with NaN for a device that has no reading."""

    true: Floats
    """What results are scored against."""
    reported: Floats
    """What the devices send, which differs for faulty ones."""


@dataclass(frozen=True)
class Synthetic:
    """Independent uniform readings on the middle share `spread` of the range."""

    devices: int
    low: float
    high: float
    spread: float = 1.0
    faulty: int = 0
    """How many devices report `high`, whatever they should have read."""
    rounds: int = 1

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest true reading."""
        margin = (self.high - self.low) * (1 - self.spread) / 2
        return self.low + margin, self.high - margin

    def sample(self, generator: np.random.Generator, *shape: int) -> Readings:
        """Return the readings of rounds chosen at random."""
        true = reported = generator.uniform(*self.ends, (*shape, self.devices))
        if self.faulty:
            reported = np.where(np.arange(self.devices) < self.faulty, self.high, true)
        return Readings(true, reported)

    def play(self, generator: np.random.Generator, rounds: range, networks: int) -> Readings:
        """Return the readings (rounds, networks, K) of these rounds of parallel runs."""
        return self.sample(generator, len(rounds), networks)

    def population(self) -> tuple[Floats, Floats]:
        """Return the distribution of a reported reading, as values and their weights."""
        healthy = np.linspace(*self.ends, 2 * _GRID + 1)[1::2]
        weights = np.full(_GRID, (self.devices - self.faulty) / _GRID)
        return np.append(healthy, self.high), np.append(weights, self.faulty)


@dataclass(frozen=True, eq=False)
class Recorded:
    """A table (rounds, K) in which every round has a reading. Each run plays all of it."""

    table: Floats
    faulty = 0

    @property
    def devices(self) -> int:
        return int(self.table.shape[1])

    @property
    def rounds(self) -> int:
        return len(self.table)

    def sample(self, generator: np.random.Generator, *shape: int) -> Readings:
        true = self.table[generator.integers(self.rounds, size=shape)]
        return Readings(true, true)

    def play(self, generator: np.random.Generator, rounds: range, networks: int) -> Readings:
        true = self.table[rounds.start : rounds.stop, None].repeat(networks, axis=1)
        return Readings(true, true)

    def population(self) -> tuple[Floats, Floats]:
        values, counts = np.unique(self.table[~np.isnan(self.table)], return_counts=True)
        return values, counts.astype(np.float64)

    def fingerprint(self) -> dict[str, object]:
        """Return enough to tell later whether a sweep had these readings."""
        digest = hashlib.sha256(self.table.astype("<f8").tobytes()).hexdigest()
        return {"rounds": self.rounds, "devices": self.devices, "sha256": digest}


Source = Synthetic | Recorded
