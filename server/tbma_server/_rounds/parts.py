"""Who took part in a closed round. It follows from the stored reports and the seed."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from tbma._common.randomness import stream
from tbma._internals import as_channel
from tbma.channel import transmit
from tbma.histograms import SILENT
from tbma.models import Participant
from tbma_server._rounds.reports import Reports


class Reporters:
    """The ids of those who reported in a round, sorted, and which of them were silent.

    They are kept as arrays, because NumPy sorts those while other threads run.
    """

    def __init__(self, chunks: Iterable[Reports]) -> None:
        ids, silent = [np.empty(0, np.bytes_)], [np.empty(0, np.bool_)]
        for reports in chunks:
            ids.append(np.array(list(reports), np.bytes_))
            silent.append(np.array([index == SILENT for index, _ in reports.values()], np.bool_))
        everyone = np.concatenate(ids)
        order = everyone.argsort(kind="stable")
        self._ids, self._silent = everyone[order], np.concatenate(silent)[order]

    def parts(self, closed: dict[str, Any], seed: int, after: str, limit: int) -> list[Participant]:
        """Return the first of them behind the id `after`. `closed` is the whole round."""
        # A longer id would make NumPy copy the array to its width. Cut short, it sorts the same.
        start = self._ids.searchsorted(after[: self._ids.itemsize].encode(), side="right")
        page = slice(start, start + limit)
        devices = self._ids[page].astype(str).tolist()
        on_air = _on_air(devices, closed, seed)
        found = []
        for device, silent, heard in zip(devices, self._silent[page], on_air, strict=True):
            part: Literal["sent", "faded"] = "sent" if heard else "faded"
            found.append(Participant(device=device, part="silent" if silent else part))
        return found


def _on_air(devices: list[str], closed: dict[str, Any], seed: int) -> Any:
    """Draw the devices' fading again. Whether one fades does not depend on the others."""
    if not (closed["faded"] and devices):
        return [True] * len(devices)
    generator, channel = stream(seed, closed["round"]), as_channel(closed["channel"])
    return transmit([0] * len(devices), 2, None, generator, channel, devices=devices).on_air
