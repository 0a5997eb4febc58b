"""The devices of one process: they join together, run their loops, and leave."""

import asyncio
import logging
import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from tbma.errors import InvalidInputError
from tbma_device._batches import Batches
from tbma_device._client import Client, Seats, check_name, check_seconds
from tbma_device._loop import Group
from tbma_device._sources import Source
from tbma_device._unreliable import Unreliability

_log = logging.getLogger(__name__)
_DISTORTED = (
    "note: this network's deadline starts with a round's first report, so when all drop out, they "
    "report silent to start it; to avoid that, give the network --deadline-from opening"
)
_LONG_PAUSE = (
    "warning: the interval of %g s uses up the deadline of %g s, which counts from a round's "
    "opening, so rounds are missed; lower --interval, or raise the network's --deadline-s"
)


@dataclass
class Fleet:
    """The devices of one process."""

    server: str
    network: str
    devices: Sequence[str]
    source: Source
    rounds: int | None = None
    interval_s: float = 1.0
    """The pause between a round's closing and the next report."""
    share_readings: bool = False
    batch: bool = False
    """Be a gateway: one connection, many devices a request, and the short form of the symbol."""
    unreliability: Unreliability = field(default_factory=Unreliability)
    token: str | None = None
    on_round: Callable[[dict[str, Any]], None] | None = None
    """Gets the summary of each round that a device took part in, once."""
    join_patience_s: float | None = None
    """How long to try until all have joined. From then on they try for ever."""
    on_joined: Callable[[], None] | None = None
    clipped: int = 0
    _warned_of_pause: bool = field(default=False, init=False)
    _told: tuple[str | None, int] = field(default=(None, -1), init=False)

    def __post_init__(self) -> None:
        self.interval_s = check_seconds("the interval", self.interval_s)
        if not isinstance(self.rounds, numbers.Real | None):
            raise InvalidInputError(f"rounds must be a number or None, not {self.rounds!r}")
        for device in self.devices:
            check_name("device", device)
        if self.batch and self.unreliability.delay_s:
            raise InvalidInputError(
                "a gateway reports for all its devices at once, so they cannot each have a delay; "
                "leave out --batch or --delay-s"
            )

    async def run(self) -> None:
        """Take part until the rounds are done, the source ends or the task is cancelled."""
        first = self.connect(self.join_patience_s)
        async with first.client:
            try:
                # Together and in order, so that slots and round 0 do not depend on who is quick.
                seats = await first.join(self.devices, known=False)
                first.client.patience_s = None
                if self.on_joined is not None:
                    self.on_joined()
                if self.unreliability.dropout and seats.deadline_from == "first_report":
                    _log.warning(_DISTORTED)
                await self._take_part(first, seats)
            finally:
                await first.leave_for_good(self.devices)
                if self.clipped:
                    _log.warning("warning: %d readings were clipped to the range", self.clipped)

    def connect(self, patience_s: float | None = None) -> Batches:
        return Batches(Client(self.server, self.network, token=self.token, patience_s=patience_s))

    def tell(self, incarnation: str | None, summary: dict[str, Any]) -> None:
        """Pass on a round's summary, unless another device has."""
        if self.on_round and (incarnation != self._told[0] or summary["round"] > self._told[1]):
            self._told = incarnation, summary["round"]
            self.on_round(summary)

    def untell(self, open_round: int) -> None:
        """Take note that the network is back at an earlier round, as after a restore."""
        self._told = self._told[0], min(self._told[1], open_round - 1)

    def blame_pause(self, seats: Seats) -> bool:
        """Tell whether the interval alone explains a missed round, and say so the first time."""
        if seats.deadline_from != "opening" or self.interval_s < (seats.deadline_s or math.inf):
            return False
        if not self._warned_of_pause:
            self._warned_of_pause = True
            _log.warning(_LONG_PAUSE, self.interval_s, seats.deadline_s)
        return True

    async def _take_part(self, first: Batches, seats: Seats) -> None:
        if self.source.rounds is not None and seats.open_round >= self.source.rounds:
            raise InvalidInputError(
                f"the network is at round {seats.open_round}, and the data ends before round "
                f"{self.source.rounds}; pass --loop, or use a new network"
            )
        if self.batch or len(self.devices) == 1:
            return await Group(self, first, 0, self.devices, seats).run()

        async def alone(position: int, device: str) -> None:
            own = self.connect()
            async with own.client:
                seat = replace(seats, slots=[seats.slots[position]])
                await Group(self, own, position, [device], seat).run()
                await own.leave_for_good([device])  # nobody shall wait for it while others go on

        try:
            async with asyncio.TaskGroup() as tasks:
                for position, device in enumerate(self.devices):
                    tasks.create_task(alone(position, device))
        except BaseExceptionGroup as failures:
            failure = failures.exceptions[0]
        else:
            return None
        raise failure  # out here, where it keeps its own cause
