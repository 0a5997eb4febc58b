"""The library takes what a NumPy user would pass, and is right or names the cause."""

import numpy as np
import pytest

from tbma import theory
from tbma.channel import noise_std, transmit
from tbma.detectors import DETECTORS, get_detector, map_histogram, rounding, sic, sic_literal
from tbma.errors import InvalidInputError
from tbma.functions import FUNCTION_NAMES, check_function, of_histogram, of_readings
from tbma.histograms import centres, count, quantize, superpose
from tbma.quantizer import Quantizer
from tbma.settings import Channel, Settings

FOUR = Quantizer(4, 0, 1)


def test_fractional_and_negative_counts_are_weights():
    values, weights = np.array([1.0, 2, 4]), np.array([0.6, 1.7, 0.7])
    assert of_histogram(["mean"], [1, 2, 4], [0.6, 1.7, 0.7])["mean"] == pytest.approx(6.8 / 3)
    found = of_histogram(["sum", "count", "variance", "mode"], values, weights)
    variance = float(np.cov(values, aweights=weights, bias=True))
    assert list(found.values()) == pytest.approx([6.8, 3, variance, 2])
    assert of_histogram("mean", values, [-1, 2, 1])["mean"] == 3.5
    assert of_histogram("max", values, [1.0, 2.0, 0.0])["max"] == 2


@pytest.mark.parametrize("name", FUNCTION_NAMES)
def test_values_may_come_in_any_order_and_repeat(name):
    generator = np.random.default_rng(1)
    values, counts = generator.integers(22, 29, (50, 9)), generator.integers(0, 3, (50, 9))
    expected = [
        of_readings(name, np.repeat(*row))[name] for row in zip(values, counts, strict=True)
    ]
    np.testing.assert_allclose(of_histogram(name, values, counts)[name], expected)
    assert of_histogram(name, values[0], counts)[name][0] == pytest.approx(expected[0])


def test_unsorted_extremes():
    found = of_histogram(["min", "max"], [4, 1, 2], [1, 1, 1])
    assert (found["min"], found["max"]) == (1, 4)


def test_lists_scalars_dicts_and_masks():
    air = transmit([[1, 3], [0, 0.0]], np.int8(4), None, 1, {"phase_error_deg": np.float32(0)})
    assert air.received.tolist() == [[0, 1, 0, 1], [2, 0, 0, 0]]
    assert count(np.full((200, 2), 127, np.int8), 128)[:, 127].tolist() == [2] * 200
    assert count(np.array([3], np.uint64), 4.0).tolist() == [0, 0, 0, 1]
    assert count([], 2).tolist() == [0, 0]
    assert superpose([[0, 1], [1, 1]], 2, [0.5, 2]).tolist() == [[0.5, 2], [0, 2.5]]
    masked = np.ma.masked_equal([0.1, -9999, 0.9], -9999)
    assert (
        quantize(FOUR, masked).tolist() == quantize(FOUR, [0.1, None, 0.9]).tolist() == [0, -1, 3]
    )
    assert of_readings("mean", masked)["mean"] == 0.5
    narrow = Quantizer(np.uint8(200), np.float32(0), np.float16(1))
    assert narrow == Quantizer(200, 0.0, 1.0)
    assert narrow.index(np.float32(0.145)) == quantize(narrow, np.float32(0.145))
    assert FOUR.centre(np.array([0, 3])).tolist() == FOUR.centre([0, 3]) == [0.125, 0.875]
    assert FOUR.clips(np.array([0.5, 2])).tolist() == [False, True]
    assert DETECTORS["map"].detect([0.1, 0.9], 1, np.float32(0.1), None)[0].tolist() == [0, 1]
    given = Settings.checked(bins=np.int64(4), snr_db=np.float32(3), functions=("mean",))
    assert given == Settings(bins=4, snr_db=3.0, functions=["mean"])


def test_gains_scale_each_device_on_either_waveform():
    for channel in (None, {"waveform": "mfsk"}):
        air = transmit([0, 0, 2], 3, None, 1, channel, gains=[0.5, 1 + 2j, -1j])
        assert air.received == pytest.approx([1.5, 0, 0])
        assert air.sent.tolist() == [2, 0, 1]
    air = transmit([0], 2, None, 1, {"fading": "noncoherent", "antennas": 1024}, gains=2j)
    assert air.received == pytest.approx([4, 0], abs=0.4)


@pytest.mark.parametrize(
    ("formula", "before"),
    [
        (noise_std, ()),
        (theory.pairwise_error, ()),
        (theory.noncoherent_error_probability, ()),
        (theory.union_bound, (10, 16)),
        (theory.channel_mse, (10, 16)),
        (theory.channel_mse_bound, (10, 16)),
        (theory.error_probability, (10, 16)),
        (theory.error_probability_given, (3, 16)),
    ],
)
def test_an_array_of_snrs(formula, before):
    expected = [float(formula(*before, snr_db)) for snr_db in (0.0, 4.0, 8.0, 12.0)]
    assert formula(*before, range(0, 13, 4)).tolist() == expected
    square = np.arange(0, 13, 4, dtype=np.float32).reshape(2, 2)
    assert formula(*before, snr_db=square).ravel().tolist() == expected
    assert formula(*before, np.int8(12)) == expected[-1]
    assert formula(*before, []).shape == (0,)
    assert formula(*before, None) < 1e-19


