"""Flower pins libraries that we use too, so `make test-flower` gives it an environment."""

import importlib.util
import os

import pytest

os.environ |= {"FLWR_TELEMETRY_ENABLED": "0", "FLWR_DISABLE_UPDATE_CHECK": "1"}
collect_ignore_glob = ["guard/*"] if importlib.util.find_spec("flwr") else ["*"]


@pytest.fixture
def inside_a_run(monkeypatch):
    """Flower makes messages only there."""
    for name in ("_run_id", "_node_id", "_task_id"):
        monkeypatch.setattr(f"flwr.supercore.task_identity.TaskIdentity.{name}", 1)
