"""Usage: make pictures [ARGS="screenshot"]. Redraws notebooks, examples and screenshot."""

import base64
import contextlib
import io
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx
import nbclient
import nbformat
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from tbma_server import running

ROOT = Path(__file__).resolve().parent.parent


def smaller(png):
    """Return an image in 256 colours, which takes about half of the bytes."""
    image, output = Image.open(io.BytesIO(png)).convert("RGB"), io.BytesIO()
    image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(output, "png", optimize=True)
    return output.getvalue()


def notebooks():
    for path in sorted(ROOT.glob("examples/*.ipynb")):
        notebook = nbformat.read(path, 4)
        with tempfile.TemporaryDirectory() as folder:
            nbclient.NotebookClient(notebook, timeout=600, record_timing=False).execute(cwd=folder)
        for cell in notebook.cells:
            for output in cell.get("outputs", ()):
                if "image/png" in output.get("data", ()):
                    png = smaller(base64.b64decode(output.data["image/png"]))
                    output.data["image/png"] = base64.b64encode(png).decode()
        nbformat.write(notebook, path)


def examples():
    """Run the Python of these pages, which saves its own figure."""
    for page in ("README.md", "docs/tutorial.md", "docs/schemes.md"):
        text = (ROOT / page).read_text("utf-8")
        code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
        with contextlib.chdir(ROOT / "docs/figures"):
            exec(code, {})


def screenshot():
    """Visit some SNRs, and go on at 11 dB until a histogram is wrong."""
    settings = {"low": 10, "high": 35, "seed": 1, "functions": ["mean", "median", "max"]}
    with running() as url, httpx.Client(trust_env=False) as http:
        network = f"{url}/v1/networks/demo"
        http.put(network, json=settings).raise_for_status()

        options = "device --source temperature --share-readings --count 10 --id sensor --server"
        devices = [sys.executable, "-m", "tbma_lab", *options.split(), url]
        for snr_db in (6, 8, 10, 13, 15, 11):
            http.patch(network, json={"snr_db": snr_db}).raise_for_status()
            subprocess.run([*devices, "--rounds", "150", "--interval", "0"], check=True)
        browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))))
        with (
            subprocess.Popen(devices) as sensors,
            sync_playwright() as playwright,
        ):
            try:
                chromium = playwright.chromium.launch(executable_path=browser)
                size = {"width": 1440, "height": 900}
                page = chromium.new_page(viewport=size, device_scale_factor=1.5)
                page.goto(url)
                expect(page.locator("#verdict")).to_contain_text("wrong", timeout=120_000)
                (ROOT / "docs/dashboard.png").write_bytes(smaller(page.screenshot()))
            finally:
                sensors.terminate()


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (notebooks, examples, screenshot)}
    for name in sys.argv[1:] or jobs:
        jobs[name]()