def test_other_arguments_broadcast_too():
    assert theory.quantization_mse([[1], [2]], [1, 2]).tolist() == [
        [1 / 3, 1 / 12],
        [1 / 6, 1 / 24],
    ]
    assert theory.quantization_mse(np.int16(300), np.int16(300)) == 1 / 81e6
    low, high = theory.binomial_interval([0, 3], 30)
    assert (low[1], high[1]) == theory.binomial_interval(3, 30)
    assert theory.required_snr_db(10, 128, [1e-3])[0] == theory.required_snr_db(10, 128, 1e-3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: transmit(np.array([[1, 6], [0, 0]]), 4, None, 1), "index 6 .* from 0 to 3"),
        (lambda: transmit([1, 4], 4, None, 1), "index 4 .* from 0 to 3"),
        (lambda: transmit([1, -2], 4, None, 1, {"waveform": "mfsk"}), "index -2"),
        (lambda: transmit([0.5], 4, None, 1), "index 0.5"),
        (lambda: transmit([np.nan], 4, None, 1), "index nan"),
        (lambda: transmit([[1], [1, 2]], 4, None, 1), "rows of equal length"),
        (lambda: transmit(1, 4, None, 1), "last axis"),
        (lambda: transmit([1], 2.5, None, 1), "bins must be a whole number"),
        (lambda: transmit([1], 4, np.nan, 1), "snr_db .* NaN"),
        (lambda: transmit([1], 4, [1, 2], 1), "snr_db must be one"),
        (lambda: transmit([1], 4, 10, None), "generator"),
        (lambda: transmit([1], 4, 10, 1, "rayleigh"), "a channel is a dict"),
        (lambda: transmit([1], 4, 10, 1, {"fadding": "none"}), "fadding"),
        (lambda: transmit([1, 2], 4, 10, 1, Channel(fading="rayleigh"), devices=["a"]), "1 ids"),
        (lambda: transmit([1, 2], 4, 10, 1, gains=[1, 2, 3]), "gains has the shape"),
        (lambda: count([4], 4), "index 4"),
        (lambda: superpose([1], 4, [1j]), "amplitudes must be real"),
        (lambda: quantize(FOUR, ["0.5"]), "readings must be real"),
        (lambda: quantize([0.5], FOUR), "must be a Quantizer"),
        (lambda: centres(4), "must be a Quantizer"),
        (lambda: Quantizer(4.5, 0, 1), "bins must be"),
        (lambda: Quantizer(4, "0", 1), "low must be one real number"),
        (lambda: FOUR.index(np.array([0.1, 0.2])), "one real number"),
        (lambda: FOUR.centre(4), "from 0 to 3"),
        (lambda: sic([1 + 1j, 0], 1), "received must be real"),
        (lambda: sic([1, 0], "1"), "devices must be real"),
        (lambda: sic_literal([1, 0], 1.5), "whole number"),
        (lambda: rounding([1, None]), "finite"),
        (lambda: map_histogram([1, 0], 1, 0.1, [1, 1, 1]), "prior has the shape"),
        (lambda: map_histogram([1, 0], 1, -1, [1, 1]), "noise_std"),
        (lambda: DETECTORS["map"].detect([1, 0], 1, 0.1, [1.0]), "memory"),
        (lambda: get_detector(["sic"]), "unknown detector"),
        (lambda: check_function(3), "name is text"),
        (lambda: of_histogram("max", [1, 2], [0.5, 1]), "'max' needs whole counts"),
        (lambda: of_histogram("median", [1, 2], [-1, 3]), "'median' needs whole counts"),
        (lambda: of_histogram("mean", [1, 2], [1, 2, 3]), "same bins"),
        (lambda: of_histogram("mean", [1, 2], [1]), "same bins"),
        (lambda: of_histogram("mean", [1, 2], [1, np.nan]), "counts must be finite"),
        (lambda: of_histogram("max", [1, np.nan], [1, 1]), "NaN has a count"),
        (lambda: of_readings("mean", 1.0), "last axis"),
        (lambda: noise_std(-np.inf), "snr_db"),
        (lambda: theory.union_bound([1, 2], [4, 8, 16], 3), "do not fit"),
        (lambda: theory.union_bound(10, 16, "12"), "snr_db must be one real number"),
        (lambda: theory.channel_mse(10, 16, 3, np.nan), "amplitude"),
        (lambda: theory.binomial_interval(0.3, 10), "errors must be a whole number"),
    ],
)
def test_the_cause_is_named(call, cause):
    with pytest.raises(InvalidInputError, match=cause):
        call()
