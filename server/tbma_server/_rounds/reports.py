"""Reports, as the rules take them."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from tbma._common.arrays import Floats, Integers
from tbma.errors import InvalidInputError
from tbma.histograms import SILENT

Reports = dict[str, tuple[int, float | None]]
"""By device: the bin or `SILENT`, and the reading if it was shared."""


@dataclass(slots=True)
class Batch:
    """The reports of one request, with what is needed to check them against a network."""

    reports: Reports = field(default_factory=dict)
    lengths: dict[int, str] = field(default_factory=dict)
    """Each length of symbol, and a device that sent it."""
    highest: int = SILENT
    """The highest index, which `highest_by` sent."""
    highest_by: str = ""
    contradicted: str | None = None
    """A device that has two different reports in this request."""

    def check_fits(self, bins: int) -> None:
        for length, device in self.lengths.items():
            if length != bins:
                raise InvalidInputError(
                    f"the symbol of '{device}' has length {length}; this network has {bins} bins"
                )
        if self.highest >= bins:
            raise InvalidInputError(
                f"the index of '{self.highest_by}' is too high; "
                f"this network's bins are 0 to {bins - 1}"
            )


@dataclass(frozen=True, slots=True)
class WholeRounds:
    """Successive rounds in each of which the same devices report, as arrays (rounds, devices)."""

    first: int
    devices: list[str]
    indices: Integers
    readings: Floats
    """NaN where none was shared."""

    @classmethod
    def of(cls, number: int, reports: Reports) -> Self:
        """Return one round. It works in steps of Python, between which other threads can run."""
        entries, shape = reports.values(), (1, len(reports))
        indices = np.fromiter((index for index, _ in entries), np.int64, len(reports))
        readings = np.fromiter((math.nan if it is None else it for _, it in entries), np.float64)
        return cls(number, list(reports), indices.reshape(shape), readings.reshape(shape))

    def __len__(self) -> int:
        return len(self.indices)

    def between(self, start: int, stop: int) -> Self:
        """Return those of the rounds from number `start` to before `stop`."""
        rows = slice(max(0, start - self.first), max(0, stop - self.first))
        return type(self)(
            max(start, self.first), self.devices, self.indices[rows], self.readings[rows]
        )

    def reports(self) -> list[Reports]:
        shared: Any = self.readings.astype(object)
        shared[np.isnan(self.readings)] = None
        rows = zip(self.indices.tolist(), shared.tolist(), strict=True)
        return [dict(zip(self.devices, zip(*row, strict=True), strict=True)) for row in rows]
