"""Other people's files, through the real command."""

import json
import shlex
from pathlib import Path

import pytest

from tests.support import DATA, call_tbma, shared

_LIST = Path(DATA or "", "data/cases.json")
_CASES = json.loads(_LIST.read_text()) if DATA and _LIST.exists() else [{"files": "none"}]
# Read by order, though their devices report at different times.
_OUT_OF_STEP = ("metobs_wide_sparse.csv", "ulb_library_R1.txt", "rtl_433.jsonl")


@pytest.mark.slow
@pytest.mark.parametrize("case", _CASES, ids=lambda case: case["files"])
def test_real_file(case):
    files = sorted(shared("data/cases.json").parent.glob(case["files"]))
    done = call_tbma("inspect", *files, *shlex.split(case["options"]), "--json")
    devices = json.loads(done.stdout)["devices"]
    assert len(devices) == case["devices"]
    assert sum(device["valid"] for device in devices) == case["valid"]
    warnings = [line for line in done.stderr.splitlines() if line.startswith("warning")]
    assert ["--time-column" in it for it in warnings] == [True] * (case["files"] in _OUT_OF_STEP)
    if case["first"]:
        assert devices[0]["first"] == case["first"]
