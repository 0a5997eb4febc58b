"""The Python API."""

import asyncio
import json
import math
from types import MappingProxyType

import numpy as np
import pytest

from tbma.errors import (
    ConflictError,
    InvalidInputError,
    NotFoundError,
    RoundNotOpenError,
    UnavailableError,
    UnknownDeviceError,
)
from tbma.histograms import quantize
from tbma_device import Client, run_device
from tests.live import free_port


def test_a_sensor_costs_one_request_a_round(network, monkeypatch):
    net = network(devices=1, bins=4, snr_db=None)
    readings, seen, requests = iter([0.3, None, float("nan"), -0.9]), [], []
    request = Client._request

    def spy(self, method, path, content, wait_s):
        requests.append(
            (path.partition("?")[0].rpartition("/")[2], content and json.loads(content))
        )
        return request(self, method, path, content, wait_s)

    monkeypatch.setattr(Client, "_request", spy)
    where = {"server": net.server, "network": net.name, "device": "s"}
    run_device(readings.__next__, **where, rounds=4, interval_s=0, on_round=seen.append)
    assert [summary["results"]["mean"] for summary in seen] == [0.25, None, None, -0.75]
    assert [path for path, _ in requests] == ["s", *["symbols"] * 4, "departures"]
    assert requests[1][1] == {"device": "s", "symbol": [0, 0, 1, 0]}


def test_a_reading_slower_than_the_deadline_enters_the_next_round(network):
    net = network(devices=2, bins=4, snr_db=None, deadline_s=0.3)
    net.join("quick")
    seen = []

    def read():  # takes until the open round has gone by
        net.report(net.read()["open_round"], quick=0, wait=30)
        return 0.9

    where = {"server": net.server, "network": net.name}
    run_device(read, **where, rounds=2, interval_s=0, on_round=seen.append)
    assert [(summary["round"], summary["results"]["max"]) for summary in seen] == [(1, 0.75)]


def test_a_sensors_own_error_comes_out_and_the_device_leaves(network):
    net = network(devices=1)
    with pytest.raises(ZeroDivisionError):
        run_device(lambda: 1 / 0, server=net.server, network=net.name)
    assert net.read()["members"]["joined"] == 0


async def test_a_restarted_device_lets_its_first_report_stand(network, caplog):
    net = network(devices=2, bins=4, snr_db=None)
    net.join("s", "other")
    net.report(0, s=0)
    where = {"server": net.server, "network": net.name, "device": "s"}
    device = asyncio.to_thread(run_device, lambda: 0.9, **where, rounds=2, interval_s=0)

    def other():
        while "different report" not in caplog.text:
            net.read()
        return [net.report(round, other=0, wait=30).json()["results"]["max"] for round in (0, 1)]

    assert (await asyncio.gather(device, asyncio.to_thread(other)))[1] == [-0.75, 0.75]


async def test_refusals_keep_their_class(network):
    net = network(devices=1)
    async with Client(net.server, net.name) as client:
        assert (await client.join(["a", "b"])).slots == [0, 1]
        with pytest.raises(RoundNotOpenError) as refusal:
            await client.report(3, [{"device": "a", "index": 0}])
    assert refusal.value.extra == {"open_round": 0}


async def test_a_client_sees_who_takes_part_and_closes_a_round(network):
    net = network(devices=3)
    async with Client(net.server, net.name) as client:
        await client.join(["c", "a", "b"])
        with pytest.raises(ConflictError, match="no report"):
            await client.close_round(0)
        await client.report(0, [{"device": "a", "index": 0}, {"device": "b", "silent": True}])
        assert await client.participants(0) == {"a": "reported", "b": "reported", "c": "awaited"}
        assert (await client.close_round(np.int64(0)))["closed_by"] == "request"
        assert await client.participants(0) == {"a": "sent", "b": "silent"}
        member = await client.member("b")
        assert member == {"device": "b", "slot": 2, "state": "active", "silent": True}
        with pytest.raises(UnknownDeviceError):
            await client.member("d")


@pytest.mark.parametrize("reporters", [slice(None, -1), slice(5)])
async def test_participants_are_whole_if_the_round_closes_between_pages(
    network, monkeypatch, reporters
):
    net, ids, request = network(devices=1), [f"d{n:04}" for n in range(1200)], Client.request
    net.join(*ids)
    net.report(0, **dict.fromkeys(ids[reporters], 0))

    async def closing(client, method, path):
        page = await request(client, method, path)
        if "items" in page:
            net.post("/rounds/0/close")
        return page

    monkeypatch.setattr(Client, "request", closing)
    async with Client(net.server, net.name) as client:
        assert await client.participants(0) == dict.fromkeys(ids[reporters], "sent")


