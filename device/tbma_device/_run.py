"""Running devices from code that has no event loop."""

import asyncio
import contextlib
import os
import re
import signal
import socket
from collections.abc import Callable
from typing import Any

from tbma_device._loop import Fleet
from tbma_device._sources import Sensor


def default_id() -> str:
    """Return an id that no other running process has."""
    host = re.sub(r"[^A-Za-z0-9]+", "-", socket.gethostname().partition(".")[0]).strip("-")
    return f"{host[:40] or 'device'}-{os.getpid()}"


def device_ids(name: str, count: int) -> list[str]:
    """Return the ids of the `count` devices of a process."""
    return [name] if count == 1 else [f"{name}-{position}" for position in range(count)]


def run_fleet(fleet: Fleet) -> bool:
    """Run until the end, and return True, or until SIGTERM. The devices leave in any case."""

    async def main() -> bool:
        task = asyncio.create_task(fleet.run())
        # Not every system and thread can take signals.
        with contextlib.suppress(NotImplementedError, RuntimeError, ValueError):
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
        with contextlib.suppress(asyncio.CancelledError):
            await task
        if (this := asyncio.current_task()) and this.cancelling():
            raise asyncio.CancelledError  # Ctrl-C, which asyncio turns into KeyboardInterrupt
        return not task.cancelled()

    return asyncio.run(main())


def run_device(
    read: Callable[[], float | None],
    *,
    server: str,
    network: str,
    device: str | None = None,
    rounds: int | None = None,
    interval_s: float = 1.0,
    share_readings: bool = False,
    token: str | None = None,
    on_round: Callable[[dict[str, Any]], None] | None = None,
) -> None:
    """Attach a sensor to a network, for `rounds` rounds or until Ctrl-C or SIGTERM.

    `read` returns the current reading, or None or NaN for a silent round. It is called, in
    a thread, `interval_s` after each round closes. `on_round` gets the summary of each round that
    the device took part in. `share_readings` also sends the unquantized reading, for scoring.
    """
    run_fleet(
        Fleet(
            server,
            network,
            [device or default_id()],
            Sensor(read),
            rounds=rounds,
            interval_s=interval_s,
            share_readings=share_readings,
            token=token,
            on_round=on_round,
        )
    )
