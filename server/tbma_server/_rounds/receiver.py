"""One round on the air: channel, detector and functions, and the truth to score them by."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tbma._arrays import Floats, Integers
from tbma._randomness import stream
from tbma.channel import noise_std, transmit
from tbma.detectors import DETECTORS
from tbma.functions import of_histogram, of_readings
from tbma.histograms import SILENT, centres, count
from tbma.settings import Settings
from tbma_server._rounds.reports import Reports


@dataclass(frozen=True, slots=True)
class Reception:
    """Everything that follows from a round's reports."""

    facts: dict[str, Any]
    """The members of `RoundSummary` from `transmitters` on."""
    received: Floats
    histogram: Integers
    sent: Integers
    silent: int
    memory: Floats | None


def receive(settings: Settings, number: int, reports: Reports, memory: Floats | None) -> Reception:
    """Run round `number`. The order of `reports` has no effect on any digit of the outcome."""
    assert settings.seed is not None
    devices = sorted(reports) if settings.channel.impaired else None
    entries = reports.values() if devices is None else [reports[device] for device in devices]
    indices = np.array([index for index, _ in entries], dtype=np.int64)
    generator = stream(settings.seed, number)
    air = transmit(
        indices, settings.bins, settings.snr_db, generator, settings.channel, devices=devices
    )
    std = noise_std(settings.snr_db)
    histogram = air.sent  # all zeros, where nothing went on the air
    if air.transmitters:
        detector = DETECTORS[settings.detector]
        histogram, memory = detector.detect(air.received, air.transmitters, std, memory)
    values = centres(settings.quantizer)

    speakers = int(np.count_nonzero(indices != SILENT))
    readings = [reading for _, reading in entries if reading is not None]
    shared = 0 < speakers == len(readings)
    if shared:
        truth = of_readings(settings.functions, readings)
    else:
        truth = of_histogram(settings.functions, values, count(indices, settings.bins))
    facts = {
        "transmitters": int(air.transmitters),
        "faded": speakers - int(air.transmitters),
        "snr_db": settings.snr_db,
        "noise_std": std,
        "detector": settings.detector,
        "results": as_results(of_histogram(settings.functions, values, histogram)),
        "truth": {
            "correct": bool((histogram == air.sent).all()),
            "source": "readings" if shared else "symbols",
            "results": as_results(truth),
        },
    }
    return Reception(facts, air.received, histogram, air.sent, len(reports) - speakers, memory)


def as_results(values: dict[str, Floats]) -> dict[str, float | None]:
    return {name: None if math.isnan(value) else float(value) for name, value in values.items()}
