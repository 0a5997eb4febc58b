"""Where points are measured: in this process, in a pool of processes, or on a Dask cluster."""

import contextlib
import functools
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from importlib.metadata import version
from multiprocessing.connection import Connection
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


def _in_processes(points: Sequence[Point], processes: int) -> Finished:
    context = multiprocessing.get_context("spawn")
    lifeline, our_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(processes, context, _live_while_open, (lifeline,))
    try:
        with _interrupts_held():
            positions = {pool.submit(measure, point): index for index, point in enumerate(points)}
        for future in as_completed(positions):
            yield positions[future], future.result()
    except BrokenExecutor:
        raise RunError(
            "a worker process died: memory ran out, or a script calls sweep outside "
            '`if __name__ == "__main__":`'
        ) from None
    finally:
        our_end.close()
        pool.shutdown()
        lifeline.close()


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """Block Ctrl-C. Workers inherit that, so it cannot hit one that is still starting."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _live_while_open(lifeline: "Connection[Any, Any]") -> None:
    """End this worker, even within a point, once the parent closes its end or is killed."""

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _on_cluster(points: Sequence[Point], address: str) -> Finished:
    try:
        import distributed
    except ImportError:
        raise InvalidInputError(
            "a scheduler needs Dask: pip install 'tbma-emulator[cluster]'"
        ) from None
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except ValueError as error:
        raise InvalidInputError(
            f"{address!a} is no scheduler's address ({error}); write it as tcp://HOST:8786"
        ) from None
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
                raise RunError(f"the cluster at {address} failed: {error}") from error
            yield positions[future], rows


def _measure_with(wanted: dict[str, str], point: Point) -> list[Row]:
    for package, found in versions().items():
        if found != wanted[package]:
            raise RunError(
                f"a worker has {package} {found}, not {wanted[package]}, so the seed could give "
                "other numbers; install the same version everywhere"
            )
    return measure(point)
