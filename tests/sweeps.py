"""Short sweeps, and how their intervals are judged."""

from scipy import stats

from tbma_lab.sweep import sweep
from tests.own_code import Amplitude

ENOUGH_SEEDS = 60


def rows_of(scheme, **settings):
    return sweep(schemes=scheme, **{"snr_db": 10, "seed": 1} | settings)


def intervals(scheme=Amplitude, **settings):
    """Return the last row's interval for many seeds."""
    rows = [rows_of(scheme, seed=seed, **settings)[-1] for seed in range(ENOUGH_SEEDS)]
    return [(row.ci_low, row.ci_high) for row in rows]


def holds(row, value):
    """Within twice the interval's reach, so that a seed passes whatever NumPy's version."""
    return 2 * row.ci_low - row.value <= value <= 2 * row.ci_high - row.value


def assert_covers(intervals, truth):
    """95% intervals pass 199 times in 200, and 75% intervals fail 19 times in 20 or more."""
    allowed = stats.binom.isf(0.005, len(intervals), 0.05)
    assert stats.binom.cdf(allowed, len(intervals), 0.25) < 0.05, "too few intervals to tell"
    assert sum(not low <= truth <= high for low, high in intervals) <= allowed
