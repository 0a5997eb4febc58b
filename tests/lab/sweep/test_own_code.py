"""A user's detectors, functions, readings and gains in a sweep."""

import dataclasses
import functools
import json
import threading

import numpy as np
import pandas as pd
import pytest
import scipy.stats

from tbma.detectors import DETECTORS, Detector, ml, rounding, sic
from tbma.errors import InvalidInputError, PluginError
from tbma_lab.sweep import sweep
from tests.own_code import Amplitude
from tests.support import ROOT, run_tbma
from tests.sweeps import ENOUGH_SEEDS, assert_covers, holds


def linear(received, devices, noise_std):
    return received + (devices - received.sum(-1))[..., None] / received.shape[-1]


def numbers(rows):
    return [dataclasses.replace(row, detector="", metric="", theory=0, bound=0) for row in rows]


def test_a_copy_of_a_built_in_piece_gets_its_readings_noise_and_interval():
    settings = {"snr_db": 6, "seed": 3, "max_trials": 4000}
    copy = {"copy": lambda received, devices, _: sic(received, devices)}
    ours = sweep(functions=["max", "min"], **settings)
    theirs = sweep(detectors=copy, functions=[np.max, lambda x: min(x)], **settings)
    assert numbers(theirs) == numbers(ours)
    assert [(row.detector, row.metric, row.theory) for row in theirs] == [
        ("copy", metric, None) for metric in ("error_probability", "mse_max", "mse_<lambda>")
    ]


def test_a_detector_with_a_memory_runs_as_map_does():
    settings = {"snr_db": 6, "seed": 3, "spread": 0.2, "rounds": 20, "max_trials": 400}
    own = Detector(lambda *given: DETECTORS["map"].detect(*given), learns=True)
    assert numbers(sweep(detectors=own, **settings)) == numbers(sweep(detectors="map", **settings))


def test_the_linear_estimator_has_its_textbook_mse():
    _, mse = sweep(detectors=linear, bins=16, snr_db=10, seed=1)
    centres = (2 * np.arange(16) + 1) / 16 - 1
    assert holds(mse, 0.05 * (centres**2).sum() / 100 + 1 / (3 * 16**2 * 10))
    with pytest.raises(InvalidInputError, match=r"'median' needs whole counts.*detector linear"):
        sweep(detectors=linear, functions="median", snr_db=10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scale", "bins"),
    [(0.2, 8), (0.3, 128), (0.25, 1024)],
)
def test_the_interval_covers_a_distributions_mse(scale, bins):
    """In the last two, rare clipped readings carry much of it."""
    normal, x = scipy.stats.norm(0, scale), np.linspace(-3, 3, 2_000_001)
    centres = (2 * ((x + 1) / 2 * bins).astype(int).clip(0, bins - 1) + 1) / bins - 1
    exact = np.average((centres - x) ** 2, weights=normal.pdf(x)) / 4
    settings = {"devices": 4, "bins": bins, "snr_db": 30, "max_trials": 1500}
    rows = [sweep(readings=normal, seed=seed, **settings)[1] for seed in range(ENOUGH_SEEDS)]
    assert_covers([(row.ci_low, row.ci_high) for row in rows], exact)
    assert {row.theory for row in rows} == {None}


def test_drawn_gaps_are_silent_devices():
    def sparse(generator, shape):
        return np.where(generator.random(shape) < 0.5, np.nan, 0.3)

    error, mse = sweep(readings=sparse, devices=1, bins=2, snr_db=10, seed=1)
    assert holds(error, scipy.stats.norm.sf(10**0.5) / 2)
    assert mse.undefined == pytest.approx(0.5, abs=0.05)


def test_a_gain_counts_with_its_real_part():
    def gains(generator, shape):
        return np.full(shape, 0.5 + 9j)

    (row,) = sweep(devices=1, bins=2, snr_db=6, functions=[], gains=gains, seed=1)
    assert holds(row, scipy.stats.norm.sf(0.5 * 10**0.3))
    assert (row.sampling, row.theory, row.effects) == ("plain", None, "gains gains")


def broken(*_):
    raise KeyError("lost")


@pytest.mark.parametrize("kind", ["detectors", "functions", "readings", "gains"])
@pytest.mark.parametrize("code", [broken, lambda *_: np.ones(3), lambda *_: None])
def test_a_fault_names_the_callable_and_keeps_its_traceback(kind, code):
    with pytest.raises(PluginError, match=f"'{code.__name__}' (raised|returned)") as failure:
        sweep(snr_db=7, **{kind: code})
    assert kind == "readings" or "7 dB" in str(failure.value)
    assert isinstance(failure.value.__cause__, KeyError) == (code is broken)


@pytest.mark.parametrize("wrap", [Detector, lambda code: code])
def test_a_memory_that_would_be_lost_is_refused(wrap):
    with pytest.raises(PluginError, match="learns=True"):
        sweep(snr_db=7, detectors=wrap(lambda received, k, std, memory=None: (received, received)))


@pytest.mark.parametrize(("axis", "warned"), [(None, True), (-1, False)])
def test_a_detector_that_mixes_rounds_draws_a_warning(caplog, axis, warned):
    def peaks(received, devices, noise_std):
        return received > 0.4 * received.max(axis, keepdims=True)

    sweep(snr_db=10, detectors=peaks, seed=1, max_trials=100)
    assert ("axis=-1" in caplog.text) == warned


def test_many_undefined_trials_and_a_counter_column_draw_warnings(caplog):
    sweep(snr_db=0, detectors=linear, functions="std", seed=1, max_trials=100)
    assert "in mse_std at 0 dB" in caplog.text
    sweep(snr_db=0, readings=pd.DataFrame({"a": [3.0] * 6}).reset_index(), max_trials=100)
    assert "'index' counts the rows" in caplog.text


