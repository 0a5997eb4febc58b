"""From a request's body to checked reports."""

from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field, TypeAdapter

from tbma._validation import explained
from tbma.errors import InvalidInputError, TooLargeError
from tbma.histograms import SILENT
from tbma.limits import MAX_BATCH
from tbma.models import Report

Reports = dict[str, tuple[int, float | None]]
"""By device: the bin or `SILENT`, and the reading if it was shared."""

ReportList = Annotated[list[Report], Field(min_length=1, max_length=MAX_BATCH, fail_fast=True)]
_ONE = TypeAdapter(Report)
_MANY = TypeAdapter(ReportList)
# No valid string holds these marks, so counting them refuses a hoard before it is built.
_MOST = {b"{": MAX_BATCH, b"[": MAX_BATCH + 1, b'"': 12 * MAX_BATCH}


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


def parse(body: bytes) -> Batch:
    """Read one report, or a list of them."""
    if len(body) > MAX_BATCH and any(body.count(mark) > most for mark, most in _MOST.items()):
        raise TooLargeError(f"this is more than {MAX_BATCH} reports; send several requests")
    with explained():
        many = body.lstrip().startswith(b"[")
        items = _MANY.validate_json(body) if many else [_ONE.validate_json(body)]
    batch = Batch()
    reports = batch.reports
    for item in items:
        device, reading = item["device"], item.get("reading")
        symbol, index, silent = item.get("symbol"), item.get("index"), item.get("silent", False)
        if (symbol is not None) + (index is not None) + silent != 1:
            raise InvalidInputError(
                f"the report of '{device}' needs exactly one of symbol, index and silent"
            )
        if symbol is not None:
            index = _hot_bin(symbol, device)
            batch.lengths[len(symbol)] = device
        elif index is None:
            if reading is not None:
                raise InvalidInputError(f"the report of '{device}' is silent but has a reading")
            index = SILENT
        elif index > batch.highest:
            batch.highest, batch.highest_by = index, device
        report = index, reading
        if reports.setdefault(device, report) != report:
            batch.contradicted = device
    return batch


def _hot_bin(symbol: list[float], device: str) -> int:
    try:
        if symbol.count(0) == len(symbol) - 1:
            return symbol.index(1)
    except ValueError:  # the one entry that is not 0 is not 1 either
        pass
    raise InvalidInputError(
        f"the symbol of '{device}' is not one-hot: it needs a single 1, and 0 everywhere else"
    )
