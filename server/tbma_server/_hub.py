"""The running service: joins the event loop to the store, and this server to the others."""

import asyncio
import contextlib
import logging
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, TypeVarTuple

from pydantic_core import to_json

from tbma.errors import TbmaError, UnavailableError
from tbma.limits import MAX_COMPUTATIONS, MAX_STREAMS, MAX_WAITERS
from tbma.settings import Settings
from tbma_server._lane import Lane, Operation
from tbma_server._metrics import Metrics
from tbma_server._rounds.parts import Reporters
from tbma_server._rounds.records import Changes
from tbma_server._storage.cached import Cached
from tbma_server._storage.database import LOCK_WAIT_S, THREADS, Database
from tbma_server._storage.history import History, not_kept
from tbma_server._storage.store import DELETED, Store, unknown_network

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

_log = logging.getLogger(__name__)
_WATCH_S = 0.5
_PURGE_S = 0.5
_QUEUE_S = 2 * LOCK_WAIT_S
_BATCHES_AT_ONCE = 4
_LISTED_ROUNDS = 4  # of each network, so that a few readers do not evict each other's round
_HELD_LIMITS = {"wait": MAX_WAITERS, "stream": MAX_STREAMS, "computation": MAX_COMPUTATIONS}


class Hub:
    """What the routes talk to."""

    def __init__(self, database: Database) -> None:
        self.store = Store(database)
        self.history = History(database)
        self.metrics = Metrics()
        self.held = dict.fromkeys(_HELD_LIMITS, 0)
        self.parsing = asyncio.Lock()
        """Held while a large body is parsed."""
        self.computing = asyncio.Semaphore(_BATCHES_AT_ONCE)
        """Held while whole rounds are computed or a round's ids are sorted, which takes memory."""
        self.stopping = False
        self._failing = False  # so that an outage is logged once, not once per request
        self._lanes: dict[str, Lane] = {}
        self._threads = ThreadPoolExecutor(THREADS, thread_name_prefix="tbma-store")

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Watch the database for the length of the block, and then close it."""
        loop, stop = asyncio.get_running_loop(), threading.Event()

        def heard(name: str) -> None:
            loop.call_soon_threadsafe(self._refresh_if_known, name)

        listener = threading.Thread(
            target=self.store.database.listen, args=(heard, stop), daemon=True
        )
        listener.start()
        watcher = asyncio.create_task(self._watch())
        try:
            yield
        finally:
            self.release()
            stop.set()
            watcher.cancel()
            await asyncio.wait([watcher, *filter(None, (n.draining for n in self._lanes.values()))])
            for lane in self._lanes.values():
                lane.set_deadline(None)
            listener.join(0.5)
            self._threads.shutdown()
            self.store.database.close()

    def release(self) -> None:
        """Answer all held requests now, and hold no more: they would block a shutdown."""
        self.stopping = True
        for lane in self._lanes.values():
            lane.release()

    def blocking(self, call: Callable[[*Arguments], T], *arguments: *Arguments) -> Awaitable[T]:
        """Run a call to the store or the history off the event loop."""
        latest = time.monotonic() + _QUEUE_S

        def unless_late() -> T:
            if time.monotonic() > latest:  # or the waits for locks would add up along the queue
                raise UnavailableError("all connections to the database are busy; try again")
            return call(*arguments)

        return asyncio.get_running_loop().run_in_executor(self._threads, unless_late)

    def lane(self, name: str) -> Lane:
        """Return a network's lane. Submit to it before the next `await`."""
        if (lane := self._lanes.get(name)) is None:
            lane = self._lanes[name] = Lane(name, self._transact, self._drop)
        return lane

    def run(self, name: str, operation: Operation[T]) -> Awaitable[T]:
        """Run an operation on a network, and return its result once that is committed."""
        return self.lane(name).submit(operation)

    def read(self, name: str, operation: Operation[T]) -> Awaitable[T]:
        """Run an operation that touches no member or report, ahead of any backlog of those."""
        return self.lane(name).submit(operation, overtakes=True)

    async def find(self, name: str) -> tuple[Lane, int, Settings]:
        """Return a network's up-to-date lane, its id and its settings."""
        lane = self.lane(name)
        return lane, *await self.read(
            name, lambda cached, _: (cached.id, cached.state.progress.settings)
        )

    async def names(self) -> list[str]:
        rows = await self.blocking(self.store.overview)
        return [row.name for row in rows if not row.name.startswith(DELETED)]

    async def delete(self, name: str) -> None:
        """Delete a network. What a large one leaves of its rows, the watch deletes."""
        network = await self.blocking(self.store.delete, name)
        self.lane(name).refresh()
        with contextlib.suppress(UnavailableError):
            await self.blocking(self.store.purge, network, _PURGE_S)

    @contextlib.contextmanager
    def holding(self, kind: str) -> Iterator[None]:
        """Count a request that stays open, or refuse it."""
        if self.held[kind] >= _HELD_LIMITS[kind]:
            raise UnavailableError(
                f"the server holds its limit of {_HELD_LIMITS[kind]} open {kind}s; try again later"
            )
        self.held[kind] += 1
        try:
            yield
        finally:
            self.held[kind] -= 1

    async def wait_closed(
        self,
        lane: Lane,
        network: int,
        number: int,
        seconds: float,
        gone: Callable[[], Awaitable[bool]] | None = None,
    ) -> None:
        """Wait until a round has closed, the time is up, or the client is `gone`."""
        end = time.monotonic() + seconds
        while lane.id == network:
            left = end - time.monotonic()
            if lane.open_round > number or left <= 0 or self.stopping:
                return
            # Looking once a second is much cheaper than a task per request that watches the client.
            await lane.sleep(min(left, 1.0))
            if lane.open_round <= number and gone is not None and await gone():
                return
        raise unknown_network(lane.name)

    async def summary(self, lane: Lane, network: int, number: int) -> bytes:
        """Return an `OpenRound` or a `RoundSummary`, as JSON."""
        if number == lane.open_round:
            counts = {"expected": lane.expected, "reported": lane.reported}
            return to_json({"round": number, "state": "open"} | counts)
        if number in lane.summaries:
            return lane.summaries[number]
        async with lane.reading:  # all who waited for another replica's round need one read
            if number in lane.summaries:
                return lane.summaries[number]
            found = await self.blocking(self.history.summaries, network, number - 1, 1)
            if not found or found[0][0] != number:
                raise not_kept(number)
            if lane.id == network:
                lane.remember(*found[0])
            return found[0][1]

    async def reporters(self, lane: Lane, network: int, number: int) -> Reporters:
        """Return who reported in a closed round. That is sorted once for all its pages."""
        key, known = (network, number), lane.reporters
        if key not in known:
            async with lane.sorting, self.computing:
                if key not in known:
                    chunks = self.history.reports(network, number)
                    known[key] = await self.blocking(Reporters, chunks)
        found = known[key] = known.pop(key)  # which makes it the last to be dropped
        if len(known) > _LISTED_ROUNDS:
            del known[next(iter(known))]
        return found

    async def _transact(self, name: str, work: Callable[[Cached], None]) -> tuple[Cached, Changes]:
        try:
            cached, changes = await self.blocking(self.store.transact, name, work)
        except UnavailableError as error:
            if not self._failing:
                _log.error("%s; answering 503 until it recovers", error)
            self._failing = True
            raise
        except Exception as error:
            if not isinstance(error, TbmaError):
                _log.exception("a transaction on network '%s' failed", name)
            raise
        if changes and self._failing:
            _log.info("the database works again")
            self._failing = False
        self.metrics.record(changes)
        return cached, changes

    def _drop(self, lane: Lane) -> None:
        if self._lanes.get(lane.name) is lane:
            del self._lanes[lane.name]

    def _refresh_if_known(self, name: str) -> None:
        if name in self._lanes and not self.stopping:
            self._lanes[name].refresh()

    async def _watch(self) -> None:
        """Find the deadlines and deletions that were left, and any announcement that was missed."""
        while True:
            with contextlib.suppress(UnavailableError):
                rows = {row.name: row for row in await self.blocking(self.store.overview)}
                for name, lane in list(self._lanes.items()):
                    row = rows.get(name)
                    if row is None or row.id != lane.id or row.open_round > lane.open_round:
                        lane.refresh()
                soon = time.time() + _WATCH_S
                for name, row in rows.items():
                    if row.due_at is not None and row.due_at < soon:
                        self.lane(name).refresh()
                if vanished := [row.id for name, row in rows.items() if name.startswith(DELETED)]:
                    await self.blocking(self.store.purge, vanished[0], _PURGE_S)
                await self.blocking(self.store.prune, _PURGE_S)
            await asyncio.sleep(_WATCH_S)
