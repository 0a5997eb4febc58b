"""Complex signals, sparse readings, channels of energies, gains and ranges."""

import math

import numpy as np
import pytest
from scipy import stats

from tbma.errors import InvalidInputError
from tbma_lab.sweep import plot
from tests.lab.sweep.test_intervals import assert_covers
from tests.lab.sweep.test_own_code import holds
from tests.lab.sweep.trials.test_own_channels import intervals
from tests.lab.sweep.trials.test_schemes import rows_of, scaled
from tests.own_code import ANALOG_MSE, Amplitude, variant


def qam_receive(received, devices, noise_std):
    total = received[..., 0]
    low, high = (np.rint(part + 3.5 * devices) for part in (total.real, total.imag))
    return {"sum": low + 8 * high}


def test_intervals_cover_errors_in_the_imaginary_part():
    qam = variant(
        send=lambda i: (i % 8 - 3.5 + 1j * (i // 8 - 3.5))[..., None], receive=qam_receive
    )
    settings = {"readings": stats.randint(0, 64), "functions": "sum", "snr_db": 25}
    found = intervals(qam, times=6, max_trials=1000, **settings)
    wrong = 2 * stats.norm.sf(0.5 / math.sqrt(10.5 / 2 / 10**2.5))
    assert all(low <= 65 * wrong <= high for low, high in found)


def sparse(generator, shape):
    return generator.normal(0, 0.01, shape) + 10 * (generator.random(shape) < 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("metric", "power"), [("mse", 1), ("nmse", 1.1e-4)])
def test_intervals_cover_an_energy_that_rare_readings_carry(metric, power):
    found = intervals(times=5, readings=sparse, metrics=metric, max_trials=20_000)
    assert_covers(found, 1.1e-3 * 0.05 / 100 / power)
    assert all(high < math.inf for _, high in found) or metric == "nmse"


def energies(signals, noise_std, generator):
    def gaussian(shape):
        return generator.normal(size=shape) + 1j * generator.normal(size=shape)

    total = (signals * gaussian(signals.shape) / math.sqrt(2)).sum(axis=-2)
    return abs(total + noise_std * gaussian(total.shape)) ** 2 - 2 * noise_std**2


@pytest.mark.parametrize("factor", [0.5, 3, 2j])
def test_a_channel_of_energies_is_scaled_as_energies(factor):
    scheme = variant(
        send=lambda readings: factor * np.sqrt(readings + 1)[..., None],
        receive=lambda received, devices, _: {"mean": received[..., 0] / abs(factor) ** 2 / 10 - 1},
    )
    (row,) = rows_of(scheme, channel=energies, max_trials=10_000)
    assert holds(row, ((10 + 0.1) ** 2 + 10 / 3) / 100)  # an exponential's variance


def test_a_channel_of_clipped_energies_is_noticed_too():
    def clipping(signals, noise_std, generator):
        total = (np.clip(signals, -3, 3) ** 2).sum(axis=-2)
        return total + generator.normal(0, noise_std, total.shape)

    scheme = variant(
        send=lambda readings: 3 * np.sqrt(readings + 1)[..., None],
        receive=lambda received, devices, _: {"mean": received[..., 0] / 9 / devices - 1},
    )
    (row,) = rows_of(scheme, channel=clipping, max_trials=10_000)
    assert holds(row, 0.05 / 100)
    assert row.ci_high < 1.2 * row.value


@pytest.mark.parametrize(
    "distorted", [np.abs, np.sign, np.tanh, lambda x: x - 0.1 * x**3, lambda x: x + 0.01 * x**2]
)
def test_other_nonlinear_channels_stay_amplitudes(distorted):
    def channel(signals, noise_std, generator):
        return distorted(signals.sum(axis=-2))

    small, large = (rows_of(scaled(x), channel=channel, max_trials=100)[0] for x in (1, 64))
    assert large.value == pytest.approx(small.value)


@pytest.mark.parametrize(
    ("gain", "words"), [(2, "6.0 dB above"), (0.1j, "20.0 dB below"), (1.1, "")]
)
def test_gains_say_how_far_they_shift_the_snr(caplog, gain, words):
    rows_of(["tbma", "analog"], gains=lambda _, shape: np.full(shape, gain), max_trials=100)
    assert [words in message for message in caplog.messages] == [True] * bool(words)


def test_a_scheme_without_a_quantizer_needs_no_range_and_has_no_bins(caplog):
    rows = rows_of(Amplitude, readings=stats.norm(0, 10))
    assert holds(rows[0], 300 * ANALOG_MSE)
    assert not caplog.text
    assert "$N$" not in plot(rows).get_suptitle()


@pytest.mark.parametrize("scheme", ["analog", lambda setup: setup.high and Amplitude(setup)])
def test_a_scheme_that_uses_the_range_needs_it(scheme):
    with pytest.raises(InvalidInputError, match="set low and high"):
        rows_of(scheme, readings=stats.norm(0, 10))


def test_symmetric_cauchy_noise_draws_no_warning(caplog):
    def cauchy(signals, noise_std, generator):
        total = signals.sum(axis=-2)
        real, imaginary = generator.standard_cauchy((2, *total.shape))
        return total + noise_std * (real + 1j * imaginary)

    for seed in range(3):
        rows_of(scaled(1j), channel=cauchy, seed=seed, max_trials=100)
    assert not caplog.text
