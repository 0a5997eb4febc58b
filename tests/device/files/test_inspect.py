"""The `tbma inspect` command."""

import gzip
import json
import re
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from tests.support import ROOT, call_tbma, run_tbma, unix_only

TEXT = "when;hall;roof\n13.01.2024 10:00;20,5;\n13.01.2024 11:00;21;NaN\n"


def test_table_and_json(write):
    arguments = ["inspect", write(TEXT), "--time-column", "when", "--column", "2..3"]
    shown = call_tbma(*arguments).stdout
    assert "separator  semicolon" in shown
    assert "hall        2        0  20.5   21  20.5, 21" in shown
    assert "2 devices, 2 rounds, 2024-01-13T10:00:00 to 2024-01-13T11:00:00" in shown
    assert json.loads(call_tbma(*arguments, "--json").stdout)["devices"] == [
        {"name": "hall", "valid": 2, "missing": 0, "first": [20.5, 21], "min": 20.5, "max": 21},
        {"name": "roof", "valid": 0, "missing": 2, "first": [], "min": None, "max": None},
    ]


@unix_only("/dev/stdin")
def test_pipe_with_control_characters():
    done = run_tbma("inspect", "/dev/stdin", input="a\x1b]0;x\x07,\u202eb\n1,-9999\n")
    assert "warning: " in done.stderr
    assert r"a\x1b]0;x\x07" in done.stdout
    assert (done.stdout + done.stderr).replace("\n", "").isprintable()


def test_mistake_is_one_line(write):
    done = call_tbma("inspect", write(TEXT), "--column", "cellar", status=2)
    assert done.stdout == ""
    assert done.stderr.count("\n") == 1


def test_only_a_file_of_arrays_loads_heavy_libraries(write, tmp_path):
    """One process reads the files in turn, and says after each what it has loaded."""
    script = """
import sys
from tbma_device.files import read_files
heavy = {"numpy", "scipy", "pydantic", "openpyxl", "charset_normalizer"}
for path in sys.argv[1:]:
    read_files([path])
    print("loaded:", *sorted(heavy.intersection(sys.modules)))
"""
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.json.gz", gzip.compress(b'{"v": [[1.5, 2], [3, 4]]}'))
    np.savez(tmp_path / "a.npz", v=[1.5, 2.5])
    paths = [write(TEXT), tmp_path / "a.zip", tmp_path / "a.npz"]
    done = subprocess.run(
        [sys.executable, "-c", script, *paths], capture_output=True, text=True, check=True
    )
    loaded = [line for line in done.stdout.splitlines() if line.startswith("loaded:")]
    assert loaded == ["loaded:", "loaded:", "loaded: numpy"]


@pytest.mark.slow
def test_device_with_a_text_file_loads_no_numpy(write, url):
    call_tbma("network", "light", "--server", url, "--devices", 1)
    command = [sys.executable, "-X", "importtime", "-m", "tbma_lab", "device", write("v\n0.5\n")]
    command += ["--server", url, "--network", "light", "--rounds", "1"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert {"numpy", "scipy", "tbma_device.files"} & {*done.stderr.split()} == {"tbma_device.files"}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["replay", "sweep", "device"])
def test_other_commands_take_the_options_and_warn(tmp_path, url, name):
    command = [name, *{"sweep": ["--out", tmp_path, "--workers", 1]}.get(name, []), "--snr-db", 10]
    if name == "device":
        call_tbma("network", "turned", "--server", url, "--devices", 2)
        command = [name, "--server", url, "--network", "turned", "--count", 2, "--interval", 0]
    data = np.zeros((2, 3, 2))
    data[..., 1] = [[0.5, 0.1, -9999], [0.2, 0.4, 0.3]]
    np.savez(tmp_path / "a.npz", data=data, other=np.ones((4, 4, 2)))
    done = call_tbma(
        *command, tmp_path / "a.npz", "--member", "data", "--feature", 2, "--transpose"
    )
    assert "row 3: -9999 in column 'column 1'" in done.stderr


def test_the_manuals_examples(tmp_path):
    page = (ROOT / "docs/your-data.md").read_text("utf-8")
    logger, traffic = re.findall(r"```console\n\$ (.*?)```", page, re.DOTALL)
    content, inspecting = logger.removeprefix("cat logger.csv\n").split("$ ")
    (tmp_path / "logger.csv").write_text(content, "utf-8")
    np.savez(tmp_path / "traffic.npz", data=np.ones((288, 4, 3)), distance=np.eye(4))
    for example, status in [(inspecting, 0), (traffic, 2)]:
        command, _, shown = example.partition("\n")
        done = call_tbma(*command.split()[1:], status=status, cwd=tmp_path)
        assert done.stderr + done.stdout == shown


def test_a_pattern_is_expanded_where_no_shell_does_it(write, tmp_path):
    for name, value in (("b.csv", 2.5), ("a.csv", 1.5), ("c.txt", 3.5)):
        write(f"v\n{value}\n", f"logs [1]/{name}")
    pattern = tmp_path / "logs [1]" / "*.csv"
    devices = json.loads(call_tbma("inspect", "--json", pattern, "--column", "v").stdout)["devices"]
    assert [(it["name"], it["first"]) for it in devices] == [("a", [1.5]), ("b", [2.5])]
    assert "devices: 2" in call_tbma("replay", pattern).stderr
    assert "cannot read" in call_tbma("inspect", tmp_path / "*.mat", status=2).stderr


def test_redirected_output_holds_any_name(write):
    assert "温度 σ" in run_tbma("inspect", write("温度 σ\n1.5\n2.5\n")).stdout
