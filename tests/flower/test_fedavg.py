"""Uneven clients and models, against Flower's own `FedAvg`."""

import re

import numpy as np
import pytest
from flwr.serverapp.strategy import FedAvg, FedMedian

from tbma_lab.flower import TbmaStrategy
from tests.flower.rounds import content, play
from tests.own_code import Amplitude

pytestmark = pytest.mark.usefixtures("inside_a_run")


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]


def uneven(seed):
    """Return a global model, and the answers of clients of very different sizes."""
    generator = np.random.default_rng(seed)
    shape = [(), (1,), (3,)][seed % 3]

    def state(steps):
        variances = 10 ** generator.uniform(-20, 2, 6) if steps else np.ones(6)
        return {
            "bias": generator.normal(0, min(steps, 1), shape).astype(np.float32),
            "bn.running_mean": generator.normal(0, min(steps, 1), 1).astype(np.float32),
            "bn.running_var": variances * (1e-9 if steps else 1),
            "half": generator.normal(size=(2, 3)).astype(np.float16),
            "mask": np.array([-np.inf, generator.normal()]),
            "zeros": generator.normal(size=4) if steps else np.zeros(4, int),
        }

    examples = np.rint(10 ** generator.uniform(0, 4, 2 + seed % 5)).tolist()
    return state(0), [content(state(count), count) for count in examples]


@pytest.mark.parametrize("seed", range(15))
def test_exact_tensors_are_fedavgs(seed):
    model, answers = uneven(seed)
    ours, metrics = play(TbmaStrategy(exact="*", snr_db=-20, generator=1), model, answers)
    theirs, _ = play(FedAvg(), model, answers)
    for name, tensor in theirs.items():
        assert (ours[name].dtype, ours[name].shape) == (tensor.dtype, tensor.shape)
        rounding = 8 * float(np.finfo(tensor.dtype).eps)
        slack = 0 if name == "bn.running_var" else rounding
        np.testing.assert_allclose(ours[name], tensor, rtol=rounding, atol=slack)
    assert metrics["tbma-channel-uses"] == 0


@pytest.mark.parametrize("seed", range(5))
def test_exact_tensors_are_fedmedians(seed):
    model, answers = uneven(seed)
    ours, _ = play(TbmaStrategy(exact="*", function="median"), model, answers)
    theirs, _ = play(FedMedian(), model, answers)
    for name, tensor in theirs.items():
        np.testing.assert_allclose(
            ours[name], tensor, rtol=2 * np.finfo(tensor.dtype).eps, atol=1e-15
        )


@pytest.mark.parametrize("start", [0.0, 0.05])
def test_a_bias_goes_below_zero_in_and_outside_the_channel(start):
    def state(value):
        return {"bias": np.full(4_000, value), "bn.running_mean": [value]}

    answers = [content(state(value)) for value in (0.1, 0.2, -0.9)]
    found, metrics = play(TbmaStrategy(generator=1, limit=1), state(start), answers)
    assert found["bn.running_mean"] == pytest.approx(-0.2)
    assert found["bias"].mean() == pytest.approx(-0.2, abs=0.01)
    assert metrics["tbma-side-values"] == 1


def test_a_bias_that_starts_at_zero_keeps_its_noise_though_all_clients_raise_it():
    answers = [content({"bias": np.full(4_000, value)}) for value in (0.1, 0.2, 0.3)]
    found, _ = play(TbmaStrategy(generator=1, limit=1), {"bias": np.zeros(4_000)}, answers)
    assert found["bias"].min() < 0
    assert found["bias"].mean() == pytest.approx(0.2, abs=0.01)


