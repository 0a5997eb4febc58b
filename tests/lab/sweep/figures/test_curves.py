"""Which rows are joined into a curve."""

import pytest

from tbma_lab.sweep._figures.curves import curves_of, labelled
from tbma_lab.sweep._figures.table import as_table

POINT = {"metric": "mse_mean", "value": 1, "devices": 10, "bins": 128, "snr_db": 16}


def row(scheme="tbma", **cells):
    return POINT | {"scheme": scheme, "effects": "none"} | cells


def curves(rows, axis):
    """Each curve's label and places."""
    found = curves_of(as_table(rows), axis)
    places = [[mark.place for mark in curve] for curve in found]
    return list(zip(labelled(found)[0], places, strict=True))


def test_mse_against_channel_uses():
    uses = {"digits:12": 23, "digits:2": 14, "digits:6": 16, "codebook:64": 64, "codebook:32": 32}
    rows = [row(bins=bins, channel_uses=bins) for bins in (128, 16, 64)]
    rows += [row("analog", bins=bins, channel_uses=1, bits=bins / 2) for bins in (128, 16, 64)]
    rows += [row(scheme, channel_uses=count) for scheme, count in uses.items()]
    assert curves(rows, "channel_uses") == [
        ("TBMA, $N$ = 16/64/128", [16, 64, 128]),
        ("analog", [1]),
        ("digits:2/6/12, $N$ = 128", [14, 16, 23]),
        ("codebook:32/64, $N$ = 128", [32, 64]),
    ]


def test_two_of_a_family_never_share_a_place():
    rows = [row(f"digits:{base}", channel_uses=uses) for base, uses in [(2, 14), (3, 14), (6, 16)]]
    assert curves(rows, "channel_uses") == [("digits:2/6", [14, 16]), ("digits:3", [14])]
    assert curves(rows, "snr_db") == [(f"digits:{base}", [16]) for base in (2, 3, 6)]


def test_a_family_at_several_bins_has_a_curve_for_each_member():
    uses = {(2, 16): 8, (2, 128): 14, (6, 16): 9, (6, 128): 16}
    rows = [row(f"digits:{base}", bins=bins, channel_uses=uses[base, bins]) for base, bins in uses]
    assert curves(rows, "channel_uses") == [("digits:2", [8, 14]), ("digits:6", [9, 16])]


def test_other_conditions_stay_other_curves():
    rows = [row(channel_uses=128), row(channel_uses=256, effects="noncoherent")]
    assert curves(rows, "channel_uses") == [("ideal", [128]), ("noncoherent", [256])]
    rows = [row(snr_db=0), row(snr_db=5), row(snr_db=10, devices=20)]
    assert curves(rows, "snr_db") == [("$K$ = 10", [0, 5]), ("$K$ = 20", [10])]


@pytest.mark.parametrize(
    "channels", [["channel a"] * 3, ["none", "channel a", "channel a"], ["a", "b", "c"]]
)
def test_a_users_axis_gives_a_curve_for_each_scheme_and_snr(channels):
    rows = [
        row(scheme, snr_db=snr_db, power=power, effects=effects)
        for power, effects in zip([0, 1, 10], channels, strict=True)
        for scheme in ("tbma", "analog")
        for snr_db in (10, 20)
    ]
    labels = ["TBMA, 10 dB", "TBMA, 20 dB", "analog, 10 dB", "analog, 20 dB"]
    assert curves(rows, "power") == [(label, [0, 1, 10]) for label in labels]


def test_settings_that_move_together():
    rows = [row(devices=devices, bins=4 * devices, size=devices) for devices in (2, 4, 8)]
    assert curves(rows, "size") == curves(rows, "devices") == [("TBMA", [2, 4, 8])]


def test_a_share_of_faulty_devices():
    rows = [
        row(devices=devices, faulty=share, effects=f"{share * devices:g} faulty")
        for devices in (10, 20)
        for share in (0.1, 0.2)
    ]
    assert curves(rows, "faulty") == [("$K$ = 10", [0.1, 0.2]), ("$K$ = 20", [0.1, 0.2])]
    assert curves(rows, "devices") == [("10% faulty", [10, 20]), ("20% faulty", [10, 20])]
