"""Choosing a policy and the antennas on the page."""

import itertools

from playwright.sync_api import expect

from tbma.limits import MAX_PATHS
from tbma.settings import Channel
from tests.dashboard.driver import Driver, patched, visit

CHOICES = {
    "fading": ["none", "rayleigh", "noncoherent"],
    "power_control": ["threshold", "align", "mmse"],
    "fading_threshold": [0.3, 0.9],
    "antennas": [1, 1024],
    "csi_error": [0.0, 0.2],
    "waveform": ["vector", "mfsk"],
    "phase_error_deg": [0.0, 10.0],
    "frequency_offset": [0.0, 0.1],
}


def test_the_policy_the_antennas_and_the_error_reach_the_round(page, url):
    network = Driver(url, channel={"fading": "rayleigh", "fading_threshold": 0.5})
    visit(page, network.page)
    expect(page.get_by_label("Fading threshold")).to_be_visible()
    expect(page.get_by_label("Antennas")).to_be_hidden()
    for act in (
        lambda: page.get_by_label("Power control").select_option("mmse"),
        lambda: page.get_by_label("Antennas").fill("2"),
        lambda: page.get_by_label("CSI error").fill("0.1"),
    ):
        with patched(page):
            act()
    closed = network.run()
    chosen = Channel(fading="rayleigh", power_control="mmse", antennas=4, csi_error=0.1)
    assert closed["channel"] == chosen.model_dump()
    expect(page.get_by_label("Fading threshold")).to_be_hidden()
    expect(page.locator("#readout")).to_contain_text(f"energy {closed['transmit_energy']:.2f}")
    expect(page.locator("#add-text")).to_contain_text("4 antennas")
    expect(page.locator("#theory-note")).to_have_text("none for this channel")
    with patched(page):
        page.get_by_label("Fading", exact=True).uncheck()
    assert network.run()["channel"] == Channel().model_dump()


def test_whatever_the_controls_ask_for_the_page_sends_a_channel_that_is_accepted(page, url):
    wishes = [dict(zip(CHOICES, it, strict=True)) for it in itertools.product(*CHOICES.values())]
    visit(page, url)
    sent = page.evaluate(
        """async (wishes) => {
          const { usable } = await import("./assets/channel.js");
          return wishes.map((wish) => usable(wish, 4096));
        }""",
        wishes,
    )
    for wish, fields in zip(wishes, sent, strict=True):
        channel = Channel(**fields)
        channel.check_size(4096)
        assert channel.fading == wish["fading"]
    assert {it["antennas"] for it in sent} == {1, MAX_PATHS // 4096, 1024}
