import csv
import importlib.util
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import log_softmax

from tbma_lab._learn import network
from tbma_lab._learn.digits import Digits, split
from tbma_lab._learn.training import Method
from tests.support import need


def learn(*arguments, status=0):
    command = [sys.executable, "-m", "tbma_lab._learn", *map(str, arguments)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


@pytest.mark.slow
def test_tbma_learns_digits_nearly_ideally_and_its_median_withstands_liars(tmp_path):
    need(importlib.util.find_spec("mlxtend"), "the extra `learn`")
    done = learn("--out", tmp_path, "--runs", 1, "--rounds", 20)
    with (tmp_path / "learn.csv").open() as file:
        last = {(it["scheme"], it["liars"]): float(it["accuracy"]) for it in csv.DictReader(file)}
    assert (ideal := last["ideal mean", "0"]) > 0.85
    for scheme in ("analog mean", "TBMA mean, 2 bins", "TBMA mean, 4 bins"):
        assert last[scheme, "0"] > ideal - 0.015
    for scheme in ("projected mean", "projected mean, one fading", "TBMA mean, 4 bins, one fading"):
        assert last[scheme, "0"] > ideal - 0.03
    assert last["ideal mean", "4"] < 0.2
    assert (median := last["TBMA median, 8 bins", "4"]) > last["TBMA mean, 8 bins", "4"] + 0.05
    assert median == pytest.approx(last["ideal median", "4"], abs=0.025)
    assert f"{median:.1%}" in done.stdout
    assert (tmp_path / "learn.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_folder_that_cannot_be_written_is_named_before_any_work(tmp_path):
    (tmp_path / "file").touch()
    assert learn("--out", tmp_path / "file", status=2).stderr.startswith("learn: cannot write")


def test_no_image_is_used_twice_and_labels_are_skewed():
    digits = Digits(np.arange(5_000)[:, None], np.arange(5_000) // 500)
    clients, test = split(digits, np.random.default_rng(1))
    assert sorted([*clients.images.flat, *test.images.flat]) == list(range(5_000))
    assert (clients.labels == clients.images[..., 0] // 500).all()
    assert min(np.sort(np.bincount(it))[-2:].sum() for it in clients.labels) > 0.4 * 200


def test_gradients_are_the_slopes_of_the_loss():
    generator = np.random.default_rng(1)
    model = [it.astype(float) for it in network.initial(6, generator)]
    batch = Digits(generator.random((8, 6)), generator.integers(10, size=8))
    directions = [generator.normal(size=it.shape) for it in model]

    def loss(step):
        moved = [it + step * way for it, way in zip(model, directions, strict=True)]
        return -log_softmax(network.forward(moved, batch.images)[1], 1)[
            range(8), batch.labels
        ].mean()

    slope = sum(map(np.vdot, network.gradients(model, batch), directions))
    assert slope == pytest.approx((loss(1e-7) - loss(-1e-7)) / 2e-7, rel=1e-5)


def test_the_analog_baseline_has_the_mse_of_theory():
    """At equal energy it is A²/(6gK²), for values that are uniform on (−A, A)."""
    generator = np.random.default_rng(1)
    updates = generator.uniform(-2, 2, (5, 40_000))
    errors = Method("analog").combine(updates, 10, generator) - updates.mean(axis=0)
    assert (errors**2).mean() == pytest.approx(4 / (6 * 10 * 25), rel=0.03)
