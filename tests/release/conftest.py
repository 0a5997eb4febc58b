"""The releases, each taken from the repository's history and run as a program of its own."""

import dataclasses
import io
import os
import shutil
import subprocess
import sys
import tarfile

import pytest

from tests.support import ROOT, need

COMMITS = (
    "7c593644977eddb11819806fe80f17b4e5794aec",
    "efd64c031198451be41c61dd8322303a996676da",
    "14983f104d28abae41ae1c864324a3874349c3ef",
    "828ec480f2926f0e0311ec5f70dbde9f5e5c0366",
)
FOLDERS = ("common", "server", "device", "lab")

collect_ignore = ["plugin.py"]  # looking for doctests would plug it in


@dataclasses.dataclass
class Release:
    number: int
    """From 1, in the order of `COMMITS`."""
    env: dict
    """With these variables Python imports the release, and not this checkout."""


@pytest.fixture(scope="session", params=COMMITS, ids=lambda commit: commit[:7])
def release(request, tmp_path_factory):
    need(shutil.which("git"), "git")
    command = ["git", "archive", request.param, *FOLDERS]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True)
    need(archive.returncode == 0, "a clone with its history")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(folder)
    env = {"PYTHONPATH": os.pathsep.join(str(folder / name) for name in FOLDERS)}
    where = [sys.executable, "-c", "import tbma; print(tbma.__file__)"]
    assert subprocess.check_output(where, env=os.environ | env, text=True).startswith(str(folder))
    return Release(COMMITS.index(request.param) + 1, env)
