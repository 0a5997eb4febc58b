"""A program written against a release keeps working."""

import pytest

from tests.release.promises import lost, printed_by

# Its default was 4. None still means 4 with equal weights, as the seeded aggregates show.
CHOOSE_THEIR_BINS = (
    ("tbma.aggregation", "aggregate"),
    ("tbma_lab.flower", "TbmaStrategy"),
)


@pytest.fixture(scope="module")
def offered():
    return printed_by("surface.py", "offered")


def test_names_parameters_flags_routes_and_fields_stay(release, offered):
    promised = printed_by("surface.py", "promised", env=release.env)
    python = promised["python"]
    assert python["tbma.channel"]["transmit"]["by position"]["generator"] == 3
    assert "Channel" in python["tbma.channel"]
    assert "SILENT" in python["tbma.channel"] or release.number == 2
    assert "--no-header" in promised["flags"]["inspect"]
    assert "get /v1/networks/{name}/summary" in promised["routes"]
    assert "noise_std" in promised["fields"]["Round"]
    for module, name in CHOOSE_THEIR_BINS:
        if release.number < 3 and (described := python.get(module, {}).get(name)):
            assert described.get("call", described)["defaults"].pop("bins") == 4
    assert lost(promised, offered) == []


def test_a_loss_is_noticed():
    assert lost({"a": [1, {"b": 2}]}, {"a": [1, {"b": 2, "c": 3}], "d": 4}) == []
    assert len(lost({"a": [1, {"b": 2}], "e": 0}, {"a": [1.5, {}]})) == 3
