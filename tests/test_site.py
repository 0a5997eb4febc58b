"""The site that `make docs` builds: complete, searchable, and whole without a network."""

import functools
import http.server
import importlib.util
import re
import shutil
import subprocess
import sys
import threading
import zlib
from urllib.parse import unquote, urlsplit

import pytest

from tests.release.promises import printed_by
from tests.support import ROOT, need

pytestmark = pytest.mark.slow


def build(root, folder):
    need(importlib.util.find_spec("sphinx"), "the extra 'docs'")
    command = [sys.executable, root / "docs/site/build.py", folder]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs") / "site"
    done = build(ROOT, folder)
    assert done.returncode == 0, done.stderr
    return folder


def test_every_public_name_is_in_the_reference(site):
    inventory = zlib.decompress((site / "objects.inv").read_bytes().split(b"\n", 4)[4]).decode()
    described = set(re.findall(r"^(\S+) py:", inventory, re.MULTILINE))
    modules = printed_by("surface.py", "listed")["python"]
    public = {f"{module}.{name}" for module, names in modules.items() for name in names}
    assert {"tbma.channel.transmit", "tbma_device.files.FileOptions"} <= public
    assert (
        public | {"tbma_lab.flower.TbmaStrategy", "tbma_device.Client.join"}
    ) - described == set()


def test_the_tutorial_comes_first_and_a_function_before_its_result(site):
    sidebar = (site / "index.html").read_text("utf-8").partition('class="sidebar-tree"')[2]
    assert re.search(r'href="(docs/.*?)"', sidebar)[1] == "docs/tutorial.html"
    page = (site / "reference/tbma_lab.sweep.html").read_text("utf-8")
    assert page.index('id="tbma_lab.sweep.sweep"') < page.index('id="tbma_lab.sweep.Row"')


def test_docstrings_are_shown_as_they_are_written(site):
    """Sphinx would take a description such as `N.` for an empty item of a list."""
    for page in site.glob("reference/*.html"):
        assert not re.search(r"<li>\s*</li>|_SupportsArray|FieldInfo", page.read_text()), page.name


def test_every_page_and_notebook_is_in_the_sidebar(site):
    front = (site / "index.html").read_text()
    sidebar = re.search(r'class="sidebar-tree".*?</div>', front, re.DOTALL)[0]
    for page in [ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*.ipynb")]:
        assert f'href="{page.relative_to(ROOT).with_suffix(".html")}"' in sidebar
    assert "<img" in (site / "examples/schemes.html").read_text().partition("cell_output")[2]


def test_links_stay_in_the_site_and_nothing_is_loaded_from_elsewhere(site):
    for page in site.rglob("*.html"):
        for tag, address in re.findall(r'<(\w+) [^>]*?(?:href|src)="([^"]*)"', page.read_text()):
            parts = urlsplit(address)
            if parts.netloc:
                assert tag == "a", f"{page.name} loads {address}"
            elif parts.path:
                assert (page.parent / unquote(parts.path)).is_file(), f"{page.name}: {address}"
    for sheet in site.rglob("*.css"):
        assert not re.search(r"""(url\(|@import )["']?(https?:)?//""", sheet.read_text())


@pytest.fixture
def served(site):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=site)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_search_works_in_a_browser_that_asks_no_other_host(served):
    from playwright.sync_api import sync_playwright

    need(executable := shutil.which("chromium"), "Chromium")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=executable).new_page()
        page.set_default_timeout(120_000)
        elsewhere, errors = [], []
        page.route(
            lambda url: not url.startswith(served), lambda it: (elsewhere.append(it), it.abort())
        )
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(served)
        page.get_by_placeholder("Search").fill("union_bound")
        page.keyboard.press("Enter")
        page.get_by_role("link", name="tbma.theory.union_bound").click()
        page.wait_for_url("**/reference/tbma.theory.html*")
        page.goto(f"{served}/examples/schemes.html")
        assert (elsewhere, errors) == ([], [])


def test_a_broken_link_fails_the_build(tmp_path):
    shutil.copytree(ROOT / "docs/site", tmp_path / "docs/site")
    (tmp_path / "README.md").write_text("# T\n\n## Manual\n\n| Read | [A](docs/a.md) |\n")
    (tmp_path / "docs/a.md").write_text("# A\n\nSee [this](gone.md).\n")
    done = build(tmp_path, tmp_path / "site")
    assert done.returncode == 1
    assert re.search(r"docs/a\.md:3: WARNING: .*gone\.md", done.stderr)


def test_a_folder_with_other_things_is_not_replaced(tmp_path):
    (tmp_path / "thesis.tex").touch()
    assert "holds no site" in build(ROOT, tmp_path).stderr
    assert (tmp_path / "thesis.tex").exists()
