"""Any number of devices over one connection, a request at a time."""

import asyncio
import contextlib
import dataclasses
import logging
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

from tbma.errors import TbmaError, TooLargeError, UnavailableError, UnknownNetworkError
from tbma.limits import MAX_BATCH
from tbma_device._client import Client, Seats

Answer = TypeVar("Answer")
_log = logging.getLogger(__name__)
_LEAVE_S, _LEAVE_MANY_S = 4, 15
_RECREATION_LOOKS, _RECREATION_LOOK_S = 6, 0.5


class Batches:
    """A client that splits its devices into requests as large as the way to the server allows."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self._size = MAX_BATCH

    async def each(self, count: int, ask: Callable[[slice], Awaitable[Answer]]) -> list[Answer]:
        """Return the answers for all parts of `count` devices. After a 413, parts get smaller."""
        start, answers = 0, []
        while start < count:
            stop = min(start + self._size, count)
            try:
                answers.append(await ask(slice(start, stop)))
                start = stop
            except TooLargeError:
                if stop - start == 1:
                    raise
                self._size = (stop - start) // 2
                _log.info("a request was too large; sending %d devices at a time", self._size)
        return answers

    async def join(self, ids: Sequence[str], known: bool = True) -> Seats:
        """Join in order, and all in the same incarnation of the network.

        A `known` network that is missing gets a moment to be created anew.
        """

        async def join(part: slice) -> Seats:
            for _ in range(_RECREATION_LOOKS if known or part.start else 0):
                with contextlib.suppress(UnknownNetworkError):
                    return await self.client.join(ids[part])
                await asyncio.sleep(_RECREATION_LOOK_S)
            return await self.client.join(ids[part])

        parts = await self.each(len(ids), join)
        if len({part.incarnation for part in parts}) > 1:
            return await self.join(ids)
        return dataclasses.replace(parts[-1], slots=[slot for it in parts for slot in it.slots])

    async def leave(self, ids: Sequence[str]) -> None:
        """Leave, unless the network has gone."""
        with contextlib.suppress(UnknownNetworkError):
            await self.each(len(ids), lambda part: self.client.leave(ids[part]))

    async def leave_for_good(self, ids: Sequence[str]) -> None:
        """Leave if that works at once. Those that cannot will become absent."""
        self.client.patience_s = 0
        many, gone = len(ids) > MAX_BATCH, 0

        async def leave(part: slice) -> None:
            nonlocal gone
            async with asyncio.timeout(_LEAVE_MANY_S if many else _LEAVE_S):
                await self.client.leave(ids[part])
            gone = part.stop

        try:
            await self.each(len(ids), leave)
        except (TbmaError, TimeoutError) as error:
            if many and isinstance(error, UnavailableError | TimeoutError):
                _log.warning("warning: no answer, so %d devices have not left", len(ids) - gone)