async def test_patience_ends():
    async with Client(f"http://me:secret@127.0.0.1:{free_port()}", "n", patience_s=0) as client:
        with pytest.raises(UnavailableError, match=r"PUT http://127\.0\.0\.1.*refused"):
            await client.join(["a"])


async def test_numpy_values_are_sent_as_what_they_stand_for(network):
    net = network(devices=5, bins=4, snr_db=None)
    ids = np.array(list("abcde"))
    async with Client(net.server, net.name) as client:
        seats = await client.join(ids)
        index = quantize(seats.quantizer, np.array([0.25]))[0]
        reports = [
            {"device": ids[0], "index": index, "reading": np.float32(0.25)},
            {"device": "b", "symbol": np.eye(4)[0], "reading": np.longdouble(-1)},
            {"device": "c", "symbol": np.arange(4) == 3, "reading": np.array(1)},
            {"device": "d", "symbol": list(np.eye(4, dtype=np.uint8)[3]), "reading": np.int8(1)},
            {"device": "e", "silent": np.True_},
        ]
        summary = await client.report(np.int64(0), np.array(reports), np.float32(30))
        await client.request(
            "PATCH", body={"snr_db": np.float32(3), "functions": np.array(["max"])}
        )
        await client.leave(ids)
    assert net.closed(0)["histogram"] == [1, 0, 1, 2]
    assert summary["truth"]["results"]["mean"] == 1.25 / 4
    assert net.read()["members"]["joined"] == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((0, [{"device": "a", "index": 0, "reading": np.float32("nan")}]), "NaN"),
        ((0, [{"device": "a", "index": 0, "reading": np.complex64(1j)}]), "1j is a complex"),
        ((0, [{"device": "a", "index": {1}}]), "is a set"),
        ((0, [{"device": b"a", "index": 0}]), "is a bytes"),
        ((0, [{("device",): "a"}]), "keys must be"),
        ((0, [{"device": "a", "index": np.arange(2)}]), "index"),
        ((0, np.arange(2)), "0"),
        ((0, None), "reports must be a list"),
        ((np.float64(0.5), [{"device": "a", "index": 0}]), "round must be an integer"),
        ((0, [{"device": "a", "index": 0}], math.nan), "wait_s"),
        ((0, [{"device": "a", "index": 0}], "soon"), "wait_s must be 0 s or more, not soon"),
    ],
)
async def test_what_cannot_be_sent_is_named(network, arguments, cause):
    net = network(devices=1)
    async with Client(net.server, net.name) as client:
        assert (await client.join("alone")).slots == [0]
        with pytest.raises(InvalidInputError, match=cause):
            await client.report(*arguments)


async def test_any_mapping_or_sequence_is_sent(network):
    net = network(devices=1, bins=2, snr_db=None)
    async with Client(net.server, net.name) as client:
        await client.join("a")
        await client.report(0, [MappingProxyType({"device": "a", "symbol": range(2)})])
    assert net.closed(0)["histogram"] == [0, 1]


async def test_a_wrong_address_or_token_is_named(url):
    with pytest.raises(InvalidInputError, match="token must be ASCII without spaces"):
        Client(url, "n", token="two words")
    with pytest.raises(InvalidInputError, match="is not a URL like"):
        Client(f"{url}x", "n")
    async with Client(f"{url}/api", "n") as client:
        with pytest.raises(NotFoundError, match="has no /api/v1/networks/n; check its URL"):
            await client.request("GET")
        with pytest.raises(InvalidInputError, match="cannot be part of a URL"):
            await client.request("GET", "/summary\n")


def test_an_infinite_reading_is_silence_and_the_last_one_ends_the_run(network, caplog, monkeypatch):
    monkeypatch.setattr("tbma_device._notices._last", {})
    net, readings = network(devices=1, bins=4, snr_db=None), iter([math.inf, 0.3])
    where = {"server": net.server, "network": net.name, "device": "s"}
    with pytest.raises(InvalidInputError, match="the sensor has run out of readings"):
        run_device(readings.__next__, **where, interval_s=0)
    assert [net.closed(round)["results"]["mean"] for round in (0, 1)] == [None, 0.25]
    assert "'s' read an infinite value" in caplog.text
