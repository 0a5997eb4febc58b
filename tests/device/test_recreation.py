"""A network is deleted, and created again with another range. No old bin may enter the new one."""

import itertools

import pytest

from tbma.errors import NetworkRecreatedError
from tbma_device import Client, _batches
from tbma_device._for_lab import Fleet, Table

OLD = {"devices": 1, "bins": 100, "low": 0, "high": 100, "snr_db": None}
NEW = OLD | {"high": 40, "deadline_s": 600}


def create_anew(net, *members):
    net.delete(net.url)
    net.put(net.url, json=NEW).raise_for_status()
    net.join(*members)


@pytest.mark.slow
def test_a_device_that_waits_for_its_first_reading(network, processes):
    net = network(**OLD)
    device = processes.device(net, "-", "--id", "d", "--rounds", 1)
    while not net.read()["members"]["joined"]:
        pass
    create_anew(net, "d")
    print(20, file=device.stdin, flush=True)
    assert device.wait() == 0
    assert "created anew" in device.stderr.read()
    assert net.closed(0)["results"]["mean"] == pytest.approx(20.2)


@pytest.mark.parametrize("gap", [False, True], ids=["at once", "after a gap"])
@pytest.mark.parametrize(
    ("count", "batch", "columns"),
    [(1, False, 1), (2, False, 2), (3, True, 3), (2, True, 3)],
    ids=["one", "several", "gateway", "looking for a lower slot"],
)
async def test_between_any_two_requests(network, monkeypatch, count, batch, columns, gap):
    monkeypatch.setattr(_batches, "MAX_BATCH", 2)
    monkeypatch.setattr(_batches, "_RECREATION_LOOK_S", 0)
    ids, ask = list("abc"[:count]), Client._ask

    async def disturbed(client, method, target, *rest):
        if next(requests) != moment:
            return await ask(client, method, target, *rest)
        try:
            if gap:
                net.delete(net.url)
            else:
                create_anew(net, *ids)
            return await ask(client, method, target, *rest)
        finally:
            if gap:
                create_anew(net, *ids)

    monkeypatch.setattr(Client, "_ask", disturbed)
    for moment in range(1, 6):  # noqa: B007
        net, requests = network(**OLD), itertools.count()
        source = Table(lambda *_: 20.0, columns, 1, count, loop=True)
        if columns > count:
            monkeypatch.setattr(source, "suits", lambda _: False)
        await Fleet(net.server, net.name, ids, source, 6, 0, batch=batch).run()
        rounds = net.read("/rounds")["items"]
        assert {(item["reported"], round(item["results"]["mean"], 9)) for item in rounds} == {
            (count, 20.2)
        }


@pytest.mark.slow
def test_a_device_stops_if_its_network_stays_away(network, processes):
    net = network(**OLD)
    device = processes.device(net)
    net.closed(0)
    net.delete(net.url)
    assert device.wait() == 2
    assert f"no network '{net.name}'" in device.stderr.read()


async def test_a_client_reports_for_the_network_that_it_joined(network):
    net, reports = network(**OLD), [{"device": "a", "index": 20}]
    async with Client(net.server, net.name) as client:
        old = await client.join(["a"])
        create_anew(net, "a")
        with pytest.raises(NetworkRecreatedError):
            await client.report(0, reports)
        assert (await client.join(["a"])).quantizer.high == 40
        with pytest.raises(NetworkRecreatedError):
            await client.report(0, reports, incarnation=old.incarnation)
        assert (await client.report(0, reports))["state"] == "closed"
