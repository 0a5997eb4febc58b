import contextlib
import math
import statistics

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tbma.errors import InvalidInputError, LimitError
from tbma.functions import FUNCTION_NAMES, check_function, of_histogram, of_readings

NUMPY = {
    "mean": np.mean,
    "sum": np.sum,
    "count": len,
    "min": np.min,
    "max": np.max,
    "range": np.ptp,
    "median": np.median,
    "mode": lambda x: min(statistics.multimode(x)),
    "variance": np.var,
    "std": np.std,
    "rms": lambda x: np.sqrt(np.mean(x**2)),
    "product": np.prod,
    "geometric_mean": lambda x: np.prod(x) ** (1 / len(x)) if x.min() >= 0 else np.nan,
    "harmonic_mean": lambda x: np.nan if x.min() < 0 else x.min() and len(x) / np.sum(1 / x),
    "quantile:0.9": lambda x: np.quantile(x, 0.9),
    "quantile:0": np.min,
    "quantile:1": np.max,
    "trimmed_mean:0.1": lambda x: stats.trim_mean(x, 0.1),
    "trimmed_mean:0.49": lambda x: stats.trim_mean(x, 0.49),
    "count_above:25": lambda x: np.sum(x > 25),
    "count_above:-0.5": lambda x: np.sum(x > -0.5),
    "fraction_above:25": lambda x: np.mean(x > 25),
}
value = st.integers(-40, 120).map(lambda n: n / 4)


def check(results, multiset):
    for name, reference in NUMPY.items():
        expected = reference(multiset) if len(multiset) else np.nan
        assert results[name] == pytest.approx(expected, rel=1e-11, abs=1e-11, nan_ok=True), name


def test_every_function_has_a_reference():
    assert set(FUNCTION_NAMES) <= set(NUMPY)


@pytest.mark.parametrize("name", FUNCTION_NAMES)
def test_a_function_takes_fractional_counts_as_weights_or_refuses_them(name):
    """If this fails for a new function, list it in `_NEED_WHOLE_COUNTS`."""
    values, counts = [21.0, 24.0, 26.0, 30.0], np.array([3, 1, 2, 4])
    whole = of_histogram(name, values, counts)[name]
    with contextlib.suppress(InvalidInputError):
        weighted = of_histogram(name, values, counts / 16)[name]
        assert weighted in (pytest.approx(whole), pytest.approx(whole / 16))


@given(st.dictionaries(value, st.tuples(*[st.integers(0, 6)] * 2), min_size=1, max_size=10))
def test_functions_of_histograms_equal_numpy(table):
    values = sorted(table)
    counts = np.array([table[v] for v in values]).T
    results = of_histogram(NUMPY, values, counts)
    for row in range(2):
        check({name: r[row] for name, r in results.items()}, np.repeat(values, counts[row]))


@pytest.mark.slow
@given(st.lists(value | st.just(math.nan) | st.just(2.0), max_size=25))
def test_functions_of_readings_equal_numpy(readings):
    present = np.array([x for x in readings if not math.isnan(x)])
    check(of_readings(NUMPY, readings), present)
    batch = of_readings(NUMPY, [readings, readings[::-1]])
    check({name: r[1] for name, r in batch.items()}, present)


def test_only_the_result_of_a_product_can_overflow():
    assert of_histogram(["product"], [-0.5, 2.0], [5001, 5000])["product"] == -0.5
    assert np.isnan(of_histogram(["product"], [-0.5, 2.0], [0, 5000])["product"])


@pytest.mark.parametrize(
    "name", ["avg", "mean:1", "quantile", "quantile:2", "trimmed_mean:0.5", "count_above:1e999"]
)
def test_bad_names_are_refused(name):
    with pytest.raises(InvalidInputError, match=name):
        check_function(name)


def test_a_histogram_without_bins_is_empty_and_a_batch_may_be():
    found = of_histogram(["count", "mean"], [], np.zeros((2, 0)))
    np.testing.assert_equal(found, of_histogram(["count", "mean"], [1], np.zeros((2, 1))))
    assert of_histogram("median", np.ones((0, 3)), np.ones((0, 3), int))["median"].shape == (0,)


def test_a_callable_is_not_given_more_devices_than_memory_holds():
    with pytest.raises(LimitError, match="holds 1,000,000,000 devices"):
        of_histogram(np.ptp, [1.0], [10**9])
