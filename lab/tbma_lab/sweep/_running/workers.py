"""Where points are measured: in this process, in a pool of processes, or on a Dask cluster."""

import functools
import os
from collections.abc import Callable, Sequence

from tbma.errors import InvalidInputError
from tbma_lab.sweep._point import Point
from tbma_lab.sweep._running.cluster import on_cluster
from tbma_lab.sweep._running.messages import Finished, Tell
from tbma_lab.sweep._running.processes import in_processes
from tbma_lab.sweep._trials.measure import measure

Work = Callable[[Tell], Finished]


def measured(points: Sequence[Point], workers: int | None, scheduler: str | None) -> Work:
    """Check where the work is to be done, and return it unstarted. 0 workers is one per core."""
    if scheduler is not None:
        if workers is not None:
            raise InvalidInputError("a scheduler brings its own workers; give one or the other")
        return functools.partial(on_cluster, points, scheduler)
    if workers is not None and workers < 0:
        raise InvalidInputError(f"workers must be 1 or more, or 0 for every core, not {workers}")
    wanted = _cores() if workers == 0 else workers or 1
    processes = min(len(points), wanted)
    if processes > 1:
        return functools.partial(in_processes, points, processes)
    return functools.partial(_in_this_process, points)


def _in_this_process(points: Sequence[Point], tell: Tell) -> Finished:
    for position, point in enumerate(points):
        yield position, measure(point, functools.partial(tell, position))


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
