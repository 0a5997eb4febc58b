"""Where a sweep's readings come from. A run is `rounds` successive rounds of one network."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tbma._common.arrays import Floats
from tbma._common.randomness import stream
from tbma._internals import as_plugin_error, name_of, returned
from tbma.errors import PluginError

_GRID = 2**14
_PILOT = 2**20


class Readings(NamedTuple):
    """Arrays (..., K), with NaN for a device that has no reading."""

    true: Floats
    """What results are scored against."""
    reported: Floats
    """What the devices send, which differs for faulty ones."""


def _with_faults(true: Floats, faulty: int, high: float) -> Readings:
    stuck = np.arange(true.shape[-1]) < faulty
    return Readings(true, np.where(stuck, high, true) if faulty else true)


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
    def name(self) -> str:
        return "uniform" + f" on {self.spread:g} of the range" * (self.spread < 1)

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest true reading."""
        margin = (self.high - self.low) * (1 - self.spread) / 2
        return self.low + margin, self.high - margin

    def sample(self, generator: np.random.Generator, *shape: int) -> Readings:
        """Return the readings of rounds chosen at random."""
        true = generator.uniform(*self.ends, (*shape, self.devices))
        return _with_faults(true, self.faulty, self.high)

    def play(self, generator: np.random.Generator, rounds: range, networks: int) -> Readings:
        """Return the readings (rounds, networks, K) of these rounds of parallel runs."""
        return self.sample(generator, len(rounds), networks)

    def population(self) -> tuple[Floats, Floats]:
        """Return the distribution of a reported reading, as values and their weights."""
        healthy = np.linspace(*self.ends, 2 * _GRID + 1)[1::2]
        weights = np.full(_GRID, (self.devices - self.faulty) / _GRID)
        return np.append(healthy, self.high), np.append(weights, self.faulty)


def is_distribution(readings: Any) -> bool:
    """Tell a SciPy distribution or a function that draws from a table."""
    return callable(readings) or hasattr(readings, "rvs") or hasattr(readings, "icdf")


@dataclass(frozen=True, eq=False)
class Drawn:
    """Readings from a user's distribution, or from their `draw(generator, shape)`."""

    code: Any
    devices: int
    high: float
    faulty: int = 0
    rounds: int = 1

    @property
    def name(self) -> str:
        if not hasattr(code := self.code, "dist"):
            return name_of(code)
        given = [*map(str, code.args), *(f"{key}={value}" for key, value in code.kwds.items())]
        return " ".join(f"{code.dist.name}({', '.join(given)})".split())[:60]

    def sample(self, generator: np.random.Generator, *shape: int) -> Readings:
        code, shape, who = self.code, (*shape, self.devices), f"readings {self.name!a}"
        with as_plugin_error(who):
            if hasattr(code, "rvs"):
                each = np.shape(getattr(code, "mean", 0))  # of a multivariate one: all devices
                size = shape[:-1] if each == shape[-1:] else shape
                drawn = code.rvs(size=size, random_state=generator)
                drawn = drawn.reshape(shape) if drawn.size == math.prod(shape) else drawn
            else:
                drawn = (
                    code(generator, shape) if callable(code) else code.sample(shape, rng=generator)
                )
        true = returned(who, drawn, shape).astype(np.float64)
        if np.isinf(true).any():
            raise PluginError(f"{who} returned infinity; NaN stands for no reading")
        return _with_faults(true, self.faulty, self.high)

    def play(self, generator: np.random.Generator, rounds: range, networks: int) -> Readings:
        return self.sample(generator, len(rounds), networks)

    def pilot(self) -> Readings:
        """Return about a million readings (rounds, K), the same whatever the seed."""
        return self.sample(stream(0), max(2, _PILOT // self.devices))

    def population(self) -> tuple[Floats, Floats]:
        values = self.pilot().reported.ravel()
        values = values[~np.isnan(values)][: _PILOT // 8]
        return values, np.ones(len(values))


@dataclass(frozen=True, eq=False)
class Recorded:
    """A table (rounds, K) in which every round has a reading. Each run plays all of it."""

    table: Floats
    faulty = 0
    name = "table"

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


Source = Synthetic | Drawn | Recorded
