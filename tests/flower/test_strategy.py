import itertools
import re
import subprocess
import sys

import numpy as np
import pytest
from flwr.app import Error, Message, MetricRecord, RecordDict
from flwr.serverapp.strategy import FedAvg, FedMedian

from tbma.errors import InvalidInputError
from tbma_lab.flower import TbmaStrategy
from tests.flower.rounds import content, play
from tests.own_code import variant
from tests.support import ROOT

pytestmark = pytest.mark.usefixtures("inside_a_run")
FINE = {"snr_db": None, "bins": 4_097}


def trained(clients=4):
    """Return a global model that is far larger than its updates, and the clients' models."""
    generator = np.random.default_rng(1)
    model = {"w": generator.normal(0, 50, (30, 20)).astype(np.float32), "b": np.ones(20)}
    return model, [
        {
            name: it + generator.uniform(-1, 1, it.shape).astype(it.dtype)
            for name, it in model.items()
        }
        for _ in range(clients)
    ]


@pytest.mark.parametrize(("function", "twin"), [("mean", FedAvg), ("median", FedMedian)])
def test_a_fine_channel_gives_what_flowers_own_strategy_gives(function, twin):
    model, locals_ = trained()
    answers = [content(it, 10 + n, loss=n / 2) for n, it in enumerate(locals_)]
    ours, metrics = play(TbmaStrategy(function=function, generator=1, **FINE), model, answers)
    theirs, their_metrics = play(twin(), model, answers)
    assert list(ours) == list(model)
    for name, tensor in model.items():
        assert ours[name] == pytest.approx(theirs[name], abs=1e-3)
        assert ours[name].dtype == tensor.dtype
    assert metrics["loss"] == pytest.approx(their_metrics["loss"])


def test_the_metrics_hold_the_cost_and_the_distance_from_fedavg():
    model, locals_ = trained()
    answers = [content(it, 10 + n) for n, it in enumerate(locals_)]
    ours, metrics = play(TbmaStrategy(generator=1, snr_db=3), model, answers)
    ideal, _ = play(FedAvg(), model, answers)

    def power(first, second):
        return sum(((first[it] - second[it]) ** 2).sum() for it in model) / 620

    assert dict(metrics) == {
        "tbma-channel-uses": 620 * 5,
        "tbma-side-values": 2,
        "tbma-peak-energy": 1,
        "tbma-transmit-energy": 1,
        "tbma-clipped": 0,
        "tbma-clipping-loss": 0,
        "tbma-clients": 4,
        "tbma-mse": pytest.approx(power(ours, ideal), rel=1e-3),
        "tbma-ideal-power": pytest.approx(power(ideal, model), rel=1e-3),
    }


def test_the_seed_and_the_round_decide_and_the_order_does_not():
    model, locals_ = trained(3)
    answers = [content(it, 1 + n, loss=0.1 * n + 0.1) for n, it in enumerate(locals_)]

    def outcome(order, seed=1, round=1):
        strategy = TbmaStrategy(generator=seed, channel={"fading": "rayleigh"})
        arrays, metrics = play(strategy, model, order, round)
        return arrays["w"].tobytes(), *metrics.values()

    assert len({outcome(it) for it in itertools.permutations(answers)}) == 1
    assert len({outcome(answers), outcome(answers, seed=2), outcome(answers, round=2)}) == 3


def test_evaluation_does_not_depend_on_the_order_either():
    asked = Message(RecordDict(), 2, "evaluate")
    metrics = (MetricRecord({"num-examples": 1, "loss": it}) for it in (1e16, 1.0, -1e16))
    replies = [Message(RecordDict({"metrics": it}), reply_to=asked) for it in metrics]
    replies.append(Message(Error(1, "out of memory"), reply_to=asked))
    orders = itertools.permutations(replies)
    assert len({TbmaStrategy().aggregate_evaluate(1, it)["loss"] for it in orders}) == 1


def test_integers_and_batch_statistics_go_outside_the_channel():
    def state(steps, variance, flag):
        return {
            "bn.num_batches_tracked": np.int64(2**60 + steps),
            "bn.running_var": np.full(50, variance, np.float32),
            "levels": np.array([200 - steps, steps], np.uint8),
            "flags": np.array([flag, True]),
            "mask": np.array([-np.inf, 0]),
        }

    answers = [content(state(4, 1e-3, True), 3), content(state(9, 5e-3, False), 1)]
    found, metrics = play(TbmaStrategy(snr_db=-20, generator=1), state(0, 1, False), answers)
    for name, expected in state(5, 2e-3, True).items():
        assert found[name].dtype == expected.dtype
        exact = name != "bn.running_var"
        assert found[name].tolist() == (
            expected.tolist() if exact else pytest.approx(expected, 1e-4)
        )
    assert metrics["tbma-channel-uses"] == 2 * 5


def test_exact_names_tensors_and_those_that_nobody_sends_stay():
    model, locals_ = trained()
    strategy = TbmaStrategy(generator=1, exact="b*")
    found, metrics = play(strategy, model | {"frozen": np.ones(3)}, list(map(content, locals_)))
    assert found["b"] == pytest.approx(np.mean([it["b"] for it in locals_], axis=0))
    assert found["frozen"].tolist() == [1, 1, 1]
    assert (metrics["tbma-channel-uses"], metrics["tbma-side-values"]) == (600 * 4, 21)


