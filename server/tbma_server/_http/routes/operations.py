"""Health and metrics."""

from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from tbma import __version__
from tbma_server._http.openapi import problems
from tbma_server._http.routes.networks import all_networks
from tbma_server._http.routes.shared import hub_of

router = APIRouter(tags=["operations"])


@router.get("/healthz", responses=problems(403, 503), openapi_extra={"security": []})
async def health(request: Request) -> dict[str, str]:
    """Answer 200 while the database can be read. It needs no token."""
    hub = hub_of(request)
    await hub.blocking(hub.store.overview)
    return {"status": "ok", "version": __version__}


@router.get("/metrics", response_class=PlainTextResponse, responses=problems(401, 403, 503))
async def metrics(request: Request) -> PlainTextResponse:
    """Show this server's metrics to Prometheus."""
    hub = hub_of(request)
    active = {network.name: network.members.active for network in await all_networks(hub)}
    return PlainTextResponse(hub.metrics.render(active, hub.held), media_type=CONTENT_TYPE_LATEST)
