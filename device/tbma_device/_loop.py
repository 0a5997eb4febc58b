"""The device loop: read, quantize and report once a round, and get back in step after a miss."""

import asyncio
import functools
import logging
import math
import time
from array import array
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING, Any, Literal

from tbma.errors import (
    ConflictingReportError,
    NetworkRecreatedError,
    RoundClosedError,
    RoundNotOpenError,
    UnknownDeviceError,
    UnknownNetworkError,
    UnknownRoundError,
)
from tbma.limits import MAX_BATCH
from tbma_device._batches import Batches
from tbma_device._bodies import encode_reports
from tbma_device._client import Seats
from tbma_device._notices import warn
from tbma_device._sources import Turn
from tbma_device._unreliable import Watch

if TYPE_CHECKING:
    from tbma_device._fleet import Fleet

_log = logging.getLogger(__name__)
_WAIT_S, _START_S = 15, 5
_STILL_OPEN = "round %d is still open: %d of %d members have reported"
_NOT_STARTED = _STILL_OPEN + ", and it also waits until the network's `devices` have joined"
_TOO_SHORT = (
    "round %d closed with %d of this gateway's %d reports: it needs about %.2f s a round, and the "
    "deadline is %g s; raise the network's deadline_s (--deadline-s) to %d or more"
)
_RESEAT_ROUNDS = 4
_FIRST_LOOK_S, _SLOWEST_LOOK_S = 0.05, 0.5
_Fate = Literal["reported", "late", "excused"]
"""Excused devices missed their round because they were told to drop out or to wait."""