def test_a_variance_without_its_name_is_neither_negative_nor_lifted(caplog):
    generator, strategy = np.random.default_rng(1), TbmaStrategy(generator=1)
    usual = np.repeat([0, 0.01, 5], 20)
    model, uses = {"3": usual}, []
    for round in range(1, 6):
        states = [{"3": usual * generator.uniform(0.5, 1.5, 60)} for _ in range(3)]
        answers = list(map(content, states))
        theirs, _ = play(FedAvg(), model, answers)
        model, metrics = play(strategy, model, answers, round)
        assert model["3"] == pytest.approx(theirs["3"], rel=1e-12)
        uses.append((metrics["tbma-channel-uses"], metrics["tbma-side-values"]))
    assert uses == [(240, 61)] + [(0, 60)] * 4
    (warning,) = warnings(caplog)
    assert "tensor '3' may be a variance" in warning
    _, metrics = play(strategy, model, [content({"3": -usual})] * 3, 6)
    assert metrics["tbma-channel-uses"] == 240


def test_a_liar_does_not_expose_the_median_of_a_variance_to_the_noise():
    usual = np.repeat([0.01, 5], 20)
    answers = [content({"3": usual * factor}) for factor in (0.5, 0.7, 1.4, 1.5, -9)]
    found, _ = play(TbmaStrategy(generator=1, function="median"), {"3": usual}, answers)
    assert found["3"] == pytest.approx(0.7 * usual)


def test_integers_that_come_back_as_floats_are_not_rounded(caplog):
    answers = [content({"b": [0.1, 0.4]}, 3), content({"b": [0.5, -0.4]}, 1)]
    found, _ = play(TbmaStrategy(), {"b": [0, 0]}, answers)
    assert found["b"] == pytest.approx([0.2, 0.2])
    assert "tensor 'b' holds int64 but clients sent floats" in warnings(caplog)[0]


def test_wider_integers_do_not_wrap():
    found, _ = play(TbmaStrategy(), {"n": np.uint8(0)}, [content({"n": 300})] * 2)
    assert found["n"] == 300


@pytest.mark.parametrize("examples", [[10_000, 100, 100], [1_000, 100, 100], [500, 400, 20, 20]])
def test_unequal_clients_take_fedavgs_step_and_converge_where_it_does(examples, caplog):
    generator, strategy = np.random.default_rng(1), TbmaStrategy(generator=1)
    targets = 1 + 0.3 * generator.normal(size=(len(examples), 5_000))
    ours = theirs = {"w": np.zeros(5_000)}

    def answers(model):
        states = [{"w": model["w"] + 0.2 * (target - model["w"])} for target in targets]
        return list(map(content, states, examples))

    for round in range(1, 16):
        ours, _ = play(strategy, ours, answers(ours), round)
        theirs, _ = play(FedAvg(), theirs, answers(theirs), round)
        assert ours["w"].mean() == pytest.approx(theirs["w"].mean(), rel=0.05)
    # Near the optimum the clients' updates cancel, and their rounding errors do not.
    assert [text.split()[2] for text in warnings(caplog)] in ([], ["rounding"])


def test_a_run_is_warned_once_of_its_worst_clipping_and_of_even_bins(caplog):
    strategy = TbmaStrategy(generator=1, limit=1, bins=4)
    model = dict.fromkeys("abc", np.zeros(9))
    state = {"a": np.full(9, 2.0), "b": np.full(9, 5.0), "c": np.full(9, 0.1)}
    for round in range(1, 5):
        _, metrics = play(strategy, model, [content(state, 10), content(state, 11)], round)
        assert metrics["tbma-clipping-loss"] == pytest.approx(0.8)
    bins, clipping = warnings(caplog)
    assert "with 4 bins 0 is no level" in bins
    assert "tensor 'b' by about 80%" in clipping


def test_a_run_is_told_once_which_bins_its_worst_tensor_needs(caplog):
    generator, examples = np.random.default_rng(1), [50, 20, 10, 5, 5, 4, 3, 1, 1, 1]
    model = {"alike": np.zeros(2_000), "apart": np.zeros(4_000), "frozen": np.zeros(3)}
    alike = generator.normal(size=2_000)
    states = [model | {"alike": alike, "apart": generator.normal(size=4_000)} for _ in examples]
    answers = list(map(content, states, examples))
    strategy = TbmaStrategy(generator=1, snr_db=20)
    for round in (1, 2, 3):
        play(strategy, model, answers, round)
    (warning,) = warnings(caplog)
    assert "rounding to 5 bins gave the aggregate of tensor 'apart'" in warning
    bins = int(re.search(r"give bins=(\d+)", warning)[1])
    _, metrics = play(TbmaStrategy(generator=1, snr_db=20, bins=bins), model, answers)
    assert metrics["tbma-mse"] < 0.01 * metrics["tbma-ideal-power"]


