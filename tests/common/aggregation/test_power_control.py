"""`aggregate` under power control, against a simulation that shares no code with it."""

import math
import re

import numpy as np
import pytest

from tbma.aggregation import aggregate
from tbma.detectors import bayes, sic
from tbma.errors import LimitError, PluginError
from tests.channels import rayleigh
from tests.own_code import Amplitude


def rician(generator, shape):
    return 1 + 0.5 * rayleigh(generator, shape)


def truncated(h, noise_std):
    """Listen on the antenna whose weakest client is best, and leave out clients below 0.5."""
    best = np.eye(h.shape[-1])[abs(h).min(axis=-2).argmax(axis=-1)]
    seen = (h * best[..., None, :]).sum(axis=-1)
    return np.where(abs(seen) > 0.5, 0.5 / seen, 0), 2 * best


def aligned(h, noise_std):
    weakest = abs(h).min(axis=-2)
    return weakest / h[..., 0], 1 / weakest


def searched(h, noise_std):
    """`mmse`, by trying a grid of α."""
    q, alphas = abs(h[..., 0]), np.geomspace(0.3, 30, 60)[:, None, None]
    errors = ((np.minimum(alphas * q, 1) - 1) ** 2).sum(axis=-1) + (alphas[..., 0] * noise_std) ** 2
    alpha = alphas[errors.argmin(axis=0), 0]
    return np.minimum(q, 1 / alpha) / h[..., 0], alpha


def inverted(h, noise_std):
    return (abs(h[..., 0]) >= 0.3) / h[..., 0], np.ones((len(h), 1))


def simulated(values, scheme, policy, fading, antennas=1, csi_error=0):
    """Return the means of values (K, R) from −1 to 1 at 15 dB, and each round's energy."""
    generator, (clients, rounds) = np.random.default_rng(7), values.shape
    std, shape = math.sqrt(0.5 / 10**1.5), (rounds, clients, antennas)
    known = math.sqrt(1 - csi_error) * fading(generator, shape)
    true = known + math.sqrt(csi_error) * rayleigh(generator, shape)
    b, a = policy(known, std)
    counts_as, heard = (np.einsum("rm,rkm->rk", a.conj(), true) * b).real, (b != 0).sum(axis=1)
    noise = std * np.linalg.norm(a, axis=1)[:, None] * generator.normal(size=(rounds, 5))
    if scheme == "tbma":
        levels = np.floor(2 * values.T + 2 + generator.random((rounds, clients))).astype(int)
        received = np.einsum("rk,rkn->rn", counts_as, np.eye(5)[levels]) + noise
        total = np.zeros(rounds)
        for step in range(clients):
            best = received.argmax(axis=1)
            received[np.arange(rounds), best] -= 1
            total += (step < heard) * (best / 2 - 1)
    else:
        centre = values.mean() if scheme == "analog" else 0
        signals = values.T - centre
        total = (counts_as * signals).sum(axis=1) + noise[:, 0] * math.sqrt((signals**2).mean())
        total += heard * centre
    return np.where(heard, total, 0) / heard.clip(1), (abs(b) ** 2).mean(axis=1)


