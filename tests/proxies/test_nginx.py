"""Devices and a real browser behind a real nginx, without tokens."""

import re
import shutil

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from tbma.errors import TooLargeError
from tbma_device import Client
from tbma_device._for_lab import run_to_end
from tests.dashboard.driver import visit
from tests.live import Network, Processes, free_port
from tests.support import need

AROUND = """
daemon off; master_process off; pid pid; events {}
http {
    access_log off;
    client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t;
    uwsgi_temp_path t; scgi_temp_path t;
    %s
}
"""
PLAIN = "server { listen 127.0.0.1:8080; location / { proxy_pass http://127.0.0.1:8000; %s } }"
SET_UPS = ("manual", PLAIN % "", PLAIN % "proxy_set_header Host $host;")
each_set_up = pytest.mark.parametrize("set_up", SET_UPS, ids=["manual", "plain", "$host"])

TRY_EVERYTHING = """async (network) => {
  const join = '{"devices": ["intruder"]}', json = { "Content-Type": "application/json" };
  const attempts = [
    ["", {}],
    ["", { method: "PATCH", headers: json, body: '{"snr_db": -7}' }],
    ["/devices/intruder", { method: "PUT" }],
    ["/devices", { method: "POST", headers: json, body: join }],
    ["/devices", { method: "POST", body: join }],
    ["/devices", { method: "POST", mode: "no-cors", headers: json, body: join }],
    ["/devices", { method: "POST", mode: "no-cors", referrerPolicy: "no-referrer", body: join }],
    ["", { method: "DELETE" }],
  ];
  const worked = [];
  for (const [path, options] of attempts) {
    const answer = await fetch(network + path, options).catch(() => null);
    if (answer?.ok) worked.push(options.method ?? "GET");
  }
  return worked;
}"""


@pytest.fixture(scope="module")
def url():
    with Processes() as processes:
        yield processes.serve("sqlite://", env={"TBMA_ALLOW_HOST": "tbma.test"}).url


@pytest.fixture
def nginx(daemon, manual, url):
    """Put a `server` block in front of the shared server, and return its port."""

    def start(set_up):
        port, text = free_port(), manual["nginx"] if set_up == "manual" else set_up
        ours = {"127.0.0.1:8080": f"127.0.0.1:{port}", "http://127.0.0.1:8000": url}
        text = re.sub("|".join(ours), lambda found: ours[found[0]], text)
        arguments = "-p", ".", "-c", "conf", "-e", "stderr"
        daemon("nginx", *arguments, files={"conf": AROUND % text}, port=port)
        return port

    return start


@pytest.fixture(scope="module")
def chromium():
    """A browser for which the tests' names mean this machine, and no other name resolves."""
    need(executable := shutil.which("chromium"), "Chromium")
    ours = "".join(f"MAP {name} 127.0.0.1," for name in ("localhost", "lab", "*.test"))
    arguments = [f"--host-resolver-rules={ours}MAP * ~NOTFOUND", "--no-proxy-server"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=arguments)


@pytest.fixture
def tab(chromium):
    with chromium.new_context() as context:
        yield context.new_page()


def through(port, net):
    return Network(f"http://127.0.0.1:{port}", net.name)


@each_set_up
@pytest.mark.parametrize("name", ["localhost", "lab", "tbma.test"])
def test_the_dashboard_follows_and_controls_a_network(nginx, network, tab, set_up, name):
    net = network(devices=1)
    net.join("a")
    visit(tab, f"http://{name}:{nginx(set_up)}/?network={net.name}")
    for round in range(2):
        net.report(round, a=0)
        expect(tab.locator("#round")).to_have_value(str(round), timeout=20_000)
    with tab.expect_response(lambda answer: answer.request.method == "PATCH") as change:
        tab.select_option("#detector", "rounding")
    assert change.value.status == 200
    assert net.read()["settings"]["detector"] == "rounding"


