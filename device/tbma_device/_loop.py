"""The device loop: join, then read, quantize and report once a round, then leave."""

import asyncio
import contextlib
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from tbma.errors import (
    ConflictingReportError,
    InvalidInputError,
    RoundClosedError,
    RoundNotOpenError,
    TbmaError,
    UnknownDeviceError,
    UnknownNetworkError,
    UnknownRoundError,
)
from tbma.limits import MAX_BATCH
from tbma.quantizer import Quantizer
from tbma_device._client import Client, Seats, check_name
from tbma_device._notices import warn
from tbma_device._sources import Source, Turn

_log = logging.getLogger(__name__)
_WAIT_S, _START_S = 15, 5
_STILL_OPEN = "round %d is still open: %d of %d members have reported"
_NOT_STARTED = _STILL_OPEN + ", and it also waits until the network's `devices` have joined"
_LEAVE_S = 4
_RESEAT_ROUNDS = 4
_FIRST_LOOK_S, _SLOWEST_LOOK_S = 0.05, 0.5
_RECREATION_LOOKS = 6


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
    """Be a gateway: one request for many devices, with the short form of the symbol."""
    token: str | None = None
    patience_s: float | None = None
    on_round: Callable[[dict[str, Any]], None] | None = None
    """Gets the summary of each round that the first device took part in."""
    clipped: int = 0

    def __post_init__(self) -> None:
        if not 0 <= self.interval_s < math.inf:
            raise InvalidInputError(f"the interval must be 0 s or more, not {self.interval_s}")
        for device in self.devices:
            check_name("device", device)

    async def run(self) -> None:
        """Take part until the rounds are done, the source ends or the task is cancelled."""
        size, count = MAX_BATCH if self.batch else 1, len(self.devices)
        groups = [
            _Group(self, range(count)[start : start + size]) for start in range(0, count, size)
        ]
        try:
            async with asyncio.TaskGroup() as tasks:
                for group in groups:
                    tasks.create_task(group.run())
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None
        finally:
            if self.clipped:
                _log.warning("warning: %d readings were clipped to the range", self.clipped)


class _Group:
    """Devices that share a connection and a request: one device, or a gateway's batch."""

    def __init__(self, fleet: Fleet, positions: range) -> None:
        self._fleet, self._positions = fleet, positions
        self._ids = fleet.devices[positions.start : positions.stop]
        self._client = Client(
            fleet.server, fleet.network, token=fleet.token, patience_s=fleet.patience_s
        )

    async def run(self) -> None:
        async with self._client:
            try:
                await self._take_part()
            finally:
                self._client.patience_s = 0
                with contextlib.suppress(TbmaError, TimeoutError):  # then it will become absent
                    await asyncio.wait_for(self._client.leave(self._ids), _LEAVE_S)

    async def _take_part(self) -> None:
        fleet, source = self._fleet, self._fleet.source
        seats = await self._client.join(self._ids)
        number, idle_s, late = seats.open_round, seats.idle_s, False
        if source.rounds is not None and number >= source.rounds:
            raise InvalidInputError(
                f"the network is at round {number}, and the data ends before round "
                f"{source.rounds}; pass --loop, or use a new network"
            )
        left = math.inf if fleet.rounds is None else fleet.rounds
        while left > 0 and (source.rounds is None or number < source.rounds):
            # All devices count their pause from the same closing, which keeps them together.
            if not late and idle_s is not None and idle_s < fleet.interval_s:
                await asyncio.sleep(fleet.interval_s - idle_s)
            turn = Turn(number, self._positions, seats.slots, seats.quantizer, late)
            if (readings := await source.read(turn)) is None:
                return
            late = not await self._report(number, self._reports(readings, seats.quantizer))
            if late:
                seats = await self._get_back_in_step()
            elif number % _RESEAT_ROUNDS == 0 and not source.suits(seats.slots):
                await self._client.leave(self._ids)  # a lower slot may have come free
                seats = await self._client.join(self._ids)
            else:
                seats = Seats(seats.slots, seats.quantizer, number + 1, 0.0)
            left -= max(0, seats.open_round - number)
            number, idle_s = seats.open_round, seats.idle_s

    async def _get_back_in_step(self) -> Seats:
        """Wait until the others begin a round, or until our own pause is over.

        Reporting at once would begin rounds while equally slow peers sleep. Sleeping the whole
        pause would miss every round of quicker ones.
        """
        seats, delay = await self._join_again(), _FIRST_LOOK_S
        number = seats.open_round
        while seats.idle_s is not None and seats.open_round == number:
            if (left := self._fleet.interval_s - seats.idle_s) <= 0:
                break
            await asyncio.sleep(min(delay, left))
            seats, delay = await self._join_again(), min(1.5 * delay, _SLOWEST_LOOK_S)
        return seats

    async def _join_again(self) -> Seats:
        """Join, allowing a moment for a network that is being created anew."""
        for _ in range(_RECREATION_LOOKS):
            with contextlib.suppress(UnknownNetworkError):
                return await self._client.join(self._ids)
            await asyncio.sleep(_SLOWEST_LOOK_S)
        return await self._client.join(self._ids)

    async def _report(self, number: int, reports: list[dict[str, Any]]) -> bool:
        """Report and wait for the round to close. Return False if it went by without them."""
        try:
            # Round 0 may wait for devices that nobody has started, which the user should hear soon.
            summary = await self._client.report(number, reports, _WAIT_S if number else _START_S)
            while summary["state"] == "open":
                counts = summary["reported"], summary["expected"]
                warn(_STILL_OPEN if number else _NOT_STARTED, number, *counts)
                summary = await self._client.report(number, reports, _WAIT_S)
        except (RoundClosedError, UnknownRoundError):
            warn("round %d closed before '%s' reported; skipping ahead", number, self._ids[0])
            return False
        except (RoundNotOpenError, UnknownDeviceError, UnknownNetworkError) as error:
            warn("%s; joining again", error)
            return False
        except ConflictingReportError as error:  # as after a restart, when the first report stands
            warn("%s; does another process have this id?", error)
            while (await self._join_again()).open_round == number:
                await asyncio.sleep(_SLOWEST_LOOK_S)
            return False
        if self._fleet.on_round is not None and self._positions.start == 0:
            self._fleet.on_round(summary)
        return True

    def _reports(
        self, readings: Sequence[float | None], quantizer: Quantizer
    ) -> list[dict[str, Any]]:
        fleet = self._fleet
        form, encode = ("index", quantizer.index) if fleet.batch else ("symbol", quantizer.symbol)
        reports: list[dict[str, Any]] = []
        for device, reading in zip(self._ids, readings, strict=True):
            if reading is None or not math.isfinite(reading):
                if reading is not None and math.isinf(reading):
                    warn("'%s' read an infinite value, and stays silent", device)
                reports.append({"device": device, "silent": True})
                continue
            if quantizer.clips(reading):
                fleet.clipped += 1
                if fleet.clipped == 1:
                    _log.warning(
                        "warning: the reading %g lies outside the range %g to %g and is clipped",
                        *(reading, quantizer.low, quantizer.high),
                    )
            report: dict[str, Any] = {"device": device, form: encode(reading)}
            if fleet.share_readings:
                report["reading"] = reading
            reports.append(report)
        return reports