@pytest.mark.parametrize("scheme", ["tbma", "analog", Amplitude])
@pytest.mark.parametrize(
    ("fields", "twin"),
    [
        ({"power_control": "align"}, aligned),
        ({"power_control": "mmse"}, searched),
        ({"power_control": "mmse", "csi_error": 0.2}, searched),
        ({"power_control": "mmse", "fading": rician}, searched),
        ({"power_control": truncated, "antennas": 2}, truncated),
        ({"csi_error": 0.1}, inverted),
        ({}, inverted),
    ],
)
def test_the_error_and_the_energy_are_numpys(scheme, fields, twin):
    updates = np.random.default_rng(1).uniform(-0.2, 0.5, (5, 8_000)).astype(np.float32)
    weights, channel = np.array([8, 0, 5, 2, 1]), {"fading": "rayleigh"} | fields
    options = {"weights": weights, "limit": 1, "snr_db": 15, "generator": 1}
    result = aggregate(updates, scheme=scheme, channel=channel, **options)
    values = (updates * weights[:, None] / 4)[weights > 0]
    more = {key: fields[key] for key in ("antennas", "csi_error") if key in fields}
    means, energies = simulated(values, scheme, twin, fields.get("fading", rayleigh), **more)
    # Absolute errors, since under `align` the squares of an analog scheme's have no mean.
    ours, theirs = (abs(it - values.mean(axis=0)) for it in (result.value, means))
    assert ours.mean() == pytest.approx(theirs.mean(), rel=0.07)
    assert result.transmit_energy == pytest.approx(energies.mean(), rel=0.03)
    assert result.value.dtype == np.float32


@pytest.mark.parametrize("policy", ["align", "mmse"])
@pytest.mark.parametrize(
    "options",
    [
        *({"detector": it, "function": "median"} for it in ("sic", "rounding", "map", "ml")),
        *({"detector": "bayes", "function": it} for it in ("median", np.median, "mean")),
        {"scheme": "digits:2"},
        {"scheme": "analog"},
    ],
)
def test_a_beam_and_little_noise_give_numpys_function(options, policy):
    updates = np.random.default_rng(1).integers(-1, 2, (5, 301))
    channel = {"fading": "rayleigh", "power_control": policy, "antennas": 4}
    result = aggregate(updates, bins=3, limit=1, snr_db=40, channel=channel, generator=1, **options)
    twin = np.mean if options.get("function", "mean") == "mean" else np.median
    assert result.value == pytest.approx(twin(updates, axis=0), abs=0.02)
    assert 0.3 < result.transmit_energy < 1


@pytest.mark.parametrize("receiver", ["detector", "scheme"])
def test_a_receiver_gets_each_rounds_own_noise_and_only_the_clients_on_the_air(receiver):
    decided, told = [], []

    def policy(h, noise_std):
        b, a = aligned(h, noise_std)
        b *= h[..., 0].real > -1
        b[:, 0] = 1 / (a[:, 0] * h[:, 0, 0])
        decided.append([(b != 0).sum(axis=1), noise_std * a[:, 0]])
        return b, a

    def detector(received, devices, noise_std):
        told.append([devices.ravel(), noise_std.ravel()])
        return sic(received, devices)

    class Scheme(Amplitude):
        def receive(self, received, devices, noise_std):
            told.append([devices, noise_std])
            return {"mean": received[..., 0] / devices}

    updates = np.random.default_rng(1).choice([-1.0, 1], (300, 1_000))  # in several blocks
    own = {receiver: detector if receiver == "detector" else Scheme}
    aggregate(updates, channel={"fading": "rayleigh", "power_control": policy}, generator=1, **own)
    after_test_calls = np.hstack(decided)[:, -1000:]
    assert np.hstack(told) == pytest.approx(after_test_calls)
    assert np.hstack(told)[0].max() < 300


def test_bayes_gains_from_knowing_each_rounds_noise():
    """Where the noise is large it falls back on the prior, and elsewhere it is exact."""

    def uneven(h, noise_std):
        weights = np.where(np.arange(len(h)) % 2, 1, 1e4)[:, None]
        return 1 / (weights * h[..., 0]), weights

    updates = np.random.default_rng(1).choice([-1, 1], (3, 2_001))
    channel = {"fading": "rayleigh", "power_control": uneven}
    options = {"bins": 2, "limit": 1, "snr_db": 30, "channel": channel, "generator": 1}
    value = aggregate(updates, detector=bayes([1, 1]), **options).value
    assert value[1::2] == pytest.approx(updates.mean(axis=0)[1::2])
    assert abs(value[::2]).max() < 0.05


