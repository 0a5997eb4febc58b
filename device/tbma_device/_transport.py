"""How requests reach the server.

httpx's own transport spends about a millisecond a request on pooling, locks and parsing in Python,
which is most of what a device does. A device needs one plain connection, so that case gets a small
transport on httptools. TLS, proxies and passwords in URLs stay with httpx.
"""

import asyncio
import ssl

import httptools
import httpx

from tbma_device._environment import proxy_for, tls_context


def transport_for(server: httpx.URL) -> "httpx.AsyncClient | _Plain":
    """Return a transport for one server and one task. What its `send` returns is already read."""
    proxy = proxy_for(server)
    if not proxy and server.scheme == "http" and not server.userinfo:
        return _Plain()
    # Plain HTTP needs no certificates, so it gets a context that has none.
    tls = tls_context() if server.scheme == "https" else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    return httpx.AsyncClient(verify=tls, proxy=proxy, trust_env=False)


class _Plain:
    """One kept-alive connection. Anything but a whole answer drops it."""

    def __init__(self) -> None:
        self._connection: _Connection | None = None

    async def send(self, request: httpx.Request) -> httpx.Response:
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
        if (connection := self._connection) is None or connection.socket.is_closing():
            await self.aclose()
            async with asyncio.timeout(timeouts["connect"]):
                loop = asyncio.get_running_loop()
                _, connection = await loop.create_connection(
                    _Connection, url.raw_host.decode(), url.port or 80
                )
            self._connection = connection
        lines = [b"%b %b HTTP/1.1" % (request.method.encode(), url.raw_path)]
        lines += [*map(b": ".join, request.headers.raw), b"", request.content]
        async with asyncio.timeout(timeouts["read"]):
            response = await connection.ask(b"\r\n".join(lines))
        response.read()
        return response

    async def aclose(self) -> None:
        if self._connection is not None:
            self._connection.socket.abort()
            self._connection = None


class _Connection(asyncio.Protocol):
    """The `on_…` methods are httptools' callbacks. RFC 9112, 6.3 says where an answer ends."""

    socket: asyncio.Transport

    def __init__(self) -> None:
        self._parser = httptools.HttpResponseParser(self)
        # Folded headers and bare line feeds (RFC 9112, 5.2 and 2.2). They endanger only a program
        # that passes messages on.
        self._parser.set_dangerous_leniencies(
            lenient_headers=True, lenient_optional_cr_before_lf=True
        )
        self._answer: asyncio.Future[httpx.Response] | None = None
        self._head_only = False
        self._headers: list[tuple[bytes, bytes]] = []
        self._status = 0
        """That of the answer under way, once its headers are whole."""
        self._body: list[bytes] = []

    def ask(self, request: bytes) -> asyncio.Future[httpx.Response]:
        self._answer = asyncio.get_running_loop().create_future()
        self._head_only = request.startswith(b"HEAD ")
        if self.socket.is_closing():
            self.connection_lost(None)
        else:
            self.socket.write(request)
        return self._answer

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        self.socket = transport

    def eof_received(self) -> None:
        if self._status >= 200:
            headers = httpx.Headers(self._headers)
            chunked = headers.get("transfer-encoding", "").lower().endswith("chunked")
            if not chunked and "content-length" not in headers:
                self._deliver()
        self.socket.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._answer is not None and not self._answer.done():
            self._answer.set_exception(exc or ConnectionError("the server hung up"))

    def data_received(self, data: bytes) -> None:
        try:
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade) as error:
            # httptools wraps all that is raised during a callback, even by a signal's handler.
            if isinstance(error.__context__, KeyboardInterrupt | SystemExit):
                raise error.__context__ from None
            self.connection_lost(ConnectionError("the answer is not HTTP"))
            self.socket.abort()

    def on_message_begin(self) -> None:
        self._headers, self._body = [], []
        if self._answer is None or self._answer.done():  # the next request must not get this
            self.socket.abort()

    def on_header(self, name: bytes, value: bytes) -> None:
        if not self._status:  # otherwise it is a trailer
            self._headers.append((name, value.strip()))

    def on_headers_complete(self) -> None:
        self._status = self._parser.get_status_code()
        if self._head_only and self._status >= 200:  # the parser would wait for a body
            self._deliver()
            self.socket.abort()

    def on_body(self, body: bytes) -> None:
        self._body.append(body)

    def on_message_complete(self) -> None:
        if self._status >= 200:
            self._deliver()
            # A refusal can come while the request is still being sent.
            if not self._parser.should_keep_alive() or self.socket.get_write_buffer_size():
                self.socket.abort()
        self._status = 0

    def _deliver(self) -> None:
        if self._answer is not None and not self._answer.done():
            body = httpx.ByteStream(b"".join(self._body))
            self._answer.set_result(
                httpx.Response(self._status, headers=self._headers, stream=body)
            )
