"""Driving a network on a real server, for the commands that need one."""

import asyncio
from collections.abc import Callable
from typing import Any

from tbma.errors import NetworkExistsError
from tbma.settings import Settings
from tbma_device import Client
from tbma_device._for_lab import Fleet, Table, run_fleet

_CONNECT_PATIENCE_S = 2
_PATIENCE_S = 60


def call(url: str, network: str, method: str, path: str = "", body: object = None) -> Any:
    """Make one request below a network's URL, and return its JSON."""

    async def request() -> Any:
        async with Client(url, network, patience_s=_CONNECT_PATIENCE_S) as client:
            return await client.request(method, path, body)

    return asyncio.run(request())


def play(
    url: str,
    network_name: str,
    settings: Settings,
    read: Callable[[int, int], float | None],
    rounds: int,
    on_round: Callable[[dict[str, Any]], None],
) -> None:
    """Create a network and be the gateway of all its devices, which share their readings.

    `read` takes a device and a round. `on_round` gets each round's summary.
    """
    # One process reports for everyone, so a deadline could only ever cut a round short.
    wanted = settings.model_dump() | {"deadline_s": 86_400}
    network = call(url, network_name, "PUT", body=wanted)
    if network["open_round"] or network["members"]["joined"]:
        raise NetworkExistsError(f"network '{network_name}' is in use; choose another --network")
    count = settings.devices
    fleet = Fleet(
        url,
        network_name,
        [f"d{position}" for position in range(count)],
        Table(read, count, rounds, count),
        interval_s=0,
        share_readings=True,
        batch=True,
        patience_s=_PATIENCE_S,
        on_round=on_round,
    )
    if not run_fleet(fleet):
        raise KeyboardInterrupt
