"""Programs with a seed, each written against one release. Prints what those of a release give."""

# ruff: noqa: C408 (these are the keywords of calls)

import dataclasses
import json
import sys

import numpy as np
import scipy.stats

from tbma_lab.sweep import sweep

NONCOHERENT = {"fading": "noncoherent", "antennas": 8}
FADED = {"fading": "rayleigh", "fading_threshold": 0.5, "phase_error_deg": 15.0}
TONES = {"waveform": "mfsk", "frequency_offset": 0.1, "phase_error_deg": 5.0}


class Repeated:
    def __init__(self, setup):
        pass

    def send(self, readings):
        return np.repeat(readings[..., None], 3, axis=-1)

    def receive(self, received, devices, noise_std):
        return {"mean": received.mean(axis=-1) / np.maximum(devices, 1)}


def mine(received, devices, noise_std):
    return np.rint(received - noise_std).clip(0)


def unequal(generator, shape):
    return generator.normal(1, 0.1, shape)


def turned(generator, shape):
    return unequal(generator, shape) * np.exp(1j * generator.normal(0, 0.2, shape))


def sweeps(*asked):
    results = [sweep(**settings, bins=32, seed=3, max_trials=1200) for settings in asked]
    return [dataclasses.asdict(row) for rows in results for row in rows]


def aggregates(*asked):
    from tbma.aggregation import aggregate

    updates = np.random.default_rng(2).normal(0.1, 1, (7, 5, 8))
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
    found = aggregates(
        {},
        dict(weights=[30] * 7),
        dict(snr_db=None, bins=9, limit=1.5),
        dict(snr_db=4, function="median", detector="ml"),
        dict(snr_db=4, detector="map"),
        dict(detector=mine, gains=unequal, function="trimmed_mean:0.2"),
        dict(channel={"fading": "rayleigh", "phase_error_deg": 10.0}),
        dict(channel=NONCOHERENT, detector="ml"),
    )
    return {"rows": rows, "aggregates": found}


def third_release():
    schemes = ["tbma", "analog", "analog_calibrated", "digits:6", "tdma", Repeated]
    every_scheme = dict(schemes=schemes, devices=5, snr_db=12)
    table = np.random.default_rng(1).normal(0, 0.2, (30, 4))
    table[::7, 2] = np.nan
    receivers = dict(detectors=["map", "bayes", "ml"], readings=table, snr_db=7)
    rows = sweeps(
        dict(schemes=schemes, functions=["mean", "max"], metrics=["mse", "nmse"], snr_db=[6, 14]),
        dict(schemes=schemes, readings=table, snr_db=10, channel_part=True),
        dict(every_scheme, channel={"fading": "rayleigh", "fading_threshold": [0.2, 0.8]}),
        dict(every_scheme, channel={"phase_error_deg": 20.0}, with_ideal=True),
        dict(every_scheme, channel=FADED, gains=unequal),
        dict(every_scheme, gains=turned, faulty=0.2),
        dict(every_scheme, channel=NONCOHERENT, schemes=["tbma", "digits:6", "tdma"]),
        dict(channel=TONES, gains=turned, devices=5, snr_db=12),
        dict(receivers),
        dict(receivers, channel=FADED),
        dict(receivers, channel=TONES),
        dict(receivers, channel=NONCOHERENT, gains=unequal),
    )
    weights = [5, 80, 20, 0, 33, 150, 12]
    found = aggregates(
        dict(weights=weights),
        dict(weights=weights, detector="bayes", snr_db=4),
        dict(weights=weights, channel=FADED, gains=unequal),
        dict(weights=weights, channel=TONES),
        dict(weights=weights, channel=NONCOHERENT, detector="map"),
        *(
            dict(weights=weights, scheme=scheme, **air)
            for scheme in ("analog", "digits:6", Repeated)
            for air in ({}, dict(channel=FADED, gains=turned))
        ),
        dict(scheme="digits:6", channel=NONCOHERENT),
    )
    sent = transmissions(None, FADED, TONES, NONCOHERENT)
    return {"rows": rows, "aggregates": found, "transmissions": sent}


def rician(generator, shape):
    return 0.8 + 0.4 * (generator.normal(size=shape) + 1j * generator.normal(size=shape))


def phase_only(h, noise_std):
    return abs(h[..., 0]) / h[..., 0], np.ones((len(h), 1))


def clipping(signals, noise_std, generator):
    total = signals.sum(axis=-2).real.clip(-3, 3)
    return total + generator.normal(0, noise_std, total.shape)


def fourth_release():
    """Power control has one antenna here, because that release's beam was a wrong result."""
    aligned = {"fading": "rayleigh", "power_control": "align"}
    bounded = {"fading": "rayleigh", "power_control": "mmse", "csi_error": 0.05}
    own = {"fading": rician, "power_control": phase_only}
    schemes = ["tbma", "analog", "analog_calibrated", "digits:6", "tdma", Repeated]
    every_scheme = dict(schemes=schemes, devices=5, snr_db=12)
    rows = sweeps(
        *(dict(every_scheme, channel=channel) for channel in (aligned, bounded, own, clipping)),
        dict(detectors=["map", "bayes", "ml"], devices=4, channel=bounded, rounds=20, snr_db=14),
    )
    found = aggregates(
        *(
            dict(weights=[5, 80, 20, 0, 33, 150, 12], scheme=scheme, channel=channel)
            for scheme in ("tbma", "analog", "digits:4", Repeated)
            for channel in (aligned, bounded, own, FADED)
        )
    )
    return {"rows": rows, "aggregates": found, "transmissions": transmissions(aligned, bounded)}


def transmissions(*channels):
    from tbma.channel import SILENT, transmit

    indices, ids = [3, 0, SILENT, 3, 7, 5], ["a", "b", "c", "roof", "7", "cellar"]
    gains = turned(np.random.default_rng(4), len(ids))
    results = [
        transmit(indices, 8, 9.0, 3, channel, **options)
        for channel in channels
        for options in ({}, dict(devices=ids), dict(devices=ids, gains=gains))
    ]
    return [[it.received.tolist(), it.sent.tolist(), int(it.transmitters)] for it in results]


PROGRAMS = {1: first_release, 2: second_release, 3: third_release, 4: fourth_release}

if __name__ == "__main__":
    print(json.dumps(PROGRAMS[int(sys.argv[1])]()))
