"""Integration tests to copy. They need pytest and pytest-asyncio, and start their own server."""

import asyncio
import random
from statistics import fmean

import httpx
import pytest

from tbma.quantizer import Quantizer
from tbma_server import running

SETTINGS = {"low": 0, "high": 40, "snr_db": 20, "seed": 1, "deadline_s": 3600}
HALF_A_BIN = 40 / 128 / 2


@pytest.fixture(scope="module")
def server():
    with running() as url:
        yield url


async def join(http, name):
    """Return the network's quantizer, which turns a reading into a one-hot symbol."""
    joined = (await http.put(f"/devices/{name}")).raise_for_status().json()
    return Quantizer(**joined["quantizer"])


async def report(http, name, symbol):
    # No `?wait=`: httpx has 100 connections, and waiting devices would keep the rest from theirs.
    answer = await http.post("/rounds/0/symbols", json={"device": name, "symbol": symbol})
    answer.raise_for_status()


@pytest.mark.asyncio
@pytest.mark.parametrize("count", [3, 120])
async def test_the_mean_comes_through(server, count):
    generator = random.Random(1)
    readings = {f"room{n}": generator.uniform(10, 30) for n in range(count)}
    async with httpx.AsyncClient(base_url=f"{server}/v1/networks/of{count}", timeout=60) as http:
        (await http.put("", json=SETTINGS | {"devices": count})).raise_for_status()
        turns = asyncio.Semaphore(10)  # httpx slows down when hundreds of requests queue in it

        async def device(name, reading):
            async with turns:
                quantizer = await join(http, name)
                await report(http, name, quantizer.symbol(reading))

        await asyncio.gather(*(device(*item) for item in readings.items()))
        closed = (await http.get("/rounds/0?wait=30")).json()

    assert (closed["closed_by"], closed["reported"]) == ("complete", count)
    assert closed["results"]["mean"] == pytest.approx(fmean(readings.values()), abs=HALF_A_BIN)


@pytest.mark.asyncio
async def test_a_dropout_is_left_out_of_the_mean(server):
    async def parts(http):
        page = (await http.get("/rounds/0/devices")).json()
        return {item["device"]: item["part"] for item in page["items"]}

    async with httpx.AsyncClient(base_url=f"{server}/v1/networks/house", timeout=60) as http:
        (await http.put("", json=SETTINGS | {"devices": 3})).raise_for_status()
        for name in ("attic", "cellar", "kitchen"):
            quantizer = await join(http, name)
        await report(http, "cellar", quantizer.symbol(13.1))
        await report(http, "kitchen", quantizer.symbol(21.3))
        assert await parts(http) == {
            "attic": "awaited",
            "cellar": "reported",
            "kitchen": "reported",
        }

        closed = (await http.post("/rounds/0/close")).json()  # in place of an hour's wait
        assert await parts(http) == {"cellar": "sent", "kitchen": "sent"}

    assert (closed["closed_by"], closed["reported"], closed["expected"]) == ("request", 2, 3)
    assert closed["results"]["mean"] == pytest.approx((13.1 + 21.3) / 2, abs=HALF_A_BIN)


@pytest.mark.asyncio
async def test_a_round_in_which_everyone_drops_out_has_no_result(server):
    async with httpx.AsyncClient(base_url=f"{server}/v1/networks/outage", timeout=60) as http:
        on_a_clock = {"devices": 2, "deadline_from": "opening"}  # so a round needs no report
        (await http.put("", json=SETTINGS | on_a_clock)).raise_for_status()
        for name in ("attic", "cellar"):
            await join(http, name)
        closed = (await http.post("/rounds/0/close")).raise_for_status().json()

    assert (closed["reported"], closed["expected"]) == (0, 2)
    assert closed["results"]["mean"] is None
