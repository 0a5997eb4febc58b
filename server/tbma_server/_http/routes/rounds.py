"""Reading rounds, their functions, and the summary over all of them."""

import contextlib
import functools
from typing import Annotated

from fastapi import APIRouter, Path, Request, Response
from pydantic_core import to_json

from tbma._internals import get_function
from tbma.functions import check_function
from tbma.models import (
    FunctionValue,
    OpenRound,
    Round,
    RoundPage,
    RoundState,
    RoundSummary,
    Summary,
)
from tbma_server._closer import aside
from tbma_server._http.openapi import problems
from tbma_server._http.routes import parts
from tbma_server._http.routes.shared import (
    Incarnation,
    Limit,
    NetworkName,
    RoundCursor,
    RoundName,
    RoundNumber,
    Wait,
    encoded,
    example,
    hub_of,
    not_closed,
    round_number,
)
from tbma_server._rounds.confidence import function_of
from tbma_server._storage.cached import Cached

router = APIRouter(tags=["rounds"])
router.include_router(parts.router)


@router.get("/{name}/rounds", response_model=RoundPage)
async def list_rounds(
    name: NetworkName, request: Request, after: RoundCursor = None, limit: Limit = 100
) -> Response:
    """List the summaries of closed rounds, oldest first."""
    hub = hub_of(request)
    _, network, _ = await hub.find(name)
    start = -1 if after is None else after
    found = await hub.blocking(hub.history.summaries, network, start, limit + 1)
    items = b",".join(summary for _, summary in found[:limit])
    next_after = found[limit - 1][0] if len(found) > limit else None
    return encoded(b'{"items":[%b],"next_after":%b}' % (items, to_json(next_after)))


@router.get("/{name}/rounds/{round}", response_model=Round | OpenRound)
async def read_round(
    name: NetworkName, round: RoundName, request: Request, wait: Wait = 0
) -> Response:
    """Show a whole round. With `wait`, it may be one that has not begun."""
    hub = hub_of(request)
    with hub.holding("wait") if wait else contextlib.nullcontext():
        lane, network, _ = await hub.find(name)
        number = round_number(round, lane.open_round)
        await hub.wait_closed(lane, network, number, wait, request.is_disconnected)
    if number < lane.open_round:
        whole, _ = await hub.blocking(hub.history.round, network, number)
        return encoded(to_json(whole))
    if number > lane.open_round or round == "latest":
        raise not_closed(round, lane.open_round)
    return encoded(await hub.summary(lane, network, number))


@router.get("/{name}/rounds/{round}/state")
async def read_round_state(
    name: NetworkName, round: RoundNumber, request: Request, wait: Wait = 0
) -> RoundState:
    """Tell whether a round has closed. A device's token may ask, to follow a round it skips."""
    hub = hub_of(request)
    with hub.holding("wait") if wait else contextlib.nullcontext():
        lane, network, _ = await hub.find(name)
        if round > lane.open_round:
            raise not_closed(str(round), lane.open_round)
        await hub.wait_closed(lane, network, round, wait, request.is_disconnected)
    if round < lane.open_round:
        return RoundState(round=round, state="closed")
    return RoundState(round=round, state="open", reported=lane.reported)


@router.post("/{name}/rounds/{round}/close", response_model=RoundSummary, responses=problems(409))
async def close_round(
    name: NetworkName, round: RoundNumber, request: Request, incarnation: Incarnation = None
) -> Response:
    """Close the open round now, as its deadline would. A closed round is answered as it is.

    The answer is 409 while the network is `waiting`, while a plug-in fails, and under
    `deadline_from: first_report` before the round has a report. A refused request is forgotten:
    the round goes on until it is complete or its deadline passes. If a plug-in failed, the network
    stays `stalled` until the next try.
    """
    hub, first = hub_of(request), True

    def ask(cached: Cached, now: float) -> None:
        cached.require(incarnation)
        cached.state.request_close(round, now, retry=first)

    while True:  # if computing the round stalls it, the second request is refused with the cause
        lane = hub.lane(name)
        await lane.submit(ask)
        first = False
        if lane.id is not None and lane.open_round > round:
            return encoded(await hub.summary(lane, lane.id, round))


@router.get("/{name}/rounds/{round}/functions/{function}", response_model=FunctionValue)
async def read_function(
    name: NetworkName,
    round: RoundName,
    function: Annotated[str, Path(**example("quantile:0.9"))],
    request: Request,
) -> Response:
    """Compute any symmetric function of a closed round, as the round itself would have."""
    hub = hub_of(request)
    lane, network, settings = await hub.find(name)
    if (number := round_number(round, lane.open_round)) >= lane.open_round:
        check_function(function)
        raise not_closed(round, lane.open_round)
    closed, prior = await hub.blocking(hub.history.round, network, number)
    work = functools.partial(function_of, function, closed, prior, settings)
    own = function not in closed["results"] and get_function(function).code is not None
    with hub.holding("computation"):
        found = await (lane.closer.patiently(work, [function]) if own else aside(work))
    return encoded(to_json(found))


@router.get("/{name}/summary")
async def read_summary(name: NetworkName, request: Request) -> Summary:
    """Show the measured error rate and MSE beside theory, by setting."""
    hub = hub_of(request)
    lane, network, settings = await hub.find(name)

    def summarize(rounds: int) -> Summary:
        found = hub.history.totals(network)
        items = [totals.summarize(key, settings.bins) for key, totals in found if totals.occupied]
        return Summary(rounds=rounds, items=items)

    return await hub.blocking(summarize, lane.open_round)
