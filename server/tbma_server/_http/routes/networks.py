"""Creating, reading, changing and deleting networks."""

import contextlib
import logging
from datetime import UTC, datetime
from typing import Literal

from fastapi import APIRouter, Request, Response

from tbma.errors import UnknownNetworkError
from tbma.models import MemberCounts, Network, NetworkList
from tbma.settings import Settings, SettingsChange
from tbma_server._http.bodies import read_model
from tbma_server._http.openapi import problems, takes
from tbma_server._http.routes.shared import NetworkName, hub_of
from tbma_server._hub import Hub
from tbma_server._storage.cached import Cached

_log = logging.getLogger(__name__)
router = APIRouter(tags=["networks"])


def describe(cached: Cached, _now: float) -> Network:
    state = cached.state
    progress, roster = state.progress, state.roster
    joined, active = len(roster.slots), roster.active_count
    standing: Literal["waiting", "running", "stalled"] = "running"
    status = f"{active} of {joined} active"
    if fault := state.fault:
        standing = "stalled"
        status = (
            f"round {progress.open_round} cannot close: {fault}. "
            "A PATCH to another detector or other functions gets it going"
        )
    elif not progress.started:
        standing, status = "waiting", f"{joined} of {progress.settings.devices} joined"
    elif state.resting:
        standing = "waiting"
    return Network(
        name=state.name,
        settings=progress.settings,
        members=MemberCounts(
            joined=joined, active=active, absent=joined - active, silent=progress.silent
        ),
        open_round=progress.open_round,
        oldest_round=progress.oldest_round,
        state=standing,
        status=status,
        created_at=datetime.fromtimestamp(cached.created_at, UTC),
    )


async def all_networks(hub: Hub) -> list[Network]:
    networks = []
    for name in await hub.names():
        with contextlib.suppress(UnknownNetworkError):  # deleted meanwhile
            networks.append(await hub.read(name, describe))
    return networks


@router.get("")
async def list_networks(request: Request) -> NetworkList:
    """List all networks."""
    return NetworkList(items=await all_networks(hub_of(request)))


@router.put(
    "/{name}",
    status_code=201,
    responses={
        200: {"model": Network, "description": "It exists with these settings."},
        **problems(409, 413),
    },
    openapi_extra=takes(Settings, required=False),
)
async def create_network(name: NetworkName, request: Request, response: Response) -> Network:
    """Create a network. Doing so again with the same settings is harmless."""
    hub = hub_of(request)
    if await hub.blocking(hub.store.create, name, await read_model(request, Settings)):
        _log.info("created network '%s'", name)
    else:
        response.status_code = 200
    return await hub.read(name, describe)


@router.get("/{name}")
async def read_network(name: NetworkName, request: Request) -> Network:
    """Show a network's settings, members and open round."""
    return await hub_of(request).read(name, describe)


@router.patch("/{name}", responses=problems(413), openapi_extra=takes(SettingsChange))
async def change_network(name: NetworkName, request: Request) -> Network:
    """Change settings, from the first round that has no report yet.

    A round that a plug-in has stalled gets the new detector and functions too.
    """
    change = await read_model(request, SettingsChange)

    def apply(cached: Cached, now: float) -> Network:
        cached.state.change(change, now)
        return describe(cached, now)

    return await hub_of(request).read(name, apply)


@router.delete("/{name}", status_code=204)
async def delete_network(name: NetworkName, request: Request) -> None:
    """Delete a network and all its rounds."""
    await hub_of(request).delete(name)
    _log.info("deleted network '%s'", name)
