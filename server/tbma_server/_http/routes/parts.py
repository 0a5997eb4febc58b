"""Listing who takes part in a round."""

from fastapi import APIRouter, Request

from tbma.limits import MAX_PAGE
from tbma.models import Participant, ParticipantPage
from tbma_server._http.routes.shared import (
    DeviceCursor,
    Limit,
    NetworkName,
    RoundName,
    hub_of,
    not_closed,
    round_number,
)
from tbma_server._hub import Hub
from tbma_server._storage.cached import Cached

router = APIRouter()


@router.get("/{name}/rounds/{round}/devices")
async def list_participants(
    name: NetworkName,
    round: RoundName,
    request: Request,
    after: DeviceCursor = None,
    limit: Limit = MAX_PAGE,
) -> ParticipantPage:
    """List who took part in a round, in the order of their ids. It gives no bin or reading.

    A closed round lists those who reported. The open round adds the active members that have not.
    """
    hub, start, found = hub_of(request), after or "", None
    lane, network, settings = await hub.find(name)
    number = round_number(round, lane.open_round)
    if number >= lane.open_round:
        if number > lane.open_round or round == "latest":
            raise not_closed(round, lane.open_round)
        found = await _of_open_round(hub, name, (network, number), start, limit + 1)
    if found is None:
        assert settings.seed is not None
        reporters = await hub.reporters(lane, network, number)
        # Read second: if the round is still kept now, its reports were whole a moment ago.
        closed, _ = await hub.blocking(hub.history.round, network, number)
        found = await hub.blocking(reporters.parts, closed, settings.seed, start, limit + 1)
    next_after = found[limit - 1].device if len(found) > limit else None
    return ParticipantPage(items=found[:limit], next_after=next_after)


async def _of_open_round(
    hub: Hub, name: str, standing: tuple[int, int], after: str, wanted: int
) -> list[Participant] | None:
    """Return at least so many if there are, or None if that network's round is no longer open."""
    found: list[Participant] = []

    def add_parts(cached: Cached, _now: float) -> bool:
        state = cached.state
        for device in ids:
            if device in state.reports:
                found.append(Participant(device=device, part="reported"))
            elif state.roster.is_active(device):
                found.append(Participant(device=device, part="awaited"))
        return (cached.id, state.progress.open_round) == standing

    while len(found) < wanted:
        ids = await hub.blocking(hub.history.ever_joined, standing[0], after, MAX_PAGE)
        if not await hub.read(name, add_parts):
            return None
        if len(ids) < MAX_PAGE:
            break
        after = ids[-1]
    return found
