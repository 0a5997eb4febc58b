"""`aggregate` with other schemes than TBMA, and on a channel of the user's."""

import math
import tracemalloc

import numpy as np
import pytest

from tbma import plugins
from tbma.aggregation import aggregate
from tbma.detectors import sic
from tbma.errors import InvalidInputError, LimitError, PluginError
from tbma.histograms import quantize
from tests.own_code import Amplitude

UNEVEN = [700, 0, 200, 60, 40]


class Turned(Amplitude):
    """The same, on a complex use and in other units."""

    def send(self, readings):
        return 1e3j * readings[..., None]

    def receive(self, received, devices, noise_std):
        return {"mean": received[..., 0].imag / 1e3 / devices}


class OneHot:
    def __init__(self, setup):
        self.setup = setup

    def send(self, readings):
        return np.eye(self.setup.bins)[quantize(self.setup.quantizer, readings)]

    def receive(self, received, devices, noise_std):
        return sic(received, devices)


def amplitude(**methods):
    return type("Mine", (Amplitude,), methods)


def uniform(*shape):
    return np.random.default_rng(0).uniform(-2, 2, shape)


def sent(updates, weights, limit):
    """What the clients of a weight above 0 put on the air."""
    weights = np.array(weights or [1] * len(updates))
    scales = np.count_nonzero(weights) * weights / weights.sum()
    return (updates * scales[:, None])[weights > 0].clip(-limit, limit)


@pytest.mark.parametrize(("scheme", "uses"), [("analog", 1), (Amplitude, 1), (Turned, 2)])
def test_amplitudes_have_the_mse_of_theory(scheme, uses):
    """At equal energy it is A²/(6gK²), for values that are uniform on (−A, A)."""
    updates = uniform(5, 40_000)
    result = aggregate(updates, scheme=scheme, generator=1)
    errors = result.value - updates.mean(axis=0)
    assert (errors**2).mean() == pytest.approx(4 / (6 * 10 * 25), rel=0.03)
    assert result.channel_uses == uses * 40_000
    assert result.peak_energy == pytest.approx(3, rel=0.03)


@pytest.mark.parametrize("scheme", ["analog", Amplitude])
@pytest.mark.parametrize("weights", [None, UNEVEN])
def test_the_noise_follows_the_energy_of_all_weighted_and_clipped_values(scheme, weights):
    updates = (uniform(5, 60_000) + 1) * np.linspace(0, 1, 60_000) ** 2
    result = aggregate(updates, scheme=scheme, weights=weights, limit=2, snr_db=3, generator=1)
    values = sent(updates, weights, 2)
    energies = (values - values.mean() if scheme == "analog" else values) ** 2
    variance = energies.mean() / (2 * 10**0.3) / len(values) ** 2
    assert ((result.value - values.mean(axis=0)) ** 2).mean() == pytest.approx(variance, rel=0.03)
    assert result.peak_energy == pytest.approx(energies.max() / energies.mean(), rel=0.02)
    assert result.clipped == (abs(values) == 2).mean() > 0


@pytest.mark.parametrize("weights", [None, UNEVEN])
@pytest.mark.parametrize(("base", "bins", "uses"), [(2, 5, 6), (3, 9, 6), (6, 127, 16)])
def test_digits_send_tbmas_levels_without_bias(base, bins, uses, weights):
    updates = np.tile([[0.3], [-0.77], [-0.41], [0.9], [-5]], 20_000)
    options = {"bins": bins, "limit": 1, "weights": weights, "snr_db": 30, "generator": 1}
    result = aggregate(updates, scheme=f"digits:{base}", **options)
    values, gap = sent(updates[:, :1], weights, 1), 2 / (bins - 1)
    below = (values + 1) % gap
    variance = (below * (gap - below)).sum() / len(values) ** 2
    assert result.value.mean() == pytest.approx(values.mean(), abs=4 * math.sqrt(variance / 20_000))
    assert result.value.var() == pytest.approx(variance, rel=0.05)
    assert (result.channel_uses, result.peak_energy) == (uses * 20_000, 1)


@pytest.mark.usefixtures("unplugged")
@pytest.mark.parametrize(("function", "twin"), [("median", np.median), (np.ptp, np.ptp)])
def test_counts_give_any_function_of_the_bins_between_the_limits(function, twin):
    plugins.scheme(OneHot, name="dense")
    updates = uniform(5, 6, 7).astype(np.float32)
    options = {"bins": 4, "limit": 2, "function": function, "snr_db": 30, "generator": 1}
    value = aggregate(updates, scheme="dense", **options).value
    assert value.dtype == np.float32
    assert value == pytest.approx(twin(np.floor(updates) + 0.5, axis=0))


