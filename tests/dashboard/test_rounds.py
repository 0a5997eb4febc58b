"""What the dashboard shows of a running network, and what its controls do."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tbma.detectors import DETECTORS, sic_literal
from tests.dashboard.driver import FIND_COLOUR, TWO_FRAMES, Driver, differing, patched, visit


def number_in(locator):
    return float(re.search(r"-?\d[\d.e+-]*", locator.inner_text().replace("−", "-"))[0])


def test_wrong_bins_are_marked_where_they_are_in_both_themes(page, url):
    network = Driver(url, snr_db=4.0, devices=3, bins=32)
    closed = network.run(2)
    sent = closed["truth"]["histogram"]
    wrong = differing(closed["histogram"], sent)
    assert len(wrong) >= 2
    visit(page, network.page)
    expect(page.locator("#verdict")).to_have_text(f"{len(wrong)} wrong bins")
    chart = page.locator("#sum")
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        page.evaluate(TWO_FRAMES)
        marks = chart.evaluate(FIND_COLOUR, "--wrong-soft")
        for bin, x in zip(wrong, marks, strict=True):
            chart.hover(position={"x": x, "y": 50})
            received = f"{closed['received'][bin]:.2f}".replace("-", "−")
            facts = f"sent {sent[bin]}, received {received}, detected {closed['histogram'][bin]}"
            expect(page.locator("#readout")).to_have_text(re.compile(rf"Bin {bin} .*: {facts}"))


def test_results_follow_the_rounds_and_may_be_undefined(page, url):
    network = Driver(url, devices=2, bins=4, snr_db=None, functions=["mean", "geometric_mean"])
    network.send([2, 3])
    visit(page, network.page)
    results = page.locator(".function .figure")
    expect(results).to_have_text(["0.5000", "0.4330"])
    network.send([0, 1])
    expect(results).to_have_text(["−0.5000", "–"])
    expect(page.locator("#connection")).to_have_text("Live")
    network.call("PATCH", json={"functions": ["count_above:0"]})
    network.send([0, 3])
    expect(page.locator(".function h3")).to_have_text(["count_above:0"])
    expect(results).to_have_text(["1"])
    network.send([None, None])
    expect(page.locator("#verdict")).to_have_text("Nothing on the air")


def test_dragging_the_snr_down_brings_errors_beside_theory(page, url):
    network = Driver(url)
    network.run()
    visit(page, network.page)
    expect(page.locator("#measured")).to_have_text("0%")
    box = page.locator("#snr").bounding_box()
    middle = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + box["width"] / 2, middle)
    with page.expect_response(
        lambda r: r.request.post_data and r.request.post_data_json["snr_db"] == 0
    ):
        page.mouse.down()
        page.mouse.move(box["x"], middle, steps=8)
        page.mouse.up()
    assert network.run(3)["snr_db"] == 0
    expect(page.locator("#verdict")).to_contain_text("wrong bins")
    expect(page.locator("#measured-note")).to_have_text("3 of 3 rounds")

    network.call("PATCH", json={"snr_db": 10.0})
    network.run(8)
    item = network.get("/summary")["items"][-1]
    expect(page.locator("#snr")).to_have_value("10")
    expect(page.locator("#measured-note")).to_have_text(f"{item['errors']} of 8 rounds")
    theory = pytest.approx(100 * item["error_rate_theory"], abs=0.05)
    assert number_in(page.locator("#theory")) == theory


def test_detector_and_channel_controls_change_the_network(page, url):
    network = Driver(url)
    visit(page, network.page)
    expect(page.locator("#detector option")).to_have_count(len(DETECTORS))
    for act in (
        lambda: page.get_by_label("Fading", exact=True).check(),
        lambda: page.get_by_label("Fading threshold").fill("0.9"),
        lambda: page.get_by_label("Phase error").fill("20"),
        lambda: page.get_by_label("Frequency offset").fill("0.1"),
    ):
        with patched(page):
            act()
    closed = network.run()
    assert closed["channel"] == {
        "antennas": 1,
        "power_control": "threshold",
        "csi_error": 0,
        "waveform": "mfsk",
        "fading": "rayleigh",
        "fading_threshold": 0.9,
        "phase_error_deg": 20,
        "frequency_offset": 0.1,
    }
    expect(page.locator("#send-text")).to_contain_text(f"Fading kept {closed['faded']} off the air")
    expect(page.locator("#theory-note")).to_have_text("none for this channel")
    expect(page.locator("#theory")).to_have_text("–")

    for act in (
        lambda: page.get_by_label("Waveform").select_option("vector"),
        lambda: page.get_by_label("Detector").select_option("rounding"),
        lambda: page.get_by_label("No noise").check(),
    ):
        with patched(page):
            act()
    closed = network.run()
    assert (closed["detector"], closed["snr_db"]) == ("rounding", None)
    assert closed["channel"]["frequency_offset"] == 0


def test_members_are_active_silent_or_absent(page, url):
    network = Driver(url, devices=3, deadline_s=0.01)
    for _ in range(3):
        network.send([1, None])
    visit(page, network.page)
    expect(page.locator("#member-counts li")).to_have_text(["2 active", "1 silent", "1 absent"])
    for label in ("d0: active, slot 0", "d1: silent, slot 1", "d2: absent, slot 2"):
        expect(page.get_by_label(label)).to_be_visible()


def test_pausing_holds_a_round_and_past_ones_can_be_picked(page, url):
    network = Driver(url, snr_db=0.0, keep_rounds=6, functions=["mean"])
    network.run(2)
    network.call("PATCH", json={"snr_db": None})
    network.run(2)
    visit(page, network.page)
    field = page.get_by_role("spinbutton", name="Round")
    page.get_by_role("button", name="Pause").click()
    network.run(2)
    expect(page.locator("#measured-note")).to_have_text("0 of 4 rounds")
    expect(field).to_have_value("3")

    page.get_by_role("button", name="Previous error").click()
    expect(page.locator("#verdict")).to_contain_text("wrong bins")
    expect(field).to_have_value("1")
    mean = pytest.approx(network.get("/rounds/1")["results"]["mean"], rel=1e-2)
    assert number_in(page.locator(".function .figure")) == mean

    field.fill("999")
    field.press("Enter")
    expect(page.locator("#verdict")).to_have_text("Every bin right")
    expect(field).to_have_value("5")

    page.route("**/rounds/4", lambda route: (network.run(6), route.continue_()))
    page.get_by_role("button", name="Previous round").click()
    expect(page.get_by_role("alert")).to_have_text("Round 4 is no longer kept.")
    page.get_by_role("button", name="Resume").click()
    expect(field).to_have_value("11")


def test_a_round_from_before_the_strip_brings_its_neighbours(page, url):
    network = Driver(url, devices=1, bins=2)
    network.run(5)
    # The page holds only the last rounds, as it does of a network that has made thousands.
    page.route(
        "**/events?*", lambda route: route.continue_(url=f"{network.address}/events?after=2")
    )
    visit(page, network.page)
    with page.expect_response("**/rounds?after=-1*"):
        page.get_by_role("slider", name="Recent rounds").press("Home")
    expect(page.locator("#round")).to_have_value("0")
    expect(page.locator("#earlier")).to_be_disabled()


def test_everything_works_by_keyboard(page, url):
    network = Driver(url, devices=2, bins=64, snr_db=30.0)
    network.send([5, 60])
    network.send([7, 7])
    visit(page, network.page)
    expect(page.locator("#round")).to_have_value("1")

    def press_on(id, *keys):
        for _ in range(20):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.id") == id:
                return [page.keyboard.press(key) for key in keys]
        raise AssertionError(f"Tab never reaches #{id}")

    press_on("pause", "Space")
    expect(page.locator("#connection")).to_have_text("Paused")
    press_on("timeline", "ArrowLeft")
    expect(page.locator(".function .figure").first).to_have_text("0.03125")
    press_on("sum", "ArrowRight", "Enter", "ArrowRight")
    expect(page.locator("#readout")).to_contain_text("Bin 60 ")
    expect(page.locator("#sum")).to_have_class("zoomed")
    press_on("steps-toggle", "Enter")
    expect(page.locator("#step-text")).to_contain_text("0 of 2 cancelled")
    press_on("step-on", "Enter", "Enter", "Enter")
    expect(page.locator("#step-text")).to_contain_text("2 of 2 cancelled")
    with patched(page):
        press_on("snr", "ArrowLeft")
    assert network.get()["settings"]["snr_db"] == 29.5


def test_a_phone_never_scrolls_sideways(page, url):
    network = Driver(url, "n" * 64, devices=2, joined=1, functions=["trimmed_mean:0.123456789"])
    network.devices.append("d" * 64)
    network.call("PUT", f"/devices/{network.devices[-1]}")
    network.run()
    page.set_viewport_size({"width": 320, "height": 640})
    visit(page, network.page)
    page.get_by_role("button", name="Step through SIC").click()
    expect(page.locator("#stepper")).to_be_visible()
    expect(page.locator("#members li")).to_have_count(2)
    assert page.evaluate("document.documentElement.scrollWidth") == 320


def test_every_step_of_the_pages_sic_is_the_papers(page, url):
    generator = np.random.default_rng(3)
    vectors = [generator.normal(1, 2, bins) for bins in (2, 7, 40)]
    vectors += [generator.integers(-4, 8, 9) / 2, np.zeros(3), np.array([-5.5, -90.25])]  # ties
    visit(page, url)
    for received in vectors:
        found = page.evaluate(
            """async (received) => {
              const { cancel } = await import("./assets/sic.js");
              return Array.from({ length: 60 }, (_, steps) => cancel(received, steps));
            }""",
            received.tolist(),
        )
        for steps, after in enumerate(found):
            counts = sic_literal(received, steps)
            assert after["counts"] == counts.tolist()
            assert after["residuals"] == pytest.approx(received - counts)
            assert after["next"] == np.argmax(sic_literal(received, steps + 1) - counts)


def test_10000_steps_end_in_the_servers_histogram(page, url):
    network = Driver(url, devices=10_000, bins=1024, snr_db=3.0)
    closed = network.run()
    visit(page, network.page)
    page.get_by_role("button", name="Step through SIC").click()
    text = page.locator("#step-text")
    expect(text).to_contain_text(f"in bin {np.argmax(closed['received'])} ")
    page.get_by_role("slider", name="Cancellations").press("End")
    expect(text).to_contain_text("10,000 of 10,000 cancelled. This is the detected histogram.")
    counts = page.evaluate(
        "async (received) => (await import('./assets/sic.js')).cancel(received, 10000).counts",
        closed["received"],
    )
    assert counts == closed["histogram"]
    expect(page.locator("#more-members")).to_have_text("The first 100 of 10,000, by id.")


def test_steps_say_when_another_detector_decided(page, url):
    network = Driver(url, detector="rounding", snr_db=5.0)
    closed = network.run()
    apart = differing(sic_literal(closed["received"], 10), closed["histogram"])
    visit(page, network.page)
    page.get_by_role("button", name="Step through SIC").click()
    page.get_by_role("slider", name="Cancellations").press("End")
    expect(page.locator("#step-text")).to_contain_text(
        f"The rounding detector decided this round; SIC differs from it in {len(apart)} bins."
    )