@pytest.mark.parametrize("scheme", ["tbma", "analog", "digits:2"])
def test_a_fixed_channel_stays_with_its_client_whoever_has_no_weight(scheme):
    def fixed(generator, shape):
        return np.array([[2], [9], [0.1], [0.5j]])  # the third is below the threshold

    updates = np.random.default_rng(1).choice([-1, 1], (4, 200))
    options = {"bins": 3, "limit": 1, "snr_db": None, "scheme": scheme, "generator": 1}
    result = aggregate(updates, weights=[1, 0, 1, 1], channel={"fading": fixed}, **options)
    assert result.value == pytest.approx(updates[[0, 3]].mean(axis=0))
    # An analog signal is centred, so the clients' signals differ a little in their energies.
    exactness = 0.02 if scheme == "analog" else 1e-6
    assert result.transmit_energy == pytest.approx((1 / 4 + 0 + 4) / 3, rel=exactness)


@pytest.mark.parametrize("scheme", ["tbma", "analog"])
def test_many_aligned_clients_spend_what_theory_says(scheme):
    channel = {"fading": "rayleigh", "power_control": "align"}
    result = aggregate(np.ones((1_000, 400)), scheme=scheme, channel=channel, generator=1)
    assert result.transmit_energy == pytest.approx(math.log(1_000) / 999, rel=0.12)


@pytest.mark.parametrize(
    ("updates", "channel", "energy"),
    [
        (np.ones((2, 3)), None, 1),
        (np.ones((2, 3)), {"fading": "noncoherent"}, 1),
        (np.ones((2, 3)), lambda signals, noise_std, generator: signals.sum(axis=-2), None),
        (np.zeros((2, 3)), {"fading": "rayleigh", "power_control": "mmse"}, None),
        (np.zeros((2, 0)), {"fading": "rayleigh", "power_control": "mmse"}, None),
    ],
)
@pytest.mark.parametrize("scheme", ["tbma", Amplitude])
def test_the_energy_where_nothing_measures_it(updates, channel, energy, scheme):
    assert aggregate(updates, channel=channel, scheme=scheme, generator=1).transmit_energy == energy


def test_only_a_users_policy_that_overspends_is_warned_of_and_only_once(caplog):
    updates = np.ones((3, 500))
    for seed, policy in enumerate(["threshold", "mmse", aligned, inverted, inverted]):
        aggregate(updates, channel={"fading": "rayleigh", "power_control": policy}, generator=seed)
    (warning,) = caplog.messages
    assert "'inverted' spends" in warning


def test_the_advised_bins_hold_under_a_policy(caplog):
    updates = np.random.default_rng(1).normal(size=(6, 4_000))
    channel = {"fading": "rayleigh", "power_control": "mmse"}
    options = {"channel": channel, "snr_db": 30, "generator": 1}
    aggregate(updates, bins=2, **options)
    bins, promised = re.search(r"give bins=(\d+), which left ([\d.]+)", caplog.text).groups()
    errors = aggregate(updates, bins=int(bins), **options).value - updates.mean(axis=0)
    assert 6 * (errors**2).mean() == pytest.approx(float(promised), rel=0.3)


@pytest.mark.parametrize("scheme", ["tbma", "analog"])
def test_too_many_paths_are_refused_before_the_updates_are_read(scheme):
    channel = {"fading": "rayleigh", "power_control": "align", "antennas": 1_024}
    with pytest.raises(LimitError, match="not 1,025 × 1,024"):
        aggregate(np.full((1_025, 2), np.nan), scheme=scheme, channel=channel, generator=1)


@pytest.mark.parametrize("weights", [None, [1, 0, 1]])
def test_a_fading_of_the_wrong_shape_is_named(weights):
    channel = {"fading": lambda generator, shape: np.ones((7, 1))}
    with pytest.raises(PluginError, match=r"fading '<lambda>' .*\(7, ?1\)"):
        aggregate(np.ones((3, 5)), weights=weights, channel=channel, generator=1)
