"""The pages against a server that is empty, locked, restarted or changed under them."""

from urllib.parse import quote, urlsplit

from playwright.sync_api import expect

from tbma_server import Tokens, running
from tests.dashboard.driver import Driver, visit, wait_for_history

MARKUP = "<img src=x onerror=alert(1)>"


def heading(page, text):
    return page.get_by_role("heading", name=text, exact=True)


def download(page):
    with page.expect_download() as started:
        page.get_by_role("link", name="Download CSV").click()
    return started.value.suggested_filename, started.value.path().read_bytes()


def test_from_an_empty_server_to_the_first_round(page):
    with running() as url:
        visit(page, url)
        expect(heading(page, "No network yet")).to_be_visible()
        network = Driver(url, "lab", joined=7)
        expect(heading(page, "7 of 10 joined")).to_be_visible()
        command = f"tbma device --network lab --server {url} --count 3"
        expect(page.get_by_text(command)).to_be_visible()
        network.join(3)
        expect(heading(page, "Waiting for the first round")).to_be_visible()
        network.run()
        expect(page.locator("#verdict")).to_have_text("Every bin right")


def test_a_restart_loses_and_repeats_no_round(page, tmp_path):
    database = f"sqlite:///{tmp_path / 'tbma.db'}"
    with running(database) as url:
        network = Driver(url)
        network.run(3)
        visit(page, url)
        expect(page.locator("#round")).to_have_value("2")
    expect(page.locator("#connection")).to_have_text("Disconnected")
    expect(page.get_by_role("alert")).to_contain_text("The server does not answer")
    expect(page.locator("#snr")).to_be_disabled()
    with running(database, port=urlsplit(url).port):
        network.run(2)
        expect(page.locator("#round")).to_have_value("4")
        expect(page.locator("#snr")).to_be_enabled()
        expect(page.get_by_role("alert")).to_have_count(0)
        wait_for_history(page, range(5))


def test_a_hidden_tab_gives_its_stream_back_and_catches_up(page, url):
    def set_hidden(hidden):
        page.evaluate(
            """(value) => {
              Object.defineProperty(document, "hidden", { value, configurable: true });
              document.dispatchEvent(new Event("visibilitychange"));
            }""",
            hidden,
        )

    network = Driver(url)
    network.run()
    visit(page, network.page)
    expect(page.locator("#round")).to_have_value("0")
    with page.expect_event("requestfailed", lambda request: "/events" in request.url):
        set_hidden(True)
    network.run(2)
    set_hidden(False)
    expect(page.locator("#round")).to_have_value("2")


def test_a_network_deleted_or_created_anew_leaves_nothing_behind(page, url):
    network = Driver(url, snr_db=0.0)
    network.run(3)
    visit(page, network.page)
    page.get_by_role("button", name="Step through SIC").click()
    network.call("DELETE")
    network = Driver(url, network.name, devices=2, bins=4, snr_db=None)
    network.run()
    expect(page.locator("#send-text")).to_contain_text("2 devices marks its reading in one of 4")
    expect(page.locator("#stepper")).to_be_hidden()
    expect(page.locator("#wrong-round")).to_be_disabled()
    network.call("DELETE")
    expect(heading(page, f"There is no network “{network.name}”")).to_be_visible()


def test_picking_a_network_and_downloading_its_rounds(page, url):
    first, second = Driver(url), Driver(url, "site:2.b")
    first.run(3)
    second.run()
    visit(page, first.page)
    expect(page.locator("#round")).to_have_value("2")
    page.get_by_label("Network").select_option(second.name)
    expect(page.locator("#round")).to_have_value("0")
    visit(page, page.url)
    expect(page.get_by_label("Network")).to_have_value(second.name)
    assert download(page)[1] == second.call("GET", "/rounds.csv").content


def test_names_are_text(page, url):
    visit(page, f"{url}/?network={quote(MARKUP)}")
    expect(heading(page, f"There is no network “{MARKUP}”")).to_be_visible()
    expect(page.locator("#notice pre")).not_to_contain_text(MARKUP)

    # The server refuses such names, so its answers are rewritten on the way.
    def rename(route):
        route.fulfill(body=route.fetch().text().replace("d0", MARKUP).replace("max", MARKUP))

    network = Driver(url, devices=1, functions=["max"])
    network.run()
    page.route("**/devices?*", rename)
    page.route("**/rounds/latest", rename)
    visit(page, network.page)
    expect(page.locator("#members li")).to_have_text([MARKUP])
    expect(page.locator("#parts li")).to_have_text([MARKUP])
    expect(page.locator(".function h3")).to_have_text([MARKUP])
    expect(page.locator("main img")).to_have_count(0)


def test_each_token_does_what_its_role_may(page):
    def enter(token):
        page.locator("#token").fill(token)
        page.keyboard.press("Enter")

    addresses = []
    page.on("request", lambda request: addresses.append(request.url))
    roles = {f"{role}_token": f"{role}-secret" for role in ("admin", "device", "read")}
    with running(tokens=Tokens(**roles)) as url:
        network = Driver(url, token="admin-secret")
        network.run()
        visit(page, url)
        for token, complaint in [
            ("wrong-secret", "does not know this token"),
            ("gehéim ☃", "ASCII"),
            ("device-secret", "cannot read"),
        ]:
            enter(token)
            expect(page.get_by_role("dialog")).to_contain_text(complaint)
        enter(" read-secret ")
        expect(page.locator("#round")).to_have_value("0")
        visit(page, page.url)
        network.run()
        expect(page.locator("#round")).to_have_value("1")
        assert download(page) == (f"{network.name}.csv", network.call("GET", "/rounds.csv").content)

        page.locator("#snr").fill("5")
        expect(page.get_by_role("alert")).to_contain_text("needs the admin token")
        expect(page.locator("#snr")).to_have_value("15")

        page.get_by_role("button", name="Token").click()
        enter("admin-secret")
        expect(page.get_by_role("dialog")).to_be_hidden()
        with page.expect_response(lambda response: response.request.method == "PATCH"):
            page.locator("#snr").fill("5")
        assert network.get()["settings"]["snr_db"] == 5

        page.get_by_role("button", name="Token").click()
        page.get_by_role("button", name="Forget token").click()
        expect(page.locator("#connection")).to_have_text("Locked")
        expect(page.locator("#board")).to_be_hidden()
    assert not [address for address in addresses if "secret" in address]


def test_the_api_page_sends_a_request_under_its_policy(page, url):
    visit(page, f"{url}/docs")
    page.get_by_text("Create Network").click()
    page.get_by_placeholder("name", exact=True).fill("from-docs")
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text("0 of 3 joined")
    page.get_by_role("button", name="Authorize", exact=True).click()
    expect(page.get_by_text("Available authorizations")).to_be_visible()
