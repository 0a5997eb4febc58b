"""The wheel gives a working command outside the checkout, and the version is one everywhere."""

import os
import subprocess
import sys
import zipfile

import pytest
import yaml
from hatchling.builders.wheel import WheelBuilder

import tbma
from tests.support import ROOT

PACKAGES = ("common/tbma", "server/tbma_server", "device/tbma_device", "lab/tbma_lab")


@pytest.mark.slow
def test_the_wheel_is_whole_and_runs(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    sources = {
        path.relative_to((ROOT / package).parent).as_posix()
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.*")
        if path.suffix != ".pyc"
    }
    with zipfile.ZipFile(wheel) as archive:
        assert sources <= set(archive.namelist())
    site = tmp_path / "site"
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-index", "--no-deps"]
    subprocess.run([*install, "--target", site, wheel], check=True)
    demo = [site / "bin/tbma", "demo", "--devices", "2", "--rounds", "2", "--port", "0"]
    environment = os.environ | {"PYTHONPATH": str(site), "PYTHONVERBOSE": "1"}
    done = subprocess.run(demo, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert "of 2 histograms wrong" in done.stdout
    assert str(site / "tbma_server") in done.stderr
    assert not any(f"{ROOT / package}/" in done.stderr for package in PACKAGES)


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == tbma.__version__
