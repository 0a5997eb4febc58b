"""Joining, leaving and listing members."""

from fastapi import APIRouter, Request

from tbma.histograms import SILENT
from tbma.limits import MAX_PAGE
from tbma.models import Devices, Joined, JoinedMany, Member, MemberPage
from tbma_server._http.bodies import read_model
from tbma_server._http.openapi import problems, takes
from tbma_server._http.routes.shared import (
    DeviceCursor,
    DeviceId,
    Limit,
    NetworkName,
    hub_of,
)
from tbma_server._rounds.rules import NetworkState
from tbma_server._storage.cached import Cached

router = APIRouter(tags=["devices"])


async def _join(request: Request, name: str, devices: list[str]) -> JoinedMany:
    def join(cached: Cached, now: float) -> JoinedMany:
        state = cached.state
        slots, progress = state.join(devices, now), state.progress
        return JoinedMany(
            slots=slots,
            quantizer=progress.settings.quantizer,
            open_round=progress.open_round,
            idle_s=state.idle_s(now),
            deadline_s=progress.round_settings.deadline_s,
            deadline_from=progress.round_settings.deadline_from,
            incarnation=cached.incarnation,
        )

    return await hub_of(request).run(name, join)


@router.put("/{name}/devices/{device}")
async def join(name: NetworkName, device: DeviceId, request: Request) -> Joined:
    """Join a network, or become active in it again. Doing so twice is harmless."""
    joined = dict(await _join(request, name, [device]))
    return Joined(device=device, slot=joined.pop("slots")[0], **joined)


@router.delete("/{name}/devices/{device}", status_code=204)
async def leave(name: NetworkName, device: DeviceId, request: Request) -> None:
    """Leave a network. A report already made in the open round still counts."""

    def leave(cached: Cached, now: float) -> None:
        cached.state.require_members([device])
        cached.state.leave([device], now)

    await hub_of(request).run(name, leave)


@router.post("/{name}/devices", responses=problems(413), openapi_extra=takes(Devices))
async def join_many(name: NetworkName, request: Request) -> JoinedMany:
    """Join for many devices at once. `slots` has the order of `devices`."""
    return await _join(request, name, (await read_model(request, Devices)).devices)


@router.post(
    "/{name}/departures", status_code=204, responses=problems(413), openapi_extra=takes(Devices)
)
async def leave_many(name: NetworkName, request: Request) -> None:
    """Leave for many devices at once. Those that are no members are passed over."""
    devices = (await read_model(request, Devices)).devices
    await hub_of(request).run(name, lambda cached, now: cached.state.leave(devices, now))


@router.get("/{name}/devices")
async def list_members(
    name: NetworkName, request: Request, after: DeviceCursor = None, limit: Limit = MAX_PAGE
) -> MemberPage:
    """List the members, in the order of their ids."""
    hub = hub_of(request)
    _, network, _ = await hub.find(name)
    ids = await hub.blocking(hub.history.members, network, after or "", limit + 1)
    items = await hub.read(name, lambda cached, _: _describe(cached.state, ids[:limit]))
    return MemberPage(items=items, next_after=ids[limit - 1] if len(ids) > limit else None)


@router.get("/{name}/devices/{device}")
async def read_member(name: NetworkName, device: DeviceId, request: Request) -> Member:
    """Show one member."""

    def describe(cached: Cached, _now: float) -> Member:
        cached.state.require_members([device])
        return _describe(cached.state, [device])[0]

    return await hub_of(request).read(name, describe)


def _describe(state: NetworkState, devices: list[str]) -> list[Member]:
    """Describe those of the devices that are members."""
    roster, progress = state.roster, state.progress
    last = state.reports_of(progress.open_round - 1) if progress.silent else {}
    return [
        Member(
            device=device,
            slot=roster.slots[device],
            state="active" if roster.is_active(device) else "absent",
            silent=last.get(device) == (SILENT, None),
        )
        for device in devices
        if device in roster.slots
    ]
