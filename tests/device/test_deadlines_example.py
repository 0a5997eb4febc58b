"""The theory and the runs behind the figure of docs/deadlines.md."""

import runpy
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support import ROOT


@pytest.fixture(scope="module")
def example():
    return SimpleNamespace(**runpy.run_path(ROOT / "examples/deadlines.py"))


@pytest.mark.parametrize(("dropout", "deadline"), [(0, 0.5), (0, 3), (0.2, 2)])
def test_its_theory_is_that_of_a_simulation(example, dropout, deadline):
    generator, shape = np.random.default_rng(1), (100_000, example.DEVICES)
    arrivals = np.where(generator.random(shape) < dropout, np.inf, generator.exponential(1, shape))
    ends = np.minimum(deadline, arrivals.max(axis=1))
    heard, readings = arrivals <= ends[:, None], generator.uniform(-1, 1, shape)
    centres = (np.floor(readings * example.BINS / 2) + 0.5) * 2 / example.BINS
    some = heard.any(axis=1)
    errors = centres[some].mean(axis=1, where=heard[some]) - readings[some].mean(axis=1)
    simulated = ends.mean(), heard.mean(), (errors**2).mean()
    assert example.predict(dropout, deadline) == pytest.approx(simulated, rel=0.03)


@pytest.mark.slow
def test_it_runs_and_draws(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "*")
    example.main("2", "3")
    assert (tmp_path / "deadlines.png").read_bytes().startswith(b"\x89PNG")
