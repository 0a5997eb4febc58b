import re

import httpx
import pytest

from tbma_server import Tokens, create_app, running
from tests.live import Network
from tests.support import call_tbma

TOKENS = {"admin": "adm-7f3", "device": "dev-91c", "read": "rea-55d"}
DEVICE_ROUTES = {"join", "join_many", "leave", "leave_many", "report", "report_rounds"}


@pytest.fixture(scope="module")
def url():
    with running() as address:
        yield address


@pytest.mark.parametrize("slash", ["", "/"])
def test_every_route_needs_its_token(slash):
    tokens = Tokens(**{f"{role}_token": token for role, token in TOKENS.items()})
    with running(tokens=tokens) as url, httpx.Client(base_url=url, trust_env=False) as http:
        paths = http.get("/openapi.json").json()["paths"]
        assert http.get("/healthz").status_code == 200
        del paths["/healthz"]
        assert len(paths) > 10
        for path, methods in paths.items():
            for method, operation in methods.items():
                needed = "device" if operation["operationId"] in DEVICE_ROUTES else "admin"
                needed = "read" if method == "get" else needed
                for role, token in [*TOKENS.items(), (None, "adm-7f"), (None, None)]:
                    headers = {"Authorization": f"Bearer {token}"} if token else {}
                    address = re.sub("{.*?}", "0", path) + slash
                    with http.stream(method, address, headers=headers) as answer:
                        status = answer.status_code
                    follows = (role, operation["operationId"]) == ("device", "read_round_state")
                    if role in ("admin", needed) or follows:
                        assert status not in (401, 403), (method, path, role)
                    else:
                        assert status == (403 if role else 401), (method, path, role)


@pytest.mark.parametrize("path", ["/healthz/", "/metrics/", "/openapi.json/", "/v1/networks/"])
def test_a_trailing_slash_is_ignored(url, path):
    assert httpx.get(url + path, trust_env=False).status_code == 200


@pytest.mark.parametrize("root", ["/tbma", "/v1", "/assets"])
async def test_the_same_holds_under_a_root_path(root):
    """As uvicorn passes it on: the path begins with the prefix."""

    async def status(role, method, path, body=None):
        headers = {"Authorization": f"Bearer {TOKENS[role]}"} if role else {}
        return (await http.request(method, path, json=body, headers=headers)).status_code

    app = create_app(tokens=Tokens(**{f"{role}_token": token for role, token in TOKENS.items()}))
    transport = httpx.ASGITransport(app, root_path=root)
    async with (
        app.router.lifespan_context(app),
        httpx.AsyncClient(transport=transport, base_url=f"http://localhost{root}") as http,
    ):
        for path in ("/", "/healthz", "/healthz/", "/assets/main.js"):
            assert await status(None, "GET", path) == 200
        assert await status(None, "GET", "/v1/networks") == 401
        assert await status("device", "PUT", "/v1/networks/n/") == 403
        assert await status("admin", "PUT", "/v1/networks/n/") == 201
        assert await status("device", "PUT", "/v1/networks/n/devices/a") == 200
        report = {"device": "a", "index": 0}
        assert await status("device", "POST", "/v1/networks/n/rounds/0/symbols", report) == 200


@pytest.mark.slow
def test_a_device_needs_only_its_own_token_and_none_is_logged(processes):
    env = {f"TBMA_{role.upper()}_TOKEN": token for role, token in TOKENS.items()}
    server = processes.serve("sqlite://", env=env)
    net = Network(server.url, devices=1)
    net.headers["Authorization"] = f"Bearer {TOKENS['admin']}"
    with net:
        stranger = processes.device(net, env={"TBMA_TOKEN": TOKENS["read"]})
        assert stranger.wait() == 2
        refusal = stranger.stderr.read()
        assert "needs the device token" in refusal
        assert (
            processes.device(net, "--rounds", 2, env={"TBMA_TOKEN": TOKENS["device"]}).wait() == 0
        )
        assert (net.read()["open_round"], net.read()["members"]["joined"]) == (2, 0)
    server.terminate()
    log = server.stderr.read() + refusal
    assert not any(token in log for token in TOKENS.values())


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:8000"}, 200),
        ({"Host": "[::1]:8000"}, 200),
        ({"Host": "server:8000"}, 200),
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, 200),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}, 200),
        ({"Host": "rebound.example"}, 403),
        ({"Host": "127.0.0.1.rebound.example"}, 403),
        ({"Host": "rebound.example", "Origin": "http://rebound.example"}, 403),
        ({"Host": "localhost:8000", "Origin": "http://localhost:3000"}, 403),
        ({"Origin": "https://foreign.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"}, 403),
    ],
)
def test_without_tokens_foreign_pages_are_kept_out(network, headers, status):
    net = network(devices=1)
    for method, path in (("GET", net.url), ("PUT", "/devices/a")):
        response = net.request(method, path, headers=headers)
        assert response.status_code == status
        assert "access-control-allow-origin" not in response.headers
    assert net.read()["members"]["joined"] == (status == 200)


SAME, JSON = {"Sec-Fetch-Site": "same-origin"}, {"Content-Type": "application/json"}


@pytest.mark.parametrize(
    ("method", "origin", "headers", "status"),
    [
        ("POST", "http://localhost:8080", SAME, 200),
        ("POST", "https://lab", SAME, 200),
        ("POST", "http://lab:8080", JSON, 200),
        ("PUT", "http://192.0.2.1:8080", {}, 200),
        ("POST", "http://192.0.2.1:8080", {"Content-Type": "text/plain"}, 403),
        ("POST", "http://lab:8080", {}, 403),
        ("OPTIONS", "http://lab:8080", {"Access-Control-Request-Method": "PUT"}, 403),
        ("PUT", "http://lab:8080", {"Sec-Fetch-Site": "same-site"}, 403),
        ("PUT", "https://lab", {}, 403),
        ("PUT", "extension://lab", {}, 403),
        ("PUT", "http://rebound.example:8080", {}, 403),
        ("POST", "https://rebound.example", SAME, 403),
        ("POST", "null", SAME, 403),
    ],
)
def test_where_a_proxy_hides_the_host_only_our_own_page_gets_in(
    network, method, origin, headers, status
):
    net = network(devices=1)
    path, headers = "/devices" if method == "POST" else "/devices/a", headers | {"Origin": origin}
    response = net.request(method, path, headers=headers, content='{"devices": ["a"]}')
    assert response.status_code == status
    assert "access-control-allow-origin" not in response.headers
    assert net.read()["members"]["joined"] == (status == 200)


def test_where_a_proxy_hides_the_host_a_page_loads_its_modules(network):
    net, headers = network(devices=1), {"Origin": "http://lab:8080"}
    assert net.get(f"{net.server}/assets/theme.css", headers=headers).status_code == 200
    assert net.get(net.url, headers=headers).status_code == 403


def test_without_tokens_only_loopback_is_served():
    refusal = call_tbma(
        "serve", "--host", "0.0.0.0", "--port", 0, status=2, env={"TBMA_ADMIN_TOKEN": ""}
    )
    assert "--insecure" in refusal.stderr


def test_a_password_is_not_shown(postgres):
    wrong = re.sub(r"//[^@/]*@", "//nobody:hunter2@", postgres)
    refusal = call_tbma("serve", "--port", 0, "--database", wrong, status=2).stderr
    assert "nobody" in refusal
    assert "hunter2" not in refusal
