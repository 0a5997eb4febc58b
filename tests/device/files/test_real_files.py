"""Other people's files, through the real command."""

import json
import shlex

import pytest

from tests.support import ROOT, run_tbma, shared

_LIST = ROOT.parent / "shared" / "data" / "cases.json"
_NAMES = [case["files"] for case in json.loads(_LIST.read_text())] if _LIST.exists() else ["none"]


@pytest.mark.parametrize("name", _NAMES)
def test_real_file(name):
    cases = shared("data/cases.json")
    case = next(case for case in json.loads(cases.read_text()) if case["files"] == name)
    files = sorted(cases.parent.glob(name))
    done = run_tbma("inspect", *files, *shlex.split(case["options"]), "--json")
    devices = json.loads(done.stdout)["devices"]
    assert len(devices) == case["devices"]
    assert sum(device["valid"] for device in devices) == case["valid"]
    if case["first"]:
        assert devices[0]["first"] == case["first"]
