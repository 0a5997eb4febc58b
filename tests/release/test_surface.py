"""A program written against the release keeps working, and keeps getting its numbers."""

import json
import os
import subprocess
import sys
from pathlib import Path

from tests.release.promises import lost

SWEEPS = """
import dataclasses, json
import numpy as np
from tbma_lab.sweep import sweep

table = np.random.default_rng(1).normal(0, 0.2, (30, 6))
table[::7, 2] = np.nan
asked = [
    dict(schemes=["tbma", "analog", "tdma"], functions=["mean", "max"], snr_db=[6, 14]),
    dict(detectors=["sic", "rounding", "map"], readings=table, snr_db=8, channel_part=True),
    dict(channel={"fading": "rayleigh", "phase_error_deg": 10.0}, snr_db=10, with_ideal=True),
    dict(channel={"waveform": "mfsk", "frequency_offset": 0.1}, snr_db=10),
    dict(faulty=0.2, spread=0.5, functions=["median", "product"], snr_db=12),
]
rows = [sweep(**each, bins=32, seed=3, max_trials=1200) for each in asked]
print(json.dumps([list(map(dataclasses.asdict, each)) for each in rows]))
"""


def then_and_now(release, *arguments):
    running = [
        subprocess.Popen([sys.executable, *arguments], env=os.environ | it, stdout=subprocess.PIPE)
        for it in (release, {})
    ]
    return [json.loads(process.communicate()[0]) for process in running]


def test_names_parameters_flags_routes_and_fields_stay(release):
    then, now = then_and_now(release, Path(__file__).with_name("surface.py"))
    assert then["python"]["tbma.channel"]["transmit"]["by position"]["generator"] == 3
    assert "--no-header" in then["flags"]["inspect"]
    assert "get /v1/networks/{name}/summary" in then["routes"]
    assert "noise_std" in then["fields"]["Round"]
    assert lost(then, now) == []


def test_a_seed_gives_the_same_sweeps(release):
    then, now = then_and_now(release, "-c", SWEEPS)
    assert all(then)
    assert lost(then, now) == []


def test_a_loss_is_noticed():
    assert lost({"a": [1, {"b": 2}]}, {"a": [1, {"b": 2, "c": 3}], "d": 4}) == []
    assert len(lost({"a": [1, {"b": 2}], "e": 0}, {"a": [1.5, {}]})) == 3
