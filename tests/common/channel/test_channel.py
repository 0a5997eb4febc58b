import math

import numpy as np
import pytest
from scipy import integrate, stats

from tbma.channel import _mfsk, transmit
from tbma.detectors import sic
from tbma.errors import InvalidInputError
from tbma.settings import Channel
from tbma.theory import error_probability

WAVEFORMS = pytest.mark.parametrize("waveform", ["vector", "mfsk"])


def send(indices, bins, snr_db, devices=None, **channel):
    generator = np.random.default_rng(5)
    return transmit(np.array(indices), bins, snr_db, generator, Channel(**channel), devices=devices)


@WAVEFORMS
@pytest.mark.parametrize("snr_db", [-3, 10, 20])
@pytest.mark.parametrize("devices", [1, 200])
def test_noise_is_white_with_variance_one_over_2g(waveform, snr_db, devices):
    air = send(np.full((20_000, devices), 3), 8, snr_db, waveform=waveform)
    noise = (air.received - np.eye(8)[3] * devices) * math.sqrt(2 * 10 ** (snr_db / 10))
    assert noise.var() == pytest.approx(1, rel=0.015)
    assert np.cov(noise.T) == pytest.approx(np.eye(8), abs=0.04)
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.001


@WAVEFORMS
def test_both_waveforms_have_the_exact_error_rate(waveform):
    air = send(np.random.default_rng(6).integers(0, 16, (40_000, 5)), 16, 9, waveform=waveform)
    errors = (sic(air.received, 5) != air.sent).any(axis=-1).sum()
    assert stats.binomtest(errors, 40_000, error_probability(5, 16, 9)).pvalue > 0.001


@pytest.mark.parametrize("threshold", [0.3, 1.0])
@pytest.mark.parametrize("named", [False, True])
def test_the_share_that_fading_lets_through(threshold, named):
    ids = [f"d{n}" for n in range(20_000)] if named else None
    air = send(np.zeros(20_000, int), 2, None, ids, fading="rayleigh", fading_threshold=threshold)
    assert stats.binomtest(int(air.transmitters), 20_000, math.exp(-(threshold**2))).pvalue > 0.001
    assert air.received.tolist() == [air.transmitters, 0]


@WAVEFORMS
def test_phase_error_shrinks_amplitudes(waveform):
    air = send(np.zeros((50_000, 1), int), 2, None, waveform=waveform, phase_error_deg=40)
    variance = math.radians(40) ** 2
    assert air.received[:, 0].mean() == pytest.approx(math.exp(-variance / 2), abs=0.004)
    assert air.received[:, 0].var() == pytest.approx((1 - math.exp(-variance)) ** 2 / 2, rel=0.05)


def test_the_waveform_is_the_sum_of_the_devices_tones():
    generator = np.random.default_rng(7)
    indices = generator.integers(-1, 16, (3, 9))
    phases, offsets = generator.normal(0, 1.5, (2, 3, 9))
    turns = (indices + offsets)[..., None] * np.arange(32) / 32
    tones = np.exp(1j * (2 * np.pi * turns + phases[..., None])) / math.sqrt(32)
    expected = (tones * (indices >= 0)[..., None]).sum(axis=1)
    assert _mfsk.modulate(indices, 16, phases, offsets) == pytest.approx(expected, abs=1e-12)


def test_frequency_offset_leaks_as_the_dirichlet_kernel():
    air = send(np.full((20_000, 1), 4), 8, None, waveform="mfsk", frequency_offset=0.2)

    def leak(offset, distance):
        x = np.pi * (distance + offset)
        gain = np.sinc(x / np.pi) / np.sinc(x / np.pi / 16) * np.cos(x * 15 / 16)
        return gain * stats.norm.pdf(offset, scale=0.2)

    expected = [integrate.quad(leak, -1.5, 1.5, (4 - n,))[0] for n in range(8)]
    assert air.received.mean(axis=0) == pytest.approx(expected, abs=0.006)


def test_a_devices_effects_do_not_depend_on_the_others():
    effects = {"fading": "rayleigh", "fading_threshold": 0.8, "phase_error_deg": 30}
    ids = [f"d{n}" for n in range(40)]
    everyone = send(range(40), 40, 10, ids, **effects)
    some = send(range(39, 19, -1), 40, 10, ids[:19:-1], **effects)
    assert 0 < some.transmitters < 20
    assert some.received[20:].tolist() == everyone.received[20:].tolist()


def test_an_offset_without_tones_is_refused():
    with pytest.raises(InvalidInputError, match="needs waveform mfsk"):
        Channel.checked(frequency_offset=0.1)


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.Philox])
@pytest.mark.parametrize("halves", [0, 1])
def test_an_effect_that_is_not_wanted_does_not_move_the_noise(bits, halves):
    def afterwards(**effects):
        generator = np.random.Generator(bits(1))
        generator.random(halves, dtype=np.float32)
        air = transmit([0, 0, 0], 4, 0, generator, {"fading": "rayleigh"} | effects)
        return air.received[1:].tolist(), generator.random(dtype=np.float32)

    assert afterwards() == afterwards(phase_error_deg=10.0)
