"""The client against scripted servers on loopback: framings, a proxy's answers, TLS and proxies."""

import asyncio
import email.utils
import gzip
import importlib.util
import os
import socket
import ssl
import time

import httpx
import pytest
import trustme

from tbma.errors import InvalidInputError, RoundClosedError, TooLargeError, UnavailableError
from tbma_device import Client, _client
from tbma_device._environment import proxy_for
from tests.device.scripted import JSON, WHOLE, answer, scripted
from tests.support import run_tbma

CHUNKED = JSON + b"Transfer-Encoding: chunked\r\n\r\n"
AWAY = "0.0.0.0"
"""A host that counts as remote, though nothing sent to it leaves this machine."""


@pytest.fixture(autouse=True)
def no_proxies_of_the_machine(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)


@pytest.fixture
def closed():
    """A port that is ours, and takes no connection."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@pytest.fixture(params=["http://", "http://me@"], ids=["ours", "httpx"])
def connect(request):
    """Make a client on each transport in turn. A user's name in the URL is left to httpx."""
    return lambda at, patience_s=0: Client(request.param + at, "n", patience_s=patience_s)


KEPT = {
    "length": WHOLE,
    "chunks": CHUNKED + b"1\r\n[\r\n2\r\n1]\r\n0\r\n\r\n",
    "trailer": CHUNKED + b"3;x=y\r\n[1]\r\n0\r\nContent-Type: text/plain\r\n\r\n",
    "continue": b"HTTP/1.1 100 Continue\r\n\r\n" + WHOLE,
    "hints": b"HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n" + WHOLE,
    "no reason": WHOLE.replace(b" OK", b""),
    "charset": WHOLE.replace(b"application/json", b"Application/JSON ; charset=utf-8"),
    "folded": WHOLE.replace(b"application/json", b"application/json;\r\n charset=utf-8"),
    "bare LF": WHOLE.replace(b"\r\n", b"\n"),
    "padded": WHOLE.replace(b": 3", b":  3 "),
    "gzip": JSON + b"Content-Encoding: gzip\r\nContent-Length: 23\r\n\r\n" + gzip.compress(b"[1]"),
    "close": JSON + b"Connection: close\r\nContent-Length: 3\r\n\r\n[1]",
    "1.0": WHOLE.replace(b"1.1", b"1.0"),
}
ENDED_BY_CLOSING = {
    "no length": JSON + b"\r\n[1]",
    "close, no length": JSON + b"Connection: close\r\n\r\n[1]",
    "1.0, no length": JSON.replace(b"1.1", b"1.0") + b"\r\n[1]",
    "continue, no length": b"HTTP/1.1 100 Continue\r\n\r\n" + JSON + b"\r\n[1]",
}


@pytest.mark.parametrize("step", [1, 1000])
@pytest.mark.parametrize("name", KEPT | ENDED_BY_CLOSING)
async def test_framings(connect, name, step):
    answers = [(KEPT | ENDED_BY_CLOSING)[name]] * 2
    async with scripted(*answers, keep=name in KEPT, step=step) as (at, _), connect(at) as client:
        assert [await client.request("GET"), await client.request("GET")] == [[1], [1]]


async def test_answers_without_a_body(connect):
    answers = b"HTTP/1.1 204 No Content\r\n\r\n", answer(405, body="abc")[:-3], WHOLE
    async with scripted(*answers, keep=True) as (at, _), connect(at) as client:
        assert await client.request("DELETE") is None
        with pytest.raises(InvalidInputError, match="405"):
            await client.request("HEAD")
        assert await client.request("GET") == [1]


async def test_an_answer_that_nobody_asked_for_is_not_the_next_one():
    answers = WHOLE + WHOLE.replace(b"[1]", b"[2"), WHOLE
    async with (
        scripted(*answers, keep=True, step=1000) as (at, _),
        Client(f"http://{at}", "n", patience_s=0) as client,
    ):
        assert [await client.request("GET"), await client.request("GET")] == [[1], [1]]


