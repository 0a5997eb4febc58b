"""Computing a round outside any transaction, because it is large or runs a user's code."""

import asyncio
import contextlib
import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from tbma.errors import PluginError, TbmaError, UnavailableError
from tbma_server._rounds.receiver import Outcome, has_own_code, missing_plugin, own_code
from tbma_server._rounds.records import Unclosed
from tbma_server._rounds.rules import NetworkState

T = TypeVar("T")

_log = logging.getLogger(__name__)
_RETRY_S = 2.0
_PATIENCE_S = 10.0
_REQUEST_PATIENCE_S = 60.0
_MOST_THREADS = 32  # for one network's requests, so that code which hangs leaves room for others


def aside(work: Callable[[], T]) -> asyncio.Future[T]:
    """Run `work` in a thread of its own, which holds up nothing if it never returns."""
    future: Future[T] = Future()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)
            except BaseException as error:  # it would end the event loop
                future.set_exception(PluginError(f"a plug-in raised {type(error).__name__}"))

    threading.Thread(target=run, name="tbma-round", daemon=True).start()
    return asyncio.wrap_future(future)


def _late(pieces: list[str], seconds: float) -> str:
    return f"{' or '.join(ascii(name) for name in pieces)} has not returned within {seconds:g} s"


class Closer:
    """Computes one network's unclosed round, and tries again while that fails.

    `tell` queues a change to the network, and with it a new look at whether the round can close.
    """

    def __init__(self, name: str, tell: Callable[[Callable[[NetworkState], None]], None]) -> None:
        self.prepared: tuple[Unclosed, Outcome] | None = None
        self._name, self._tell = name, tell
        self._attempt: tuple[Unclosed, asyncio.Task[None]] | None = None
        self._logged: str | None = None
        self._threads = threading.Semaphore(_MOST_THREADS)

    async def patiently(self, work: Callable[[], T], pieces: list[str]) -> T:
        """Do a request's work aside, and give it up if it hangs in one of these plug-ins."""
        if not self._threads.acquire(blocking=False):
            raise UnavailableError(
                f"network '{self._name}' has {_MOST_THREADS} calls of its plug-ins under way"
            )

        def counted() -> T:
            try:
                return work()
            finally:
                self._threads.release()

        try:
            return await asyncio.wait_for(aside(counted), _REQUEST_PATIENCE_S)
        except TimeoutError:
            raise PluginError(_late(pieces, _REQUEST_PATIENCE_S)) from None

    def wants(self, due: Unclosed) -> bool:
        """Tell whether no attempt at this round with these settings is under way or resting."""
        attempt = self._attempt
        return attempt is None or attempt[0][:2] != due[:2]

    def start(self, due: Unclosed, computation: Callable[[], Outcome]) -> None:
        self.stop()
        self._attempt = due, asyncio.create_task(self._follow(due, aside(computation)))

    def stop(self) -> None:
        if self._attempt is not None:
            self._attempt[1].cancel()
        self._attempt = self.prepared = None

    async def _follow(self, due: Unclosed, computing: asyncio.Future[Outcome]) -> None:
        with contextlib.ExitStack() as stack:
            stack.callback(computing.cancel)
            await asyncio.wait([computing], timeout=_PATIENCE_S)
            while not computing.done() and has_own_code(due.settings):  # the first may not commit
                cause = missing_plugin(due.settings) or _late(own_code(due.settings), _PATIENCE_S)
                self._stall(due, cause)
                await asyncio.wait([computing], timeout=_RETRY_S)
            try:
                self.prepared, self._logged = (due, await computing), None
            except Exception as error:
                known = isinstance(error, TbmaError)
                cause = str(error) if known else f"computing it raised {type(error).__name__}"
                self._stall(due, cause, error.__cause__ if known else error)
                await asyncio.sleep(_RETRY_S)
        self._attempt = None
        self._tell(lambda _: None)

    def _stall(self, due: Unclosed, cause: str, error: BaseException | None = None) -> None:
        # A message may hold what differs from try to try, so its start stands for it.
        if (kind := f"{due.number} {cause.partition(':')[0]}") != self._logged:
            self._logged = kind
            _log.error(
                "network '%s' cannot close round %d: %s",
                self._name,
                due.number,
                cause,
                exc_info=error,
            )
        self._tell(lambda state: state.stall(due, cause))
