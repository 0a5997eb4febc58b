"""Where points are measured: in this process, in a pool of processes, or on a Dask cluster."""

import contextlib
import functools
import logging
import multiprocessing
import os
import pickle
import secrets
import signal
import threading
import time
import traceback
from collections.abc import Callable, Generator, Iterator, Sequence
from importlib.metadata import version
from multiprocessing.connection import wait
from typing import Any, NamedTuple

import cloudpickle

from tbma import __version__
from tbma._internals import as_plugin_error
from tbma.errors import InvalidInputError, RunError
from tbma_lab.sweep._point import Point
from tbma_lab.sweep._rows import Row
from tbma_lab.sweep._trials.measure import measure

_log = logging.getLogger(__name__)
_CONNECT_TIMEOUT_S = 5
_NEWS_S = 0.25

Finished = Generator[tuple[int, list[Row]], None, None]
"""Each point's position and rows, as they finish. Closing it ends the work."""
Tell = Callable[[int, int], None]
"""Takes the position of a point under way, and its trials so far."""
Work = Callable[[Tell], Finished]


class WorkerTraceback(Exception):
    """Where a user's code raised, in another process."""


class _Failure(NamedTuple):
    error: InvalidInputError
    cause: str | None


def versions() -> dict[str, str]:
    """Return the versions on which a seed's numbers depend."""
    return {"tbma": __version__, "numpy": version("numpy"), "scipy": version("scipy")}


def measured(points: Sequence[Point], workers: int | None, scheduler: str | None) -> Work:
    """Check where the work is to be done, and return it unstarted. 0 workers is one per core."""
    if scheduler is not None:
        if workers is not None:
            raise InvalidInputError("a scheduler brings its own workers; give one or the other")
        return functools.partial(_on_cluster, points, scheduler)
    if workers is not None and workers < 0:
        raise InvalidInputError(f"workers must be 1 or more, or 0 for every core, not {workers}")
    processes = min(len(points), 1 if workers is None else workers or _cores())
    if processes > 1:
        return functools.partial(_in_processes, points, processes)
    return lambda tell: (
        (position, measure(point, functools.partial(tell, position)))
        for position, point in enumerate(points)
    )


def _packed(point: Point) -> bytes:
    """Pickle a point with the code of a notebook's functions, which no worker could import."""
    try:
        return bytes(cloudpickle.dumps(point))
    except Exception as error:
        raise InvalidInputError(
            f"your code cannot be sent to workers ({error}); sweep without them"
        ) from error


def _measure_packed(packed: bytes, send: Callable[[int], None]) -> list[Row] | _Failure:
    """Measure in a worker, which sends its count of trials a few times a second."""
    last = time.monotonic()

    def tell(trials: int) -> None:
        nonlocal last
        if time.monotonic() - last > _NEWS_S:
            last = time.monotonic()
            send(trials)

    try:
        with as_plugin_error("loading your code in a worker"):
            point = pickle.loads(packed)
        return measure(point, tell)
    except InvalidInputError as error:
        cause = error.__cause__ and "".join(traceback.format_exception(error.__cause__))
        return _Failure(error, cause or None)


def _rows(outcome: list[Row] | _Failure) -> list[Row]:
    if isinstance(outcome, _Failure):
        raise outcome.error from WorkerTraceback(f"\n{outcome.cause}") if outcome.cause else None
    return outcome


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _in_processes(points: Sequence[Point], count: int, tell: Tell) -> Finished:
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
                    position, point = waiting.pop()
                    busy[-1].send((position, _packed(point)))
                ready: list[Any] = wait(busy)
                for pipe in ready:
                    position, news = pipe.recv()
                    if isinstance(news, int):
                        tell(position, news)
                        continue
                    busy.remove(pipe)
                    idle.append(pipe)
                    yield position, _rows(news)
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
            position, packed = pipe.recv()
            send = functools.partial(_send, pipe, position)
            send(_measure_packed(packed, send))


def _send(pipe: Any, position: int, news: object) -> None:
    pipe.send((position, news))


def _on_cluster(points: Sequence[Point], address: str, tell: Tell) -> Finished:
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
        topic = f"tbma-{secrets.token_hex(8)}"
        client.subscribe_topic(topic, lambda event: tell(*event[1]))
        positions = {
            client.submit(_measure_with, versions(), topic, index, _packed(it), pure=False): index
            for index, it in enumerate(points)
        }
        for future in dask.as_completed(positions, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                reason = str(error).partition("\n")[0]
                raise RunError(f"the cluster at {address} failed: {reason}") from error
            yield positions[future], _rows(outcome)


def _measure_with(
    wanted: dict[str, str], topic: str, position: int, packed: bytes
) -> list[Row] | _Failure:
    from distributed import get_worker

    for package, found in versions().items():
        if found != wanted[package]:
            raise RunError(
                f"a worker has {package} {found}, not {wanted[package]}, so the seed could give "
                "other numbers; install the same version everywhere"
            )
    worker = get_worker()
    return _measure_packed(packed, lambda trials: worker.log_event(topic, (position, trials)))