def test_code_that_cannot_travel_says_so():
    lock = threading.Lock()
    with pytest.raises(InvalidInputError, match="cannot be sent to workers"):
        sweep(snr_db=[1, 2], functions=lambda x: lock.locked(), workers=2)


@pytest.mark.usefixtures("undrawn")
def test_the_record_says_which_code_ran(tmp_path):
    own = {"detectors": ["sic", linear], "readings": scipy.stats.norm(0, scale=0.2)}
    sweep(snr_db=5, max_trials=100, out=tmp_path, **own)
    found = json.loads((tmp_path / "sweep.json").read_text())["own_code"]
    assert found["readings"] == {"name": "scipy.stats.norm", "arguments": "0, scale=0.2"}
    assert found["detectors"]["linear"]["source"].startswith("def linear(")


def test_a_data_frame_is_a_table():
    frame = pd.DataFrame({"a": [1.0, 2.0], "b": pd.array([3, None], dtype="Int64")})
    settings = {"snr_db": 8, "seed": 1, "max_trials": 100}
    assert sweep(readings=frame, **settings) == sweep(readings=[[1, 3], [2, None]], **settings)
    with pytest.raises(InvalidInputError, match="'when' holds no readings"):
        sweep(readings=frame.assign(when=pd.to_datetime([0, 1])), **settings)
    with pytest.raises(InvalidInputError, match="'room' holds no readings"):
        sweep(readings=frame.assign(room=["hall", "roof"]), **settings)


@pytest.mark.slow
def test_the_command_loads_a_plugin_for_its_workers(tmp_path):
    options = "--detector linear --snr-db 5,6 --max-trials 200 --seed 1 --workers 2"
    plugin = ROOT / "examples/plugin.py"
    run_tbma("sweep", *options.split(), "--plugin", plugin, "--out", tmp_path)
    expected = sweep(detectors=linear, snr_db=[5, 6], max_trials=200, seed=1)
    assert [*pd.read_csv(tmp_path / "sweep.csv").value] == pytest.approx(
        [r.value for r in expected]
    )


def test_our_detectors_as_functions_are_our_detectors():
    settings = {"bins": 8, "snr_db": 6, "seed": 1, "max_trials": 100}
    named = sweep(detectors=["sic", "rounding", "ml"], **settings)
    assert sweep(detectors=[sic, rounding, ml], **settings) == named


@pytest.mark.parametrize(
    ("own", "reason"),
    [
        ({"readings": lambda _, shape: np.full(shape, np.inf)}, "returned infinity"),
        ({"gains": lambda _, shape: np.ones((shape[0], 1))}, r"the shape \(\d+, 1\), and not"),
        ({"detectors": Detector(lambda r, k, std, memory: r, learns=True)}, "counts, memory"),
    ],
)
def test_a_result_of_the_wrong_kind_is_named(own, reason):
    with pytest.raises(PluginError, match=reason):
        sweep(snr_db=7, **own)


def test_a_detector_that_draws_numbers_is_not_said_to_mix_rounds(caplog):
    generator = np.random.default_rng(1)

    def dithered(received, devices, noise_std):
        return sic(generator.normal(received), devices)

    sweep(snr_db=10, detectors=dithered, seed=1, max_trials=100)
    assert "axis=-1" not in caplog.text


@dataclasses.dataclass
class Scaled:
    dist: float  # SciPy's distributions have an attribute of this name too

    def __call__(self, generator, shape):
        return np.full(shape, 1 / self.dist)


@pytest.mark.usefixtures("undrawn")
def test_the_record_describes_partials_instances_and_a_notebooks_classes(tmp_path):
    scheme = type("InCell", (), {**vars(Amplitude), "__module__": "builtins"})  # it has no file
    own = {"functions": {"mean": "mean", "q": functools.partial(np.quantile, q=0.9)}}
    own |= {"readings": Scaled(2.0), "schemes": ["tbma", scheme]}
    sweep(snr_db=5, bins=8, seed=1, max_trials=100, out=tmp_path, **own)
    found = json.loads((tmp_path / "sweep.json").read_text())["own_code"]
    assert found["functions"]["q"]["arguments"] == "q=0.9"
    assert "source" not in found["functions"]["q"]  # too long, so its hash stands for it
    assert found["readings"]["instance"] == "Scaled(dist=2.0)"
    assert "1 / self.dist" in found["readings"]["source"]
    assert "def receive(" in found["schemes"]["InCell"]["source"]


def test_a_products_upper_end_waits_for_the_tail_of_its_readings():
    settings = {"functions": "product", "bins": 2, "snr_db": 30, "seed": 1, "max_trials": 1000}
    settings |= {"low": -1, "high": 1}
    _, heavy = sweep(readings=scipy.stats.norm(0, 0.2), **settings)
    assert heavy.ci_high == np.inf
    _, zeros = sweep(readings=lambda _, shape: np.zeros(shape), devices=2, **settings)
    _, table = sweep(readings=[[0, 0]], **settings)
    for row in (zeros, table):  # both readings are sent as 0.5
        assert row.value == pytest.approx(0.25**2)
        assert row.ci_high < 0.1


def test_a_loss_gets_no_undefined_rounds_and_may_refuse_made_up_results():
    def strict(result, truth):
        if not len(result) or (abs(result - truth) > 1).any():
            raise ValueError("impossible")
        return np.zeros(len(result))

    settings = {"metrics": strict, "snr_db": 30, "bins": 8, "seed": 1, "max_trials": 100}
    _, row = sweep(**settings)
    assert (row.value, row.ci_high) == (0, np.inf)
    _, row = sweep(channel={"fading": "rayleigh", "fading_threshold": 10}, **settings)
    assert row.value is None
