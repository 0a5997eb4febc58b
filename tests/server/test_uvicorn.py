"""What `tbma_server._serve` takes from uvicorn beyond its manual and asyncio's interfaces."""

import ast
import asyncio
import http.client
import inspect
import socket

import pytest
import uvicorn
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from tbma_server import _serve, running

OVERRIDDEN = {
    HttpToolsProtocol: {"on_headers_complete": [], "on_body": ["body"]},
    uvicorn.Server: {"startup": ["sockets"], "shutdown": ["sockets"]},
}
ATTRIBUTES = {"started", "should_exit"}


@pytest.mark.parametrize("theirs", OVERRIDDEN)
def test_uvicorn_has_the_methods_that_we_override(theirs):
    for name, arguments in OVERRIDDEN[theirs].items():
        assert list(inspect.signature(getattr(theirs, name)).parameters) == ["self", *arguments]


def test_we_use_nothing_else_of_it():
    config = uvicorn.Config(lambda: None, log_config=None, ws="none")
    server, loop = uvicorn.Server(config), asyncio.new_event_loop()
    protocol = HttpToolsProtocol(config, server.server_state, {}, loop)
    loop.close()
    used = set()
    for node in ast.walk(ast.parse(inspect.getsource(_serve))):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) in ("self", "server"):
            used.add(node.attr)
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            used.add(node.name)
    documented = {"run", "serve", *dir(asyncio.Protocol)}
    assert used & {*dir(server), *dir(protocol)} - documented == ATTRIBUTES.union(
        *OVERRIDDEN.values()
    )


def test_headers_that_are_too_long_get_a_whole_answer():
    with running() as url:
        address = "127.0.0.1", int(url.rpartition(":")[2])
        with socket.create_connection(address, timeout=30) as client:
            client.sendall(b"GET /healthz HTTP/1.1\r\nX: ".ljust(2**16 + 1, b"x"))
            with http.client.HTTPResponse(client) as answer:
                answer.begin()
                assert answer.status == 400
                assert answer.read() == b"The headers are longer than 65536 bytes."
