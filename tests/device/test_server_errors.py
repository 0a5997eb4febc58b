"""A 500 is passing if a proxy gave it, and final if the server did."""

import pytest

from tbma.errors import TbmaError, UnavailableError
from tbma_device import Client
from tests.device.scripted import WHOLE, answer, scripted

NGINX = answer(500, "Content-Type: text/html", body="<html>500 Internal Server Error</html>")


async def test_a_proxys_500_is_retried_and_its_usual_cause_named():
    async with (
        scripted(NGINX, NGINX, WHOLE) as (at, _),
        Client(f"http://{at}", "n", patience_s=0) as client,
    ):
        with pytest.raises(UnavailableError, match=r"500 .* worker_connections"):
            await client.request("GET")
        client.patience_s = 30
        assert await client.request("GET") == [1]


async def test_the_servers_own_500_is_not():
    problem = '{"code": "error", "detail": "the server failed"}'
    own = answer(500, "Content-Type: application/problem+json", body=problem)
    async with scripted(own, WHOLE) as (at, _), Client(f"http://{at}", "n") as client:
        with pytest.raises(TbmaError, match="the server failed"):
            await client.request("GET")
