"""What the Compose files make of their variables, without containers."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.live import Network
from tests.support import ROOT, needs_shell


def run_service(url, file, name, variables):
    """Run a service's command in a shell here, and return what it printed."""
    text = (ROOT / file).read_text(encoding="utf-8")
    text = re.sub(r"\$\{(\w+):-(.*?)\}", lambda found: variables.get(found[1], found[2]), text)
    service = yaml.safe_load(text.replace("$$", "$"))["services"][name]
    env = {key: str(value or "") for key, value in service["environment"].items()}
    env |= {"TBMA_SERVER": url, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    return subprocess.check_output([*service["entrypoint"], *service["command"].split()], env=env)


@needs_shell
@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "variables", "expected"),
    [
        ("docker-compose.yml", {"DROPOUT": "0.0"}, "first_report"),
        ("docker-compose.yml", {"DROPOUT": "0.05"}, "opening"),
        ("docker-compose.cluster.yml", {"DELAY_S": "2"}, "opening"),
        (
            "docker-compose.yml",
            {"DROPOUT": "0.5", "NETWORK_ARGS": "--deadline-from first_report"},
            "first_report",
        ),
    ],
)
def test_dropouts_or_delays_put_rounds_on_a_clock(url, file, variables, expected):
    printed = run_service(url, file, "network", variables)
    assert json.loads(printed)["settings"]["deadline_from"] == expected


@needs_shell
@pytest.mark.slow
@pytest.mark.parametrize("file", ["docker-compose.yml", "docker-compose.cluster.yml"])
def test_on_a_clock_no_pause_uses_up_a_short_deadline(url, file):
    with Network(url) as net:
        variables = {"NETWORK": net.name, "DEVICES": "1", "DEADLINE_S": "1", "DELAY_S": "0.001"}
        run_service(url, file, "network", variables)
        run_service(url, file, "device", variables | {"DEVICE_ARGS": "--rounds 4"})
        # After a pause of 1 s, the device would miss rounds 1 and 2.
        assert any(net.closed(round)["reported"] for round in (1, 2))
