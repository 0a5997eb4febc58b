"""The example, in a real SuperLink and real SuperNodes."""

import contextlib
import os
import re
import runpy
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from flwr.app import ArrayRecord, ConfigRecord, Context, RecordDict

from tbma_lab.flower import TbmaStrategy
from tests.support import ROOT


def distances_without_a_network(folder, rounds):
    """Play the same clients and seed in this process, with other node ids and in another order."""
    client = runpy.run_path(folder / "client_app.py")
    strategy, arrays = TbmaStrategy(generator=1), ArrayRecord([np.zeros(50, np.float32)])
    grid = SimpleNamespace(get_node_ids=lambda: [2, 3, 4])
    for round in range(1, rounds + 1):
        replies = [
            client["app"](message, Context(1, 1, {"partition-id": at}, RecordDict(), {}))
            for at, message in enumerate(
                strategy.configure_train(round, arrays, ConfigRecord(), grid)
            )
        ]
        arrays, _ = strategy.aggregate_train(round, replies)
        yield np.linalg.norm(arrays.to_numpy_ndarrays()[0] - client["TRUTH"])


@pytest.mark.slow
@pytest.mark.usefixtures("inside_a_run")
def test_a_copy_of_the_example_learns_on_loopback(tmp_path):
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
    assert output.count("'tbma-channel-uses': 200,") == output.count("'tbma-clients': 3}") == 2
    first, *later = map(float, re.findall(r"'distance': ([\d.]+)", output))
    assert later[-1] < first / 4
    assert later == pytest.approx(list(distances_without_a_network(folder, 2)))
    assert "allowed socket.connect" in decisions
    assert "refused" not in decisions
