"""`aggregate` with every detector on every channel, and with a user's own code."""

import numpy as np
import pytest

from tbma import plugins
from tbma.aggregation import aggregate
from tbma.detectors import sic
from tbma.errors import InvalidInputError, PluginError


def rician(generator, shape):
    return 1 + 0.02 * (generator.normal(size=shape) + 1j * generator.normal(size=shape))


def linear(received, devices, noise_std):
    return received


def own(received, devices, noise_std):
    return sic(received, devices)


AIRS = {
    "paper": {},
    "inversion": {"channel": {"fading": "rayleigh", "fading_threshold": 0.02}},
    "phase": {"channel": {"phase_error_deg": 5}},
    "mfsk": {"channel": {"waveform": "mfsk", "frequency_offset": 0.005}},
    "noncoherent": {"channel": {"fading": "noncoherent", "antennas": 1_024}},
    "gains": {"gains": rician},
    "fixed gains": {"gains": [1, 1.05, 0.95 + 1j, 1, 1]},
}


@pytest.mark.usefixtures("unplugged")
@pytest.mark.parametrize("air", AIRS)
@pytest.mark.parametrize("detector", ["sic", "rounding", "map", "ml", "bayes", own, "own"])
@pytest.mark.parametrize(("function", "twin"), [("mean", np.mean), ("middle", np.median)])
def test_a_mild_channel_gives_numpys_function(air, detector, function, twin):
    @plugins.function
    def middle(readings):
        return sorted(readings)[len(readings) // 2]

    plugins.detector(own)
    updates = np.random.default_rng(1).integers(-1, 2, (5, 10, 20)).astype(np.float32)
    options = {"bins": 3, "limit": 1, "detector": detector, "function": function}
    value = aggregate(updates, snr_db=25, generator=2, **options, **AIRS[air]).value
    assert value.dtype == np.float32
    assert np.isclose(value, twin(updates, axis=0), atol=0.02).mean() > 0.98


@pytest.mark.parametrize("form", [np.array, lambda it: lambda _, shape: np.tile(it, (shape[0], 1))])
def test_a_client_counts_as_the_real_part_of_its_own_gain(form):
    updates = np.random.default_rng(1).choice([-1, 1], (4, 40_000))
    options = {"snr_db": None, "generator": 1, "bins": 2, "limit": 1, "detector": linear}
    gains = form([3, 99, 2 + 5j, 1])
    found = aggregate(updates, weights=[1, 0, 1, 1], gains=gains, **options)
    assert np.allclose(found.value, np.average(updates, axis=0, weights=[3, 0, 2, 1]))


def test_phase_errors_shrink_a_sum_as_theory_says():
    options = {"limit": 1, "function": "sum", "detector": linear, "snr_db": None, "generator": 1}
    value = aggregate(np.ones((4, 50_000)), channel={"phase_error_deg": 40}, **options).value
    assert value.mean() == pytest.approx(4 * np.exp(-(np.radians(40) ** 2) / 2), abs=0.01)


def test_gains_may_be_common_to_all_clients():
    def common(generator, shape):
        return np.full((shape[0], 1), 0.5)

    options = {"limit": 1, "function": "sum", "detector": linear, "snr_db": None, "generator": 1}
    assert aggregate(np.ones((4, 3)), gains=common, **options).value == pytest.approx([2] * 3)


@pytest.mark.parametrize(
    ("gains", "error", "message"),
    [
        ([1, 1, 1], InvalidInputError, r"gains has the shape \(3,\), not \(2,\)"),
        ([1, np.nan], InvalidInputError, "gains must be finite"),
        (lambda generator, shape: np.ones(7), PluginError, r"gains '<lambda>' .* the shape \(7"),
        (lambda generator: 1, PluginError, "gains '<lambda>' raised TypeError"),
    ],
)
def test_bad_gains_are_named(gains, error, message):
    with pytest.raises(error, match=message):
        aggregate(np.ones((2, 5)), generator=1, gains=gains)


@pytest.mark.parametrize("scheme", ["tbma", "analog"])
@pytest.mark.parametrize("gains", [[2, 99, 2j], lambda generator, shape: np.full(shape, 2j)])
def test_gains_that_shift_the_snr_say_by_how_much_once(gains, scheme, caplog):
    def rayleigh(generator, shape):
        return generator.rayleigh(np.sqrt(0.5), shape)

    options = {"weights": [1, 0, 1], "scheme": scheme, "generator": 1}
    for size in (1, 2, 600):
        aggregate(np.ones((3, size)), gains=rayleigh, **options)
    assert caplog.messages == []
    for size in (600, 700):
        aggregate(np.ones((3, size)), gains=gains, **options)
    (warning,) = caplog.messages
    assert "6.0 dB above snr_db" in warning
