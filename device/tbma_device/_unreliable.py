"""Devices that leave out reports, or send them late, on purpose."""

import asyncio
import hashlib
import math
import numbers
import time
from dataclasses import dataclass
from typing import Literal

from tbma.errors import InvalidInputError, TbmaError
from tbma_device._batches import Batches
from tbma_device._client import Seats, check_seconds

_LONGEST_WAIT_S, _SLOWEST_LOOK_S = 5, 0.5
_USUAL_DEADLINE_S = 5.0  # for the oldest servers, which do not tell theirs
_State = Literal["idle", "begun", "closed"]


@dataclass
class Unreliability:
    """Dropouts and delays, which depend only on the seed, the device's id and the round."""

    dropout: float = 0.0
    delay_s: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        self.delay_s = check_seconds("the delay", self.delay_s)
        if not (isinstance(self.dropout, numbers.Real) and 0 <= self.dropout <= 1):
            raise InvalidInputError(f"the dropout must be from 0 to 1, not {self.dropout!r}")
        if not isinstance(self.seed, numbers.Integral):
            raise InvalidInputError(f"the seed must be an integer, not {self.seed!r}")

    def drops(self, device: str, round: int) -> bool:
        return self._uniform("dropout", device, round) < self.dropout

    def delay(self, device: str, round: int) -> float:
        return -self.delay_s * math.log1p(-self._uniform("delay", device, round))

    def _uniform(self, purpose: str, device: str, round: int) -> float:
        key = f"{purpose} {self.seed:d} {device} {round}".encode()
        return int.from_bytes(hashlib.blake2b(key, digest_size=6).digest()) / 2**48


class Watch:
    """Follows a round in which a device has not reported, so that it is in time for the next."""

    def __init__(self, batches: Batches, device: str, seats: Seats) -> None:
        self._batches, self._device, self._seats = batches, device, seats
        self.deadline_s = seats.deadline_s or _USUAL_DEADLINE_S
        self._on_clock = seats.deadline_from == "opening"
        # Older servers lack the first, and a device's token may not read the second.
        self._paths = [f"/rounds/{seats.open_round}/state", f"/rounds/{seats.open_round}"]

    async def wait(self, seconds: float) -> _State:
        """Wait that long, or until the round has closed, and return its state."""
        state: _State = "idle"
        end = time.monotonic() + seconds
        # Near a clock's deadline, a look that ends late could cost the round.
        is_tight = self._on_clock and 0 < self.deadline_s - seconds < _LONGEST_WAIT_S
        unwatched_s = _SLOWEST_LOOK_S if is_tight else 0
        while state != "closed" and (left := end - unwatched_s - time.monotonic()) > 0:
            state = await self._look(left)
        if unwatched_s and state != "closed":
            await asyncio.sleep(end - time.monotonic())
        return state

    async def sit_out(self) -> _State:
        """Wait until the round has closed, or until it is clear that nobody will begin it."""
        state: _State = "idle"
        start = time.monotonic()
        while state != "closed":
            will_close = self._on_clock or state == "begun"
            left = math.inf if will_close else start + self.deadline_s - time.monotonic()
            if left <= 0:  # others who dropped out must find it idle too, before we begin it
                return await self.wait(min(self.deadline_s / 2, _SLOWEST_LOOK_S))
            state = await self._look(left)
        return state

    async def _look(self, seconds: float) -> _State:
        """Wait for up to `seconds`. The join then shows a new network, or a changed deadline."""
        number, seen = self._seats.open_round, {}
        if self._paths:
            try:
                wait_s = min(seconds, _LONGEST_WAIT_S)
                seen = await self._batches.client.request("GET", self._paths[0], wait_s=wait_s)
            except TbmaError:
                del self._paths[0]
        else:
            await asyncio.sleep(min(seconds, self.deadline_s / 10, _SLOWEST_LOOK_S))
        if seen.get("state") == "closed":
            return "closed"
        seats = await self._batches.join([self._device])
        self.deadline_s = seats.deadline_s or self.deadline_s
        self._on_clock = seats.deadline_from == "opening"
        if (seats.incarnation, seats.open_round) != (self._seats.incarnation, number):
            return "closed"
        # A join does not tell whether round 0 has begun. Taking it as idle cannot hang.
        begun = seats.idle_s is None if number > 0 else seen.get("reported")
        return "begun" if begun else "idle"