@pytest.mark.parametrize("form", [np.asarray, list, np.asfortranarray])
def test_the_setup_tells_of_the_tensor(form):
    setups, updates = [], uniform(5, 3, 4)
    scheme = amplitude(__init__=lambda _, setup: setups.append(setup))
    result = aggregate(form(updates), scheme=scheme, weights=UNEVEN, limit=3, generator=1)
    (setup,) = setups
    assert (setup.devices, setup.bins, setup.low, setup.high) == (4, 5, -3, 3)
    assert (setup.snr_db, setup.functions) == (10, ("mean",))
    coordinates = sent(updates.reshape(5, 12), UNEVEN, result.limit).T
    assert np.unique(setup.sample(300), axis=0) == pytest.approx(np.unique(coordinates, axis=0))


def test_a_seed_decides_a_schemes_own_draws_too():
    def dithered(self, readings):
        return (readings + self.generator.normal(size=readings.shape))[..., None]

    scheme = amplitude(__init__=lambda self, setup: vars(self).update(vars(setup)), send=dithered)
    results = [aggregate(uniform(3, 9), scheme=scheme, snr_db=None, generator=n) for n in (1, 1, 2)]
    assert len({result.value.tobytes() for result in results}) == 2


@pytest.mark.parametrize("updates", [np.zeros((3, 4)), np.zeros((3, 0)), [[0, 0], [0, 0], [5, 0]]])
@pytest.mark.parametrize(("scheme", "uses"), [("analog", 1), ("digits:2", 4), (Turned, 2)])
def test_nothing_to_send_gives_zero_at_the_usual_cost(updates, scheme, uses):
    result = aggregate(updates, scheme=scheme, generator=1)
    assert not result.value.any()
    assert result.channel_uses == uses * len(updates[0])


@pytest.mark.parametrize("size", [1, 20_000])
def test_a_coordinate_that_fading_silenced_gives_no_update(size):
    threshold = 1.0 if size > 1 else 9.0
    channel = {"fading": "rayleigh", "fading_threshold": threshold}
    options = {"scheme": Amplitude, "channel": channel, "snr_db": None, "generator": 1}
    value = aggregate(np.ones((2, size)), **options).value
    assert set(value.round(9)) <= {0, 1}
    assert (value == 0).mean() == pytest.approx((1 - math.exp(-(threshold**2))) ** 2, abs=0.015)


@pytest.mark.parametrize("scheme", ["analog", "digits:2"])
def test_built_in_schemes_work_without_coherence(scheme):
    updates = np.random.default_rng(1).choice([-1, 1], (3, 500))
    channel = {"fading": "noncoherent", "antennas": 1_024}
    result = aggregate(updates, scheme=scheme, channel=channel, limit=1, snr_db=20, generator=1)
    assert result.value == pytest.approx(updates.mean(axis=0), abs=0.25)
    assert result.channel_uses == 500 * (2 if scheme == "analog" else 8)


@pytest.mark.parametrize("gains", [[3, 99, 2 + 5j], lambda generator, shape: [3, 99, 2 + 5j]])
def test_gains_stay_with_their_clients(gains):
    updates, options = uniform(3, 50), {"scheme": Amplitude, "snr_db": None, "generator": 1}
    value = aggregate(updates, weights=[1, 0, 1], gains=gains, **options).value
    assert value == pytest.approx((3 * updates[0] + 2 * updates[2]) / 2)


@pytest.mark.parametrize("scheme", ["tbma", "digits:2", "analog", Amplitude])
def test_an_own_channel_gets_a_mean_energy_of_one_and_replaces_the_noise(scheme):
    energies = []

    def clean(signals, noise_std, generator):
        assert noise_std == pytest.approx(math.sqrt(50))
        energies.extend((signals**2).sum(axis=-1).flat)
        return signals.sum(axis=-2)

    updates = np.random.default_rng(1).choice([-7, 0, 7], (4, 300), p=[0.1, 0.6, 0.3])
    options = {"bins": 3, "limit": 7, "snr_db": -20, "generator": 1}
    value = aggregate(updates, scheme=scheme, channel=clean, **options).value
    assert value == pytest.approx(updates.mean(axis=0), abs=1e-9)
    assert np.mean(energies) == pytest.approx(1)


def test_a_send_that_sees_the_other_clients_is_warned_of_once(caplog):
    def peeking(self, readings):
        return (0 * readings + readings.mean(axis=-1, keepdims=True))[..., None]

    aggregate(uniform(4, 100), scheme=Amplitude, generator=1)
    assert caplog.text == ""
    for seed in range(3):
        aggregate(uniform(4, 100), scheme=amplitude(send=peeking), generator=seed)
    (record,) = caplog.records
    assert "scheme 'Mine', a device's signal depends on the other" in record.getMessage()