@pytest.mark.parametrize("scheme", ["tbma", "digits:2"])  # whose signals have equal energies
def test_the_energy_is_the_mean_over_all_that_was_sent_and_overspending_warns_once(scheme, caplog):
    factors = []

    def greedy(h, noise_std):
        factors.append(np.minimum(abs(h[..., 0]), 0.25) / (0.25 * h[..., 0]))
        return factors[-1], np.ones((len(h), 1))

    model = {"w": np.zeros(900, np.float32), "b": np.zeros(2), "frozen": np.zeros(500)}
    generator = np.random.default_rng(1)
    states = [model | {"w": generator.uniform(1, 2, 900), "b": [1.0, 2]} for _ in range(3)]
    channel = {"fading": "rayleigh", "power_control": greedy}
    strategy = TbmaStrategy(scheme=scheme, channel=channel, generator=1)
    for round in (1, 2):
        factors.clear()
        _, metrics = play(strategy, model, list(map(content, states, [5, 3, 2])), round)
        spent = abs(np.concatenate(factors)[-902:]) ** 2  # w and b, after the test calls
        assert metrics["tbma-transmit-energy"] == pytest.approx(spent.mean())
    (warning,) = warnings(caplog)
    assert "'greedy' spends" in warning


def test_an_unknown_energy_is_no_metric():
    strategy = TbmaStrategy(channel=lambda signals, noise_std, generator: signals.sum(axis=-2))
    _, metrics = play(strategy, {"b": np.zeros(3)}, [content({"b": np.ones(3)})] * 2)
    assert [name for name in metrics if "energy" in name] == ["tbma-peak-energy"]


def test_a_bin_without_coherence_is_two_channel_uses():
    strategy = TbmaStrategy(channel={"fading": "noncoherent"}, bins=16)
    _, metrics = play(strategy, {"b": np.zeros(3)}, [content({"b": np.ones(3)})] * 2)
    assert metrics["tbma-channel-uses"] == 3 * 32


@pytest.mark.parametrize(
    ("scheme", "uses", "side_values"), [(Amplitude, 1, 2), ("analog", 1, 3), ("digits:8", 32, 2)]
)
def test_another_scheme_on_an_own_clean_channel_gives_fedavg(scheme, uses, side_values):
    def clean(signals, noise_std, generator):
        return signals.sum(axis=-2)

    updates, examples = np.random.default_rng(1).uniform(-1, 1, (3, 40)), np.array([500, 30, 7])
    model = {"w": np.ones(40), "frozen": np.ones(5)}
    answers = list(map(content, [model | {"w": 1 + row} for row in updates], examples.tolist()))
    strategy = TbmaStrategy(scheme=scheme, channel=clean, bins=4_095, snr_db=-20, generator=1)
    ours, metrics = play(strategy, model, answers)
    theirs, _ = play(FedAvg(), model, answers)
    for name in model:
        assert ours[name] == pytest.approx(theirs[name], abs=3e-3)
    assert (metrics["tbma-channel-uses"], metrics["tbma-side-values"]) == (
        45 * uses,
        2 * side_values,
    )
    energies = (updates * examples[:, None]) ** 2
    peak = 1 if scheme == "digits:8" else energies.max() / energies.mean()
    assert metrics["tbma-peak-energy"] == pytest.approx(peak, rel=0.1)


def test_the_summary_names_the_scheme(caplog):
    TbmaStrategy(scheme="digits:3", bins=9).summary()
    assert "mean by digits:3, with 9 bins at 10 dB" in caplog.text
