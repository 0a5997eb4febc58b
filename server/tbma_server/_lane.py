"""One network's queue: operations that arrive together share a transaction."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from tbma.errors import TbmaError, UnknownNetworkError
from tbma_server._rounds.rules import Changes
from tbma_server._storage.store import Cached

T = TypeVar("T")
Operation = Callable[[Cached, float], T]
"""Runs in a worker thread, on the up-to-date network and the time at which it arrived."""
Transact = Callable[[str, Callable[[Cached], None]], Awaitable[tuple[Cached, Changes]]]

_RECENT_SUMMARIES = 4


class Lane:
    """Runs a network's operations in order, fires its deadline and wakes those who wait on it.

    Its public attributes show what the last commit left.
    """

    def __init__(self, name: str, transact: Transact, vanished: Callable[["Lane"], None]) -> None:
        self.name = name
        self.id: int | None = None
        """None if the network is not known to exist."""
        self.open_round = 0
        self.expected = self.reported = 0
        self.deadline_at: float | None = None
        self.summaries: dict[int, bytes] = {}
        """Those of the last few rounds."""
        self.reading = asyncio.Lock()
        self.draining: asyncio.Task[None] | None = None
        self._transact, self._vanished = transact, vanished
        self._loop = asyncio.get_running_loop()
        self._queue: list[tuple[Operation[Any], float, asyncio.Future[Any] | None]] = []
        self._waiters: set[asyncio.Future[None]] = set()
        self._timer: asyncio.TimerHandle | None = None

    def submit(self, operation: Operation[T]) -> asyncio.Future[T]:
        """Queue an operation. Its future is done only after the commit."""
        future: asyncio.Future[T] = self._loop.create_future()
        self._enqueue(operation, future)
        return future

    def refresh(self) -> None:
        """Catch up with the database and close a round that is due, in the background."""
        self._enqueue(lambda *_: None, None)

    async def sleep(self, seconds: float) -> None:
        """Return when a round closes or the network goes, and after `seconds` at the latest."""
        future: asyncio.Future[None] = self._loop.create_future()
        timer = self._loop.call_later(seconds, _finish, future)
        self._waiters.add(future)
        try:
            await future
        finally:
            timer.cancel()
            self._waiters.discard(future)

    def wake(self) -> None:
        for future in self._waiters:
            _finish(future)

    def remember(self, number: int, summary: bytes) -> None:
        self.summaries[number] = summary
        if len(self.summaries) > _RECENT_SUMMARIES:
            del self.summaries[min(self.summaries)]

    def set_deadline(self, deadline_at: float | None) -> None:
        if self._timer is not None:
            if deadline_at == self.deadline_at:
                return
            self._timer.cancel()
        self.deadline_at, self._timer = deadline_at, None
        if deadline_at is not None:
            delay = max(0.0, deadline_at - time.time()) + 0.001  # timers may be rounded down
            self._timer = self._loop.call_later(delay, self._deadline_passed)

    def _deadline_passed(self) -> None:
        self._timer = None
        self.refresh()

    def _enqueue(self, operation: Operation[Any], future: asyncio.Future[Any] | None) -> None:
        self._queue.append((operation, time.time(), future))
        if self.draining is None:
            self.draining = self._loop.create_task(self._drain())

    async def _drain(self) -> None:
        while self._queue:
            group, self._queue = self._queue, []
            outcomes = await self._commit([(operation, at) for operation, at, _ in group])
            for (_, _, future), outcome in zip(group, outcomes, strict=True):
                if future is None or future.done():
                    continue
                if isinstance(outcome, Exception):
                    future.set_exception(outcome)
                else:
                    future.set_result(outcome)
        self.draining = None
        if self.id is None:
            self._vanished(self)

    async def _commit(self, group: list[tuple[Operation[Any], float]]) -> list[Any]:
        """Return each operation's result, or the error that it gets."""
        outcomes: list[Any] = []

        def work(cached: Cached) -> None:
            for operation, arrived_at in group:
                cached.state.close_if_due(arrived_at)
                try:
                    outcomes.append(operation(cached, arrived_at))
                except TbmaError as refusal:  # the rules refuse before they change anything
                    outcomes.append(refusal.with_traceback(None))
                except StopIteration as error:  # a future cannot carry it, and would never finish
                    raise RuntimeError("an operation raised StopIteration") from error
                cached.state.close_if_due(arrived_at)

        try:
            cached, changes = await self._transact(self.name, work)
        except Exception as error:
            if isinstance(error, UnknownNetworkError):
                self.id = None
                self.set_deadline(None)
                self.wake()
            return [error] * len(group)
        self._publish(cached, changes)
        return outcomes

    def _publish(self, cached: Cached, changes: Changes) -> None:
        state = cached.state
        if (cached.id, state.progress.open_round) != (self.id, self.open_round):
            self.wake()
        if cached.id != self.id:
            self.summaries.clear()
        self.id, self.open_round = cached.id, state.progress.open_round
        self.reported = len(state.reports)
        self.expected = self.reported + state.awaited
        for closed in changes.closed:
            self.remember(closed.number, closed.summary)
        self.set_deadline(state.progress.deadline_at)


def _finish(future: asyncio.Future[None]) -> None:
    if not future.done():
        future.set_result(None)
