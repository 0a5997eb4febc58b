"""Running coroutines from synchronous code, also where a loop already runs, as in a notebook."""

import asyncio
import contextlib
import contextvars
import signal
import threading
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import Future, wait
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")
_LOOK_S = 0.1


class Background(Generic[Result]):
    """A coroutine on a loop and thread of its own. The end of its `with` cancels and awaits it."""

    def __init__(self, coroutine: Coroutine[Any, Any, Result]) -> None:
        self.outcome: Future[Result] = Future()
        self._coroutine = coroutine
        self._stop: Future[None] = Future()

    def __enter__(self) -> Future[Result]:
        # The context tells a notebook to which cell the thread's output belongs.
        context = contextvars.copy_context()
        threading.Thread(target=context.run, args=(self._run,), daemon=True).start()
        return self.outcome

    def __exit__(self, *_: object) -> None:
        self._stop.set_result(None)
        wait_for_any(self.outcome)

    def _run(self) -> None:
        try:
            self.outcome.set_result(asyncio.run(until(self._stop, self._coroutine)))
        except BaseException as error:
            self.outcome.set_exception(error)


async def until(stop: Future[None], coroutine: Coroutine[Any, Any, Result]) -> Result:
    """Await a coroutine, and cancel it when any thread completes or cancels `stop`."""
    loop, task = asyncio.get_running_loop(), asyncio.create_task(coroutine)

    def cancel(_: object) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has ended
            loop.call_soon_threadsafe(task.cancel)

    stop.add_done_callback(cancel)
    return await task


def wait_for_any(*futures: Future[Any]) -> None:
    """Block until one is done. Ctrl-C raises KeyboardInterrupt."""
    # A running loop's own handler would only leave a note for that loop, which we are blocking.
    ignored = not callable(signal.getsignal(signal.SIGINT))
    with (
        contextlib.nullcontext() if ignored else handling(signal.SIGINT, signal.default_int_handler)
    ):
        # In steps, because not every system interrupts the wait for a lock.
        while not wait(futures, _LOOK_S, "FIRST_COMPLETED").done:
            pass


@contextlib.contextmanager
def handling(number: int, handler: Callable[[int, Any], object]) -> Iterator[None]:
    """Handle a signal for a while, if this thread may."""
    previous = None
    if signal.getsignal(number) is not None:  # or it could not be put back
        with contextlib.suppress(ValueError):
            previous = signal.signal(number, handler)
    try:
        yield
    finally:
        if previous is not None:
            signal.signal(number, previous)


def run_to_end(coroutine: Coroutine[Any, Any, Result]) -> Result:
    """Return a coroutine's result, whether or not this thread runs a loop.

    Ctrl-C cancels the coroutine, lets it clean up, and raises KeyboardInterrupt.
    """
    if not _has_loop():
        return asyncio.run(coroutine)
    with Background(coroutine) as outcome:
        wait_for_any(outcome)
    return outcome.result()


def _has_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
