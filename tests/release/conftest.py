"""The first release, taken from the repository's history and run as a program of its own."""

import io
import os
import shutil
import subprocess
import sys
import tarfile

import pytest

from tests.support import ROOT, need

RELEASE = "7c593644977eddb11819806fe80f17b4e5794aec"
FOLDERS = ("common", "server", "device", "lab")


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """The environment in which Python imports the release, and not this checkout."""
    need(shutil.which("git"), "git")
    archive = subprocess.run(["git", "archive", RELEASE, *FOLDERS], cwd=ROOT, capture_output=True)
    need(archive.returncode == 0, "a clone with its history")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(folder)
    path = {"PYTHONPATH": os.pathsep.join(str(folder / name) for name in FOLDERS)}
    where = [sys.executable, "-c", "import tbma; print(tbma.__file__)"]
    assert subprocess.check_output(where, env=os.environ | path, text=True).startswith(str(folder))
    return path
