"""Schemathesis against the OpenAPI document of a live server."""

import subprocess
import sys

import pytest

from tbma_server import running
from tests.live import Network

# The first phases meet a network with members and rounds. `wait` would only make the run slow.
CONFIG = """
[parameters]
"query.wait" = 0
"""
CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance"
)


@pytest.mark.slow
def test_no_server_error_and_no_undocumented_answer(tmp_path):
    (tmp_path / "schemathesis.toml").write_text(CONFIG)
    with running() as url, Network(url, "demo", devices=3, bins=4, seed=7, snr_db=15) as net:
        net.join("d0", "d1", "d2")
        net.report(0, d0=2, d1=2, d2=0)
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{url}/openapi.json"]
        command += ["--checks", CHECKS, "--seed", "1", "--max-examples", "25", "--no-color"]
        for selection in (
            # An event stream has no end, so it is tried only where its network is gone.
            ["--exclude-operation-id-regex", "stream_events|delete_network"],
            ["--include-operation-id", "delete_network"],
            ["--include-operation-id", "stream_events"],
        ):
            if "stream_events" in selection:
                for item in net.read(f"{url}/v1/networks")["items"]:
                    net.delete(f"{url}/v1/networks/{item['name']}")
            done = subprocess.run(command + selection, cwd=tmp_path, capture_output=True, text=True)
            assert done.returncode == 0, done.stdout + done.stderr
