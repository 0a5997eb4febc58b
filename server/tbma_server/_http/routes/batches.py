"""Many whole rounds in one request: computed outside any transaction, and committed together."""

import logging

from fastapi import APIRouter, Request, Response
from pydantic_core import from_json

from tbma.errors import InvalidInputError, PluginError, TooLargeError, UnavailableError
from tbma.limits import MAX_PATHS, MAX_ROUND_BINS
from tbma.models import ClosedRounds, RoundBatch
from tbma.settings import Settings
from tbma_server._closer import aside
from tbma_server._http.bodies import read_rounds
from tbma_server._http.openapi import problems, takes
from tbma_server._http.routes.shared import Incarnation, NetworkName, encoded, hub_of
from tbma_server._hub import Hub
from tbma_server._rounds.receiver import Memory, Outcome, missing_plugin, own_code, receive
from tbma_server._rounds.reports import Reports, WholeRounds
from tbma_server._rounds.rules import closed_already, unrepeated
from tbma_server._storage.cached import Cached

_log = logging.getLogger(__name__)
_TRIES = 3
router = APIRouter()


@router.post(
    "/{name}/rounds/batch/symbols",
    response_model=ClosedRounds,
    responses=problems(409, 413),
    openapi_extra=takes(RoundBatch),
)
async def report_rounds(
    name: NetworkName, request: Request, incarnation: Incarnation = None
) -> Response:
    """Report whole rounds for all active members: all or none.

    A 200 means that they are committed and closed, each just as single requests would have left
    it. Sending them again is harmless while they are kept.

    The answer is 409 if `first` lies beyond the open round, if the open round already has a report,
    or if an active member is missing. A refused or repeated request changes nothing, and makes no
    member active.
    """
    hub, rounds = hub_of(request), await read_rounds(request)
    with hub.holding("computation"):
        for _ in range(_TRIES):
            if (summaries := await _attempt(hub, name, rounds, incarnation)) is not None:
                return encoded(b'{"items":[%b]}' % b",".join(summaries))
    raise UnavailableError(f"network '{name}' kept changing while the rounds ran; try again")


async def _attempt(
    hub: Hub, name: str, rounds: WholeRounds, incarnation: str | None
) -> list[bytes] | None:
    """Return the rounds' summaries, or None if the network changed while they were computed."""
    end = rounds.first + len(rounds)

    def look(cached: Cached, _now: float) -> tuple[tuple[int, int, Settings], Memory]:
        cached.require(incarnation)
        state, progress = cached.state, cached.state.progress
        _check_fits(rounds, progress.settings)
        if end > progress.open_round:
            state.check_whole(rounds)
        return (cached.id, progress.open_round, progress.settings), state.memory()

    standing, memory = await hub.run(name, look)
    network, open_round, settings = standing
    old, new = rounds.between(0, open_round), rounds.between(open_round, end)
    repeated: list[bytes] = []
    if len(old):
        async with hub.computing:
            repeated = await hub.blocking(_repeat, hub, network, old, open_round)
    if not len(new):
        return repeated

    def compute() -> tuple[list[Reports], Outcome]:
        return new.reports(), receive(settings, new, memory)

    try:
        if missing := missing_plugin(settings):
            raise PluginError(missing)
        if pieces := own_code(settings):  # which may hang, and must keep no other network waiting
            reports, outcome = await hub.lane(name).closer.patiently(compute, pieces)
        else:
            async with hub.computing:
                reports, outcome = await aside(compute)
    except PluginError as error:
        _log.error("network '%s' refused whole rounds: %s", name, error, exc_info=error.__cause__)
        raise

    def take(cached: Cached, now: float) -> list[bytes] | None:
        if look(cached, now)[0] != standing:
            return None
        return repeated + cached.state.take_whole(new, reports, outcome, now)

    return await hub.run(name, take)


def _check_fits(rounds: WholeRounds, settings: Settings) -> None:
    bins, paths = settings.bins, len(rounds.devices) * settings.channel.antennas
    if settings.channel.has_power_control and len(rounds) * paths > MAX_PATHS >= paths:
        raise TooLargeError(
            f"with {paths} devices times antennas, send at most {MAX_PATHS // paths} rounds at once"
        )
    if len(rounds) * bins > MAX_ROUND_BINS:
        raise TooLargeError(
            f"with {bins} bins, send at most {MAX_ROUND_BINS // bins} rounds at once"
        )
    if (highest := rounds.indices.max()) >= bins:
        raise InvalidInputError(
            f"the index {highest} is too high; this network's bins are 0 to {bins - 1}"
        )


def _repeat(hub: Hub, network: int, rounds: WholeRounds, open_round: int) -> list[bytes]:
    """Return the summaries of closed rounds, if they had these very reports."""
    found = hub.history.summaries(network, rounds.first - 1, len(rounds))
    if not found or found[0][0] != rounds.first:  # they are no longer kept
        raise closed_already(rounds.first, open_round)
    for (number, summary), reports in zip(found, rounds.reports(), strict=True):
        if from_json(summary)["reported"] != len(reports):
            raise closed_already(number, open_round)
        taken: Reports = {}
        for chunk in hub.history.reports(network, number):
            taken.update(chunk)
        if unrepeated(reports, taken, number, open_round):
            raise closed_already(number, open_round)
    return [summary for _, summary in found]
