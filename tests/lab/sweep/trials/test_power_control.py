"""Sweeps under power control, against closed forms and a simulation that shares no code."""

import functools
import itertools
import json
import math

import numpy as np
import pytest
from scipy import integrate, special

from tbma.channel import align, mmse
from tbma.errors import InvalidInputError, PluginError
from tbma_lab.replay import replay
from tbma_lab.sweep import plot, sweep
from tbma_lab.sweep._rows import table
from tests.channels import forgetful, rayleigh
from tests.own_code import ANALOG_MSE, Amplitude, OneHot, gaussian, scaled, variant
from tests.support import call_tbma
from tests.sweeps import ENOUGH_SEEDS, assert_covers, holds, rows_of


def faded(policy, **fields):
    return {"fading": "rayleigh", "power_control": policy} | fields


def inverting(h, noise_std, scale=1.0):
    """`align` for one antenna, as a user would write it."""
    weakest = abs(h).min(axis=-2)
    return scale * weakest / h[..., 0], 1 / (scale * weakest)


@functools.cache
def analog_under_mmse(snr_db, rounds=200_000):
    """The MSE of the mean given the channels is known, and α is the best of K candidates."""
    variance = 0.5 * 10 ** (-snr_db / 10)
    q = np.sort(np.random.default_rng(1).rayleigh(math.sqrt(0.5), (rounds, 10)), axis=1)
    least = np.full(rounds, np.inf)
    for weak in range(1, 11):
        alpha = q[:, :weak].sum(axis=1) / (variance + (q[:, :weak] ** 2).sum(axis=1))
        errors = ((np.minimum(alpha[:, None] * q, 1) - 1) ** 2).sum(axis=1) + alpha**2 * variance
        least = np.minimum(least, errors)
    return least.mean() / 3 / 100


@pytest.mark.parametrize("scheme", ["analog", scaled(40), scaled(3 + 4j)])
@pytest.mark.parametrize("fading", ["rayleigh", rayleigh])
def test_an_analog_mean_under_mmse(scheme, fading):
    (row,) = rows_of(scheme, channel=faded("mmse", fading=fading), max_trials=20_000)
    assert holds(row, analog_under_mmse(10))
    assert row.value == pytest.approx(1.74e-3, rel=0.07)
    assert row.transmit_energy == pytest.approx(0.437, rel=0.03)
    assert row.transmit_snr_db == pytest.approx(10 + 10 * math.log10(row.transmit_energy))


@pytest.mark.parametrize(("snr_db", "exact"), [(20, 0.5634), (30, 0.08312)])
def test_tbma_under_align_has_the_exact_error_rate(snr_db, exact):
    (row,) = sweep(snr_db=snr_db, functions=[], channel=faded("align"), seed=1, max_trials=10_000)
    assert holds(row, exact)
    assert row.transmit_energy == pytest.approx(math.log(10) / 9, rel=0.04)
    assert (row.effects, row.theory) == ("power control align + 1 antenna", None)


@pytest.mark.slow
def test_a_good_beam_lets_tbma_win_among_a_hundred_devices():
    settings = {"devices": 100, "snr_db": 20, "max_trials": 2000}
    _, tbma, analog = rows_of(["tbma", "analog"], channel=faded("align", antennas=8), **settings)
    assert analog.value / tbma.value == pytest.approx(2.3, rel=0.25)


def test_tdma_gives_each_device_its_own_beam_and_path_loss():
    def path_loss(generator, shape):
        return rayleigh(generator, shape) * [[1], [0.5]]

    def error(gain):  # of two bins, behind the matched beam of two Rayleigh antennas
        def at(power):
            return power * math.exp(-power) * special.ndtr(-math.sqrt(gain * power))

        return integrate.quad(at, 0, np.inf)[0]

    def first_bin(generator, shape):
        return np.full(shape, -0.5)

    channel = faded("align", fading=path_loss, antennas=2)
    settings = {"devices": 2, "bins": 2, "snr_db": 0, "readings": first_bin, "functions": []}
    (row,) = rows_of("tdma", channel=channel, precision=0.03, **settings)
    assert holds(row, 1 - (1 - error(1)) * (1 - error(0.25)))
    assert row.transmit_energy == pytest.approx(1)


