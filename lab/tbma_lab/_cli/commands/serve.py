"""`tbma serve`."""

import logging
from typing import Annotated

from typer import Option

from tbma_lab._cli.plugging import Plugins, load
from tbma_lab._cli.process import raise_open_files_limit


def command(
    host: Annotated[str, Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65_535, help="0 takes a free port.")] = 8000,
    database: Annotated[
        str, Option(help="sqlite:///FILE, or postgresql://USER:PASSWORD@HOST/NAME for replicas.")
    ] = "sqlite:///tbma.db",
    insecure: Annotated[
        bool, Option("--insecure", help="Listen beyond loopback although no token is set.")
    ] = False,
    allow_host: Annotated[
        list[str] | None, Option(help="A domain name of this server, if no token is set.")
    ] = None,
    plugin: Plugins = None,
) -> None:
    """Run the server.

    TBMA_ADMIN_TOKEN, TBMA_DEVICE_TOKEN and TBMA_READ_TOKEN set its tokens.
    """
    from tbma_server._for_lab import serve

    logging.getLogger("tbma_server").setLevel(logging.INFO)
    load(plugin)
    raise_open_files_limit()
    serve(host, port, database, insecure, allow_host or [])
