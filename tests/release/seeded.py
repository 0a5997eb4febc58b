"""Programs with a seed, each written against one release. Prints what those of a release give."""

# ruff: noqa: C408 (these are the keywords of calls)

import dataclasses
import json
import sys

import numpy as np
import scipy.stats

from tbma_lab.sweep import sweep

NONCOHERENT = {"fading": "noncoherent", "antennas": 8}


def mine(received, devices, noise_std):
    return np.rint(received - noise_std).clip(0)


def unequal(generator, shape):
    return generator.normal(1, 0.1, shape)


def sweeps(*asked):
    results = [sweep(**settings, bins=32, seed=3, max_trials=1200) for settings in asked]
    return [dataclasses.asdict(row) for rows in results for row in rows]


def first_release():
    table = np.random.default_rng(1).normal(0, 0.2, (30, 6))
    table[::7, 2] = np.nan
    rows = sweeps(
        dict(schemes=["tbma", "analog", "tdma"], functions=["mean", "max"], snr_db=[6, 14]),
        dict(detectors=["sic", "rounding", "map"], readings=table, snr_db=8, channel_part=True),
        dict(channel={"fading": "rayleigh", "phase_error_deg": 10.0}, snr_db=10, with_ideal=True),
        dict(channel={"waveform": "mfsk", "frequency_offset": 0.1}, snr_db=10),
        dict(faulty=0.2, spread=0.5, functions=["median", "product"], snr_db=12),
    )
    return {"rows": rows, "aggregates": []}


def second_release():
    normal = scipy.stats.norm(0, 0.2)
    rows = sweeps(
        dict(schemes=["tbma", "analog_calibrated"], functions=["mean", "max"], snr_db=[6, 14]),
        dict(detectors=["ml", "bayes"], devices=4, readings=normal, rounds=20, snr_db=6),
        dict(detectors=["sic", "ml"], channel=NONCOHERENT, snr_db=12),
        dict(detectors=mine, functions=scipy.stats.iqr, readings=normal, gains=unequal, snr_db=9),
    )
    return {"rows": rows, "aggregates": aggregates()}


def aggregates():
    from tbma.aggregation import aggregate

    updates = np.random.default_rng(2).normal(0.1, 1, (7, 5, 8))
    asked = [
        {},
        dict(weights=[30] * 7),
        dict(snr_db=None, bins=9, limit=1.5),
        dict(snr_db=4, function="median", detector="ml"),
        dict(snr_db=4, detector="map"),
        dict(detector=mine, gains=unequal, function="trimmed_mean:0.2"),
        dict(channel={"fading": "rayleigh", "phase_error_deg": 10.0}),
        dict(channel=NONCOHERENT, detector="ml"),
    ]
    results = [(settings, aggregate(updates, generator=3, **settings)) for settings in asked]
    return [
        {
            "value": result.value.tolist(),
            "channel_uses": result.channel_uses,
            "clipped": result.clipped,
            "limit": result.limit,
            "antennas": settings.get("channel", {}).get("antennas"),
        }
        for settings, result in results
    ]


PROGRAMS = {1: first_release, 2: second_release}

if __name__ == "__main__":
    print(json.dumps(PROGRAMS[int(sys.argv[1])]()))
