"""Real Chromium on a real server. Every test also checks what no page may ever do."""

import shutil
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import need

_BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
_REPORT_VIOLATIONS = """
addEventListener("securitypolicyviolation", (event) =>
  console.error(`violates ${event.effectiveDirective}: ${event.blockedURI}`));
"""


# Playwright keeps an event loop running in this thread while it is open, and pytest-asyncio could
# not start its own. So it closes with each module, before any other kind of test can run.
@pytest.fixture(scope="module")
def browser():
    executable = next(filter(None, map(shutil.which, _BROWSERS)), None)
    need(executable, "Chromium or Chrome")
    expect.set_options(timeout=20_000)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=executable) as chromium,
    ):
        yield chromium


@pytest.fixture
def page(browser):
    """A tab that fails its test on an exception, a policy violation or a foreign request."""
    faults, hosts = [], set()

    def on_console(message):
        # Chromium logs every refused request, and tests cause those on purpose.
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            faults.append(message.text)

    def on_request(request):
        target = urlsplit(request.url)
        if target.scheme not in ("data", "blob"):
            hosts.add(target.netloc)

    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        context.add_init_script(_REPORT_VIOLATIONS)
        tab = context.new_page()
        tab.on("console", on_console)
        tab.on("pageerror", lambda error: faults.append(error.stack))
        tab.on("request", on_request)
        yield tab
        # Closing the tab breaks a route's handler that still runs, which would fail the next test.
        tab.unroute_all(behavior="ignoreErrors")
    assert faults == []
    assert len(hosts) == 1, "only the page's own server may be asked"
