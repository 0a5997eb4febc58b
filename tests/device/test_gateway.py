"""Gateways whose devices need several requests a round."""

import asyncio
import json
import re

import pytest

from tbma.errors import UnavailableError
from tbma_device import Client, _batches, _notices
from tbma_device._for_lab import Fleet, Synthetic

IDS = list("abcdef")


@pytest.fixture(autouse=True)
def _two_at_a_time(monkeypatch):
    monkeypatch.setattr(_batches, "MAX_BATCH", 2)
    monkeypatch.setattr(_notices, "_last", {})


async def run_gateway(net, rounds):
    await Fleet(net.server, net.name, IDS, Synthetic(), rounds, 0, batch=True).run()
    return [net.closed(round)["reported"] for round in range(rounds)]


async def test_all_join_before_any_reports(network):
    assert await run_gateway(network(devices=1), 2) == [6, 6]


async def test_a_short_deadline_is_named_and_a_longer_one_gives_full_rounds(
    network, monkeypatch, caplog
):
    net, report = network(devices=1, deadline_s=0.05), Client._report

    async def slow(client, round, content, *rest):
        first = json.loads(content)[0]["device"]
        if first == "a" and round == 5:
            net.patch(net.url, json={"deadline_s": 600})
        if first == "c" and round < 5:
            net.closed(round)
        return await report(client, round, content, *rest)

    monkeypatch.setattr(Client, "_report", slow)
    # Five rounds are enough for the last devices to become absent.
    assert await run_gateway(net, 7) == [2] * 5 + [6] * 2
    needed_s, advice_s = re.search(
        r"round 0 closed with 2 of this gateway's 6 reports: it needs about (\S+) s a round, "
        r"and the deadline is 0.05 s; .* to (\d+) or more",
        caplog.text,
    ).groups()
    assert 0.05 <= float(needed_s) < int(advice_s)


async def test_those_that_could_not_leave_are_counted(network, monkeypatch, caplog):
    net, leave = network(devices=1), Client.leave

    async def failing(client, ids):
        if "c" in ids:
            raise UnavailableError("no answer")
        await leave(client, ids)

    monkeypatch.setattr(Client, "leave", failing)
    await run_gateway(net, 1)
    assert "4 devices have not left" in caplog.text
    assert net.read()["members"]["joined"] == 4


@pytest.mark.parametrize(
    ("event", "expected"), [("begins", (1, [1])), ("goes by", (2, [1])), ("new seat", (1, [2]))]
)
async def test_a_late_device_pauses_only_until_the_others_go_on(
    network, monkeypatch, event, expected
):
    net, join, joins, turns = network(devices=2, deadline_s=600), Client.join, [], []
    net.join("quick")

    class Late(Synthetic):
        async def read(self, turn):
            turns.append((turn.round, turn.slots))
            if turn.after_late:
                return None
            net.report(0, quick=0)
            net.post("/rounds/0/close")
            return [0.5]

    async def looking(client, ids):
        joins.append(ids)
        if len(joins) == 4:  # the start, the return after round 0, and one look in vain came first
            if event == "new seat":
                net.delete("/devices/slow")
                net.join("new")
            net.report(1, quick=0)
            if event == "goes by":
                net.post("/rounds/1/close")
        return await join(client, ids)

    monkeypatch.setattr(Client, "join", looking)
    async with asyncio.timeout(60):
        await Fleet(net.server, net.name, ["slow"], Late(), interval_s=600).run()
    assert turns == [(0, [1]), expected]
    assert len(joins) >= 4
