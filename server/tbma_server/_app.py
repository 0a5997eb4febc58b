"""Putting the application together."""

from collections.abc import Iterable

from fastapi import FastAPI

from tbma import __version__
from tbma_server._http import openapi, pages, problems
from tbma_server._http.access import Access, Tokens, secrets_by_role
from tbma_server._http.routes import devices, networks, operations, reports, rounds, streams
from tbma_server._hub import Hub
from tbma_server._storage.database import open_database

_DESCRIPTION = """\
Devices post one-hot symbols. Each round the server adds them up with noise, detects the
histogram and computes functions from it.

Create a network, join it, report in its open round, and read the round back.
"""


def create_app(
    database: str = "sqlite://", *, tokens: Tokens | None = None, allow_hosts: Iterable[str] = ()
) -> FastAPI:
    """Open a database, creating or upgrading its tables, and build the server's application.

    Args:
        database: A SQLite or PostgreSQL URL. The default is a temporary database.
        tokens: The bearer tokens. By default they come from the environment.
        allow_hosts: Domain names under which a server without tokens may be reached.

    Returns:
        An ASGI application. Its lifespan must run: that fires the deadlines left by earlier
        servers, and closes the database.

    Raises:
        InvalidInputError: A token is malformed, or the database cannot be opened or upgraded.
    """
    secrets = secrets_by_role(Tokens() if tokens is None else tokens)
    hub = Hub(open_database(database))
    app = FastAPI(
        title="TBMA emulator",
        version=__version__,
        description=_DESCRIPTION,
        lifespan=lambda _: hub.running(),
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    app.state.hub = hub
    app.state.uploading = 0
    app.add_middleware(reports.Shortcut)
    app.add_middleware(Access, secrets=secrets, hosts=allow_hosts)  # the last added runs first
    failures = openapi.problems(401, 403, 404, 422, 503)
    for module in (reports, networks, devices, rounds, streams):
        app.include_router(module.router, prefix="/v1/networks", responses=failures)
    app.include_router(operations.router)
    pages.install(app)
    problems.install(app)
    openapi.complete(app)
    return app