@pytest.mark.parametrize(
    ("broken", "cause"),
    [
        (WHOLE[:-1], "hung up|peer closed"),
        (CHUNKED + b"3\r\n[1]\r\n", "hung up|peer closed"),
        (JSON, "hung up|disconnected"),
        (b"HTTP/1.1 100 Continue\r\n\r\n", "hung up|disconnected"),
        (JSON + b"\r\n[1", "not whole JSON"),
        (JSON + b"Content-Length: 3\r\nContent-Length: 4\r\n\r\n[1] ", "not HTTP|conflicting"),
        (JSON + b"Content-Encoding: gzip\r\n\r\n[1]", "decompressing"),
        (b"SSH-2.0\r\n\r\n", "not HTTP|illegal"),
        (None, "no answer in time"),
        *((answer(status), str(status)) for status in (408, 429, 502, 503, 504)),
        (answer(429, "Content-Type: application/problem+json", body="{}"), "429"),
    ],
)
async def test_a_failure_is_named_and_the_next_request_is_clean(
    connect, broken, cause, monkeypatch
):
    async with scripted(broken, WHOLE) as (at, _), connect(at) as client:
        with monkeypatch.context() as patch:
            patch.setattr(_client, "_ANSWER_S", 30 if broken else 0.2)
            with pytest.raises(UnavailableError, match=cause):
                await client.request("GET")
        client.patience_s = 30
        assert await client.request("GET") == [1]


async def test_a_refusal_that_comes_before_the_body_has_gone(connect):
    answers = answer(413, "Connection: close"), WHOLE
    async with scripted(*answers, linger=True, step=1000) as (at, _), connect(at) as client:
        with pytest.raises(TooLargeError, match="body of 12000002 bytes"):
            await client.request("POST", body="x" * 12_000_000)
        assert await client.request("GET") == [1]


@pytest.mark.parametrize(
    ("header", "least", "most"),
    [("90", 90, 91), ("in 90 s", 80, 91), ("9" * 400, 600, 601), ("soon", 0, 1), ("-5", 0, 1)],
)
async def test_retry_after_is_honoured(header, least, most, monkeypatch):
    pauses, sleep = [], asyncio.sleep
    monkeypatch.setattr(asyncio, "sleep", lambda seconds: pauses.append(seconds) or sleep(0))
    header = header.replace("in 90 s", email.utils.formatdate(time.time() + 90, usegmt=True))
    async with (
        scripted(answer(429, f"Retry-After: {header}"), WHOLE) as (at, _),
        Client(f"http://{at}", "n") as client,
    ):
        assert await client.request("GET") == [1]
    assert least <= max(pauses) <= most


async def test_a_longer_wait_than_our_patience_is_not_begun(connect):
    async with scripted(answer(429, "Retry-After: 500")) as (at, _), connect(at, 400) as client:
        with pytest.raises(UnavailableError, match="429"):
            await client.request("GET")


@pytest.mark.parametrize(
    ("given", "kind", "cause"),
    [
        (answer(200, body="hi"), InvalidInputError, "not as a TBMA server"),
        (WHOLE, InvalidInputError, "not as a TBMA server"),
        (answer(407), InvalidInputError, "407 Proxy Authentication Required"),
        (answer(308, "Location: https://lab/"), InvalidInputError, "points to 'https://lab/'"),
        (
            answer(
                409,
                "Content-Type: application/problem+json; charset=utf-8",
                body='{"code": "round_closed", "detail": "late"}',
            ),
            RoundClosedError,
            "late",
        ),
    ],
)
async def test_answers_that_no_retry_would_mend(connect, given, kind, cause):
    async with scripted(given) as (at, _), connect(at, None) as client:
        with pytest.raises(kind, match=cause):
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
        async with Client(f"https://{at}/behind", "n", token="t0k") as client:
            assert await client.request("GET") == [1]
    assert requests[0].startswith(b"GET /behind/v1/networks/n ")
    assert b"Bearer t0k" in requests[0]


async def test_a_proxy_is_used_except_for_loopback(monkeypatch, closed):
    async with scripted(WHOLE, WHOLE) as (at, requests):
        monkeypatch.setenv("http_proxy", at)
        # None of these concerns the requests.
        monkeypatch.setenv("NO_PROXY", "[::1],fd00::/8,*.:,http://[")
        monkeypatch.setenv("ALL_PROXY", f"socks5://127.0.0.1:{closed}")
        monkeypatch.setenv("SSL_CERT_FILE", "/nowhere")
        for server in (f"http://{AWAY}:{closed}", f"http://{at}"):
            async with Client(server, "n", patience_s=0) as client:
                await client.request("GET")
    targets = [request.split()[1] for request in requests]
    assert targets == [f"http://{AWAY}:{closed}/v1/networks/n".encode(), b"/v1/networks/n"]


