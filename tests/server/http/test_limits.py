import contextlib
import http.client
import json
import socket

import pytest

from tbma import limits
from tbma_server import _hub, running
from tbma_server._http import bodies
from tbma_server._rounds import rules
from tbma_server._storage import store
from tests.live import Network, peak_megabytes


@pytest.fixture
def url():
    with running() as address:
        yield address


def connect(net):
    return socket.create_connection(("127.0.0.1", int(net.server.rpartition(":")[2])), timeout=30)


def until_held(net, kind, count):
    for _ in range(20_000):
        if f'kind="{kind}"}} {count}.0' in net.get(f"{net.server}/metrics").text:
            return
    raise AssertionError(f"the server never held {count} of {kind}")


def test_the_largest_batch_is_taken_and_a_larger_one_is_not(network):
    net = network(devices=limits.MAX_BATCH, bins=2)
    devices = [f"d{n}" for n in range(limits.MAX_BATCH)]
    net.join(*devices)
    assert net.post("/devices", json={"devices": [*devices, "x"]}).status_code == 422
    assert net.report(0, x=0, **dict.fromkeys(devices, 1)).status_code == 413
    reports = [{"device": device, "symbol": [0, 1]} for device in devices]
    assert net.post("/rounds/0/symbols", json=reports).json()["reported"] == limits.MAX_BATCH


def test_a_declared_size_is_refused_before_the_body(network):
    net = network(devices=1)
    with connect(net) as client:
        head = f"POST /v1/networks/{net.name}/rounds/0/symbols HTTP/1.1\r\nContent-Length: "
        client.sendall(f"{head}{limits.MAX_BODY_BYTES + 1}\r\n\r\n".encode())
        assert client.recv(100).startswith(b"HTTP/1.1 413")


@pytest.mark.slow
def test_hoards_cost_bounded_memory(processes):
    server = processes.serve("sqlite://")
    with Network(server.url, devices=1) as net:
        before = peak_megabytes(server.pid)
        hoards = [
            ((b" " * 2**20 for _ in range(300)), 413),  # chunked, so of no declared size
            (b"[" * 2**23, 413),
            (b"[" + b"{}," * 2**22 + b"{}]", 413),
            (b"{" + b"".join(b'"%d":0,' % n for n in range(10**6)) + b'"":0}', 413),
            (b"[" * 5000, 422),
        ]
        for content, status in hoards:
            assert net.post("/rounds/0/symbols", content=content).status_code == status
        assert peak_megabytes(server.pid) - before < 100


@pytest.mark.parametrize("before", [b"", b"Transfer-Encoding: chunked\r\n\r\n0\r\n"])
def test_endless_headers_and_trailers_are_cut_off(network, before):
    net = network(devices=1)
    with connect(net) as client:
        client.sendall(b"GET /healthz HTTP/1.1\r\n" + before + b"X: ")
        with pytest.raises(ConnectionError):  # in pieces, as Windows takes one of any size at once
            list(map(client.sendall, [b"x" * 2**16] * 2**10))


@pytest.mark.parametrize("path", ["/rounds/0?wait=61", "/rounds/0?wait=nan", "/rounds/-1"])
def test_parameters_are_bounded(network, path):
    assert network(devices=1).get(path).status_code == 422


@pytest.mark.parametrize("wait", ["61", "nan", "-1", "soon"])
def test_a_bad_wait_takes_no_report(network, wait):
    net = network(devices=1)
    net.join("a")
    assert "wait" in net.report(0, wait=wait, a=0).json()["detail"]
    assert net.read()["open_round"] == 0


@pytest.mark.parametrize("name", ["a b", "=1+1", "x" * 65, "a%00", "a%0A"])
def test_names_are_bounded(network, name):
    net = network(devices=1)
    assert net.put(f"/devices/{name}").status_code == 422
    assert net.put(f"{net.server}/v1/networks/{name}").status_code == 422
    report = json.dumps({"device": "a", "index": 0})
    path = f"{net.server}/v1/networks/{name}/rounds/0/symbols"
    assert net.post(path, content=report).status_code == 422