def test_policies_share_their_channels_and_are_named_like_detectors():
    policies = {"ours": "align", "mine": inverting}
    rows = rows_of(OneHot, bins=8, channel=faded(["align", inverting]), max_trials=500)
    rows += rows_of(OneHot, bins=8, channel=faded(policies), max_trials=500)
    errors = [row for row in rows if row.metric == "error_probability"]
    assert [row.power_control for row in errors] == ["align", "inverting", "ours", "mine"]
    assert len({row.value for row in errors}) == 1
    with pytest.raises(InvalidInputError, match="two power controls are called 'inverting'"):
        rows_of("tbma", channel=faded([inverting, functools.partial(inverting, scale=2)]))


def test_a_whole_channel_may_still_be_named_fading():
    (row,) = rows_of(Amplitude, channel={"fading": gaussian}, max_trials=100)
    assert (row.effects, row.transmit_energy, row.transmit_snr_db) == ("channel fading", None, None)
    (row,) = rows_of(Amplitude, channel={"fading": lambda _, shape: np.ones(shape)}, max_trials=100)
    assert row.effects == "fading <lambda> + fading threshold 0.3"


def test_every_receiver_gets_each_rounds_own_sigma():
    ratios = []

    def listening(received, devices, noise_std):
        ratios.append(received[..., 0] / noise_std)  # nobody sends there
        return np.zeros(received.shape)

    def high(generator, shape):
        return generator.uniform(0.5, 1, shape)

    def trained(setup):
        built = variant(OneHot, receive=listening)(setup)
        listening(*setup.simulate(built.send, 500)[:3])
        assert ratios[-1].std() == pytest.approx(1, rel=0.1)
        return built

    settings = {"readings": high, "bins": 4, "functions": "count", "max_trials": 1000}
    for receiver in ({"schemes": "tbma", "detectors": listening}, {"schemes": trained}):
        sweep(snr_db=10, seed=1, channel=faded("align"), **settings, **receiver)
        assert ratios[-1].std() == pytest.approx(1, rel=0.1)


def test_bayes_stays_calibrated_when_sigma_changes_from_round_to_round():
    settings = {"devices": 3, "bins": 8, "rounds": 20, "max_trials": 1000, "detectors": "bayes"}
    *_, coverage = rows_of("tbma", channel=faded("align"), **settings)
    assert coverage.metric == "coverage_mean"
    assert coverage.value > 0.93


@pytest.mark.parametrize("snr_db", [10, 60])
@pytest.mark.parametrize(
    ("scheme", "channel"),
    [
        ("analog", faded("align")),
        (Amplitude, faded(inverting)),
        ("analog", faded("align", fading=rayleigh)),
        ("analog", faded("align", csi_error=0.1)),
    ],
)
def test_an_error_without_a_mean_has_no_upper_end(scheme, channel, snr_db):
    (row,) = rows_of(scheme, channel=channel, snr_db=snr_db, max_trials=300)
    assert (row.ci_high, row.stopped) == (math.inf, "cap")


def blocking(generator, shape):
    return rayleigh(generator, shape) * (generator.random((*shape[:-1], 1)) > 0.05)


def test_devices_that_take_no_part_do_not_hide_the_deep_fades_of_others():
    def far_first(generator, shape):
        return rayleigh(generator, shape) * [[1e-3], [1], [1]]

    def first_silent(generator, shape):
        return generator.uniform(-1, 1, shape) * [np.nan, 1, 1]

    blocked = {"channel": faded("align", fading=blocking)}
    silent = {"channel": faded("align", fading=far_first), "readings": first_silent, "devices": 3}
    for seed, settings in itertools.product(range(3), (blocked, silent)):
        (row,) = rows_of("analog", seed=seed, max_trials=2000, **settings)
        assert row.ci_high == math.inf


