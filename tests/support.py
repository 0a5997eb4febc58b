"""What tests of every package share."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
DATA = os.environ.get("TBMA_TEST_DATA")
TBMA = [sys.executable, "-m", "tbma_lab"]


def need(available, what):
    """Skip for lack of `what`, or fail where `.ci/run` has promised to provide it."""
    if not available:
        (pytest.fail if os.environ.get("TBMA_TEST_NO_SKIPS") else pytest.skip)(f"needs {what}")


def shared(relative):
    """Return a file of the real data and reference values, which are no part of the project."""
    need(DATA, "TBMA_TEST_DATA, a folder with real sensor files and reference values")
    return Path(DATA, relative)


def run_tbma(*arguments, status=0, **options):
    """Run the command as a user would, and check its exit status."""
    done = subprocess.run(
        [*TBMA, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done