@pytest.mark.parametrize(
    ("entry", "exempt", "proxied"),
    [
        ("", "http://localhost:1", "http://127.0.0.1.invalid"),
        ("[fd00::1]", "http://[fd00::1]:1", "http://[fd00::2]"),
        ("fd00::1", "http://[fd00:0::1]", "http://[fd00::]:1"),
        ("[fd00::1]:81", "http://[fd00::1]:81", "http://[fd00::1]"),
        ("fd00::/8", "http://[fd12::3]", "http://192.0.2.1"),
        ("192.0.2.0/24", "http://192.0.2.7", "http://198.51.100.1"),
        ("other, LAB.invalid", "http://a.lab.invalid", "http://slab.invalid"),
        (".invalid", "http://lab.invalid", "http://lab.test"),
        ("*.invalid", "http://lab.invalid", "http://lab.test"),
        ("lab:443", "https://lab", "http://lab"),
        ("https://lab", "https://lab", "http://lab"),
        ("other,http://*", "http://lab", "https://lab"),
    ],
)
def test_no_proxy(monkeypatch, entry, exempt, proxied):
    monkeypatch.setenv("NO_PROXY", entry)
    monkeypatch.setenv("ALL_PROXY", "http://proxy.invalid")
    assert proxy_for(httpx.URL(proxied)).url == "http://proxy.invalid"
    monkeypatch.setenv("ALL_PROXY", "socks5://proxy.invalid")
    assert proxy_for(httpx.URL(exempt)) is None


def test_socks_without_its_library_says_what_to_install(monkeypatch, closed):
    monkeypatch.setenv("ALL_PROXY", f"socks5://127.0.0.1:{closed}")
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    with pytest.raises(InvalidInputError, match=r"ALL_PROXY .*httpx\[socks\].* to NO_PROXY"):
        Client(f"http://127.0.0.1:{closed},http://{AWAY}:{closed}", "n")


@pytest.mark.parametrize("address", ["[", "a b", "a..b", "a:99999", "a:b", "socks4://a", "http://"])
def test_a_malformed_proxy_is_named(monkeypatch, address):
    monkeypatch.setenv("HTTPS_PROXY", address)
    with pytest.raises(InvalidInputError, match=r"HTTPS_PROXY is not .* NO_PROXY"):
        proxy_for(httpx.URL("https://lab.invalid"))


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("SSL_CERT_FILE", "/nowhere", "No such file"),
        ("SSL_CERT_FILE", __file__, "no PEM certificate"),
        ("ALL_PROXY", "socks4://me:secret@127.0.0.1:PORT", "socks5 URL"),
    ],
    ids=["missing", "not PEM", "proxy"],
)
def test_a_bad_environment_is_one_line(monkeypatch, closed, name, value, cause):
    monkeypatch.setenv(name, value.replace(":PORT", f":{closed}"))
    refusal = run_tbma("device", "--server", f"https://{AWAY}:{closed}", status=2).stderr
    assert refusal.startswith(f"tbma: {name} ")
    assert cause in refusal
    assert refusal.count("\n") == 1
    assert "secret" not in refusal


@pytest.mark.parametrize("stop", [KeyboardInterrupt, SystemExit])
def test_a_signal_during_parsing_is_not_taken_for_a_bad_answer(network, monkeypatch, stop):
    def interrupted(*_):
        raise stop

    async def ask(net):
        async with Client(net.server, net.name, patience_s=0) as client:
            await client.request("GET")

    monkeypatch.setattr("tbma_device._transport._Connection.on_body", interrupted)
    with pytest.raises(stop):
        asyncio.run(ask(network(devices=1)))


async def test_a_proxy_behind_tls_is_verified_by_the_private_authority(
    monkeypatch, tmp_path, closed
):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    monkeypatch.setattr("tbma_device._environment._NEVER_PROXIED", "")
    async with scripted(WHOLE, tls=context) as (at, _):
        monkeypatch.setenv("HTTP_PROXY", f"https://{at}")
        async with Client(f"http://127.0.0.1:{closed}", "n", patience_s=0) as client:
            assert await client.request("GET") == [1]


def test_a_key_log_that_cannot_be_written_is_named(monkeypatch, tmp_path, closed):
    monkeypatch.delenv("SSL_CERT_FILE", raising=False)
    monkeypatch.setenv("SSL_CERT_DIR", str(tmp_path))
    monkeypatch.setenv("SSLKEYLOGFILE", str(tmp_path / "absent" / "keys"))
    with pytest.raises(InvalidInputError, match=r"TLS cannot be set up: .*absent"):
        Client(f"https://127.0.0.1:{closed}", "n")


def test_the_systems_proxy_comes_with_its_exceptions(monkeypatch):
    monkeypatch.setattr("urllib.request.getproxies", lambda: {"http": "http://proxy.invalid"})
    monkeypatch.setattr("urllib.request.proxy_bypass", lambda host: host == "lab")
    assert proxy_for(httpx.URL("http://lab")) is None
    assert proxy_for(httpx.URL("http://lab.invalid")).url == "http://proxy.invalid"
