"""Reports, as the rules take them."""

from dataclasses import dataclass, field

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
