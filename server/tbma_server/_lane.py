"""One network's queue: operations that arrive together share a transaction."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from tbma.errors import TbmaError, UnavailableError, UnknownNetworkError
from tbma_server._closer import Closer
from tbma_server._rounds.parts import Reporters
from tbma_server._rounds.receiver import Outcome
from tbma_server._rounds.records import Changes
from tbma_server._rounds.rules import NetworkState
from tbma_server._storage.cached import Cached, NotLoaded

T = TypeVar("T")
Operation = Callable[[Cached, float], T]
"""Runs in a worker thread, on the up-to-date network and the time at which it arrived."""
Transact = Callable[[str, Callable[[Cached], None]], Awaitable[tuple[Cached, Changes]]]

_RECENT_SUMMARIES = 4
_TRANSACTION_S = 0.01  # after this much work, further operations get the next transaction


@dataclass(slots=True)
class _Entry:
    operation: Operation[Any]
    future: asyncio.Future[Any] | None
    overtakes: bool
    arrived_at: float = field(default_factory=time.time)
    outcome: Any = None

    def answer(self) -> None:
        if self.future is None or self.future.done():
            return
        if isinstance(self.outcome, Exception):
            self.future.set_exception(self.outcome)
        else:
            self.future.set_result(self.outcome)


class Lane:
    """Runs a network's operations in order, fires its deadline and wakes those who wait on it.

    While a round is computed aside, joins and reports are held back, and so are the answers to
    those that made it due. To its devices the closing then looks as instant as any other.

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
        self.reporters: dict[tuple[int, int], Reporters] = {}
        """Of the rounds that were listed last, by the network's id and their number."""
        self.sorting = asyncio.Lock()
        self.draining: asyncio.Task[None] | None = None
        self._transact, self._vanished = transact, vanished
        self._loop = asyncio.get_running_loop()
        self.closer = Closer(name, self._tell)
        self._released = False
        self._queue: list[_Entry] = []
        self._held: list[_Entry] = []
        self._unanswered: list[_Entry] = []
        self._waiters: set[asyncio.Future[None]] = set()
        self._timer: asyncio.TimerHandle | None = None

    def submit(self, operation: Operation[T], overtakes: bool = False) -> asyncio.Future[T]:
        """Queue an operation. Its future is done only after the commit.

        One that `overtakes` touches no member or report, and so need not wait for those that do.
        """
        future: asyncio.Future[T] = self._loop.create_future()
        self._enqueue(_Entry(operation, future, overtakes))
        return future

    def refresh(self) -> None:
        """Catch up with the database and close a round that is due, in the background."""
        self._tell(lambda _: None)

    def release(self) -> None:
        """Answer all who wait, and compute no more aside: the server is stopping."""
        self._released = True
        self.closer.stop()
        self._settle([], [], blocked=False)
        self.wake()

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

    def _tell(self, change: Callable[[NetworkState], None]) -> None:
        self._enqueue(_Entry(lambda cached, _: change(cached.state), None, overtakes=True))

    def _enqueue(self, entry: _Entry) -> None:
        self._queue.append(entry)
        if self.draining is None:
            self.draining = self._loop.create_task(self._drain())

    async def _drain(self) -> None:
        while self._queue:
            for entry in self._held:  # the deadline of the next round must not count their wait
                entry.arrived_at = self._queue[0].arrived_at
            group, self._held, self._queue = self._held + self._queue, [], []
            await self._commit(group)
        self.draining = None
        if self.id is None:
            self._vanished(self)

    async def _commit(self, group: list[_Entry]) -> None:
        done: list[_Entry] = []
        later: list[_Entry] = []
        computation: Callable[[], Outcome] | None = None

        def work(cached: Cached) -> None:
            nonlocal computation
            state, end = cached.state, time.monotonic() + _TRANSACTION_S
            prepared = self.closer.prepared if cached.id == self.id else None
            for entry in group:
                # No deadline may pass for one that overtakes before it has for those overtaken.
                now = (later[0] if later else entry).arrived_at
                state.close_if_due(now, prepared)
                waits = later or state.blocked or (done and time.monotonic() > end)
                ran = (entry.overtakes or not waits) and _run(entry, cached, now)
                (done if ran else later).append(entry)
                state.close_if_due(now, prepared)
            if state.unclosed and (cached.id != self.id or self.closer.wants(state.unclosed)):
                computation = state.computation()

        try:
            cached, changes = await self._transact(self.name, work)
        except Exception as error:
            if isinstance(error, UnknownNetworkError):
                self.id = None
                self.closer.stop()
                self.set_deadline(None)
                self.wake()
            for entry in group:
                entry.outcome = error
            self._settle(group, [], blocked=False)
            return
        state, known = cached.state, (self.id, self.open_round)
        self._publish(cached, changes)
        if known != (self.id, self.open_round):
            self.closer.stop()
        # An outcome that came in during this transaction has not been offered to it.
        prepared = self.closer.prepared
        fresh = prepared is not None and prepared[0] == state.unclosed
        if computation and state.unclosed and not (fresh or self._released):
            self.closer.start(state.unclosed, computation)
        self._settle(done, later, state.blocked)

    def _settle(self, done: list[_Entry], later: list[_Entry], blocked: bool) -> None:
        """Answer what is committed, and queue or hold the rest."""
        done, self._unanswered = self._unanswered + done, []
        if self._released:
            for entry in (*self._held, *later):
                entry.outcome = UnavailableError("the server is stopping; try again")
            done, self._held = [*done, *self._held, *later], []
        elif blocked:
            self._held = [entry for entry in later if not entry.overtakes]
            self._queue[:0] = [entry for entry in later if entry.overtakes]
            self._unanswered = [entry for entry in done if not entry.overtakes]
            done = [entry for entry in done if entry.overtakes]
        else:
            self._queue[:0] = later
        for entry in done:
            entry.answer()

    def _publish(self, cached: Cached, changes: Changes) -> None:
        state = cached.state
        if (cached.id, state.progress.open_round) != (self.id, self.open_round):
            self.wake()
        if cached.id != self.id:
            self.summaries.clear()
        self.id, self.open_round = cached.id, state.progress.open_round
        self.reported = len(state.reports)
        self.expected = self.reported + state.roster.awaited
        for closed in changes.closed[-_RECENT_SUMMARIES:]:
            self.remember(closed.number, closed.summary)
        self.set_deadline(None if state.unclosed else state.progress.deadline_at)


def _run(entry: _Entry, cached: Cached, now: float) -> bool:
    """Run an operation, unless it must wait for something to be loaded."""
    try:
        entry.outcome = entry.operation(cached, now)
    except TbmaError as refusal:  # the rules refuse before they change anything
        entry.outcome = refusal.with_traceback(None)
    except NotLoaded:
        return False
    except StopIteration as error:  # a future cannot carry it, and would never finish
        raise RuntimeError("an operation raised StopIteration") from error
    return True


def _finish(future: asyncio.Future[None]) -> None:
    if not future.done():
        future.set_result(None)