@each_set_up
def test_foreign_pages_change_nothing(nginx, network, tab, set_up):
    net, port = network(devices=1), nginx(set_up)
    elsewhere = nginx('server { listen 127.0.0.1:8080; default_type text/html; return 200 "hi"; }')
    before, path = net.read(), f"/v1/networks/{net.name}"
    for page, name in (("localhost", "localhost"), ("lab", "lab"), ("foreign.test", "tbma.test")):
        visit(tab, f"http://{page}:{elsewhere}/")
        assert tab.evaluate(TRY_EVERYTHING, f"http://{name}:{port}{path}") == []

    # A page whose name has come to mean the proxy. As the manual warns, it reads if Host is lost.
    visit(tab, f"http://rebound.test:{port}/assets/theme.css")
    assert tab.evaluate(TRY_EVERYTHING, path) == ([] if set_up != PLAIN % "" else ["GET"])
    assert net.read() == before


def test_the_manuals_proxy_passes_the_largest_batches(nginx, network, processes):
    net = network(devices=10_000)
    options = "--count", 10_000, "--batch", "--share-readings", "--id", "x" * 58, "--rounds", 1
    with through(nginx("manual"), net) as proxied:
        gateway = processes.device(proxied, *options)
        assert (gateway.wait(), gateway.stderr.read()) == (0, "")
    assert net.closed(0)["reported"] == 10_000


def test_a_gateway_sends_smaller_batches_after_a_413(nginx, network, processes):
    net = network(devices=12_000)
    with through(nginx(PLAIN % "client_max_body_size 40k;"), net) as proxied:
        gateway = processes.device(proxied, "--count", 12_000, "--batch", "--rounds", 2)
        assert gateway.wait() == 0
    assert "devices at a time" in gateway.stderr.read()
    assert [net.closed(round)["reported"] for round in (0, 1)] == [12_000] * 2
    assert net.read()["members"]["joined"] == 0


def test_a_body_that_cannot_shrink_is_too_large(nginx, network, processes):
    net = network(devices=1, bins=1000)
    with through(nginx(PLAIN % "client_max_body_size 1k;"), net) as proxied:
        device = processes.device(proxied)
        assert device.wait() == 2
        assert "client_max_body_size" in device.stderr.read()

    async def ask():
        async with Client(proxied.server, net.name, patience_s=0) as client:
            await client.request("POST", "/devices", {"devices": ["x" * 60] * 100_000})

    with pytest.raises(TooLargeError, match="413"):
        run_to_end(ask())


def test_a_device_gets_through_a_rate_limit_and_added_charsets(nginx, network, processes):
    net = network(devices=1)
    more = "limit_req zone=all; limit_req_status 429; charset utf-8; charset_types *;"
    port = nginx("limit_req_zone $server_port zone=all:32k rate=5r/s;" + PLAIN % more)
    with through(port, net) as proxied:
        assert "charset" in proxied.get(proxied.url).headers["content-type"]
        device = processes.device(proxied, "--rounds", 3)
        assert device.wait() == 0
    assert "429 Too Many Requests; trying again" in device.stderr.read()
    assert net.read()["open_round"] == 3


def test_a_redirect_is_named(nginx, network, processes):
    port = nginx("server { listen 127.0.0.1:8080; return 301 https://tbma.test$request_uri; }")
    with through(port, network(devices=1)) as proxied:
        device = processes.device(proxied)
        assert device.wait() == 2
    assert "points to 'https://tbma.test/v1/networks/" in device.stderr.read()


def test_an_unlisted_name_is_told_the_way_out(nginx, network):
    with through(nginx(PLAIN % ""), network(devices=1)) as proxied:
        refusal = proxied.patch(proxied.url, json={}, headers={"Origin": "http://new.test"})
    assert refusal.status_code == httpx.codes.FORBIDDEN
    assert "--allow-host" in refusal.json()["detail"]
