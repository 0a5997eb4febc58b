"""Running devices from synchronous code: until they end, or in the background."""

import asyncio
import contextlib
import logging
import signal
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future
from typing import Any

from tbma.errors import ForbiddenError, InvalidInputError
from tbma_device._blocking import Background, handling, run_to_end, until, wait_for_any
from tbma_device._client import Client
from tbma_device._fleet import Fleet
from tbma_device._ids import claim, process_ids, repeatable_ids
from tbma_device._sources import Read, Sensors
from tbma_device._unreliable import Unreliability

_log = logging.getLogger(__name__)
_JOIN_PATIENCE_S = 2


def run_fleet(fleet: Fleet) -> None:
    """Run until the end, or until SIGTERM. The devices leave in any case."""
    terminated: Future[None] = Future()
    with (
        handling(signal.SIGTERM, lambda *_: terminated.cancel()),
        contextlib.suppress(asyncio.CancelledError),
    ):
        run_to_end(until(terminated, fleet.run()))


def run_device(
    read: Read,
    *,
    server: str,
    network: str,
    device: str | None = None,
    rounds: int | None = None,
    interval_s: float = 1.0,
    share_readings: bool = False,
    token: str | None = None,
    on_round: Callable[[dict[str, Any]], None] | None = None,
    dropout: float = 0.0,
    delay_s: float = 0.0,
    seed: int = 0,
) -> None:
    """Attach a sensor to a network, and block until it is done or gets Ctrl-C or SIGTERM.

    Args:
        read: Returns the current reading, or None or NaN for a silent round. It is called in
            a thread once a round, even if the device then drops out.
        server: A URL, or the URLs of several replicas with commas between them.
        network: The name of an existing network.
        device: Its id, which decides its fading, dropouts and delays. The default holds the
            process id, so give one to repeat a run.
        rounds: How many rounds to stay, missed ones included. None is for ever.
        interval_s: The pause between a round's closing and the next reading.
        share_readings: Also send the unquantized reading, for scoring.
        token: The server's device token. The default is `TBMA_TOKEN`.
        on_round: Gets the summary of each round in which the device reported.
        dropout: The probability that it leaves out a report.
        delay_s: The mean of an exponential wait before each report, which ends with its round.
        seed: Decides the dropouts and delays, together with the id and the round.

    Raises:
        TbmaError: An argument is wrong, or the server refuses. An error of `read` comes out as is.
    """
    with contextlib.nullcontext([device]) if device else claim(1, process_ids()) as ids:
        fleet = Fleet(
            server,
            network,
            ids,
            Sensors([read]),
            rounds=rounds,
            interval_s=interval_s,
            share_readings=share_readings,
            token=token,
            on_round=on_round,
            unreliability=Unreliability(dropout, delay_s, seed),
        )
        run_fleet(fleet)


class RunningDevices:
    """The devices of a `running_devices` block.

    Args:
        ids: Their ids, in the order of their sensors. It is an attribute too.
        outcome: Completes when they have stopped.
    """

    def __init__(self, ids: list[str], outcome: Future[None]) -> None:
        self.ids, self._outcome = ids, outcome

    def wait(self) -> None:
        """Block until they have done their `rounds`, or raise the error that stopped them."""
        wait_for_any(self._outcome)
        with contextlib.suppress(asyncio.CancelledError):
            self._outcome.result()


@contextlib.contextmanager
def running_devices(
    reads: Iterable[Read] | Mapping[str, Read],
    *,
    server: str,
    network: str,
    rounds: int | None = None,
    interval_s: float = 1.0,
    share_readings: bool = False,
    token: str | None = None,
    on_round: Callable[[dict[str, Any]], None] | None = None,
    dropout: float = 0.0,
    delay_s: float = 0.0,
    seed: int = 0,
) -> Iterator[RunningDevices]:
    """Run a device for each sensor in the background, for the length of a `with` block.

    The block begins once all have joined, and at its end they stop and leave.

    Args:
        reads: The sensors by id. For a list, the ids are the first free ones of sensor0, sensor1
            and so on, so that a seeded run repeats; two processes that begin together can pick
            the same. With a token that may not list members, they hold the process id.
        server, network, rounds, interval_s, share_readings, token: As for `run_device`.
        on_round: Gets each round's summary once, in a background thread.
        dropout, delay_s, seed: As for `run_device`. Each device makes its own draws.

    Yields:
        The devices, with their `ids` and a way to `wait` for them.

    Raises:
        TbmaError: They cannot join. A later error, such as a sensor's, stops them all, and comes
            out of `wait()` or the block's end.
    """
    if not isinstance(reads, Iterable) or not (
        sensors := list(reads.values() if isinstance(reads, Mapping) else reads)
    ):
        raise InvalidInputError("reads must be a list or a dict of one or more functions")
    source = Sensors(sensors)
    joined: Future[None] = Future()

    async def free_ids() -> Iterator[str]:
        async with Client(server, network, token=token, patience_s=_JOIN_PATIENCE_S) as client:
            try:
                return await repeatable_ids(client)
            except ForbiddenError:
                return process_ids()

    async def run(fleet: Fleet) -> None:
        try:
            await fleet.run()
        except Exception as error:
            if joined.done():  # the block may be waiting for rounds that will not come
                _log.error("the devices of '%s' have stopped: %r", network, error)
            raise

    with (
        contextlib.nullcontext(list(reads))
        if isinstance(reads, Mapping)
        else claim(len(sensors), run_to_end(free_ids()), (server, network))
    ) as ids:
        fleet = Fleet(
            server,
            network,
            ids,
            source,
            rounds=rounds,
            interval_s=interval_s,
            share_readings=share_readings,
            token=token,
            on_round=on_round,
            join_patience_s=_JOIN_PATIENCE_S,
            on_joined=lambda: joined.set_result(None),
            unreliability=Unreliability(dropout, delay_s, seed),
        )
        background = Background(run(fleet))
        devices = RunningDevices(ids, background.outcome)
        try:
            with background:
                wait_for_any(joined, background.outcome)
                if joined.done():
                    yield devices
        finally:
            if background.outcome.done():  # it is not after a second Ctrl-C
                devices.wait()
