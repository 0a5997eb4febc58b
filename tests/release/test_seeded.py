"""A seed gives the numbers that it gave in a release, except where those were wrong."""

import pytest

from tests.release.conftest import COMMITS
from tests.release.promises import lost, printed_by

MEASURED = ("value", "ci_low", "ci_high", "trials", "stopped", "undefined")


def for_releases(commits):
    return pytest.mark.parametrize("release", commits, ids=lambda it: it[:7], indirect=True)


@pytest.fixture(scope="module")
def then(release):
    return printed_by("seeded.py", release.number, env=release.env)


@pytest.fixture(scope="module")
def now(release):
    return printed_by("seeded.py", release.number)


def corrected(result):
    """Without coherence a bin is complex, and the second release counted it as one real use."""
    if result.get("antennas") is None:
        return result
    return result | {"channel_uses": 2 * result["channel_uses"]}


@for_releases(COMMITS[2:])
def test_a_seed_gives_the_same_numbers_with_every_scheme(then, now):
    assert len({row["scheme"] for row in then["rows"]}) == 6
    assert then["aggregates"]
    assert then["transmissions"]
    assert lost(then, now) == []


@for_releases(COMMITS[:2])
def test_a_seed_gives_the_same_tbma_rows(then, now):
    old, new = ([row for row in run["rows"] if row["scheme"] == "tbma"] for run in (then, now))
    assert len(old) > 10
    assert lost(list(map(corrected, old)), new) == []


@for_releases(COMMITS[:2])
def test_the_analog_schemes_stay_within_their_intervals(then, now):
    old, new = ([row for row in run["rows"] if row["scheme"] != "tbma"] for run in (then, now))
    assert old
    settings = [{key: row[key] for key in row if key not in MEASURED} for row in old]
    assert lost(settings, new) == []
    for before, after in zip(old, new, strict=True):
        assert max(before["ci_low"], after["ci_low"]) <= min(before["ci_high"], after["ci_high"])
        assert before["value"] / 2 < after["value"] < before["value"] * 2


@for_releases(COMMITS[:2])
def test_a_seed_gives_the_same_aggregates_with_equal_weights(release, then, now):
    assert len(then["aggregates"]) == {1: 0, 2: 8}[release.number]
    assert lost(list(map(corrected, then["aggregates"])), now["aggregates"]) == []
