"""The `tbma inspect` command."""

import gzip
import io
import json
import subprocess
import sys

import numpy as np

from tests.support import run_tbma

TEXT = "when;hall;roof\n13.01.2024 10:00;20,5;\n13.01.2024 11:00;21;NaN\n"


def test_table_and_json(write):
    arguments = ["inspect", write(TEXT), "--time-column", "when", "--column", "2..3"]
    shown = run_tbma(*arguments).stdout
    assert "separator  semicolon" in shown
    assert "hall        2        0  20.5   21  20.5, 21" in shown
    assert "2 devices, 2 rounds, 2024-01-13T10:00:00 to 2024-01-13T11:00:00" in shown
    assert json.loads(run_tbma(*arguments, "--json").stdout)["devices"] == [
        {"name": "hall", "valid": 2, "missing": 0, "first": [20.5, 21], "min": 20.5, "max": 21},
        {"name": "roof", "valid": 0, "missing": 2, "first": [], "min": None, "max": None},
    ]


def test_pipe_with_control_characters():
    done = run_tbma("inspect", "/dev/stdin", input="a\x1b]0;x\x07,\u202eb\n1,-9999\n")
    assert "warning: " in done.stderr
    assert r"a\x1b]0;x\x07" in done.stdout
    assert (done.stdout + done.stderr).replace("\n", "").isprintable()


def test_mistake_is_one_line(write):
    done = run_tbma("inspect", write(TEXT), "--column", "cellar", status=2)
    assert done.stdout == ""
    assert done.stderr.count("\n") == 1


def test_packed_array_loads_no_numpy(write):
    array = io.BytesIO()
    np.save(array, np.array([1.5, 2.5]))
    command = [sys.executable, "-X", "importtime", "-m", "tbma_lab", "inspect"]
    path = write(gzip.compress(array.getvalue()))
    done = subprocess.run([*command, path], capture_output=True, text=True, check=True)
    assert "1.5, 2.5" in done.stdout
    assert "numpy" not in done.stderr.split()


def test_plain_csv_loads_no_heavy_library(write):
    script = (
        "import sys; from tbma_device.files import *;"
        "read_files(sys.argv[1:], FileOptions(time_columns=['when'])); print(*sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, write(TEXT)], capture_output=True, text=True, check=True
    )
    heavy = {"numpy", "pydantic", "openpyxl", "charset_normalizer"}
    assert heavy.isdisjoint(done.stdout.split())
