"""Taking reports: the one route that every device calls in every round."""

import contextlib
from typing import Annotated

from fastapi import APIRouter, Path, Request, Response

from tbma.models import OpenRound, Report, RoundSummary
from tbma_server._openapi import problems, takes
from tbma_server._reports import ReportList, parse
from tbma_server._routes.shared import LAST_ROUND, NetworkName, Wait, encoded, hub_of, read_body
from tbma_server._store import Cached

router = APIRouter(tags=["rounds"])


@router.post(
    "/{name}/rounds/{round}/symbols",
    response_model=RoundSummary | OpenRound,
    responses=problems(409, 413),
    openapi_extra=takes(
        Report | ReportList,
        symbol={"device": "d0", "symbol": [0, 0, 1, 0]},
        index={"device": "d1", "index": 2, "reading": 0.31},
        silent={"device": "d2", "silent": True},
        batch=[{"device": "d0", "index": 2}, {"device": "d1", "silent": True}],
    ),
)
async def report(
    name: NetworkName,
    round: Annotated[int, Path(ge=0, le=LAST_ROUND, examples=[0])],
    request: Request,
    wait: Wait = 0,
) -> Response:
    """Report for one device, or for a list of them: all or none.

    A 200 means that the reports are committed. Sending them again is harmless, also after the
    round has closed.
    """
    hub, batch = hub_of(request), parse(await read_body(request))

    def take(cached: Cached, now: float) -> int:
        cached.state.report(round, batch, now)
        return cached.id

    with hub.holding("wait") if wait else contextlib.nullcontext():
        lane = hub.lane(name)
        network = await lane.submit(take)
        await hub.wait_closed(lane, network, round, wait, request.is_disconnected)
    return encoded(await hub.summary(lane, network, round))