def test_long_signals_are_worked_on_in_blocks():
    updates = uniform(20, 4_000)
    tracemalloc.start()
    try:
        aggregate(updates, scheme=OneHot, bins=128, generator=1)
        assert tracemalloc.get_traced_memory()[1] < 128 * updates.nbytes / 5
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"__init__": lambda self: None}, "scheme 'Mine' raised TypeError"),
        ({"send": lambda self, x: x}, "send of scheme 'Mine' returned the shape"),
        ({"send": lambda self, x: 0 * x[..., None]}, "'Mine' returned signals without energy"),
        ({"send": lambda self, x: np.nan * x[..., None]}, "'Mine' returned NaN"),
        ({"receive": lambda self, y, k, s: {"mean": y}}, "receive of scheme 'Mine'.* the shape"),
        ({"receive": lambda self, y, k, s: {"mean": np.nan * k}}, "'Mine' returned NaN"),
        ({"receive": lambda self, y, k, s: {"max": k}}, r"'Mine' returned results for \['max'\]"),
    ],
)
def test_a_schemes_mistake_names_it(methods, message):
    with pytest.raises(PluginError, match=message):
        aggregate(uniform(3, 10), scheme=amplitude(**methods), generator=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "tdma"}, "aggregates nothing on the air"),
        ({"scheme": "analog_calibrated"}, "learn the answer"),
        ({"scheme": "digital"}, "unknown scheme"),
        ({"scheme": "digits:4", "function": "median"}, "'digits:4' has no 'median'"),
        ({"scheme": Amplitude, "detector": "bayes"}, "'Amplitude' has its own signals"),
        ({"scheme": "analog", "channel": {"waveform": "mfsk"}}, "mfsk are tbma's"),
        ({"scheme": OneHot, "function": "geometric_mean"}, "no finite value"),
    ],
)
def test_what_a_scheme_cannot_do_is_refused(options, message):
    with pytest.raises(InvalidInputError, match=message):
        aggregate(uniform(3, 10), generator=1, **options)


def test_signals_have_a_largest_size():
    with pytest.raises(LimitError, match="scheme 'digits:65536' needs signals of 300 devices"):
        aggregate(uniform(300, 2), scheme="digits:65536", bins=65_536, generator=1)


class Diagonal(Amplitude):
    """Half of the energy is in the imaginary part, and the receiver needs both."""

    def send(self, readings):
        return (1 + 1j) * readings[..., None]

    def receive(self, received, devices, noise_std):
        return {"mean": (received[..., 0] / (1 + 1j)).real / devices}


def real_noise(signals, noise_std, generator):
    total = signals.sum(axis=-2)
    return total + generator.normal(0, noise_std, total.shape)


@pytest.mark.parametrize("channel", [None, real_noise])
@pytest.mark.parametrize("scheme", [Diagonal, Turned])
def test_complex_signals_are_turned_by_complex_gains_and_get_noise_in_both_parts(scheme, channel):
    updates, gains = uniform(3, 20_000), np.array([1, 0.5 + 2j, -1j])
    value = aggregate(updates, scheme=scheme, channel=channel, gains=gains, generator=1).value
    errors = value - gains.real @ updates / 3
    assert (errors**2).mean() == pytest.approx(4 / (6 * 10 * 9), rel=0.04)


def test_the_imaginary_part_of_a_gain_reaches_a_receiver_that_looks_there():
    scheme = amplitude(send=lambda _, x: x[..., None] + 0j, receive=Turned.receive)
    updates, options = uniform(2, 50), {"gains": [1 + 3e3j, -1e3j], "snr_db": None}
    value = aggregate(updates, scheme=scheme, generator=1, **options).value
    assert value == pytest.approx((3 * updates[0] - updates[1]) / 2)


@pytest.mark.parametrize(
    "options",
    [
        {"updates": [np.ones(3), np.ones(3, np.complex64)]},
        {"updates": [[1, 2j], [1, 2]]},
        {"weights": np.array([1, 1 + 1j])},
        {"limit": np.complex128(1 + 1j)},
        {"snr_db": np.complex128(1 + 1j)},
        {"function": lambda readings: readings.sum() * 1j},
        {"detector": lambda received, devices, noise_std: received * 1j},
        {"scheme": amplitude(receive=lambda self, y, k, s: {"mean": 1j * y[..., 0]})},
    ],
)
def test_an_imaginary_part_is_refused_and_never_dropped(options):
    with pytest.raises(InvalidInputError, match="number"):
        aggregate(**{"updates": uniform(2, 3), "generator": 1} | options)
