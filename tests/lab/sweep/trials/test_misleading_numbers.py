"""Complex signals, sparse readings, channels of energies, gains and ranges."""

import functools
import math

import numpy as np
import pytest
from scipy import stats

from tbma.errors import InvalidInputError, PluginError
from tbma_lab.sweep import plot
from tests.own_code import ANALOG_MSE, Amplitude, scaled, variant
from tests.sweeps import ENOUGH_SEEDS, assert_covers, holds, intervals, rows_of


def qam_receive(received, devices, noise_std):
    total = received[..., 0]
    low, high = (np.rint(part + 3.5 * devices) for part in (total.real, total.imag))
    return {"sum": low + 8 * high}


@pytest.mark.slow
def test_intervals_cover_errors_in_the_imaginary_part():
    qam = variant(
        send=lambda i: (i % 8 - 3.5 + 1j * (i // 8 - 3.5))[..., None], receive=qam_receive
    )
    settings = {"readings": stats.randint(0, 64), "functions": "sum", "snr_db": 25}
    found = intervals(qam, max_trials=1000, **settings)
    wrong = 2 * stats.norm.sf(0.5 / math.sqrt(10.5 / 2 / 10**2.5))
    assert_covers(found, 65 * wrong)


def sparse(generator, shape):
    return generator.normal(0, 0.01, shape) + 10 * (generator.random(shape) < 1e-5)


@pytest.mark.slow
@pytest.mark.timeout(1800)  # each seed draws 30 million readings for the energy
def test_intervals_cover_an_energy_that_rare_readings_carry():
    settings = {"readings": sparse, "metrics": ["mse", "nmse"], "max_trials": 20_000}
    runs = [rows_of(Amplitude, seed=seed, **settings) for seed in range(ENOUGH_SEEDS)]
    for place, power in enumerate([1, 1.1e-4]):
        found = [(rows[place].ci_low, rows[place].ci_high) for rows in runs]
        assert_covers(found, 1.1e-3 * 0.05 / 100 / power)
    assert all(mse.ci_high < math.inf for mse, _ in runs)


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


def clipped_and_jammed(signals, noise_std, generator):
    total = (np.clip(signals, -3, 3) ** 2).sum(axis=-2)
    return total + 0.1 + generator.normal(0, noise_std, total.shape)


def declaring(returns_energies, stds=None):
    def channel(signals, noise_std, generator):
        if stds is not None:
            stds.add(noise_std)
        return clipped_and_jammed(signals, noise_std, generator)

    channel.returns_energies = returns_energies
    return channel


@pytest.mark.parametrize(
    ("factor", "wrap"), [(1, lambda it: it), (3, lambda it: {"named": it}), (3, functools.partial)]
)
def test_a_channel_that_declares_energies_gets_no_test_calls(caplog, factor, wrap):
    scheme = variant(
        send=lambda readings: factor * np.sqrt(readings + 1)[..., None],
        receive=lambda received, devices, _: {"mean": received[..., 0] / factor**2 / devices - 1},
    )
    stds = set()
    (row,) = rows_of(scheme, channel=wrap(declaring(True, stds)), max_trials=10_000)
    assert holds(row, (0.05 + 0.1**2) / 100)
    assert [*stds] == pytest.approx([math.sqrt(0.05)])
    assert not caplog.text


def test_a_channel_that_test_calls_cannot_judge_gets_one_warning(caplog):
    rows_of(["tbma", "analog", Amplitude], channel=clipped_and_jammed, max_trials=100)
    assert ["returns_energies" in message for message in caplog.messages] == [True]


def test_a_declaration_is_believed_and_must_be_true_or_false():
    small, large = (rows_of(scaled(x), channel=declaring(False), max_trials=100)[0] for x in (1, 8))
    assert large.value == pytest.approx(small.value)
    with pytest.raises(PluginError, match=r"returns_energies of channel .* or False, not 'no'"):
        rows_of(Amplitude, channel=declaring("no"))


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


def test_a_share_of_100_percent_is_printed_plainly(caplog):
    rows_of("analog", readings=stats.uniform(5, 1), low=-1, high=1, max_trials=100)
    assert "100% of the readings lie outside" in caplog.text


def test_symmetric_cauchy_noise_draws_no_warning(caplog):
    def cauchy(signals, noise_std, generator):
        total = signals.sum(axis=-2)
        real, imaginary = generator.standard_cauchy((2, *total.shape))
        return total + noise_std * (real + 1j * imaginary)

    for seed in range(3):
        rows_of(scaled(1j), channel=cauchy, seed=seed, max_trials=100)
    assert not caplog.text
