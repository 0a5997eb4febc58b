"""The client against scripted servers on loopback: odd answers, TLS and a proxy."""

import asyncio
import contextlib
import ssl

import pytest
import trustme

from tbma.errors import InvalidInputError, UnavailableError
from tbma_device import Client, _client, _transport

JSON = b"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\n"
WHOLE = JSON + b"Content-Length: 3\r\n\r\n[1]"


@contextlib.asynccontextmanager
async def scripted(*answers, tls=None):
    """Give each connection one answer, a byte at a time. None is no answer."""
    answers, requests = list(answers), []

    async def serve(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            requests.append(await reader.readuntil(b"\r\n\r\n"))
            if (answer := answers.pop(0)) is None:
                await reader.read()
            for byte in answer or b"":
                writer.write(bytes([byte]))
                await writer.drain()
                await asyncio.sleep(0)

    async with await asyncio.start_server(serve, "127.0.0.1", 0, ssl=tls) as server:
        yield f"127.0.0.1:{server.sockets[0].getsockname()[1]}", requests


@pytest.fixture(autouse=True)
def fresh_environment():
    for cached in (_transport._has_proxy, _transport._tls_context):
        cached.cache_clear()
    yield
    _transport._has_proxy.cache_clear()


@pytest.mark.parametrize(
    "answer",
    [
        JSON + b"Transfer-Encoding: chunked\r\n\r\n1\r\n[\r\n2\r\n1]\r\n0\r\n\r\n",
        JSON + b"Connection: close\r\nContent-Length: 3\r\n\r\n[1]",
        b"HTTP/1.1 100 Continue\r\n\r\n" + WHOLE,
    ],
)
async def test_answers_in_other_framings(answer):
    async with scripted(answer, answer) as (at, _), Client(f"http://{at}", "n") as client:
        assert [await client.request("GET"), await client.request("GET")] == [[1], [1]]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (WHOLE[:-1], "hung up"),
        (b"SSH-2.0\r\n", "not HTTP"),
        (None, "no answer in time"),
        (b"HTTP/1.1 502 Bad Gateway\r\nContent-Length: 0\r\n\r\n", "502"),
    ],
)
async def test_a_broken_answer_is_named_and_the_next_request_is_clean(answer, cause, monkeypatch):
    async with (
        scripted(answer, WHOLE) as (at, _),
        Client(f"http://{at}", "n", patience_s=0) as client,
    ):
        with monkeypatch.context() as patch:
            patch.setattr(_client, "_ANSWER_S", 30 if answer else 0.2)
            with pytest.raises(UnavailableError, match=cause):
                await client.request("GET")
        client.patience_s = 30
        assert await client.request("GET") == [1]


async def test_another_kind_of_server_is_a_mistake():
    page = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi"
    async with scripted(page) as (at, _), Client(f"http://{at}", "n") as client:
        with pytest.raises(InvalidInputError, match="not as a TBMA server"):
            await client.join(["a"])


async def test_tls_with_a_private_authority(monkeypatch, tmp_path):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    async with scripted(WHOLE, tls=context) as (at, requests):
        async with Client(f"https://{at}", "n", token="t0k", patience_s=0) as client:
            with pytest.raises(UnavailableError, match="certificate"):
                await client.request("GET")
        authority.cert_pem.write_to_path(tmp_path / "ca.pem")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        _transport._tls_context.cache_clear()
        async with Client(f"https://{at}/behind", "n", token="t0k") as client:
            assert await client.request("GET") == [1]
    assert requests[0].startswith(b"GET /behind/v1/networks/n ")
    assert b"Bearer t0k" in requests[0]


async def test_a_proxy_is_used_except_for_loopback(monkeypatch):
    async with scripted(WHOLE, WHOLE) as (at, requests):
        monkeypatch.setenv("http_proxy", f"http://{at}")
        monkeypatch.setenv("no_proxy", "")
        for server in ("http://lab.invalid", f"http://{at}"):
            async with Client(server, "n", patience_s=0) as client:
                await client.request("GET")
    targets = [request.split()[1] for request in requests]
    assert targets == [b"http://lab.invalid/v1/networks/n", b"/v1/networks/n"]
