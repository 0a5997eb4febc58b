"""How the pages and their files are served. No browser is needed."""

import re
from pathlib import Path

import httpx
import pytest

import tbma_server
from tbma_server import Tokens, running

FOLDER = Path(tbma_server.__file__).parent / "dashboard"


@pytest.fixture(scope="module")
def client():
    with running(tokens=Tokens(admin_token="admin")) as url, httpx.Client(base_url=url) as client:
        yield client


@pytest.mark.parametrize("path", ["/", "/docs"])
def test_a_page_needs_no_token_and_allows_only_this_server(client, path):
    response = client.get(path).raise_for_status()
    directives = [part.split() for part in response.headers["content-security-policy"].split(";")]
    assert ["default-src", "'none'"] in directives
    assert ["frame-ancestors", "'none'"] in directives
    sources = {source for _, *sources in directives for source in sources}
    assert sources <= {"'none'", "'self'", "'script'", "data:"}
    for link in re.findall(r'(?:href|src)="([^"]+)"', response.text):
        assert client.get(response.url.join(link)).status_code == 200, link


def test_every_asset_has_its_type_and_is_revalidated(client):
    types = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
    for file in (FOLDER / "assets").iterdir():
        response = client.get(f"/assets/{file.name}")
        assert response.content == file.read_bytes()
        assert response.headers["content-type"].startswith(types[file.suffix])
        assert response.headers["cache-control"] == "no-cache"
        again = client.get(response.url, headers={"If-None-Match": response.headers["etag"]})
        assert again.status_code == 304


@pytest.mark.parametrize("path", ["", "none.js", "swagger/__init__.py", "%2e%2e/index.html"])
def test_nothing_else_is_served(client, path):
    response = client.get(f"/assets/{path}")
    assert (response.status_code, response.json()["code"]) == (404, "not_found")


def test_the_pages_are_no_part_of_the_api(client):
    paths = client.get("/openapi.json").json()["paths"]
    assert {path for path in paths if not path.startswith("/v1/")} == {"/healthz", "/metrics"}
