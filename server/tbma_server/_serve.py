"""Running the application under uvicorn: in the foreground, or in a thread."""

import asyncio
import contextlib
import errno
import gc
import ipaddress
import logging
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

import uvicorn
from fastapi import FastAPI
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from tbma.errors import InvalidInputError, RunError
from tbma_server._app import create_app
from tbma_server._http.access import Tokens, secrets_by_role

_log = logging.getLogger(__name__)
_MAX_HEAD_BYTES = 2**16
_TOO_LONG = b"The headers are longer than %d bytes." % _MAX_HEAD_BYTES
_HEAD_TOO_LONG = (
    b"HTTP/1.1 400 Bad Request\r\ncontent-type: text/plain; charset=utf-8\r\n"
    b"content-length: %d\r\nconnection: close\r\n\r\n%s" % (len(_TOO_LONG), _TOO_LONG)
)
_GRACE_S = 0.7
_LAST_RESORT_S = 1.5
# Windows denies access to a port that a program or Hyper-V has reserved.
_PORT_TAKEN = (errno.EADDRINUSE, getattr(errno, "WSAEACCES", errno.EADDRINUSE))


class PortInUseError(InvalidInputError):
    """Another program listens on the port."""


class _Protocol(HttpToolsProtocol):
    """httptools would collect a request's headers, or its trailers, without end.

    What this module takes from uvicorn beyond its manual is listed in tests/server/test_uvicorn.py.
    """

    wires: ClassVar[set[asyncio.Transport]]
    """The open connections. Each server has a subclass with its own."""
    _bytes_without_progress = 0

    def connection_made(self, transport: Any) -> None:
        self._wire: asyncio.Transport = transport
        self.wires.add(transport)
        super().connection_made(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self.wires.discard(self._wire)
        super().connection_lost(exc)

    def on_headers_complete(self) -> None:
        self._bytes_without_progress = 0
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._bytes_without_progress = 0
        super().on_body(body)

    def data_received(self, data: bytes) -> None:
        self._bytes_without_progress += len(data)
        super().data_received(data)
        if self._bytes_without_progress > _MAX_HEAD_BYTES and not self._wire.is_closing():
            self._wire.write(_HEAD_TOO_LONG)
            self._wire.close()


class _Server(uvicorn.Server):
    def __init__(self, app: FastAPI) -> None:
        self._wires: set[asyncio.Transport] = set()

        class Protocol(_Protocol):
            wires = self._wires

        config = uvicorn.Config(
            app,
            http=Protocol,
            ws="none",
            lifespan="on",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            backlog=4096,
            timeout_keep_alive=75,  # longer than any client's, or the two race to close
        )
        super().__init__(config)
        self._hub = app.state.hub
        self.ready = threading.Event()

    def stop(self, *_: object) -> None:
        """Have the server shut down. Any thread or signal handler may call this."""
        self.should_exit = True

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        self.ready.set()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._hub.release()  # uvicorn waits for open requests before it ends the lifespan
        asyncio.get_running_loop().call_later(_GRACE_S, self._hang_up)
        await super().shutdown(sockets)

    def _hang_up(self) -> None:
        """Drop the clients that have stopped reading or writing."""
        for wire in list(self._wires):
            wire.abort()


class _ProcessServer(_Server):
    """A server that has the process to itself, and so can always stop in time."""

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        timer = threading.Timer(_LAST_RESORT_S, self._abandon)
        timer.daemon = True
        timer.start()
        await super().shutdown(sockets)

    @staticmethod
    def _abandon() -> None:
        # A thread that waits for the database cannot be interrupted. Nothing that it holds has
        # been acknowledged, and the database rolls it back.
        _log.info("stopped without waiting any longer")
        os._exit(0)


def _listen(host: str, port: int, exposed_ok: bool) -> tuple[socket.socket, str]:
    """Return a listening socket and its URL."""
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
        family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        if not exposed_ok and not ipaddress.ip_address(address[0]).is_loopback:
            raise InvalidInputError(
                f"on {host}, other machines could read and drive this server; "
                "set TBMA_ADMIN_TOKEN, or pass --insecure"
            )
        listener = socket.create_server(address, family=family, backlog=4096)
    except (OSError, UnicodeError, OverflowError) as error:
        if getattr(error, "errno", None) in _PORT_TAKEN:
            raise PortInUseError(f"port {port} is in use; choose another with --port") from None
        raise InvalidInputError(f"cannot listen on {host}:{port}: {error}") from None
    return listener, f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"


def serve(host: str, port: int, database: str, insecure: bool, allow_hosts: Iterable[str]) -> None:
    """Serve until SIGTERM, Ctrl-C or, on Windows, Ctrl-Break."""
    tokens = Tokens()
    listener, url = _listen(host, port, insecure or bool(secrets_by_role(tokens)))
    with listener:
        app = create_app(database, tokens=tokens, allow_hosts=[host, *allow_hosts])
        server = _ProcessServer(app)
        # uvicorn raises the signal again once it has shut down. This makes that a clean exit.
        for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGBREAK", signal.SIGINT)):
            signal.signal(number, server.stop)
        # Keep the collector from walking all that was imported, and each batch many times over.
        gc.freeze()
        gc.set_threshold(25_000)
        # A transaction must win the interpreter back after each call to the database.
        sys.setswitchinterval(0.0005)
        _log.info("serving on %s with %s", url, app.state.hub.store.database.label)
        server.run([listener])
    _log.info("stopped")


@contextlib.contextmanager
def running(
    database: str = "sqlite://", *, port: int = 0, tokens: Tokens | None = None
) -> Iterator[str]:
    """Run a real server on loopback in a thread, for the length of a `with` block.

    Args:
        database: A SQLite or PostgreSQL URL. The default is a temporary database.
        port: The port on 127.0.0.1. The default takes a free one.
        tokens: The bearer tokens. By default there are none, whatever the environment says.

    Yields:
        The server's URL.

    Raises:
        InvalidInputError: The port, a token or the database cannot be used.
        RunError: The server did not start.

    Examples:
        >>> import httpx
        >>> with running() as url:
        ...     httpx.put(f"{url}/v1/networks/lab", json={"devices": 3}).json()["status"]
        '0 of 3 joined'
    """
    listener, url = _listen("127.0.0.1", port, exposed_ok=False)
    with listener:
        server = _Server(create_app(database, tokens=tokens or Tokens.model_construct()))

        def run() -> None:
            try:
                server.run([listener])
            finally:
                server.ready.set()

        thread = threading.Thread(target=run, name="tbma-server", daemon=True)
        thread.start()
        try:
            server.ready.wait()
            if not server.started:
                raise RunError("the server did not start")
            yield url
        finally:
            server.stop()
            thread.join()
