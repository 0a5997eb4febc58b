"""Where readings come from: synthetic sensors, tables and Python callables."""

import asyncio
import hashlib
import logging
import math
import reprlib
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import NamedTuple, SupportsFloat

from tbma._common.faults import faulty_among
from tbma.errors import InvalidInputError
from tbma.quantizer import Quantizer
from tbma_device._notices import warn

_log = logging.getLogger(__name__)
Read = Callable[[], SupportsFloat | None]


class Turn(NamedTuple):
    """Which readings are wanted."""

    round: int
    devices: range
    """Their positions among this process's devices."""
    slots: Sequence[int]
    quantizer: Quantizer
    after_late: bool
    """Whether the previous readings came too late to be used."""


class Source(ABC):
    """Readings for the devices of one process."""

    rounds: int | None = None
    """The first round for which it has nothing, where that is known."""

    @abstractmethod
    async def read(self, turn: Turn) -> Sequence[float | None] | None:
        """Return a reading per device (None or NaN is a silent one), or None when it has ended."""

    def suits(self, slots: Sequence[int]) -> bool:
        """Tell whether it has readings for these slots."""
        return True


def _uniform(seed: int, slot: int, round: int) -> float:
    digest = hashlib.blake2b(b"%d %d %d" % (seed, slot, round), digest_size=6).digest()
    return int.from_bytes(digest) / 2**48


def _temperature(seed: int, slot: int, round: int) -> float:
    """A daily cycle, weather that drifts across a square of sensors, their sites, and noise."""
    x, y = (slot * 0.754877 + 0.5) % 1, (slot * 0.569840 + 0.5) % 1  # an even scatter
    moment = round + seed * 37 % 1000
    day = math.sin(2 * math.pi * (moment / 96 - 0.04 * x))
    weather = math.sin(moment / 61 - 2.2 * x - 1.1 * y) + 0.5 * math.sin(moment / 13.7 + 3.1 * y)
    noise = _uniform(seed, slot, round) - 0.5
    return 0.5 + 0.17 * day + 0.08 * weather + 0.16 * (y - 0.5) + 0.025 * noise


FIELDS = {"uniform": _uniform, "temperature": _temperature}
"""Synthetic sensors. Each gives a share of the network's range."""


@dataclass
class Synthetic(Source):
    """Readings that depend only on the seed, the slot and the round."""

    field: str = "uniform"
    seed: int = 0
    faulty: float = 0.0
    """The share of slots that are stuck at the top of the range."""

    def __post_init__(self) -> None:
        if self.field not in FIELDS:
            raise InvalidInputError(f"unknown source {self.field!a}; choose {' or '.join(FIELDS)}")
        if not 0 <= self.faulty <= 1:
            raise InvalidInputError(f"the faulty share must be from 0 to 1, not {self.faulty}")

    async def read(self, turn: Turn) -> list[float]:
        field, low, high = FIELDS[self.field], turn.quantizer.low, turn.quantizer.high
        return [
            high
            if self.faulty and faulty_among(slot + 1, self.faulty) > faulty_among(slot, self.faulty)
            else low + (high - low) * field(self.seed, slot, turn.round)
            for slot in turn.slots
        ]


class Table(Source):
    """Row r belongs to round r.

    With as many devices as columns, each device has its own. With fewer, other processes are
    taken to have the same table, and each device takes the column of its slot.
    """

    def __init__(
        self,
        value: Callable[[int, int], float | None],
        columns: int,
        rows: int,
        devices: int,
        loop: bool = False,
    ) -> None:
        if devices > columns:
            raise InvalidInputError(
                f"--count is {devices}, but the data has only {columns} devices"
            )
        self._value, self._columns, self._rows = value, columns, rows
        self._by_slot = devices < columns
        self.rounds = None if loop else rows
        if self._by_slot:
            _log.info("the data has %d devices; each member here takes that of its slot", columns)

    async def read(self, turn: Turn) -> list[float | None]:
        if not self.suits(turn.slots):
            warn("slot %d has no column in the data, so it stays silent", max(turn.slots))
        row, columns = turn.round % self._rows, turn.slots if self._by_slot else turn.devices
        return [self._value(column, row) if column < self._columns else None for column in columns]

    def suits(self, slots: Sequence[int]) -> bool:
        return not self._by_slot or max(slots) < self._columns


class Sensors(Source):
    """A live sensor for each device, asked for its current reading once a round."""

    def __init__(self, reads: Sequence[Read]) -> None:
        self._sensors = [_Sensor(read) for read in reads]

    async def read(self, turn: Turn) -> list[float | None]:
        return [await self._sensors[position].read(turn.after_late) for position in turn.devices]


class _Sensor:
    def __init__(self, current: Read) -> None:
        if not callable(current):
            raise InvalidInputError(
                f"a sensor must be a function that returns a reading, not {reprlib.repr(current)}"
            )
        self._current = current
        self._reading: float | None = None
        self._fresh_until = -math.inf

    async def read(self, after_late: bool) -> float | None:
        # A reading counts as current for as long as it took to get. Otherwise a sensor slower
        # than the deadline would be late for every round.
        if not after_late or time.monotonic() > self._fresh_until:
            start = time.monotonic()
            answer: Future[float | None] = Future()
            # A daemon thread, so that a sensor that hangs cannot keep the process from stopping.
            threading.Thread(target=self._ask, args=(answer,), daemon=True).start()
            self._reading = await asyncio.wrap_future(answer)
            self._fresh_until = 2 * time.monotonic() - start
        return self._reading

    def _ask(self, answer: Future[float | None]) -> None:
        if answer.set_running_or_notify_cancel():
            try:
                answer.set_result(_number(self._current()))
            except StopIteration:  # asyncio cannot carry this one
                answer.set_exception(InvalidInputError("the sensor has run out of readings"))
            except BaseException as error:
                answer.set_exception(error)


def _number(reading: SupportsFloat | None) -> float | None:
    try:
        return None if reading is None else float(reading)
    except (TypeError, ValueError, OverflowError):
        raise InvalidInputError(
            f"the sensor returned {reprlib.repr(reading)}; "
            "it must return one number, or None for a silent round"
        ) from None
