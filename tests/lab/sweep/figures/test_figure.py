"""`plot`, by what its figure holds."""

from xml.etree import ElementTree

import pandas as pd
import pytest
import scipy.stats

from tbma.errors import InvalidInputError
from tbma_lab.sweep import plot, sweep

QUICK = {"seed": 1, "max_trials": 100}


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


@pytest.fixture(scope="module")
def rows():
    return sweep(snr_db=[4, 8], bins=[8, 16], schemes=["tbma", "analog"], **QUICK)


def test_theory_has_its_curves_colour_and_analog_comes_once(rows):
    figure = plot(rows)
    assert legend(figure)[:3] == ["TBMA, $N$ = 8", "TBMA, $N$ = 16", "analog"]
    axes = figure.axes[1]
    dotted = [line.get_color() for line in axes.lines if line.get_linestyle() == ":"]
    assert dotted == [curve[0].get_color() for curve in axes.containers]
    assert len(set(dotted)) == 3


def test_a_single_column_as_svg_and_from_a_data_frame(rows, tmp_path):
    plot(rows, tmp_path / "a.svg", width="single")
    plot(pd.DataFrame(rows), tmp_path / "b.svg", width="single")
    assert ElementTree.parse(tmp_path / "a.svg").getroot().get("width") == "252pt"
    assert (tmp_path / "a.svg").read_text() == (tmp_path / "b.svg").read_text()


def test_it_can_be_restyled(rows):
    assert plot(rows, style={"font.size": 14}).axes[0].xaxis.label.get_size() == 14


def test_a_channel_setting_as_the_axis():
    channel = {"fading": "noncoherent", "antennas": [4, 1, 2]}
    rows = sweep(snr_db=[10, 20], channel=channel, functions=[], **QUICK)
    figure = plot(rows, axis="antennas")
    assert legend(figure) == ["10 dB", "20 dB"]
    assert [[*curve[0].get_xdata()] for curve in figure.axes[0].containers] == [[1, 2, 4]] * 2


def test_sweeps_of_other_readings_are_other_curves(caplog):
    uniform = sweep(snr_db=[4, 8], **QUICK)
    normal = sweep(snr_db=[4, 8], readings=scipy.stats.norm(0, 0.1), **QUICK)
    assert legend(plot(uniform + normal))[:2] == ["uniform", "norm(0, 0.1)"]
    assert not caplog.text
    plot(uniform + sweep(snr_db=8, seed=2, max_trials=100))
    assert "two values" in caplog.text


def test_a_users_names_stay_text(tmp_path):
    name = r"$\nonsense{$"
    rows = sweep(snr_db=5, detectors={name: "sic"}, functions={name: "max"}, **QUICK)
    plot(rows, tmp_path / "p.svg", style={"svg.fonttype": "none"})
    assert f"MSE of {name}" in (tmp_path / "p.svg").read_text()


@pytest.mark.parametrize("given", [[], [1], None, pd.DataFrame({"a": [1]})])
def test_what_is_no_rows_is_refused(given):
    with pytest.raises(InvalidInputError, match="rows"):
        plot(given)
