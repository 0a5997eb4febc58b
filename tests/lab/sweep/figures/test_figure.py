"""`plot`, by what its figure holds."""

import csv
import dataclasses
import gzip
from xml.etree import ElementTree

import matplotlib.image
import numpy as np
import pandas as pd
import pytest
import scipy.stats

from tbma import theory
from tbma.errors import InvalidInputError
from tbma_lab._paper.figures import draw_mse
from tbma_lab.sweep import plot, sweep
from tbma_lab.sweep._rows import write_csv

QUICK = {"seed": 1, "max_trials": 100}


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


@pytest.fixture(scope="module")
def rows():
    return sweep(snr_db=[12, 14], bins=[8, 16], schemes=["tbma", "analog"], **QUICK)


def test_theory_has_its_curves_colour_and_analog_comes_once(rows):
    figure = plot(rows)
    assert legend(figure)[:3] == ["TBMA, $N$ = 8", "TBMA, $N$ = 16", "analog"]
    axes = figure.axes[1]
    dotted = [line.get_color() for line in axes.lines if line.get_linestyle() == ":"]
    assert dotted == [curve[0].get_color() for curve in axes.containers]
    assert len(set(dotted)) == 3


def test_a_single_column_as_svg_and_from_a_data_frame(rows, tmp_path):
    rows = [row for row in rows if row.metric == "mse_mean"]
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
    assert legend(figure)[:2] == ["10 dB", "20 dB"]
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
    plot(rows[1:], tmp_path / "p.svg", style={"svg.fonttype": "none"})
    assert f"MSE of {name}" in (tmp_path / "p.svg").read_text()


@pytest.mark.parametrize("given", [[], [1], None, pd.DataFrame({"a": [1]})])
def test_what_is_no_rows_is_refused(given):
    with pytest.raises(InvalidInputError, match="rows"):
        plot(given)


def foreign(value, scheme="theirs", metric="mse_mean", **cells):
    return {"scheme": scheme, "metric": metric, "value": value, **cells}


def drawn(axes, style):
    """The points of each line in this style."""
    lines = [line.get_xydata().tolist() for line in axes.lines if line.get_linestyle() == style]
    return [[(x, y) for x, y in line if y == y] for line in lines]


def test_a_csv_file_read_back_gives_the_same_figure(rows, tmp_path):
    rows = [dataclasses.replace(row, readings="=mine") for row in rows if "mse" in row.metric]
    write_csv(rows, path := tmp_path / "sweep.csv")
    original = plot(rows)
    for read in (csv.DictReader(path.read_text().splitlines()), pd.read_csv(path)):
        figure = plot(read)
        assert (legend(figure), figure.get_suptitle()) == (legend(original), "$K$ = 10, =mine")
        for line, wanted in zip(figure.axes[0].lines, original.axes[0].lines, strict=True):
            np.testing.assert_allclose(line.get_xydata(), wanted.get_xydata())


def test_rows_from_elsewhere_in_a_data_frame_of_ours(rows):
    theirs = pd.DataFrame([foreign(1e-3, snr_db=13), foreign(1e-2, snr_db=11)])
    figure = plot(pd.concat([pd.DataFrame(rows), theirs]))
    assert legend(figure)[:4] == ["TBMA, $N$ = 8", "TBMA, $N$ = 16", "analog", "theirs"]
    assert drawn(figure.axes[1], "-")[-1] == [(11, 1e-2), (13, 1e-3)]


def test_only_analog_is_level_along_the_bins(rows):
    ours = [row for row in rows if row.snr_db == 12 and row.metric == "mse_mean"]
    digits = [
        dataclasses.replace(row, scheme="digits:2", detector="none", value=row.bins)
        for row in ours
        if row.scheme == "tbma"
    ]
    analog = next(row.value for row in ours if row.scheme == "analog")
    level, sloped = plot(ours + digits, axis="bins").axes[0].lines, [[8, 8], [16, 16]]
    assert [analog, analog] in [[*line.get_ydata()] for line in level]
    assert sloped in [line.get_xydata().tolist() for line in level]


def test_text_as_the_axis_has_no_line():
    axes = plot([foreign(1, site="$roof$"), foreign(2, site="cellar")], axis="site").axes[0]
    assert [tick.get_text() for tick in axes.get_xticklabels()] == [r"\$roof\$", "cellar"]
    assert axes.containers[0][0].get_xydata().tolist() == [[0, 1], [1, 2]]
    assert not drawn(axes, "-")


@pytest.mark.parametrize("interval", [(0.9, 2.1), (0.4, 1.1), (0.9, float("inf"))])
def test_no_solid_line_leads_through_a_wide_interval(interval):
    ends = [(0.6, 1.9), interval, (0.9, 1.1)]
    rows = [
        foreign(1, snr_db=snr_db, ci_low=low, ci_high=high, stopped="cap")
        for snr_db, (low, high) in enumerate(ends)
    ]
    figure = plot(rows)
    (solid,) = [line for line in figure.axes[0].lines if line.get_linestyle() == "-"]
    assert [y == 1 for y in solid.get_ydata()] == [True, False, True]
    assert drawn(figure.axes[0], "--") == [[(0, 1), (1, 1), (2, 1)]]
    assert "pale: not known within a factor of 2" in legend(figure)
    assert legend(plot(rows[::2])) == ["theirs"]