@pytest.mark.parametrize(
    ("spoil", "logged"),
    [
        (lambda it: None, "3 results and 0 failures"),
        (lambda it: Error(1, "out of memory"), "Node 5 failed: out of memory"),
        (lambda it: content(it, 0), "4 results"),
        (lambda it: content(it | {"b": it["b"] * np.nan}), "node 5: tensor 'b' holds NaN"),
        (lambda it: content(it | {"b": it["b"][:3]}), "node 5: tensor 'b' is float64 (3,)"),
        (lambda it: content(it | {"c": 1.0}), "node 5: tensor 'c' is not in the global model"),
        (lambda it: content({"w": it["w"]}), "node 5: it differs from most replies in tensor 'b'"),
        (lambda it: content(it, loss=1.0), "node 5: it differs from most replies in metric 'loss'"),
        (lambda it: content(it, -1), "node 5: its metric 'num-examples' must be"),
        (lambda it: RecordDict(), "node 5: a reply needs exactly one"),
    ],
)
def test_a_round_goes_on_without_a_client(spoil, logged, caplog):
    model, (*locals_, last) = trained()
    answers = list(map(content, locals_))
    expected, _ = play(TbmaStrategy(generator=1), model, answers)
    caplog.clear()
    found, metrics = play(TbmaStrategy(generator=1), model, [*answers, spoil(last)])
    assert (found["w"] == expected["w"]).all()
    assert metrics["tbma-clients"] == 3
    assert logged in caplog.text


@pytest.mark.parametrize("answer", [None, Error(1, "down"), content({"b": [1.0]}, 0)])
def test_a_round_without_any_client_keeps_the_model(answer):
    assert play(TbmaStrategy(), {"b": [0.0]}, [answer] * 2) == (None, None)


def test_own_code_and_the_channel_reach_the_air():
    def halved(generator, shape):
        return np.full(shape, 0.5)

    def linear(received, devices, noise_std):
        return received

    options = {"snr_db": None, "limit": 1, "function": "sum", "detector": linear, "gains": halved}
    strategy = TbmaStrategy(channel={"waveform": "mfsk"}, **options)
    found, _ = play(strategy, {"b": [0.0, 0.0]}, [content({"b": [1.0, -1.0]})] * 3)
    assert found["b"] == pytest.approx([1.5, -1.5])


def test_fedavgs_arguments_keep_their_meaning():
    def count(contents, key):
        return MetricRecord({key: len(contents)})

    strategy = TbmaStrategy(1.0, 0.5, weighted_by_key="n", train_metrics_aggr_fn=count, **FINE)
    answers = [content({"b": [1.0]}, n=1), content({"b": [5.0]}, n=3)]
    found, metrics = play(strategy, {"b": [0.0]}, answers)
    assert (strategy.fraction_evaluate, metrics["n"]) == (0.5, 2)
    assert found["b"] == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: TbmaStrategy(bins=1), "bins must be"),
        (lambda: TbmaStrategy(seed=1), "generator="),
        (lambda: TbmaStrategy(exact=[3]), "exact takes patterns"),
        (lambda: TbmaStrategy(gains=[1, 1]), "give a callable"),
        (lambda: TbmaStrategy().aggregate_train(1, []), "call configure_train"),
        (lambda: play(TbmaStrategy(), {"b": [1j]}, [None] * 2), "'b' holds complex128"),
        (lambda: play(TbmaStrategy(), {}, [content({"b": 1})] * 2), "initial_arrays"),
    ],
)
def test_mistakes_are_named(attempt, message):
    with pytest.raises(InvalidInputError, match=message):
        attempt()


def test_without_flower_the_import_names_the_extra():
    code = "import sys; sys.modules['flwr'] = None; import tbma_lab.flower"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install '.[flower]'" in done.stderr


def test_the_manuals_code_runs(capsys):
    page = (ROOT / "docs/federated-learning.md").read_text()
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    assert capsys.readouterr().out == "".join(re.findall(r"```text\n(.*?)```", page, re.DOTALL))


@pytest.mark.parametrize("blocks", [False, True])
def test_one_fading_takes_a_client_out_of_all_tensors_of_a_round(blocks, caplog):
    model, locals_ = trained(3)
    model["running_mean"] = np.zeros(3)
    locals_ = [it | {"running_mean": np.eye(3)[n]} for n, it in enumerate(locals_)]
    answers = [content(it, 3**n) for n, it in enumerate(locals_)]
    sevens = variant(
        block=7, send=lambda it: it, receive=lambda it, devices, _: {"mean": it / devices[:, None]}
    )
    channel = {"fading": "rayleigh", "fading_threshold": 0.9}
    options = FINE | {"channel": channel, "limit": 3, "scheme": sevens if blocks else "tbma"}
    strategy, counts = TbmaStrategy(fading_per="update", generator=1, **options), set()
    caplog.set_level("INFO", "flwr")
    for round in range(1, 13):
        caplog.clear()
        ours, metrics = play(strategy, model, answers, round)
        off_air = [int(it) - 2 for it in re.findall(r"Node (\d+) was off the air", caplog.text)]
        heard = [it for n, it in enumerate(answers) if n not in off_air]
        ideal = (
            play(FedAvg(min_train_nodes=1, min_available_nodes=1), model, heard)[0]
            if heard
            else model
        )
        for name in model:
            assert ours[name] == pytest.approx(ideal[name], abs=0.01)
        assert metrics["tbma-clients"] == len(heard)
        assert metrics["tbma-channel-uses"] == (602 + 21 if blocks else 620 * 4_097)
        counts.add(len(heard))
    assert counts >= {0, 1, 2}
