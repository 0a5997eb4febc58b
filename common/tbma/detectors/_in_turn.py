"""Detecting round after round: take the prior, detect, and hand the memory on."""

from typing import Any, NamedTuple

import numpy as np

from tbma._common.arrays import Counts, Floats, Integers
from tbma.channel._effects import NoiseStd, std_of
from tbma.detectors._table import Receiver


class Detections(NamedTuple):
    histograms: Counts
    """In the shape of what was received. They are empty where nobody was on the air."""
    priors: Floats | None
    """In that shape too, if the results are posterior means."""
    memory: Any
    """For the next round."""


def detect_in_turn(
    receiver: Receiver, received: Floats, devices: Integers, std: NoiseStd, memory: Any
) -> Detections:
    """Detect T successive rounds (T, ..., N) of parallel networks, beginning with `memory`.

    A receiver that does not learn may as well get all its rounds as one, with T = 1.
    """
    histograms, priors = [], []
    for turn, heard in enumerate(received):
        if receiver.prior:
            priors.append(receiver.prior(memory, heard.shape))
        histogram, learnt = receiver.detect(heard, devices[turn, ...], std_of(std, turn), memory)
        memory = learnt if receiver.learns else None
        histograms.append(histogram)
    found = _stacked(histograms)
    found[devices == 0] = 0
    return Detections(found, _stacked(priors) if priors else None, memory)


def _stacked(arrays: list[Any]) -> Any:
    return arrays[0][None] if len(arrays) == 1 else np.array(arrays)  # one needs no copy
