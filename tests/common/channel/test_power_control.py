"""Policies, against closed forms and a search over α."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from tbma import theory
from tbma.channel import SILENT, align, mmse, transmit
from tbma.detectors import map_histogram, ml, posterior, sic
from tbma.errors import InvalidInputError, LimitError, PluginError
from tbma.settings import Channel
from tests.channels import rayleigh


def seen(beam, h):
    return (beam.conj()[:, None] * h).sum(axis=-1)


def send(indices, bins, snr_db, devices=None, **channel):
    return transmit(indices, bins, snr_db, 5, {"fading": "rayleigh"} | channel, devices=devices)


def apart(rounds, devices):
    """Each device in a bin of its own, so that a noiseless bin shows what it counts as."""
    return np.tile(np.arange(devices), (rounds, 1))


@pytest.mark.parametrize("antennas", [1, 3])
@pytest.mark.parametrize("std", [0.02, 0.3, 2])
def test_mmse_is_the_best_of_a_search_over_alpha(antennas, std):
    h = rayleigh(np.random.default_rng(1), (30, 6, antennas)) * np.geomspace(0.1, 3, 6)[:, None]
    b, a = mmse(h, std)
    norms = np.linalg.norm(a, axis=1)
    ours = (abs(seen(a, h) * b - 1) ** 2).sum(axis=1) + (norms * std) ** 2
    q, alphas = abs(seen(a / norms[:, None], h)), np.geomspace(0.01, 300, 8000)[:, None, None]
    searched = ((np.minimum(alphas * q, 1) - 1) ** 2).sum(axis=2) + (alphas[..., 0] * std) ** 2
    assert ours == pytest.approx(searched.min(axis=0), rel=1e-3)
    assert (ours <= searched.min(axis=0) + 1e-12).all()
    assert abs(b).max() <= 1 + 1e-12


@pytest.mark.parametrize("policy", [align, mmse])
def test_a_policy_takes_any_batch_axes_and_leaves_out_channels_of_0(policy):
    h = rayleigh(np.random.default_rng(2), (2, 3, 5, 4))
    h[0, 1, 2] = h[1, 2] = 0
    b, a = policy(h, 0.2)
    assert (b.shape, a.shape) == ((2, 3, 5), (2, 3, 4))
    for place in [(0, 0), (0, 1), (1, 1)]:
        heard = h[place].any(axis=-1)
        alone_b, alone_a = policy(h[place][heard].tolist(), 0.2)
        assert (b[place][heard].tolist(), a[place].tolist()) == (alone_b.tolist(), alone_a.tolist())
    assert (b[0, 1, 2], b[1, 2].any()) == (0, False)


def test_under_align_all_arrive_as_1_and_the_weakest_spends_all():
    h = rayleigh(np.random.default_rng(2), (20, 7, 3)).astype(np.complex64)
    b, a = align(h, 0.1)
    assert seen(a, h) * b == pytest.approx(np.ones((20, 7)))
    assert abs(b).max(axis=1) == pytest.approx(np.ones(20))


@pytest.mark.parametrize("policy", [align, mmse])
def test_our_policy_is_the_same_as_its_name(policy):
    name = policy.__name__
    assert Channel(fading="rayleigh", power_control=policy).power_control == name
    for fading in ("rayleigh", rayleigh):
        by_code, by_name = (
            send(apart(9, 4), 4, 10, power_control=each, fading=fading) for each in (policy, name)
        )
        assert by_code.received.tolist() == by_name.received.tolist()


@pytest.mark.parametrize(
    ("h", "std", "words"),
    [
        ([1, 2j], 0.1, r"shape \(2,\), not \(..., devices, antennas\)"),
        (np.ones((0, 2)), 0.1, "devices, antennas"),
        ([[np.nan]], 0.1, "h must be finite"),
        ([["a"]], 0.1, "h must be"),
        ([[1]], -1, "noise_std must be finite and 0 or more"),
        ([[1]], [1, 2], "noise_std must be one real number"),
    ],
)
def test_a_policy_names_what_is_wrong_with_its_arguments(h, std, words):
    with pytest.raises(InvalidInputError, match=words):
        mmse(h, std)


@pytest.mark.parametrize("waveform", ["vector", "mfsk"])
def test_align_with_one_antenna_has_the_exact_error_rate_and_energy(waveform):
    indices = np.random.default_rng(4).integers(16, size=(8000, 5))
    air = send(indices, 16, 20, power_control="align", waveform=waveform)
    weakest = stats.expon(scale=1 / 5).ppf((np.arange(60) + 0.5) / 60)
    exact = np.mean(theory.error_probability(5, 16, 20 + 10 * np.log10(weakest)))
    errors = (sic(air.received, 5) != air.sent).any(axis=-1).sum()
    assert stats.binomtest(errors, 8000, exact).pvalue > 0.001
    assert air.transmit_energy.mean() == pytest.approx(math.log(5) / 4, rel=0.02)
    assert ((air.received - air.sent) / air.noise_std[:, None]).std() == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("named", [False, True])
def test_one_device_gets_the_gain_of_all_antennas(named):
    settings = {"power_control": "align", "antennas": 3}
    if named:
        airs = [send([0], 2, 0, [f"d{n}"], **settings) for n in range(300)]
        stds = np.array([air.noise_std for air in airs])
    else:
        stds = send(np.zeros((3000, 1), int), 2, 0, **settings).noise_std
    assert stats.kstest(0.5 / stds**2, stats.gamma(3).cdf).pvalue > 0.001


@pytest.mark.parametrize("fading", ["rayleigh", rayleigh])
def test_an_unknown_share_of_the_channel_under_threshold(fading):
    air = send(apart(5000, 20), 20, None, fading=fading, csi_error=0.2, fading_threshold=0.5)
    spent = special.exp1(0.25 / 0.8) / 0.8
    assert np.mean((air.received - air.sent) ** 2) == pytest.approx(0.2 * spent / 2, rel=0.03)
    assert air.transmit_energy.mean() == pytest.approx(spent, rel=0.02)
    by_integral = integrate.quad(lambda x: stats.expon(scale=0.8).pdf(x) / x, 0.25, np.inf)[0]
    channel = Channel(fading="rayleigh", csi_error=0.2, fading_threshold=0.5)
    assert channel.transmit_energy == pytest.approx(by_integral)


def test_the_unknown_share_follows_each_devices_path_loss():
    def fixed(generator, shape):
        return np.broadcast_to([[1e-3], [1j]], shape)

    air = send(apart(8000, 2), 2, None, fading=fixed, power_control="align", csi_error=0.2)
    assert air.received.var(axis=0) == pytest.approx([0.2 / 0.8 / 2] * 2, rel=0.06)


def test_all_policies_get_the_same_channels_and_leave_the_same_stream():
    known = []

    def watching(h, noise_std):
        known.append(abs(h[..., 0]))
        return np.ones(h.shape[:-1]), np.ones((len(h), 1))

    generators = [np.random.default_rng(6) for _ in range(3)]
    inverted, aligned, _ = (
        transmit(apart(50, 4), 4, 0, generator, {"fading": "rayleigh", "power_control": policy})
        for generator, policy in zip(generators, ["threshold", "align", watching], strict=True)
    )
    assert (inverted.on_air == (known[0] >= 0.3)).all()
    assert aligned.noise_std == pytest.approx(math.sqrt(0.5) / known[0].min(axis=1))
    assert len({generator.random() for generator in generators}) == 1


def test_what_arrives_is_the_formula():
    h = rayleigh(np.random.default_rng(7), (3, 2))
    b, a = np.array([0.5j, 0, 2]), np.array([1 - 1j, 0.3])
    settings = {"fading": lambda *_: h, "power_control": lambda *_: (b[None], a[None])}
    air = send([0, 1, 2], 3, 200, antennas=2, **settings)
    assert air.received == pytest.approx((h @ a.conj() * b).real, abs=1e-8)
    assert (air.transmitters, air.sent.tolist()) == (2, [1, 0, 1])
    assert air.transmit_energy == pytest.approx(4.25 / 3)
    assert air.noise_std == pytest.approx(np.linalg.norm(a) * math.sqrt(0.5e-20), abs=0)


@pytest.mark.parametrize("policy", ["align", "mmse", lambda h, std: align(h, std)])
def test_a_silent_or_blocked_device_holds_nobody_back(policy):
    def fixed(generator, shape):
        return np.array([[1e-6], [2j], [-1], [0]])

    indices = [[SILENT, 1, 2, 3], [SILENT, 1, SILENT, 3], [SILENT] * 4]
    air = send(indices, 4, 200, fading=fixed, power_control=policy)
    assert air.noise_std / math.sqrt(0.5e-20) == pytest.approx([1, 0.5, 1])
    assert air.transmitters.tolist() == [2, 1, 0]
    assert air.transmit_energy == pytest.approx([1.25 / 3, 1 / 2, 0])


def test_a_live_round_draws_each_devices_channel_by_its_id():
    known = []

    def watching(h, noise_std):
        known.append(h[0])
        return mmse(h, noise_std)

    settings = {"power_control": watching, "antennas": 3, "csi_error": 0.1}
    send([0, 1, 2], 3, 10, ["a", "b", "c"], **settings)
    send([0, 1], 3, 10, ["c", "a"], **settings)
    assert known[1].tolist() == known[0][[2, 0]].tolist()


@pytest.mark.parametrize("devices", [3, 3000])
def test_receivers_take_a_sigma_for_each_round(devices):
    generator = np.random.default_rng(8)
    stds, prior = np.array([0.05, 0.5, 3.0, 0.0]), [0.7, 0.05, 0.05, 0.2]
    received = generator.multinomial(devices, [0.25] * 4, 4) + generator.normal(0, 0.6, (4, 4))
    detectors = [
        lambda x, std: map_histogram(x, devices, std, prior),
        lambda x, std: ml(x, devices, std, {"fading": "noncoherent"}),
        lambda x, std: posterior(x, devices, std, prior, generator=1, samples=1).correct,
    ]
    for detect in detectors:
        alone = [detect(row, std) for row, std in zip(received, stds, strict=True)]
        assert detect(received, stds) == pytest.approx(np.array(alone))


def ones(h):
    return np.ones(h.shape[:-1]), np.ones((len(h), h.shape[-1]))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"power_control": lambda h, _: ones(h)[0]}, "power control '<lambda>' must return a pair"),
        ({"power_control": lambda h, _: (h, ones(h)[1])}, r"as b, returned the shape \(3, 4, 1\)"),
        ({"power_control": lambda h, _: (ones(h)[0], 1.0)}, "as a, returned the shape"),
        ({"power_control": lambda h, _: (ones(h)[0] * np.nan, ones(h)[1])}, "NaN"),
        ({"power_control": lambda h, _: (ones(h)[0], 0 * ones(h)[1])}, "weights of 0"),
        ({"power_control": lambda h, _: 1 / 0}, "power control '<lambda>' raised ZeroDivision"),
        ({"fading": lambda _, shape: np.ones(shape[:-1])}, "fading '<lambda>' returned the shape"),
        ({"fading": lambda _, shape: np.full(shape, np.nan)}, "fading '<lambda>' returned NaN"),
    ],
)
def test_a_mistake_names_the_callable(settings, words):
    with pytest.raises(PluginError, match=words):
        send(apart(3, 4), 4, 10, **settings)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"fading": "none", "power_control": "mmse"}, "does nothing without fading rayleigh"),
        ({"fading": "noncoherent", "power_control": ones}, "ones does nothing without fading"),
        ({"fading": "noncoherent", "csi_error": 0.1}, "csi_error does nothing"),
        ({"power_control": "align", "fading_threshold": 0.5}, "fading_threshold does nothing"),
        ({"antennas": 2}, "power_control align or mmse"),
        ({"csi_error": 1.0}, "less than 1"),
        ({"power_control": "best"}, "'threshold', 'align' or 'mmse'"),
    ],
)
def test_settings_that_do_nothing_together_are_refused(settings, words):
    with pytest.raises(InvalidInputError, match=words):
        send([0], 2, 10, **settings)


@pytest.mark.parametrize("shape", [(0,), (3, 0), (0, 3)])
def test_no_devices_and_no_rounds(shape):
    air = send(np.zeros(shape, int), 4, 10, fading=rayleigh, power_control="mmse", csi_error=0.1)
    assert air.received.shape == (*shape[:-1], 4)
    assert not air.transmitters.any()


def test_too_many_paths_are_refused():
    with pytest.raises(LimitError, match="1,025 × 1,024"):
        send(np.zeros(1025, int), 2, 10, power_control="mmse", antennas=1024)
