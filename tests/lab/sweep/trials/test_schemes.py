"""Schemes on the contract, the user's and ours, against theory."""

import json
import logging
import math

import numpy as np
import pandas as pd
import pytest

from tbma import plugins, theory
from tbma.errors import InvalidInputError, LimitError, PluginError
from tbma.histograms import centres
from tbma_lab.sweep import sweep
from tests.own_code import ANALOG_MSE, Amplitude, OneHot, scaled, variant
from tests.support import call_tbma
from tests.sweeps import holds, rows_of


@pytest.mark.parametrize(("factor", "uses"), [(1, 1), (1e-9, 1), (1e9, 1), (3 + 4j, 2)])
def test_no_factor_changes_the_mse(factor, uses):
    (row,) = rows_of(scaled(factor))
    assert holds(row, ANALOG_MSE)
    assert (row.scheme, row.channel_uses, row.stopped) == ("Mine", uses, "precision")
    assert row.peak_energy == pytest.approx(3, rel=0.02)


def test_repeating_a_signal_gains_nothing_and_an_offset_costs():
    repeated = variant(
        send=lambda readings: readings[..., None].repeat(5, axis=-1),
        receive=lambda received, devices, _: {"mean": received.mean(axis=-1) / devices},
    )
    offset = variant(
        send=lambda readings: readings[..., None] + 1,
        receive=lambda received, devices, _: {"mean": received[..., 0] / devices - 1},
    )
    five, shifted = rows_of({"five": repeated, "shifted": offset})
    assert holds(five, ANALOG_MSE)
    assert holds(shifted, 4 * ANALOG_MSE)
    assert five.channel_uses == 5


def test_the_receiver_is_told_the_noise_in_its_own_units():
    def receive(received, devices, noise_std):
        return {"mean": np.full(devices.shape, noise_std)}

    scheme = variant(send=lambda readings: np.full((*readings.shape, 2), 5.0), receive=receive)
    (row,) = rows_of(scheme, metrics=lambda result, truth: result, max_trials=100)
    assert row.value == pytest.approx(math.sqrt(50 / 20))


def test_one_hot_signals_have_the_exact_error_probability():
    error, mean, median = rows_of(OneHot, bins=16, functions=["mean", "median"], snr_db=8)
    assert holds(error, theory.error_probability(10, 16, 8))
    assert (error.channel_uses, error.peak_energy, error.theory) == (16, 1, None)
    ours = rows_of("tbma", bins=16, functions=["mean", "median"], snr_db=8, precision=0.02)
    assert holds(mean, ours[1].value)
    assert holds(median, ours[2].value)


@pytest.mark.parametrize("detectors", ["sic", ["sic", "map"]])
def test_every_scheme_gets_the_readings_of_tbma(detectors):
    """Without noise, only the readings could tell these apart."""
    settings = {"bins": 32, "snr_db": 200, "precision": 1e-6, "detectors": detectors}
    trials = 40_000 if detectors == "sic" else 2400
    rows = rows_of(["tbma", OneHot, "digits:3"], max_trials=trials, **settings)
    first, *others = (row.value for row in rows if row.metric == "mse_mean")
    assert others == pytest.approx([first] * len(others), rel=1e-9)


def test_counts_of_the_schemes_own_levels_in_any_order():
    class Reversed(OneHot):
        def __init__(self, setup):
            self.setup, self.values = setup, centres(setup.quantizer)[::-1]

        def receive(self, *given):
            return super().receive(*given)[..., ::-1]

    settings = {"bins": 8, "functions": ["mean", "max"], "max_trials": 500}
    own, plain = rows_of(Reversed, **settings), rows_of(OneHot, **settings)
    assert [row.metric for row in own] == ["mse_mean", "mse_max"]
    assert [row.value for row in own] == pytest.approx([row.value for row in plain[1:]])


def test_a_function_that_is_left_out_gets_no_row(caplog):
    caplog.set_level(logging.INFO)
    rows = rows_of(Amplitude, functions={"average": "mean", "top": "max"}, max_trials=100)
    assert [row.metric for row in rows] == ["mse_average"]
    assert "The scheme Amplitude has no top" in caplog.text


def test_silent_devices_are_muted_and_spend_nothing():
    def send(readings):
        assert not np.isnan(readings).any()
        return readings[..., None]

    table = [[0.5, None, None, None], [1.0, -1.0, 0.5, None]] * 20
    (row,) = rows_of(variant(send=send), readings=table)
    assert holds(row, 2.5 / 4 / 20 * (1 + 1 / 9) / 2)


