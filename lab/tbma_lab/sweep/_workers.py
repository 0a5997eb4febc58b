"""Where points are measured: in this process, in a pool of processes, or on a Dask cluster."""

import contextlib
import functools
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Iterator, Sequence
from importlib.metadata import version
from multiprocessing.connection import wait
from typing import Any

from tbma import __version__
from tbma.errors import InvalidInputError, RunError
from tbma_lab.sweep._measure import measure
from tbma_lab.sweep._point import Point
from tbma_lab.sweep._rows import Row

_log = logging.getLogger(__name__)
_CONNECT_TIMEOUT_S = 5

Finished = Generator[tuple[int, list[Row]], None, None]
"""Each point's position and rows, as they finish. Closing it ends the work."""


def versions() -> dict[str, str]:
    """Return the versions on which a seed's numbers depend."""
    return {"tbma": __version__, "numpy": version("numpy"), "scipy": version("scipy")}


def measured(points: Sequence[Point], workers: int | None, scheduler: str | None) -> Finished:
    """Check where the work is to be done, and return it unstarted. 0 workers is one per core."""
    if scheduler is not None:
        if workers is not None:
            raise InvalidInputError("a scheduler brings its own workers; give one or the other")
        return _on_cluster(points, scheduler)
    if workers is not None and workers < 0:
        raise InvalidInputError(f"workers must be 1 or more, or 0 for every core, not {workers}")
    processes = min(len(points), 1 if workers is None else workers or _cores())
    if processes > 1:
        return _in_processes(points, processes)
    return ((position, measure(point)) for position, point in enumerate(points))


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _in_processes(points: Sequence[Point], count: int) -> Finished:
    # The standard pools cannot do this job: one hangs when a worker dies, and the other cannot
    # end a worker within a point before Python 3.14.
    context = multiprocessing.get_context("spawn")
    waiting = list(enumerate(points))[::-1]
    with contextlib.ExitStack() as stack:
        idle: list[Any] = []
        busy: list[Any] = []
        with _interrupts_ignored():
            for _ in range(count):
                ours, theirs = context.Pipe()
                process = context.Process(target=_work, args=(theirs,), daemon=True)
                with theirs:
                    process.start()
                idle.append(stack.enter_context(ours))
                stack.callback(process.join)
                stack.callback(process.kill)
        try:
            while waiting or busy:
                while waiting and idle:
                    busy.append(idle.pop())
                    busy[-1].send(waiting.pop())
                idle.append(wait(busy)[0])
                busy.remove(idle[-1])
                yield idle[-1].recv()
        except (EOFError, OSError):
            raise RunError(
                "a worker process died: memory ran out, or a script calls sweep outside "
                '`if __name__ == "__main__":`'
            ) from None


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

    threading.Thread(target=watch, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            position, point = pipe.recv()
            pipe.send((position, measure(point)))


def _on_cluster(points: Sequence[Point], address: str) -> Finished:
    try:
        import distributed
    except ImportError:
        raise InvalidInputError(
            "a scheduler needs Dask: pip install 'tbma-emulator[cluster]'"
        ) from None
    dask: Any = distributed
    try:
        dask.comm.get_address_host_port(address)
    except ValueError as error:
        raise InvalidInputError(
            f"{address!a} is no scheduler's address ({error}); write it as tcp://HOST:8786"
        ) from None
    try:
        client = dask.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except OSError:
        raise RunError(f"no Dask scheduler answers at {address}") from None
    with client:
        if not client.nthreads():
            _log.info("Waiting for a worker to join %s.", address)
        # As partials, because Dask would take a dataclass apart in search of its own objects.
        tasks = (functools.partial(_measure_with, versions(), point) for point in points)
        positions = {client.submit(task, pure=False): index for index, task in enumerate(tasks)}
        for future in dask.as_completed(positions, loop=client.loop):
            try:
                rows = future.result()
            except Exception as error:
                reason = str(error).partition("\n")[0]
                raise RunError(f"the cluster at {address} failed: {reason}") from error
            yield positions[future], rows


def _measure_with(wanted: dict[str, str], point: Point) -> list[Row]:
    for package, found in versions().items():
        if found != wanted[package]:
            raise RunError(
                f"a worker has {package} {found}, not {wanted[package]}, so the seed could give "
                "other numbers; install the same version everywhere"
            )
    return measure(point)