def test_an_interval_allows_for_a_blocking_that_no_trial_drew():
    def rarely(generator, shape):
        return 1.0 * (generator.random(shape) > 2e-5)

    channel = faded("align", fading=rarely)
    (row,) = rows_of("analog", channel=channel, snr_db=60, max_trials=500)
    assert row.value < 1e-8 < 2e-5 / 27 < row.ci_high < math.inf


def test_bounded_errors_and_two_antennas_have_an_upper_end():
    rows = rows_of(["tbma", "digits:6"], channel=faded("align"), max_trials=300)
    rows += rows_of("analog", channel=faded("align", antennas=2), max_trials=300)
    assert all(row.ci_high < math.inf for row in rows)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "truth"),
    [
        ({"channel": faded("mmse"), "snr_db": 30}, 8.0e-5),
        ({"channel": faded("mmse"), "snr_db": 50}, None),
        ({"channel": faded("align", antennas=2), "devices": 1}, 100 * ANALOG_MSE),  # E[1/‖h‖²] = 1
    ],
)
def test_intervals_cover_under_deep_fades(settings, truth):
    truth = truth or analog_under_mmse(50, rounds=2_000_000)
    rows = [
        rows_of("analog", seed=seed, max_trials=2000, **settings)[0] for seed in range(ENOUGH_SEEDS)
    ]
    assert_covers([(row.ci_low, row.ci_high) for row in rows], truth)
    assert all(row.ci_high < math.inf for row in rows)


def test_the_energy_is_that_which_a_scheme_radiates():
    def first_is_loud(generator, shape):
        return generator.choice([-1, 1], shape) * [1, 0.1]

    channel = faded("align", fading=lambda *_: np.array([[0.1], [1]]))
    settings = {"readings": first_is_loud, "devices": 2, "bins": 4, "max_trials": 100}
    *_, symbols, amplitudes = rows_of(["tbma", Amplitude], channel=channel, **settings)
    assert symbols.transmit_energy == pytest.approx((1 + 0.01) / 2)
    assert amplitudes.transmit_energy == pytest.approx((1 + 0.01 * 0.01) / (1 + 0.01))


@pytest.mark.parametrize(
    ("fading", "warns"),
    [
        (lambda generator, shape: rayleigh(generator, shape[-2:]), True),
        (lambda generator, shape: rayleigh(generator, shape) * generator.random((10, 1)), True),
        (lambda generator, shape: rayleigh(generator, shape) * generator.random(shape), False),
        (lambda generator, shape: np.full(shape, 0.3j, np.complex64), False),
    ],
)
def test_a_fading_whose_rounds_share_a_draw_is_named(caplog, fading, warns):
    rows_of([Amplitude, "analog"], channel=faded("mmse", fading=fading), max_trials=100)
    assert ["once for all rounds" in message for message in caplog.messages] == [True] * warns


def test_a_policy_that_overspends_is_named(caplog):
    rows_of("tbma", channel=faded(["threshold", "align", inverting]), bins=4, max_trials=300)
    assert not caplog.text
    loud = functools.partial(inverting, scale=4)
    rows_of("tbma", channel=faded({"loud": loud}), bins=4, snr_db=[5, 10], max_trials=1000)
    (warning,) = caplog.messages
    assert "'loud' spends 4." in warning


@pytest.mark.parametrize("scheme", ["tbma", "analog"])
def test_an_infinite_energy_gives_no_transmit_snr(caplog, scheme):
    channel = faded({"whole": lambda h, _: (1 / h[..., 0], np.ones((len(h), 1))), "ours": align})
    for seed in range(4):
        whole, *_, ours = rows_of(scheme, channel=channel, bins=4, seed=seed, max_trials=3000)
        assert whole.transmit_snr_db is None
        assert ours.transmit_snr_db == pytest.approx(10 + 10 * np.log10(np.log(10) / 9), abs=0.5)
    unsettled = [message for message in caplog.messages if "do not settle" in message]
    assert ["'whole'" in message for message in unsettled] == [True] * 4


