"""Taking reports: the one route that every device calls in every round."""

import contextlib
import re

from fastapi import APIRouter, Request, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from tbma.errors import TbmaError
from tbma.limits import MAX_NAME_LENGTH, MAX_WAIT_S, NAME_PATTERN
from tbma.models import OpenRound, Report, RoundSummary
from tbma_server._http.access import route_path
from tbma_server._http.bodies import ReportList, read_reports
from tbma_server._http.openapi import problems, takes
from tbma_server._http.problems import problem
from tbma_server._http.routes import batches
from tbma_server._http.routes.shared import (
    Incarnation,
    NetworkName,
    RoundNumber,
    Wait,
    encoded,
    hub_of,
)
from tbma_server._storage.cached import Cached

router = APIRouter(tags=["rounds"])
router.include_router(batches.router)  # first, or its "batch" would be refused as no number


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
    round: RoundNumber,
    request: Request,
    wait: Wait = 0,
    incarnation: Incarnation = None,
) -> Response:
    """Report for one device, or for a list of them: all or none.

    A 200 means that the reports are committed. Sending them again is harmless, also after the
    round has closed.
    """
    return await _take(request, name, round, wait, incarnation)


async def _take(
    request: Request, name: str, round: int, wait: float, incarnation: str | None
) -> Response:
    hub, batch = hub_of(request), await read_reports(request)

    def take(cached: Cached, now: float) -> int:
        cached.require(incarnation)
        cached.state.report(round, batch, now)
        return cached.id

    with hub.holding("wait") if wait else contextlib.nullcontext():
        lane = hub.lane(name)
        network = await lane.submit(take)
        await hub.wait_closed(lane, network, round, wait, request.is_disconnected)
    return encoded(await hub.summary(lane, network, round))


class Shortcut:
    """Middleware that takes a plainly valid report straight to its handler.

    FastAPI's routing and parameter checks cost more than committing the report. Any request that
    this does not recognise goes the usual way, and gets its refusal there.
    """

    _PATH = re.compile(
        rf"/v1/networks/(?=[^/]{{1,{MAX_NAME_LENGTH}}}/)({NAME_PATTERN.strip('^$')})"
        r"/rounds/([0-9]{1,15})/symbols"
    )
    _QUERY = re.compile(r"(?:wait=([0-9]+)(?:&|$))?(?:incarnation=([0-9][0-9a-f-]{0,63}))?")

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if (
            scope.get("method") == "POST"
            and (path := self._PATH.fullmatch(route_path(scope)))
            and (query := self._QUERY.fullmatch(scope["query_string"].decode("latin-1")))
            and (wait := float(query[1] or 0)) <= MAX_WAIT_S
        ):
            try:
                app = await _take(Request(scope, receive), path[1], int(path[2]), wait, query[2])
            except TbmaError as error:
                app = problem(error)
        await app(scope, receive, send)
