"""`bayes`, the non-coherent channel and plug-ins on the page."""

import math

from playwright.sync_api import expect

from tbma import plugins
from tests.dashboard.driver import FIND_COLOUR, Driver, patched, visit, wait_for_history


def test_the_band_and_the_confidence_come_with_bayes(page, url):
    network = Driver(url, snr_db=3.0, devices=4, bins=16, functions=["mean"])
    network.run(3)
    visit(page, network.page)
    chart = page.locator(".function canvas")
    expect(chart).to_be_visible()
    expect(page.locator("#confidence")).to_be_hidden()
    with patched(page):
        page.get_by_label("Detector").select_option("bayes")
    confidence = network.run(8)["confidence"]
    expect(page.locator("#round")).to_have_value("10")
    sure = math.floor(100 * confidence["correct"])
    expect(page.locator("#confidence")).to_have_text(f"{sure}% sure")
    low = f"{confidence['intervals']['mean'][0]:.2f}".replace("-", "−")[:-1]
    expect(page.locator(".interval")).to_contain_text(f"95%: {low}")
    wait_for_history(page, range(11))
    assert chart.evaluate(FIND_COLOUR, "--detected-soft")


def test_noncoherent_takes_along_what_it_has_no_use_for(page, url):
    channel = {"waveform": "mfsk", "phase_error_deg": 10, "fading": "rayleigh"}
    network = Driver(url, channel=channel | {"fading_threshold": 0.5})
    network.run()
    visit(page, network.page)
    with patched(page):
        page.get_by_label("Non-coherent").check()
    with patched(page):
        page.get_by_label("Antennas").fill("3")
    assert network.run()["channel"]["antennas"] == 8
    expect(page.locator("#add-text")).to_contain_text("energy at 8 antennas")
    expect(page.get_by_label("Phase error")).to_be_disabled()
    with patched(page):
        page.get_by_label("Fading", exact=True).check()
    assert network.run()["channel"]["fading"] == "rayleigh"


def test_a_plugged_function_is_offered_and_its_failure_is_shown_and_mended(page, url, unplugged):
    @plugins.function
    def fragile(readings):
        raise ValueError("<b>bold</b>")

    network = Driver(url, devices=1, functions=["mean"])
    network.run()
    visit(page, network.page)
    with patched(page):
        page.get_by_label("Functions").select_option("fragile")
    network.call("POST", "/rounds/1/symbols", json={"device": "d0", "index": 1})
    expect(page.locator("#stalled")).to_contain_text("'fragile' raised ValueError: <b>bold</b>")
    page.get_by_label("Functions").select_option("fragile")
    expect(page.locator("#round")).to_have_value("1")
    expect(page.locator("#stalled")).to_be_hidden()
