"""Who took part in the round on display."""

from playwright.sync_api import expect

from tests.dashboard.driver import FIND_COLOUR, Driver, visit, wait_for_history


def test_the_devices_are_those_of_the_round_on_display(page, url):
    channel = {"fading": "rayleigh", "fading_threshold": 0.8}
    network = Driver(url, devices=8, bins=8, channel=channel)
    reports = [{"device": f"d{n}", "index": n} for n in range(6)]
    network.call("POST", "/rounds/0/symbols", json=[*reports, {"device": "d6", "silent": True}])
    network.call("POST", "/rounds/0/close")
    sent = network.get("/rounds/0")["truth"]["histogram"][:6]
    assert 0 < sum(sent) < 6
    network.open_round = 1
    network.send([None] * 8)
    visit(page, network.page)
    counts = page.locator("#part-counts li")
    expect(counts).to_have_text(["0 sent", "8 silent", "0 faded", "0 missed"])
    page.get_by_label("Previous round").click()
    expect(counts).to_have_text(
        [f"{sum(sent)} sent", "1 silent", f"{6 - sum(sent)} faded", "1 missed"]
    )
    parts = ["sent" if on_air else "faded" for on_air in sent] + ["silent"]
    expect(page.locator("#parts li")).to_have_count(len(parts))
    labels = page.locator("#parts li").evaluate_all("marks => marks.map((it) => it.ariaLabel)")
    assert labels == [f"d{n}: {part}" for n, part in enumerate(parts)]
    expect(page.locator("#readout")).to_contain_text("7 of 8 reported before it was closed")


def test_a_large_round_is_listed_only_while_paused(page, url):
    network = Driver(url, devices=10_001, joined=10_000, bins=4)
    network.join(1)
    for part in (network.devices[:1], network.devices[1:]):
        network.call("POST", "/rounds/0/symbols", json=[{"device": d, "index": 0} for d in part])
    visit(page, network.page)
    expect(page.locator("#more-parts")).to_have_text("Pause to list them.")
    page.get_by_role("button", name="Pause").click()
    expect(page.locator("#more-parts")).to_have_text("The first 100 of 10,001, by id.")
    expect(page.locator("#parts li")).to_have_count(100)


def test_empty_rounds_and_a_resting_network_are_shown(page, url):
    network = Driver(url, devices=2, deadline_s=600, deadline_from="opening")
    visit(page, network.page)
    expect(page.locator("#waiting")).to_contain_text("600 s after it opened")
    network.run()
    for round in (1, 2, 3):
        network.call("POST", f"/rounds/{round}/close")
    expect(page.locator("#parts-title")).to_have_text("In round 3")
    expect(page.locator("#verdict")).to_have_text("Empty round")
    expect(page.locator("#more-parts")).to_have_text("Nobody reported.")
    expect(page.locator("#part-missed")).to_have_text("2 missed")
    expect(page.locator("#resting")).to_contain_text("No member is active")
    wait_for_history(page, range(4))
    assert len(page.locator("#timeline").evaluate(FIND_COLOUR, "--muted")) == 3
    network.join(1)
    expect(page.locator("#resting")).to_be_hidden()
