"""Gateways whose devices need several requests a round."""

import json
import re

import pytest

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
