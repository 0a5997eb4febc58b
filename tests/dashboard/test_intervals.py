"""Wherever an interval of `bayes` stands beside the truth, it says what it leaves out."""

import httpx
import pytest
from playwright.sync_api import expect

from tests.dashboard.driver import Driver, visit
from tests.support import call_tbma

each_channel = pytest.mark.parametrize("fading", ["none", "rayleigh"])


@pytest.mark.slow
@each_channel
def test_on_the_page(page, url, fading):
    channel = {"fading": fading} | ({"fading_threshold": 0.01} if fading == "rayleigh" else {})
    size = {"devices": 1, "bins": 4, "low": 0, "high": 40}
    network = Driver(url, detector="bayes", snr_db=40, channel=channel, **size)
    network.call("POST", "/rounds/0/symbols", json={"device": "d0", "index": 1, "reading": 18.76})
    visit(page, network.page)
    tile = page.locator(".function").first
    expect(tile).to_contain_text("truth 18.76")
    expect(tile.locator(".interval")).to_have_text(
        "noise only, 95%: 15 to 15 held the bins\u2019 value in 100%"
    )
    scope = page.locator("#interval-scope")
    expect(scope).to_be_visible()
    expect(scope).to_contain_text("leaves out quantization (a bin is 10 wide)")
    assert ("faded devices" in scope.inner_text()) == (fading == "rayleigh")

    network.call("PATCH", json={"detector": "sic"})
    network.call("POST", "/rounds/1/symbols", json={"device": "d0", "index": 1})
    expect(scope).to_be_hidden()


def test_in_the_description_of_the_api(url):
    schemas = httpx.get(f"{url}/openapi.json", trust_env=False).json()["components"]["schemas"]
    fields = {
        "Confidence": "intervals",
        "FunctionValue": "interval",
        "SettingSummary": "coverage",
        "TruthSummary": "held",
    }
    for model, field in fields.items():
        assert "quantization" in schemas[model]["properties"][field]["description"]


@each_channel
def test_in_a_replays_plot_and_summary(tmp_path, fading):
    (tmp_path / "in.csv").write_text("a,b,c\n1.1,2.7,9.3\n1.4,2.2,8.1\n")
    options = "--detector", "bayes", "--fading", fading, "--functions", "mean", "--seed", 1
    done = call_tbma("replay", tmp_path / "in.csv", *options, "--plot", tmp_path / "p.svg")
    assert "intervals leave out quantization" in done.stderr
    figure = (tmp_path / "p.svg").read_text()
    assert "quantization" in figure
    assert ("faded devices" in figure) == (fading == "rayleigh")