class Group:
    """Devices that share a connection: one device, or all of a gateway's."""

    def __init__(
        self, fleet: "Fleet", batches: Batches, first: int, ids: Sequence[str], seats: Seats
    ) -> None:
        self._fleet, self._batches, self._ids, self._seats = fleet, batches, ids, seats
        self._positions = range(first, first + len(ids))

    async def run(self) -> None:
        fleet, source, late = self._fleet, self._fleet.source, False
        left = math.inf if fleet.rounds is None else fleet.rounds
        while left > 0 and (source.rounds is None or self._seats.open_round < source.rounds):
            seats = self._seats
            # All devices count their pause from the same closing, which keeps them together.
            if not late and seats.idle_s is not None and seats.idle_s < fleet.interval_s:
                await asyncio.sleep(fleet.interval_s - seats.idle_s)
            began = time.monotonic()
            if (readings := await self._read(late)) is None:
                return
            fate = await self._send(readings, time.monotonic() - began)
            if late := fate == "late":
                await self._get_back_in_step()
            elif fate == "excused":
                fleet.blame_pause(seats)
                await self._rejoin()
            elif seats.open_round % _RESEAT_ROUNDS == 0 and not source.suits(seats.slots):
                await self._batches.leave(self._ids)  # a lower slot may have come free
                self._seats = await self._batches.join(self._ids)
            else:
                self._seats = replace(seats, open_round=seats.open_round + 1, idle_s=0.0)
            if self._seats.incarnation == seats.incarnation:
                left -= max(0, self._seats.open_round - seats.open_round)
            elif not late:
                left -= 1

    async def _rejoin(self) -> None:
        missed, self._seats = self._seats.open_round, await self._batches.join(self._ids)
        if self._seats.open_round < missed:
            self._fleet.untell(self._seats.open_round)

    async def _get_back_in_step(self) -> None:
        """Join again, and wait until the others begin a round or our own pause is over.

        Reporting at once would begin rounds while equally slow peers sleep. Sleeping the whole
        pause would miss every round of quicker ones.
        """
        delay = _FIRST_LOOK_S
        await self._rejoin()
        while (idle_s := self._seats.idle_s) is not None and idle_s < self._fleet.interval_s:
            await asyncio.sleep(min(delay, self._fleet.interval_s - idle_s))
            if not await self._is_same_round():
                break
            delay = min(1.5 * delay, _SLOWEST_LOOK_S)

    async def _is_same_round(self) -> bool:
        """Bring the seats up to date. One device's join tells enough, unless its seat is new."""
        old, new = self._seats, await self._batches.join(self._ids[:1])
        if (new.incarnation, new.slots[0]) == (old.incarnation, old.slots[0]):
            self._seats = replace(new, slots=old.slots)
        else:
            self._seats = await self._batches.join(self._ids)
        return (new.incarnation, new.open_round) == (old.incarnation, old.open_round)

    async def _read(self, late: bool) -> Sequence[float] | None:
        """Return all readings, with NaN for silence, before a report can start the deadline."""
        seats, readings = self._seats, array("d")
        for start in range(0, len(self._ids), MAX_BATCH):
            if start:
                await asyncio.sleep(0)  # a request to stop need not wait for a million readings
            part = slice(start, start + MAX_BATCH)
            turn = Turn(
                seats.open_round, self._positions[part], seats.slots[part], seats.quantizer, late
            )
            if (values := await self._fleet.source.read(turn)) is None:
                return None
            for value in values:
                if value is None:
                    value = math.nan
                elif seats.quantizer.clips(value):
                    value = self._outside(value, len(readings))
                readings.append(value)
        return readings

    def _outside(self, reading: float, index: int) -> float:
        """Take note of a reading outside the range, and return what to report."""
        if math.isinf(reading):
            warn("'%s' read an infinite value, and stays silent", self._ids[index])
            return math.nan
        self._fleet.clipped += 1
        if self._fleet.clipped == 1:
            _log.warning(
                "warning: the reading %g lies outside the range %g to %g and is clipped",
                *(reading, self._seats.quantizer.low, self._seats.quantizer.high),
            )
        return reading

    async def _send(self, readings: Sequence[float], reading_s: float) -> _Fate:
        """Report what is not dropped, after its delay."""
        ids, number, unreliability = self._ids, self._seats.open_round, self._fleet.unreliability
        watch = Watch(self._batches, ids[0], self._seats)
        if unreliability.dropout:
            kept = [not unreliability.drops(device, number) for device in ids]
            if not any(kept):
                if await watch.sit_out() == "closed":
                    return "excused"
                return await self._report(ids, [math.nan] * len(ids), reading_s, excused=True)
            if dropped := [device for device, keep in zip(ids, kept, strict=True) if not keep]:
                await self._batches.join(dropped)  # or three in a row would make them absent
            ids, readings = list(compress(ids, kept)), array("d", compress(readings, kept))
        # A sensor that is too slow for the deadline is late whatever its delay.
        excused = unreliability.delay_s > 0 and reading_s < watch.deadline_s
        delay_s = unreliability.delay(ids[0], number)
        if self._seats.deadline_from == "opening":  # learning of the round was part of the delay
            delay_s -= max(0.0, (self._seats.idle_s or 0) - self._fleet.interval_s)
        if await watch.wait(delay_s) == "closed" and excused:
            return "excused"
        return await self._report(ids, readings, reading_s, excused)

    async def _report(
        self, ids: Sequence[str], readings: Sequence[float], reading_s: float, excused: bool
    ) -> _Fate:
        """Report and wait for the round to close."""
        seats, count, unreliability = self._seats, len(ids), self._fleet.unreliability
        number, summary = seats.open_round, dict[str, Any]()
        began, sent, sending_s = time.monotonic(), 0, 0.0

        @functools.lru_cache(maxsize=2)
        def body(start: int, stop: int) -> bytes:
            return encode_reports(self._reports(ids[start:stop], readings[start:stop]))

        async def post(part: slice, wait_s: float) -> dict[str, Any]:
            content = body(part.start, part.stop)
            return await self._batches.client._report(number, content, wait_s, seats.incarnation)

        async def send(part: slice) -> None:
            nonlocal summary, sent, sending_s
            if part.stop < count:  # encode the next batch while the server works on this one
                stop = min(count, 2 * part.stop - part.start)
                asyncio.get_running_loop().call_soon(body, part.stop, stop)
            # Round 0 may wait for devices that nobody has started, which the user should hear soon.
            summary = await post(part, 0 if part.stop < count else _WAIT_S if number else _START_S)
            sent, sending_s = part.stop, time.monotonic() - began

        try:
            await self._batches.each(count, send)
            while summary["state"] == "open":
                counts = summary["reported"], summary["expected"]
                overdue = time.monotonic() - began > (seats.deadline_s or 0) + _START_S
                if overdue or not (unreliability.dropout or unreliability.delay_s):
                    warn(_STILL_OPEN if number else _NOT_STARTED, number, *counts)
                # Repeating one report is the way to wait that a device's token allows.
                summary = await post(slice(0, 1), _WAIT_S)
        except (RoundClosedError, UnknownRoundError):
            if excused:
                return "excused"
            if sent:  # the request that came too late may have been the slow one
                sending_s = max(sending_s * count / sent, time.monotonic() - began)
            await self._explain_lateness(ids, sent, reading_s + sending_s)
            return "late"
        except (
            NetworkRecreatedError,
            RoundNotOpenError,
            UnknownDeviceError,
            UnknownNetworkError,
        ) as error:
            warn("%s; joining again", str(error).partition(";")[0])
            return "late"
        except ConflictingReportError as error:  # as after a restart, when the first report stands
            warn("%s; does another process have this id?", error)
            while await self._is_same_round():
                await asyncio.sleep(_SLOWEST_LOOK_S)
            return "late"
        self._fleet.tell(seats.incarnation, summary)
        return "reported"

    async def _explain_lateness(self, ids: Sequence[str], sent: int, needed_s: float) -> None:
        number, count = self._seats.open_round, len(ids)
        if self._fleet.blame_pause(self._seats):
            return None
        if self._seats.deadline_from == "opening":
            needed_s += self._fleet.interval_s
        if count > 1 and sent < count:
            await self._is_same_round()  # the deadline may have been changed
            if (deadline_s := self._seats.deadline_s) is not None and needed_s > deadline_s:
                advice = math.ceil(2 * needed_s)
                return warn(_TOO_SHORT, number, sent, count, needed_s, deadline_s, advice)
        late = ids[sent % count]
        return warn("round %d closed before '%s' reported; skipping ahead", number, late)

    def _reports(self, ids: Sequence[str], readings: Sequence[float]) -> list[dict[str, Any]]:
        fleet, quantizer = self._fleet, self._seats.quantizer
        form, encode = ("index", quantizer.index) if fleet.batch else ("symbol", quantizer.symbol)
        reports: list[dict[str, Any]] = []
        for device, reading in zip(ids, readings, strict=True):
            if math.isnan(reading):
                reports.append({"device": device, "silent": True})
            elif fleet.share_readings:
                reports.append({"device": device, form: encode(reading), "reading": reading})
            else:
                reports.append({"device": device, form: encode(reading)})
        return reports
