"""The example, in a real SuperLink and real SuperNodes."""

import contextlib
import os
import re
import runpy
import shutil
import signal
import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest
from flwr.app import Context, RecordDict

from tests.support import ROOT


def without_a_network(folder, **changes):
    """Play the app in this process, with other node ids and in another order."""
    config = tomllib.loads((folder / "pyproject.toml").read_text())["tool"]["flwr"]["app"]["config"]
    client = runpy.run_path(folder / "client_app.py")

    def send_and_receive(messages, timeout):
        return [
            client["app"](message, Context(1, 1, {"partition-id": at}, RecordDict(), {}))
            for at, message in enumerate(messages)
        ]

    with mock.patch.dict(sys.modules, client_app=SimpleNamespace(**client)):
        server = runpy.run_path(folder / "server_app.py")
    grid = SimpleNamespace(get_node_ids=lambda: [2, 3, 4], send_and_receive=send_and_receive)
    server["app"](grid, Context(1, 1, {}, RecordDict(), config | changes))


def distances(output):
    return [float(it) for it in re.findall(r"'distance': ([\d.]+)", output)]


@pytest.mark.usefixtures("inside_a_run")
@pytest.mark.parametrize(("changes", "least", "most"), [({}, 5, 15), ({"bins": 0}, 50, 80)])
def test_the_example_shows_what_its_bins_gain(changes, least, most, capsys):
    without_a_network(ROOT / "examples/flower", **changes)
    errors = re.findall(r"was (\d+)% off", capsys.readouterr().out)
    assert [least < int(error) < most for error in errors] == [True] * 3


@pytest.mark.slow
@pytest.mark.usefixtures("inside_a_run")
def test_a_copy_of_the_example_learns_on_loopback(tmp_path, caplog):
    folder = shutil.copytree(ROOT / "examples/flower", tmp_path / "app")
    search = filter(None, [str(Path(__file__).with_name("guard")), os.environ.get("PYTHONPATH")])
    environment = {name: it for name, it in os.environ.items() if not name.startswith("FLWR_")} | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": os.pathsep.join(search),
        "GUARD_LOG": str(tmp_path / "guard.log"),
    }
    command = [folder / "run.sh", "--run-config", "rounds=2"]
    with (tmp_path / "run.log").open("w") as log:
        run = subprocess.Popen(
            command, env=environment, stdout=log, stderr=log, start_new_session=True
        )
        try:
            run.wait(timeout=500)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)
    output, decisions = ((tmp_path / it).read_text() for it in ("run.log", "guard.log"))

    assert run.returncode == 0, output
    assert output.count("'tbma-channel-uses': 1650,") == output.count("'tbma-clients': 3}") == 2
    first, *later = distances(output)
    assert later[-1] < first / 4
    without_a_network(folder, rounds=2)
    assert [first, *later] == pytest.approx(distances(caplog.text))
    assert output.count("% off") == 2
    assert "allowed socket.connect" in decisions
    assert "refused" not in decisions