@pytest.mark.parametrize(
    ("policy", "antennas", "warns"),
    [(forgetful, 1, True), (inverting, 1, False), (lambda h, std: mmse(h, 2 * std), 3, False)],
)
def test_a_policy_that_mixes_the_rounds_of_a_batch_is_named(caplog, policy, antennas, warns):
    channel = faded(policy, antennas=antennas, fading=blocking)
    rows_of(["tbma", "analog"], channel=channel, bins=4, max_trials=100)
    assert sum("for a round alone" in message for message in caplog.messages) == warns


def test_our_policies_may_be_passed_as_functions():
    settings = {"bins": 4, "max_trials": 300}
    by_code = rows_of("tbma", channel=faded([align, mmse], antennas=2), **settings)
    assert by_code == rows_of("tbma", channel=faded(["align", "mmse"], antennas=2), **settings)


def test_tables_and_figures_show_a_difference_in_energy():
    channel = faded(["threshold", "align"])
    rows = sweep(
        snr_db=[10, 20],
        bins=4,
        functions=[],
        channel=channel,
        with_ideal=True,
        seed=1,
        max_trials=1000,
    )
    assert "transmit_energy" in table(rows)
    assert "transmit_energy" not in table(rows[-2:])
    labels = [text.get_text() for text in plot(rows).legends[0].texts]
    assert [label.rpartition(", ")[2][:10] for label in labels[:3]] == [
        *("energy 1.9", "energy 0.2", "energy 1")
    ]
    (axes,) = plot(rows, axis="transmit_snr_db").axes
    inverted, _, ideal = (bars.lines[0].get_xdata().tolist() for bars in axes.containers)
    assert (inverted, ideal) == (pytest.approx([12.83, 22.83], abs=0.01), [10, 20])


def test_a_sweep_of_the_threshold_says_what_it_spends():
    channel = faded("threshold", fading_threshold=[0.1, 1])
    figure = plot(rows_of("analog", channel=channel, max_trials=100))
    assert "energy 0.22 to 4" in figure.get_suptitle()


def test_mistakes_name_the_policy_and_the_point():
    def nobody(h, noise_std):
        return np.zeros(h.shape[:-1]), np.zeros((len(h), 1))

    with pytest.raises(PluginError, match=r"'<lambda>' must return a pair.* 10 devices.* 10 dB"):
        rows_of("analog", channel=faded(lambda h, noise_std: None))
    with pytest.raises(PluginError, match=r"'nobody' returned b = 0 in every round.* 10 dB"):
        rows_of("tbma", channel=faded(nobody), max_trials=100)
    with pytest.raises(InvalidInputError, match="at most 1,048,576 devices times antennas"):
        rows_of("tbma", devices=10_000, channel=faded("mmse", antennas=[1, 200]))
    with pytest.raises(InvalidInputError, match="works in sweep and aggregate"):
        replay([[1, 2]], channel=faded(inverting))


@pytest.mark.slow
def test_the_command_takes_lists_of_policies_and_records_them(tmp_path):
    flags = "--fading rayleigh --power-control align,mmse --antennas 1,2 --csi-error 0.1"
    more = "--snr-db 10 --bins 4 --max-trials 100 --workers 1 --out"
    assert (
        "power control mmse + 2" in call_tbma("sweep", *f"{flags} {more}".split(), tmp_path).stdout
    )
    channels = json.loads((tmp_path / "sweep.json").read_text())["settings"]["channel"]
    assert [(each["antennas"], each["power_control"]) for each in channels] == [
        *((1, "align"), (1, "mmse"), (2, "align"), (2, "mmse"))
    ]


@pytest.mark.slow
def test_own_policy_and_fading_give_the_same_rows_in_workers_and_are_recorded(tmp_path):
    channel = faded(["mmse", inverting], fading=rayleigh, csi_error=0.1)
    settings = {"schemes": ["tbma", "analog"], "snr_db": 20, "seed": 1, "max_trials": 300}
    rows = sweep(workers=2, channel=channel, out=tmp_path, **settings)
    assert rows == sweep(channel=channel, **settings)
    own = json.loads((tmp_path / "sweep.json").read_text())["own_code"]
    assert "weakest" in own["power_control"]["inverting"]["source"]
    assert list(own["fading"]) == ["rayleigh"]
