"""The example notebooks, in a real kernel."""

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


def outputs_of(path):
    return [cell.outputs for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


def executed(name, folder):
    command = [sys.executable, "-c", EXECUTE, ROOT / "examples" / name, folder / name]
    subprocess.run(command, cwd=folder, check=True)
    return outputs_of(folder / name)


def figures(outputs):
    return sum("image/png" in output.get("data", ()) for cell in outputs for output in cell)


@pytest.mark.parametrize(("name", "count"), [("research.ipynb", 4), ("schemes.ipynb", 10)])
def test_it_is_stored_small_and_with_its_figures(name, count):
    assert figures(outputs_of(ROOT / "examples" / name)) == count
    assert (ROOT / "examples" / name).stat().st_size < 350_000


@pytest.mark.slow
def test_each_experiment_on_schemes_draws_its_figure_without_a_warning(tmp_path):
    outputs = executed("schemes.ipynb", tmp_path)
    assert figures(outputs) == sum(map(len, outputs)) == 10


@pytest.mark.slow
def test_it_runs_with_figures_inline_and_one_output_for_progress(tmp_path):
    outputs = executed("research.ipynb", tmp_path)
    progress, _ = outputs[0]
    assert "9 of 9 points" in progress.data["text/plain"]
    assert figures(outputs) == 4
    *last, results = ast.literal_eval(outputs[-1][-1].data["text/plain"])
    assert last == [4, "linear"]
    assert results["mean"] == pytest.approx(0.3, abs=0.1)
