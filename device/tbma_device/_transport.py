"""How requests reach the server.

httpx's own transport spends about a millisecond a request on pooling, locks and parsing in Python,
which is most of what a device does. A device needs one plain connection, so that case gets a small
transport on httptools. TLS, proxies and passwords in URLs stay with httpx.
"""

import asyncio
import functools
import re
import ssl
import urllib.request
from collections.abc import Sequence

import httptools
import httpx

_LOOPBACK = re.compile(r"localhost|127\.[\d.]+|::1")
_Origin = tuple[str, int]


def transport_for(servers: Sequence[httpx.URL]) -> httpx.AsyncBaseTransport:
    """Return a transport for one task. It answers with responses that are already read."""
    proxied = _has_proxy() and not all(_LOOPBACK.fullmatch(url.host) for url in servers)
    if proxied or any(url.scheme != "http" or url.userinfo for url in servers):
        return _Full(proxied)
    return _Plain()


@functools.cache
def _has_proxy() -> bool:
    return not urllib.request.getproxies().keys().isdisjoint(("http", "https", "all"))


@functools.cache
def _tls_context() -> ssl.SSLContext:
    """Loading certificates is slow, so all clients share one context."""
    return httpx.create_ssl_context()


class _Full(httpx.AsyncBaseTransport):
    def __init__(self, proxied: bool) -> None:
        self._client = httpx.AsyncClient(verify=_tls_context(), trust_env=proxied)

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        return await self._client.send(request)

    async def aclose(self) -> None:
        await self._client.aclose()


class _Plain(httpx.AsyncBaseTransport):
    """One kept-alive connection. Anything but a whole answer drops it."""

    def __init__(self) -> None:
        self._connection: _Connection | None = None

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        try:
            return await self._exchange(request)
        except BaseException as error:
            await self.aclose()
            if isinstance(error, TimeoutError):
                raise httpx.TimeoutException("timed out") from error
            if isinstance(error, OSError):
                raise httpx.NetworkError(str(error)) from error
            raise

    async def _exchange(self, request: httpx.Request) -> httpx.Response:
        url, timeouts = request.url, request.extensions["timeout"]
        origin, connection = (url.host, url.port or 80), self._connection
        if connection is None or connection.origin != origin or connection.socket.is_closing():
            await self.aclose()
            async with asyncio.timeout(timeouts["connect"]):
                loop = asyncio.get_running_loop()
                _, connection = await loop.create_connection(lambda: _Connection(origin), *origin)
            self._connection = connection
        lines = [b"%b %b HTTP/1.1" % (request.method.encode(), url.raw_path)]
        lines += [*map(b": ".join, request.headers.raw), b"", request.content]
        async with asyncio.timeout(timeouts["read"]):
            return await connection.ask(b"\r\n".join(lines))

    async def aclose(self) -> None:
        if self._connection is not None:
            self._connection.socket.abort()
            self._connection = None


class _Connection(asyncio.Protocol):
    """The `on_…` methods are httptools' callbacks."""

    socket: asyncio.Transport

    def __init__(self, origin: _Origin) -> None:
        self.origin = origin
        self._parser = httptools.HttpResponseParser(self)
        self._answer: asyncio.Future[httpx.Response] | None = None
        self._headers: list[tuple[bytes, bytes]] = []
        self._body: list[bytes] = []

    def ask(self, request: bytes) -> asyncio.Future[httpx.Response]:
        self._answer = asyncio.get_running_loop().create_future()
        if self.socket.is_closing():
            self.connection_lost(None)
        else:
            self.socket.write(request)
        return self._answer

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        self.socket = transport

    def connection_lost(self, exc: Exception | None) -> None:
        if self._answer is not None and not self._answer.done():
            self._answer.set_exception(exc or ConnectionError("the server hung up"))

    def data_received(self, data: bytes) -> None:
        try:
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self.connection_lost(ConnectionError("the answer is not HTTP"))
            self.socket.abort()

    def on_message_begin(self) -> None:
        self._headers, self._body = [], []

    def on_header(self, name: bytes, value: bytes) -> None:
        self._headers.append((name, value))

    def on_body(self, body: bytes) -> None:
        self._body.append(body)

    def on_message_complete(self) -> None:
        if (status := self._parser.get_status_code()) < 200:
            return
        if self._answer is not None and not self._answer.done():
            body = b"".join(self._body)
            self._answer.set_result(httpx.Response(status, headers=self._headers, content=body))
        if not self._parser.should_keep_alive():
            self.socket.close()