def test_a_weighted_sum_is_beyond_a_histogram_but_not_beyond_a_scheme(caplog):
    weights = np.arange(1, 11) / 55
    functions = {"weighted": lambda x, axis=-1: x @ weights}
    scheme = variant(
        send=lambda readings: (weights * readings)[..., None],
        receive=lambda received, *_: {"weighted": received[..., 0]},
    )
    (row,) = rows_of(scheme, functions=functions, snr_db=20)
    assert holds(row, np.mean(weights**2) / 3 / 200)
    assert not caplog.text

    readings = np.random.default_rng(1).uniform(-1, 1, (100_000, 10))
    expected = np.mean(((np.sort(readings) - readings) @ weights) ** 2)
    for bins in (32, 128):  # the two ways to the flawless result
        assert holds(rows_of("tbma", functions=functions, snr_db=20, bins=bins)[1], expected)
    assert "order" in caplog.text


def test_the_built_in_effects_apply():
    spread = math.radians(30) ** 2
    miss = (1 + math.exp(-2 * spread)) / 2 - 2 * math.exp(-spread / 2) + 1
    for scheme in (Amplitude, scaled(1j)):
        (row,) = rows_of(scheme, channel={"phase_error_deg": 30})
        assert holds(row, miss / 30 + ANALOG_MSE)
    (row,) = rows_of(Amplitude, gains=lambda _, shape: np.full(shape, 0.5 + 7j))
    assert holds(row, 0.25 / 30 + ANALOG_MSE)
    fading = {"fading": "rayleigh", "fading_threshold": 0.8}
    (row,) = rows_of(Amplitude, devices=2, snr_db=60, channel=fading)
    on = math.exp(-0.64)
    assert holds(row, 2 * on * (1 - on) / 6 / (1 - (1 - on) ** 2))
    assert row.undefined == pytest.approx((1 - on) ** 2, abs=0.02)


def test_without_coherence_each_use_is_an_energy_and_counts_twice():
    scheme = variant(
        send=lambda readings: 5 * np.eye(2)[(readings > 0).astype(int)],
        receive=lambda received, *_: np.eye(2)[received.argmax(axis=-1)],
    )
    channel = {"fading": "noncoherent", "antennas": 2}
    schemes = [scheme, "tbma", "tdma", "digits:2", "analog"]
    rows = rows_of(schemes, devices=1, bins=2, snr_db=5, channel=channel)
    assert holds(rows[0], theory.noncoherent_error_probability(5, 2))
    assert [row.channel_uses for row in rows if row.metric == "mse_mean"] == [4, 4, 4, 4, 2]


@pytest.mark.parametrize(
    ("scheme", "uses", "at_10_db", "at_14_db"),
    [
        ("digits:12", 23, 2.9e-3, 8.8e-5),
        ("digits:6", 16, 2.8e-3, 2.1e-4),
        ("digits:2", 14, 3.1e-3, 7.8e-4),
    ],
)
def test_digits(scheme, uses, at_10_db, at_14_db):
    """The expected values are from another implementation, and good to a tenth."""
    rows = rows_of(scheme, snr_db=[10, 14, 24], max_trials=30_000)
    assert [row.value for row in rows] == pytest.approx(
        [at_10_db, at_14_db, theory.quantization_mse(10, 128)], rel=0.15
    )
    assert {(row.channel_uses, row.peak_energy) for row in rows} == {(uses, 1)}


def test_digits_on_an_uneven_range_with_gaps():
    table = [[10.2, 39.9, None], [25.0, None, None]]
    settings = {"bins": 30, "low": 10, "high": 40, "snr_db": 40, "max_trials": 100}
    mean, total = rows_of("digits:7", readings=table, functions=["mean", "sum"], **settings)
    assert mean.value == pytest.approx((0.05**2 + 0.5**2) / 2)
    assert total.value == pytest.approx((0.1**2 + 0.5**2) / 2)
    assert mean.channel_uses == 7 + 5


def test_equal_readings_cost_the_analog_mean_nothing():
    rows = rows_of(
        ["analog", "analog_calibrated"], readings=[[3, 3]], low=0, high=4, max_trials=100
    )
    assert [row.value for row in rows] == pytest.approx([0, 0], abs=1e-20)


def test_a_scheme_can_fit_its_receiver_on_the_channel_at_hand():
    class Fitted(Amplitude):
        def __init__(self, setup):
            assert setup.sample(7).shape == (7, setup.devices)
            rounds = setup.simulate(self.send, 20_000)
            self.factor = np.polyfit(rounds.received[:, 0], rounds.truth["mean"], 1)[0]

        def receive(self, received, devices, noise_std):
            return {"mean": self.factor * received[..., 0]}

    (row,) = rows_of(Fitted, gains=lambda _, shape: np.full(shape, 0.5))
    assert holds(row, 1 / (30 + 1 / (4 * ANALOG_MSE)))


def test_a_curve_has_one_codebook_and_a_table_is_no_fresh_sample(caplog):
    drawn = set()

    class Drawing(Amplitude):
        def __init__(self, setup):
            drawn.add(setup.generator.random())
            setup.sample(3)

    rows_of(Drawing, snr_db=[5, 6], max_trials=100)
    rows_of(Amplitude, readings=[[1, 2], [3, 4]], max_trials=100)
    assert len(drawn) == 1
    assert "very table" not in caplog.text
    rows_of(Drawing, readings=[[1, 2], [3, 4]], max_trials=100)
    assert "very table" in caplog.text


