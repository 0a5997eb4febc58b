"""The example notebook, in a real kernel."""

import ast
import subprocess
import sys

import nbformat
import pytest

from tests.support import ROOT

EXECUTE = """
import sys, nbclient, nbformat
notebook = nbformat.read(sys.argv[1], 4)
nbformat.write(nbclient.NotebookClient(notebook, timeout=300).execute(), sys.argv[2])
"""


@pytest.mark.slow
def test_it_runs_with_figures_inline_and_one_output_for_progress(tmp_path):
    done = tmp_path / "done.ipynb"
    command = [sys.executable, "-c", EXECUTE, ROOT / "examples/research.ipynb", done]
    subprocess.run(command, cwd=tmp_path, check=True)
    outputs = [cell.outputs for cell in nbformat.read(done, 4).cells if cell.cell_type == "code"]
    progress, _ = outputs[0]
    assert "9 of 9 points" in progress.data["text/plain"]
    assert sum("image/png" in it.get("data", ()) for cell in outputs for it in cell) == 4
    *last, results = ast.literal_eval(outputs[-1][-1].data["text/plain"])
    assert last == [4, "linear"]
    assert results["mean"] == pytest.approx(0.3, abs=0.1)
