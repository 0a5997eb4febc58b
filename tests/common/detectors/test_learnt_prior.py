"""The `map` detector against `sic`, on real and synthetic readings."""

import csv

import numpy as np
import pytest

from tbma.channel import noise_std, transmit
from tbma.detectors import DETECTORS, sic
from tbma.functions import of_histogram
from tbma.histograms import centres, quantize
from tbma.quantizer import Quantizer
from tests.support import shared


def run(readings, quantizer, snr_db):
    """Return what was sent, and what each detector found, for readings (rounds, networks, K)."""
    air = transmit(quantize(quantizer, readings), quantizer.bins, snr_db, np.random.default_rng(8))
    memory, found = None, []
    for received, devices in zip(air.received, air.transmitters, strict=True):
        histogram, memory = DETECTORS["map"].detect(received, devices, noise_std(snr_db), memory)
        found.append(histogram)
    return air.sent, sic(air.received, air.transmitters), np.array(found)


def gain(readings, low, high):
    quantizer = Quantizer(128, low, high)
    sent, by_sic, by_map = (
        of_histogram(["mean"], centres(quantizer), counts)["mean"]
        for counts in run(readings, quantizer, 10)
    )
    return np.nanmean((by_sic - sent) ** 2) / np.nanmean((by_map - sent) ** 2)


def repeated(table, networks):
    return np.repeat(np.array(table)[:, None], networks, axis=1)


@pytest.mark.slow
def test_gain_on_brittany_temperatures():
    table = {}
    for column, path in enumerate(sorted(shared("data/molene").iterdir())):
        for row in csv.DictReader(path.read_text().splitlines()):
            reading = row["t"].replace("mq", "nan")
            table.setdefault(row["date"], np.full(55, np.nan))[column] = float(reading)
    assert gain(repeated([table[time] for time in sorted(table)], 60), 253.15, 313.15) > 8


@pytest.mark.slow
def test_gain_on_irish_wind():
    table = np.loadtxt(shared("data/irish_wind.data"), skiprows=1)[:, 3:]
    assert gain(repeated(table, 8), 0, 45) > 3


@pytest.mark.slow
@pytest.mark.parametrize("devices", [1, 10, pytest.param(100, marks=pytest.mark.slow)])
def test_no_loss_on_uniform_readings(devices):
    assert gain(np.random.default_rng(9).uniform(-1, 1, (200, 100, devices)), -1, 1) > 1 / 1.05


@pytest.mark.parametrize("surprised", [slice(None), slice(1)], ids=["jump", "outlier"])
def test_a_surprise_comes_through(surprised):
    readings = np.random.default_rng(10).normal(-0.5, 0.02, (41, 200, 20))
    readings[-1, :, surprised] += 1.2
    sent, _, by_map = run(readings, Quantizer(128, -1, 1), 15)
    assert (by_map[-1] == sent[-1]).all(axis=-1).mean() >= 0.99


def test_a_round_without_devices_leaves_the_memory_as_it_was():
    _, before = DETECTORS["map"].detect(np.array([0.1, 2.0, 0.9]), 3, 0.3, None)
    counts, after = DETECTORS["map"].detect(np.array([0.7, 0.1, 0.2]), 0, 0.3, before)
    assert (counts.tolist(), after.tolist()) == ([0, 0, 0], before.tolist())