@pytest.mark.parametrize(("devices", "bins"), [(1, 128), (10, 4), (100, 128)])
def test_the_mse_formula_is_drawn_only_near_the_simulation(devices, bins):
    snrs = [-10, 0, *range(6, 15)]
    rows = sweep(devices=devices, bins=bins, snr_db=snrs, seed=1, max_trials=1_000)
    mses = {row.snr_db: row for row in rows if row.metric == "mse_mean"}
    errors, means = plot(rows).axes
    (line,) = drawn(means, ":")
    assert all(1 / 1.2 < formula / mses[snr_db].value < 2.5 for snr_db, formula in line)
    assert line[0][0] <= theory.required_snr_db(devices, bins, 0.01)
    assert max(row.theory / row.value for row in mses.values()) > 1.5
    assert len(drawn(errors, ":")[0]) == len(snrs)


def test_only_mses_share_a_scale():
    values = {"mse_mean": 1e-5, "mse_max": 1e-2, "nmse_mean": 0.3, "gain_db": -3, "hits": 0.9}
    figure = plot([foreign(value, metric=metric, snr_db=0) for metric, value in values.items()])
    mean, top, normalised, gain, hits = figure.axes
    assert mean.get_ylim() == top.get_ylim()
    assert (normalised.get_ylabel(), normalised.get_ylim()[0] > 1e-2) == ("NMSE of mean", True)
    assert gain.get_ylim()[0] < -3 < gain.get_ylim()[1]
    assert (hits.get_ylabel(), hits.get_yscale()) == ("hits", "linear")


@pytest.mark.slow
def test_other_formats(tmp_path, caplog):
    paths = [tmp_path / f"p.{kind}" for kind in ("EPS", "jpg", "tiff", "svgz")]
    plot([foreign(1, snr_db=0, ci_low=0, ci_high=9)], *paths, width=2)
    assert paths[0].read_bytes().startswith(b"%!PS-Adobe-3.0 EPSF")
    assert [matplotlib.image.imread(path).shape[1] for path in paths[1:3]] == [400, 400]
    assert b"<svg" in gzip.decompress(paths[3].read_bytes())
    assert not caplog.text


@pytest.mark.parametrize(("name", "said"), [("p.doc", r"one of .*\.eps"), ("p.pgf", "latex")])
def test_a_format_that_cannot_be_written_leaves_no_file(tmp_path, monkeypatch, name, said):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InvalidInputError, match=said):
        plot([foreign(1, snr_db=0)], tmp_path / "p.png", tmp_path / name)
    assert not [*tmp_path.iterdir()]


@pytest.mark.parametrize(
    ("row", "axis", "said"),
    [
        (foreign("n.d.", snr_db=0), None, "row 1: 'n.d.' in 'value' is not a number"),
        (foreign(1, power=2), None, "axis="),
        (foreign(1, power=2), "pwoer", "unknown axis 'pwoer'.*power"),
        (foreign(1, snr_db=0, devices=0.5, bins=2, theory=1, scheme="tbma"), None, "devices"),
    ],
)
def test_a_mistake_is_named(row, axis, said):
    with pytest.raises(InvalidInputError, match=said):
        plot([row], axis=axis)


def test_a_sweep_of_schemes_against_their_channel_uses():
    schemes = ["tbma", "digits:2", "digits:12", "digits:6", "analog"]
    rows = sweep(snr_db=16, schemes=schemes, **QUICK)
    figure = plot([row for row in rows if row.metric == "mse_mean"], axis="channel_uses")
    assert legend(figure)[:3] == ["TBMA", "digits:2/6/12", "analog"]
    places = [[*curve[0].get_xdata()] for curve in figure.axes[0].containers]
    assert places == [[128], [14, 16, 23], [1]]


@pytest.mark.slow
def test_the_papers_figure_has_the_mse_formula_at_a_high_snr_only(monkeypatch):
    figures = []
    monkeypatch.setattr("tbma_lab._paper.figures.legend", lambda figure, _: figures.append(figure))
    schemes = ["tbma", "analog_calibrated"]
    rows = sweep(snr_db=[0, 20], schemes=schemes, functions=["mean", "max"], **QUICK)
    draw_mse([row for row in rows if row.metric != "error_probability"])
    *_, tbma, analog = drawn(figures[0].axes[0], "--")
    assert 11 < tbma[0][0] <= 12  # the paper claims it from 12 dB
    assert analog[0][0] == 0


@pytest.mark.slow
def test_a_long_legend_makes_the_figure_taller():
    def panel_inches(curves):
        rows = [
            {"scheme": f"{'a long name ' * 4}{n}", "metric": "mse_mean", "snr_db": 1, "value": 1}
            for n in range(curves)
        ]
        figure = plot(rows)
        figure.draw_without_rendering()
        return figure.axes[0].get_position().height * figure.get_figheight()

    assert panel_inches(14) > 0.7 * panel_inches(1)


def test_coverage_is_drawn_against_95_percent_and_schemes_may_be_the_axis():
    rows = [foreign(0.9, "a", "coverage_mean"), foreign(0.8, "b", "coverage_mean")]
    (axes,) = plot(rows, axis="scheme").axes
    assert [tick.get_text() for tick in axes.get_xticklabels()] == ["a", "b"]
    assert [0.95, 0.95] in [[*line.get_ydata()] for line in axes.lines]


def test_rows_of_unknown_energy_are_left_off_an_energy_axis(caplog):
    known, unknown = foreign(1, "a", snr_db=0, transmit_snr_db=3), foreign(2, "b", snr_db=0)
    assert legend(plot([known, unknown], axis="transmit_snr_db")) == ["a"]
    assert "1 rows have no transmit_snr_db" in caplog.text
    with pytest.raises(InvalidInputError, match="these rows have no transmit_snr_db"):
        plot([unknown], axis="transmit_snr_db")
