"""Opening a page, and a network whose rounds a test makes one by one."""

import itertools
import random

import httpx
from playwright.sync_api import Error

_names = (f"net{number}" for number in itertools.count())
TWO_FRAMES = "new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(drawn)))"
# The horizontal middles of the runs of pixels that have one of the theme's colours.
FIND_COLOUR = """(canvas, name) => {
  const hex = getComputedStyle(canvas).getPropertyValue(name);
  const wanted = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const found = Array(width).fill(false);
  for (let at = 0; at < data.length; at += 4) {
    if (wanted.every((value, i) => data[at + i] === value)) found[(at / 4) % width] = true;
  }
  return found.flatMap((on, x) => (on && !found[x - 1] ? (x + found.indexOf(false, x)) / 2 : []));
}"""


def patched(page):
    return page.expect_response(lambda response: response.request.method == "PATCH")


def wait_for_history(page, rounds):
    """Wait until the page has drawn these rounds. They come later than the round on display."""
    state = page.evaluate_handle("import('./assets/state.js').then(({ state }) => state)")
    page.wait_for_function(
        "([state, rounds]) => state.history.map(({ round }) => round).join() === rounds.join()",
        arg=[state, list(rounds)],
    )
    page.evaluate(TWO_FRAMES)


def visit(page, address):
    """Load a page, and again if the machine's addresses changed meanwhile.

    Chromium then drops what it is loading, even from loopback. Any container that starts does that.
    """
    failures = []
    page.on("requestfailed", lambda request: failures.append(request.failure))
    for _ in range(10):
        failures.clear()
        try:
            page.goto(address)
        except Error as error:
            if "ERR_NETWORK_CHANGED" not in error.message:
                raise
        else:
            if "net::ERR_NETWORK_CHANGED" not in failures:
                return
    raise AssertionError("the machine's addresses keep changing")


class Driver:
    def __init__(self, url, name=None, *, joined=None, token=None, **settings):
        self.name = name or next(_names)
        self.page = f"{url}/?network={self.name}"
        self.address = f"{url}/v1/networks/{self.name}"
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._random = random.Random(1)
        self.settings = self.call("PUT", json={"seed": 7, **settings}).json()["settings"]
        self.devices = []
        self.open_round = 0
        self.join(self.settings["devices"] if joined is None else joined)

    def call(self, method, path="", **options):
        # Plain HTTP needs no certificates, and loading them would take longer than the request.
        with httpx.Client(
            headers=self._headers, verify=False, trust_env=False, timeout=60
        ) as client:
            return client.request(method, self.address + path, **options).raise_for_status()

    def get(self, path=""):
        return self.call("GET", path).json()

    def join(self, count):
        newcomers = [f"d{len(self.devices) + number}" for number in range(count)]
        self.call("POST", "/devices", json={"devices": newcomers})
        self.devices += newcomers

    def send(self, indices):
        """Close a round in which the first devices send these bins. None is a silent device."""
        reports = [
            {"device": device} | ({"silent": True} if index is None else {"index": index})
            for device, index in zip(self.devices, indices, strict=False)
        ]
        path = f"/rounds/{self.open_round}"
        self.open_round += 1
        return self.call("POST", f"{path}/symbols?wait=30", json=reports).json()

    def run(self, rounds=1):
        """Close rounds of random readings, and return the last one whole."""
        for _ in range(rounds):
            self.send([self._random.randrange(self.settings["bins"]) for _ in self.devices])
        return self.get("/rounds/latest")


def differing(one, other):
    """Return the bins in which two histograms differ."""
    return [bin for bin, pair in enumerate(zip(one, other, strict=True)) if pair[0] != pair[1]]
