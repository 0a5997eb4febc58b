"""Detecting round after round: take the prior, detect, and hand the memory on."""

from typing import Any, NamedTuple

import numpy as np

from tbma._common.arrays import Counts, Floats, Integers
from tbma.channel._effects import NoiseStd, rearranged, std_of
from tbma.detectors._table import Receiver


class Detections(NamedTuple):
    histograms: Counts
    """In the shape of what was received. They are empty where nobody was on the air."""
    priors: Floats | None
    """In that shape too, if the results are posterior means."""
    memory: Any
    """For the next round."""


def detect_in_turn(
    receiver: Receiver,
    received: Floats,
    devices: Integers,
    std: NoiseStd,
    memory: Any,
    networks: int | None = None,
) -> Detections:
    """Detect the rounds (..., N) in their order, beginning with `memory`.

    They are dealt in turn to so many parallel `networks`, each with a memory of its own. Without
    `networks` there is one, and the receiver gets each round as (N,).
    """
    rounds, bins = devices.size, received.shape[-1]
    if networks and not receiver.learns:  # it may as well get all rounds at once
        networks = rounds
    batch = (networks,) if networks else ()
    spare = -rounds % (networks or 1)

    def in_turns(array: Any) -> Any:
        """Cut an entry for each round into turns. Empty rounds fill up the last turn."""
        entry = array.shape[devices.ndim :]
        rows = array.reshape(rounds, *entry)
        if spare:
            rows = np.concatenate([rows, np.zeros_like(rows, shape=(spare, *entry))])
        return rows.reshape(-1, *batch, *entry)

    def joined(turns: list[Any]) -> Any:
        stacked = turns[0] if len(turns) == 1 else np.array(turns)  # one needs no copy
        return stacked.reshape(-1, bins)[:rounds].reshape(received.shape)

    totals, stds = in_turns(devices), rearranged(std, in_turns)
    histograms, priors = [], []
    for turn, heard in enumerate(in_turns(received)):
        if receiver.prior:
            priors.append(receiver.prior(memory, heard.shape))
        histogram, learnt = receiver.detect(heard, totals[turn, ...], std_of(stds, turn), memory)
        memory = learnt if receiver.learns else None
        histograms.append(histogram)
    found = joined(histograms)
    found[devices == 0] = 0
    return Detections(found, joined(priors) if priors else None, memory)
