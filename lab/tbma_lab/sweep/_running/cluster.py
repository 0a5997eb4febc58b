"""Measuring points on a Dask cluster."""

import logging
import secrets
from collections.abc import Sequence
from typing import Any

from tbma.errors import InvalidInputError, RunError
from tbma_lab.sweep._point import Point
from tbma_lab.sweep._rows import Row
from tbma_lab.sweep._running import messages
from tbma_lab.sweep._running.messages import Failure, Finished, Tell, versions

_log = logging.getLogger(__name__)
_CONNECT_TIMEOUT_S = 5


class _UnwantedError(Exception):
    """The sweep that asked for a point has ended."""


def on_cluster(points: Sequence[Point], address: str, tell: Tell) -> Finished:
    """Submit a task for each point. When the client goes, the scheduler cancels them."""
    dask = _dask()
    with _client(dask, address) as client:
        if not client.nthreads():
            _log.info("Waiting for a worker to join %s.", address)
        topic, wanted = f"tbma-{secrets.token_hex(8)}", versions()
        client.subscribe_topic(topic, lambda event: tell(*event[1]))
        positions = {
            client.submit(_task, wanted, topic, position, packed, pure=False): position
            for position, packed in enumerate(map(messages.pack, points))
        }
        for future in dask.as_completed(positions, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                reason = str(error).partition("\n")[0]
                raise RunError(f"the cluster at {address} failed: {reason}") from error
            yield positions[future], messages.rows_or_raise(outcome)


def _dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise InvalidInputError(
            "a scheduler needs Dask: pip install 'tbma-emulator[cluster]'"
        ) from None
    return distributed


def _client(dask: Any, address: str) -> Any:
    try:
        dask.comm.get_address_host_port(address)
    except ValueError as error:
        raise InvalidInputError(
            f"{address!a} is no scheduler's address ({error}); write it as tcp://HOST:8786"
        ) from None
    try:
        return dask.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except OSError:
        raise RunError(f"no Dask scheduler answers at {address}") from None


def _task(wanted: dict[str, str], topic: str, position: int, packed: bytes) -> list[Row] | Failure:
    """Measure in a worker. Dask cannot interrupt a task, so this one looks if it is cancelled."""
    for package, found in versions().items():
        if found != wanted[package]:
            raise RunError(
                f"a worker has {package} {found}, not {wanted[package]}, so the seed could give "
                "other numbers; install the same version everywhere"
            )
    worker = _dask().get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def send(trials: int) -> None:
        if task.state == "cancelled":
            raise _UnwantedError
        worker.log_event(topic, (position, trials))

    try:
        return messages.measure_packed(packed, send)
    except _UnwantedError:
        return []