def test_networks_and_members_are_bounded(network, monkeypatch):
    monkeypatch.setattr(store, "MAX_NETWORKS", 1)
    monkeypatch.setattr(rules, "MAX_DEVICES", 2)
    net, other = network(devices=1), network()
    assert other.put(other.url).json()["code"] == "limit_exceeded"
    assert net.post("/devices", json={"devices": list("abc")}).json()["code"] == "limit_exceeded"
    assert net.join("a", "b") == net.join("a", "b") == [0, 1]


@pytest.mark.parametrize(("kind", "path"), [("wait", "/rounds/0?wait=60"), ("stream", "/events")])
def test_held_requests_are_bounded_and_freed_when_clients_vanish(network, monkeypatch, kind, path):
    monkeypatch.setitem(_hub._HELD_LIMITS, kind, 3)
    net = network(devices=1)
    with contextlib.ExitStack() as clients:
        for _ in range(3):
            request = f"GET /v1/networks/{net.name}{path} HTTP/1.1\r\n\r\n"
            clients.enter_context(connect(net)).sendall(request.encode())
        until_held(net, kind, 3)
        assert net.get(path).status_code == 503
    until_held(net, kind, 0)


@pytest.mark.slow
def test_a_reader_that_stalls_holds_up_nobody_and_misses_nothing(network):
    functions = [f"count_above:0.{n:038}" for n in range(limits.MAX_FUNCTIONS)]  # long events
    net = network(devices=1, bins=2, functions=functions)
    net.join("a")
    with net.stream("GET", "/events") as stream:
        for round in range(600):
            net.report(round, a=0).raise_for_status()
        ids = (int(line[4:]) for line in stream.iter_lines() if line.startswith("id: "))
        assert [next(ids) for _ in range(600)] == list(range(600))


def test_oversized_bodies_are_refused_with_their_limit(network):
    net, devices = network(devices=1), [f"d{n}" for n in range(101)]
    undeclared = net.patch(net.url, content=iter([b" " * 2**20, b"{}"]))
    assert "at most 1048576 bytes" in undeclared.json()["detail"]
    long = net.post("/rounds/0/symbols", json={"device": "a", "symbol": [0] * 2**18})
    assert long.json()["detail"] == "a symbol is longer than 65536 bins"
    for row in ([0] * 101, [0] * 400):  # the longer is refused before it is parsed
        assert "at most 100000" in net.report_rounds(0, devices, [row] * 1000).json()["detail"]


def test_uploads_are_bounded_together_and_in_time(network, monkeypatch):
    net = network(devices=1)
    monkeypatch.setattr(bodies, "_ALL_UPLOADS_BYTES", 2**17)
    for size, status in ((2**17 + 1, 503), (2**17, 200)):
        assert net.patch(net.url, content=b'{"snr_db": 3}'.ljust(size)).status_code == status
    monkeypatch.setattr(bodies, "_UPLOAD_S", 0.01)
    with connect(net) as client, http.client.HTTPResponse(client) as answer:
        head = f"PATCH /v1/networks/{net.name} HTTP/1.1\r\nContent-Length: 2\r\n\r\n"
        client.sendall(head.encode())
        answer.begin()
        assert json.load(answer)["detail"] == "the body did not arrive within 0.01 s"


@pytest.mark.parametrize("kind", [OSError, StopIteration])
def test_a_fault_of_the_server_is_answered_and_told_only_to_its_log(
    network, monkeypatch, caplog, kind
):
    def failing(*_):
        raise kind("private")

    net = network(devices=1)
    monkeypatch.setattr(rules.NetworkState, "join", failing)
    answer = net.put("/devices/a")
    assert answer.status_code == 500
    assert answer.json()["detail"] == "the server failed; its log has the cause"
    assert f"{kind.__name__}: private" in caplog.text
