"""Hundreds of devices, each with its own connection, behind a real nginx."""

import re

import httpx
import pytest

from tbma_server import running
from tests.live import Network, free_port, read_until
from tests.support import blocks

pytestmark = pytest.mark.slow

DEVICES = 300
AROUND = """
daemon off; pid pid; error_log /dev/null; %s
http {
    access_log off;
    client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t;
    uwsgi_temp_path t; scgi_temp_path t;
    %s
}
"""


@pytest.fixture
def nginx(daemon):
    """Start the manual's blocks, or another `top` in place of its first, and return the URL."""

    def start(url, top=None):
        port = free_port()
        manuals_top, server = blocks("docs/proxies.md", "nginx")
        ours = {"127.0.0.1:8080": f"127.0.0.1:{port}", "http://127.0.0.1:8000": url}
        server = re.sub("|".join(ours), lambda found: ours[found[0]], server)
        files = {"conf": AROUND % (top or manuals_top, server)}
        daemon("nginx", "-p", ".", "-c", "conf", "-e", "stderr", files=files, port=port)
        return f"http://127.0.0.1:{port}"

    return start


@pytest.fixture
def crowd(nginx, processes):
    def start(net, *options, top=None):
        with Network(nginx(net.server, top), net.name) as proxied:
            return processes.device(proxied, "--count", DEVICES, *options)

    return start


def test_the_manuals_request_gets_its_answer(nginx):
    request, answer = blocks("docs/proxies.md", "console")[0].splitlines()
    with running() as url:
        target = request.split()[-1].replace("http://127.0.0.1:8080", nginx(url))
        assert httpx.get(target, trust_env=False).text == answer


def test_the_manuals_settings_let_all_into_every_round(crowd, network):
    net = network(devices=DEVICES, deadline_s=60)
    devices = crowd(net, "--rounds", 3)
    assert devices.wait(50) == 0
    assert "trying again" not in devices.stderr.read()
    assert [net.closed(round)["reported"] for round in range(3)] == [DEVICES] * 3


def test_devices_outlast_an_nginx_that_runs_out_of_connections(crowd, network):
    net = network(devices=DEVICES, deadline_s=1)
    devices = crowd(net, top="events { worker_connections 512; }")
    read_until(devices.stderr, "trying again")
    assert 0 < net.closed(2)["reported"] < DEVICES
    assert devices.poll() is None


def test_a_device_retries_the_500_of_an_nginx_with_no_connection_for_the_server(crowd, network):
    """Of three, nginx listens on one and talks to its master on another."""
    device = crowd(network(devices=1), "--count", 1, top="events { worker_connections 3; }")
    read_until(device.stderr, "500 .* worker_connections; trying again")
