"""An integration test to copy. It needs pytest and pytest-asyncio, and starts its own server."""

import asyncio

import httpx
import pytest

from tbma.quantizer import Quantizer
from tbma_server import running


@pytest.fixture(scope="module")
def server():
    with running() as url:
        yield url


@pytest.mark.asyncio
async def test_the_mean_comes_through(server):
    readings = {"kitchen": 21.3, "cellar": 13.1, "attic": 27.8}
    async with httpx.AsyncClient(base_url=f"{server}/v1/networks", timeout=30) as http:
        settings = {"devices": 3, "low": 0, "high": 40, "snr_db": 20, "seed": 1}
        (await http.put("/house", json=settings)).raise_for_status()

        async def device(name, reading):
            joined = (await http.put(f"/house/devices/{name}")).json()
            report = {"device": name, "symbol": Quantizer(**joined["quantizer"]).symbol(reading)}
            answer = await http.post("/house/rounds/0/symbols?wait=20", json=report)
            return answer.json()["results"]["mean"]

        means = await asyncio.gather(*(device(*item) for item in readings.items()))

    half_a_bin = 40 / 128 / 2
    assert means == pytest.approx([sum(readings.values()) / 3] * 3, abs=half_a_bin)
