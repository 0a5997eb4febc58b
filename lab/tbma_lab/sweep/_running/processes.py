"""Measuring points in a pool of processes.

The standard pools cannot do this job: one hangs when a worker dies, and the other cannot end a
worker within a point before Python 3.14.
"""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from multiprocessing.connection import wait
from typing import Any

from tbma.errors import RunError
from tbma_lab.sweep._point import Point
from tbma_lab.sweep._running.messages import Finished, Tell, measure_packed, pack, rows_or_raise

_MOST_HANDLES = 60  # in one `wait`, which on Windows before Python 3.13 takes at most 63
_TURN_S = 0.01


def in_processes(points: Sequence[Point], count: int, tell: Tell) -> Finished:
    """Give the next point to whichever of `count` new processes is idle."""
    waiting = list(enumerate(points))[::-1]
    with contextlib.ExitStack() as stack:
        with _interrupts_ignored():
            idle = [_start_worker(stack) for _ in range(count)]
        busy: list[Any] = []
        try:
            while waiting or busy:
                while waiting and idle:
                    position, point = waiting.pop()
                    busy.append(idle.pop())
                    busy[-1].send((position, pack(point)))
                for pipe in _readable(busy):
                    position, news = pipe.recv()
                    if isinstance(news, int):
                        tell(position, news)
                        continue
                    busy.remove(pipe)
                    idle.append(pipe)
                    yield position, rows_or_raise(news)
        except (EOFError, OSError):
            raise RunError(
                "a worker process died: memory ran out, or a script calls sweep outside "
                '`if __name__ == "__main__":`'
            ) from None


def _start_worker(stack: contextlib.ExitStack) -> Any:
    """Return the pipe to a new worker, which ends with the stack."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_work, args=(theirs,), daemon=True)
    with theirs:
        process.start()
    stack.enter_context(ours)
    stack.callback(process.join)
    stack.callback(process.kill)
    return ours


def _readable(pipes: Sequence[Any]) -> list[Any]:
    """Wait for news. Too many pipes for one wait take turns, which may bring none."""
    groups = [pipes[first : first + _MOST_HANDLES] for first in range(0, len(pipes), _MOST_HANDLES)]
    timeout = None if len(groups) == 1 else _TURN_S
    return [pipe for group in groups for pipe in wait(group, timeout)]


@contextlib.contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """Workers started meanwhile ignore Ctrl-C from their first instant. The parent ends them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _work(pipe: Any) -> None:
    """Measure the points that arrive, and never outlive the parent."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    def send(news: object) -> None:
        pipe.send((position, news))

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Windows, it did not inherit that
    threading.Thread(target=watch, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            position, packed = pipe.recv()
            send(measure_packed(packed, send))
