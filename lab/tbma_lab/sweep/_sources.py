"""Where a sweep's readings come from. A run is `rounds` successive rounds of one network."""

import functools
import hashlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tbma._common.arrays import Floats
from tbma._common.randomness import stream
from tbma._internals import Readings, as_plugin_error, name_of, returned
from tbma.errors import PluginError

_PILOT_READINGS = 2**20


def _with_faults(readings: Floats, faulty: int, high: float) -> Floats:
    """The first `faulty` devices are stuck at `high`."""
    stuck = np.arange(readings.shape[-1]) < faulty
    return np.where(stuck, high, readings) if faulty else readings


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
    has_own_truth = False

    @property
    def name(self) -> str:
        return f"uniform on {self.spread:g} of the range" if self.spread < 1 else "uniform"

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest true reading."""
        margin = (self.high - self.low) * (1 - self.spread) / 2
        return self.low + margin, self.high - margin

    def sample(self, generator: np.random.Generator, *shape: int) -> Readings:
        """Return the readings of rounds chosen at random."""
        true = generator.uniform(*self.ends, (*shape, self.devices))
        return Readings(true, _with_faults(true, self.faulty, self.high))

    def play(self, generator: np.random.Generator, rounds: range, networks: int) -> Readings:
        """Return the readings (rounds, networks, K) of these rounds of parallel runs."""
        return self.sample(generator, len(rounds), networks)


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
        if not (hasattr(self.code, "dist") and hasattr(self.code, "kwds")):
            return name_of(self.code)
        keywords = (f"{key}={value}" for key, value in self.code.kwds.items())
        arguments = ", ".join([*map(str, self.code.args), *keywords])
        return " ".join(f"{self.code.dist.name}({arguments})".split())[:60]

    @functools.cached_property
    def has_own_truth(self) -> bool:
        """Whether the code returns a pair: the readings, and the truth."""
        return _is_pair(self._draw(stream(0), (3, self.devices)))

    def sample(self, generator: np.random.Generator, *shape: int) -> Readings:
        true, readings = self._checked(generator, shape)
        return Readings(true, _with_faults(readings, self.faulty, self.high))

    def play(self, generator: np.random.Generator, rounds: range, networks: int) -> Readings:
        return self.sample(generator, len(rounds), networks)

    def pilot(self) -> Readings:
        """Return about a million readings (rounds, K) without faults, whatever the seed."""
        return _pilot(self)

    def _checked(self, generator: np.random.Generator, rounds: tuple[int, ...]) -> Readings:
        shape, who = (*rounds, self.devices), f"readings {self.name!a}"
        drawn = self._draw(generator, shape)
        readings = true = _floats(who, drawn[0] if _is_pair(drawn) else drawn, shape)
        if _is_pair(drawn):
            true = _floats(f"{who}, as the truth,", drawn[1], None)
            if true.shape not in (shape, rounds, ()):
                raise PluginError(
                    f"{who} returned a truth of the shape {true.shape}, and not {rounds} for "
                    f"the rounds or {shape} for the devices"
                )
        return Readings(true if true.ndim else np.full(rounds, true), readings)

    def _draw(self, generator: np.random.Generator, shape: tuple[int, ...]) -> Any:
        code = self.code
        with as_plugin_error(f"readings {self.name!a}"):
            if not hasattr(code, "rvs"):
                return (
                    code(generator, shape) if callable(code) else code.sample(shape, rng=generator)
                )
            is_multivariate = np.shape(getattr(code, "mean", 0)) == shape[-1:]
            drawn = code.rvs(size=shape[:-1] if is_multivariate else shape, random_state=generator)
            return drawn.reshape(shape) if drawn.size == math.prod(shape) else drawn


@functools.lru_cache(maxsize=1)  # one only, because it takes 8 MB
def _pilot(source: Drawn) -> Readings:
    return source._checked(stream(0), (max(2, _PILOT_READINGS // source.devices),))


def _is_pair(drawn: Any) -> bool:
    return isinstance(drawn, tuple) and len(drawn) == 2


def _floats(who: str, drawn: Any, shape: tuple[int, ...] | None) -> Floats:
    numbers: Floats = returned(who, drawn, shape).astype(np.float64)
    if np.isinf(numbers).any():
        raise PluginError(f"{who} returned infinity; NaN stands for no reading")
    return numbers


@dataclass(frozen=True, eq=False)
class Recorded:
    """A table (rounds, K) in which every round has a reading. Each run plays all of it."""

    table: Floats
    faulty = 0
    name = "table"
    has_own_truth = False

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

    def fingerprint(self) -> dict[str, object]:
        """Return enough to tell later whether a sweep had these readings."""
        digest = hashlib.sha256(self.table.astype("<f8").tobytes()).hexdigest()
        return {"rounds": self.rounds, "devices": self.devices, "sha256": digest}


Source = Synthetic | Drawn | Recorded
