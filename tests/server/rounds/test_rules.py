"""The round rules over HTTP, with concurrent clients against a live server."""

import asyncio
import random
import secrets

import httpx
import numpy as np
import pytest

from tbma.detectors import sic_literal
from tbma_server._rounds.roster import Roster


class Api(httpx.AsyncClient):
    async def create(self, *members, **settings):
        self.address = f"{self.server}/v1/networks/n{secrets.token_hex(4)}"
        self.base_url = self.address
        defaults = {"devices": len(members), "bins": 4, "deadline_s": 600, "seed": 7}
        assert (await self.put(self.address, json=defaults | settings)).status_code == 201
        return [await self.join(device) for device in members]

    async def join(self, device):
        return (await self.put(f"/devices/{device}")).json()["slot"]

    async def report(self, round, device, index=1, wait=0, status=200, **more):
        body = {"silent": True} if index is None else {"symbol": np.eye(4)[index].tolist()}
        response = await self.post(
            f"/rounds/{round}/symbols?wait={wait}", json={"device": device} | body | more
        )
        assert response.status_code == status, response.text
        return response.json()

    async def read(self, path=""):
        return (await self.get(path or self.address)).json()

    async def states(self):
        return {
            m["device"]: (m["slot"], m["state"]) for m in (await self.read("/devices"))["items"]
        }


@pytest.fixture
async def api(url):
    async with Api(timeout=60, trust_env=False, verify=False) as client:
        client.server = url
        yield client


async def test_exactly_one_round_is_open(api):
    await api.create("a", "b")
    early = await api.report(1, "a", status=409)
    assert (early["code"], early["open_round"]) == ("round_not_open", 0)
    assert await api.report(0, "a") == {"round": 0, "state": "open", "expected": 2, "reported": 1}
    assert (await api.report(0, "a", 2, status=409))["code"] == "conflicting_report"
    assert (await api.report(0, "b", None))["closed_by"] == "complete"
    assert (await api.read())["open_round"] == 1
    assert (await api.read("/rounds/1"))["state"] == "open"
    assert (await api.read("/rounds/2"))["code"] == "unknown_round"


async def test_round_0_waits_for_the_devices_even_past_its_deadline(api):
    await api.create("a", devices=2, deadline_s=0.01)
    assert (await api.report(0, "a", wait=0.1))["state"] == "open"
    assert (await api.read())["status"] == "1 of 2 joined"
    await api.join("b")
    assert (await api.read("/rounds/0?wait=30"))["closed_by"] == "deadline"


async def test_waiting_reports_are_answered_together(api):
    await api.create(*"abc", snr_db=None)
    answers = await asyncio.gather(*(api.report(0, d, i, wait=30) for i, d in enumerate("abc")))
    assert answers[0] == answers[1] == answers[2]
    assert answers[0]["results"]["mean"] == -0.25


async def test_a_deadline_closes_a_round_but_an_idle_network_makes_none(api):
    await api.create("a", "b", deadline_s=0.02)
    closed = await api.report(0, "a", wait=30)
    assert (closed["closed_by"], closed["expected"], closed["reported"]) == ("deadline", 2, 1)
    assert (await api.read("/rounds/1?wait=0.2"))["state"] == "open"


async def test_leaving_can_complete_a_round_and_keeps_a_report(api):
    await api.create(*"abc")
    await api.report(0, "a")
    await api.report(0, "b")
    for device in "ac":
        assert (await api.delete(f"/devices/{device}")).status_code == 204
    closed = await api.read("/rounds/0")
    assert (closed["closed_by"], closed["transmitters"]) == ("complete", 2)


async def test_absence_and_slots(api):
    assert await api.create(*"abc", deadline_s=0.02) == [0, 1, 2]
    for round in range(3):
        assert (await api.states())["a"] == (0, "active")
        await api.report(round, "c", wait=30)
    assert await api.states() == {"a": (0, "absent"), "b": (1, "absent"), "c": (2, "active")}
    assert (await api.report(3, "c"))["closed_by"] == "complete"
    assert await api.join("new") == 0
    assert (await api.report(0, "b", status=409))["code"] == "round_closed"
    assert (await api.states())["b"] == (1, "active")
    assert await api.join("a") == 3


async def test_the_detector_is_told_the_transmitters(api):
    await api.create(*"abc", snr_db=-10, functions=["count", "mean"])
    for device, index in zip("abc", (1, None, 3), strict=True):
        await api.report(0, device, index)
        await api.report(0, device, index)
    closed = await api.read("/rounds/0")
    assert closed["histogram"] == sic_literal(closed["received"], 2).tolist()
    assert closed["results"]["count"] == closed["transmitters"] == 2
    assert [m["silent"] for m in (await api.read("/devices"))["items"]] == [False, True, False]
    for device in "abc":
        empty = await api.report(1, device, None)
    assert empty["results"] == empty["truth"]["results"] == {"count": None, "mean": None}


@pytest.mark.parametrize(
    "channel",
    [
        {},
        {"waveform": "mfsk", "fading": "rayleigh", "phase_error_deg": 20, "frequency_offset": 0.1},
    ],
)
async def test_randomness_depends_on_seed_and_round_alone(api, channel):
    async def play(order, seed):
        devices = random.Random(order).sample(range(12), 12)
        await api.create(*map(str, devices), seed=seed, channel=channel, detector="map", snr_db=5)
        for round in (0, 1):
            for device in devices:
                await api.report(round, str(device), device % 4, reading=device / 7)
        return [await api.read(f"/rounds/{round}") | {"closed_at": None} for round in (0, 1)]

    first = await play(order=1, seed=7)
    assert first == await play(order=2, seed=7)
    assert first[0]["received"] != first[1]["received"]
    assert first[0]["received"] != (await play(order=1, seed=8))[0]["received"]


async def test_repeats_are_harmless_and_late_reports_enter_no_round(api):
    await api.create("a", "b", deadline_s=0.02)
    closed = await api.report(0, "a", wait=30)
    assert await api.report(0, "a") == closed
    assert (await api.report(0, "a", 3, status=409))["code"] == "conflicting_report"
    late = await api.report(0, "b", status=409)
    assert (late["code"], late["open_round"]) == ("round_closed", 1)
    assert (await api.read("/rounds/1"))["reported"] == 0
    for round in range(1, 8):
        await api.report(round, "a", wait=30)
    assert await api.report(0, "a") == closed


async def test_readings_feed_the_truth_and_nothing_else(api):
    rounds = []
    for shared in ([{}, {}], [{"reading": 5.0}, {}], [{"reading": 5.0}, {"reading": 8.0}]):
        await api.create("a", "b", snr_db=0, functions=["mean"])
        for device, more in zip("ab", shared, strict=True):
            await api.report(0, device, **more)
        rounds.append(await api.read("/rounds/0") | {"closed_at": None})
    truths = [whole.pop("truth") for whole in rounds]
    assert rounds[0] == rounds[1] == rounds[2]
    assert [(truth["source"], truth["results"]["mean"]) for truth in truths] == [
        ("symbols", -0.25),
        ("symbols", -0.25),
        ("readings", 6.5),
    ]


def test_the_slot_of_a_member_that_is_absent_when_first_heard_of_is_free():
    roster = Roster()
    roster.advance(3)
    roster.put("a", 0, 3)
    assert roster.slot_for("z") == 1
    roster.put("b", 0, 0)  # what another replica did meanwhile
    roster.put("a", 1, 3)
    assert roster.slot_for("z") == 0
