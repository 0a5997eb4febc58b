"""A user's function sees the devices' order, and is warned of where a histogram has lost it."""

import itertools

import numpy as np
import pytest
from scipy import stats

from tbma._internals import as_functions, on_histogram
from tbma.aggregation import aggregate
from tbma.functions import of_histogram, of_readings

WEIGHTS = np.arange(1, 11) / 55
VALUES = np.linspace(-0.9, 0.9, 10)
COUNTS = np.random.default_rng(1).multinomial(10, [0.1] * 10, 40)
NOISE = np.random.default_rng(2)


def warnings(caplog):
    return [text for text in caplog.messages if "a histogram has no order" in text]


def test_readings_keep_their_order_and_draw_no_warning(caplog):
    readings = np.random.default_rng(1).uniform(-1, 1, (3, 4, 10))
    found = of_readings({"weighted": lambda x, axis=-1: x @ WEIGHTS}, readings)
    np.testing.assert_allclose(found["weighted"], readings @ WEIGHTS, rtol=1e-13)
    gaps = np.array([[9, 1, 5], [np.nan, 7, 2], [8, np.nan, 3], [np.nan] * 3])
    found = of_readings(
        {"digits": lambda x: np.polyval(x, 10), "sorts": lambda x: x.sort() or 0}, gaps
    )
    np.testing.assert_equal(found["digits"], [915, 72, 83, np.nan])
    assert gaps[0].tolist() == [9, 1, 5]
    assert not caplog.messages


@pytest.mark.parametrize(
    "code",
    [
        lambda x, axis=-1: x @ WEIGHTS,
        lambda x: 1e-12 * (x @ WEIGHTS),
        lambda x: x @ np.hanning(10),
        lambda x: x @ WEIGHTS + NOISE.normal(0, 0.01),
        lambda x: x[0],
        lambda x: x[0] > x[-1],
        np.argmax,
    ],
)
@pytest.mark.parametrize(("offset", "counts"), [(0, COUNTS), (101_325, COUNTS), (0, COUNTS[0])])
def test_a_function_of_the_order_is_warned_of_once(code, offset, counts, caplog):
    def fresh(x):
        return code(x - offset)

    for _ in range(2):
        of_histogram({"mine": fresh}, VALUES + offset, counts)
    (warning,) = warnings(caplog)
    assert all(words in warning for words in ("'mine'", "K*w", "aggregate(weights=)", "send"))


@pytest.mark.parametrize(
    "code",
    [
        np.mean,
        np.prod,
        stats.skew,
        lambda x: np.sign(sum(x)),
        lambda x: sum(x - np.mean(x)),
        lambda x: sum(x.astype(np.float32) + 1000),
        lambda x: sum((x + 1e7) ** 2) / 10 - (sum(x + 1e7) / 10) ** 2,
        lambda x: np.mean(x) + NOISE.normal(),
        NOISE.choice,
        lambda x: NOISE.random() < 0.5,
        lambda x, calls=itertools.count(): next(calls),  # noqa: B008
        lambda x: sum(VALUES.tolist().index(value) for value in x),
        lambda x: np.nan,
    ],
)
def test_rounding_and_chance_draw_no_warning(code, caplog):
    balanced = np.random.default_rng(3).multinomial(5, [0.2] * 5, 8)
    for counts in (COUNTS, np.hstack([balanced, balanced[:, ::-1]])):
        of_histogram({"mine": lambda x: code(x)}, VALUES, counts)
    assert not caplog.messages


def test_equal_readings_do_not_use_up_the_probe(caplog):
    functions = as_functions({"place": np.argmin})
    on_histogram(functions, VALUES, np.tile(10 * np.eye(10, dtype=int), (5, 1)))
    assert not caplog.messages
    on_histogram(functions, VALUES, COUNTS)
    assert len(warnings(caplog)) == 1


def test_the_probe_ends():
    calls = []
    functions = as_functions(lambda x: calls.append(1) or max(x))
    for _ in range(3):
        on_histogram(functions, VALUES, COUNTS)
    assert len(calls) == 3 * 40 + 16 * 4


def test_aggregate_warns(caplog):
    updates = np.random.default_rng(1).normal(size=(10, 50))
    aggregate(updates, function=lambda x, axis=-1: x @ WEIGHTS, generator=1)
    assert len(warnings(caplog)) == 1
