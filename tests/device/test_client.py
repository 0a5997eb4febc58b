"""The Python API."""

import asyncio

import pytest

from tbma.errors import RoundNotOpenError, UnavailableError
from tbma_device import Client, run_device
from tests.live import free_port


def test_a_sensor_costs_one_request_a_round(network, monkeypatch):
    net = network(devices=1, bins=4, snr_db=None)
    readings, seen, requests = iter([0.3, None, float("nan"), -0.9]), [], []
    request = Client.request

    def spy(self, method, path, body=None, **options):
        requests.append((path.rpartition("/")[2], body))
        return request(self, method, path, body, **options)

    monkeypatch.setattr(Client, "request", spy)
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


async def test_patience_ends():
    async with Client(f"http://me:secret@127.0.0.1:{free_port()}", "n", patience_s=0) as client:
        with pytest.raises(UnavailableError, match=r"PUT http://127\.0\.0\.1.*refused"):
            await client.join(["a"])