def nan_now_and_then(readings):
    return np.where(readings > 0.999, np.nan, readings)[..., None]


MISTAKES = {
    r"shape \(1, 10\), and not \(1, 10, L\)": variant(send=lambda readings: readings),
    "send of .* NaN": variant(send=nan_now_and_then),
    "without energy": variant(send=lambda readings: 0 * readings[..., None]),
    "and not numbers": variant(send=lambda readings: None),
    "raised ZeroDivisionError": variant(send=lambda readings: 1 / 0),
    "no method receive": variant(receive=None),
    r"results for \[\]": variant(receive=lambda *_: {}),
    r"results for \['max'\]": variant(receive=lambda y, *_: {"max": y[..., 0]}),
    r"results for \['maen'\]": variant(receive=lambda y, *_: {"mean": y[..., 0], "maen": 0}),
    "for 'mean', returned the shape": variant(receive=lambda y, *_: {"mean": y}),
    "NaN or infinity for 'mean'": variant(receive=lambda y, *_: {"mean": y[..., 0] * np.nan}),
    "neither counts": variant(receive=lambda y, *_: y[..., 0]),
    "counts that are not finite": variant(OneHot, receive=lambda y, *_: y * np.nan),
    "a finite number for each level": variant(OneHot, values=np.ones((2, 2))),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_a_mistake_names_the_scheme_and_the_point(words):
    with pytest.raises(PluginError, match=words) as failure:
        rows_of(MISTAKES[words])
    assert "scheme 'Mine'" in str(failure.value)
    assert "10 devices, 128 bins, 10 dB" in str(failure.value)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"schemes": "digits"}, "needs a base"),
        ({"schemes": "digits:1"}, "needs a base"),
        ({"schemes": []}, "name at least one"),
        ({"schemes": Amplitude(None)}, "takes a Setup"),
        ({"schemes": {"tbma": Amplitude}}, "built in"),
        ({"schemes": "digits:6", "functions": "max"}, "computes only mean, sum"),
        ({"schemes": Amplitude, "channel": {"waveform": "mfsk"}}, "has no tones"),
    ],
)
def test_what_makes_no_sense_is_refused(settings, words):
    with pytest.raises(InvalidInputError, match=words):
        sweep(snr_db=10, **settings)


def test_signals_come_in_blocks_and_a_size_beyond_the_limit_is_never_built():
    sizes = []

    def send(readings):
        sizes.append(readings.size * 4096)
        return np.ones((*readings.shape, 4096))

    rows_of(variant(send=send), max_trials=300)
    assert 0 < max(sizes) <= 2**18
    sizes.clear()
    with pytest.raises(LimitError, match="scheme 'Mine' needs signals of 100,000 devices × 4,096"):
        rows_of(variant(send=send), devices=[10, 100_000])
    assert sizes == [0]


class Dithered(Amplitude):
    def send(self, readings):
        return (readings + self.setup.generator.normal(0, 0.1, readings.shape))[..., None]


class DitheredPeeking(Dithered):
    def send(self, readings):
        return super().send(readings / abs(readings).max())


@pytest.mark.parametrize(
    ("scheme", "warned"),
    [
        (Dithered, False),
        (OneHot, False),
        (variant(send=lambda x: (x * np.arange(1, 11))[..., None]), False),
        (DitheredPeeking, True),
        (variant(send=lambda x: (x - x.mean(axis=-1, keepdims=True))[..., None]), True),
        (variant(send=lambda x: (x == x.max(axis=-1, keepdims=True))[..., None]), True),
        (variant(send=lambda x: np.sort(x)[..., None]), True),
    ],
)
def test_a_device_that_sees_the_others_draws_a_warning(caplog, scheme, warned):
    rows_of(scheme, max_trials=100)
    assert ("no radio knows" in caplog.text) == warned


@pytest.mark.usefixtures("undrawn")
def test_a_plugged_scheme_has_a_name_in_the_command(tmp_path):
    plugin = tmp_path / "mine.py"
    plugin.write_text(
        "from tbma import plugins\nfrom tests.own_code import Amplitude\n"
        "plugins.scheme(Amplitude, name='amplitude')\n"
    )
    options = "--schemes amplitude --metrics nmse --faulty 0,0.2 --snr-db 10 --seed 1 --workers 1"
    call_tbma("sweep", *options.split(), "--plugin", plugin, "--out", tmp_path)
    plugins.remove("amplitude")
    expected = rows_of(Amplitude, metrics="nmse", faulty=[0, 0.2])
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert [*table.value] == pytest.approx([row.value for row in expected])
    assert [*table.faulty] == [0, 0.2]
    own = json.loads((tmp_path / "sweep.json").read_text())["own_code"]
    assert own["schemes"]["amplitude"]["source"].startswith("class Amplitude")
