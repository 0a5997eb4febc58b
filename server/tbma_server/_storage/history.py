"""What is read without a lock: closed rounds, their reports, totals and member ids."""

import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import sqlalchemy as sa
from pydantic_core import from_json, to_json

from tbma._common.arrays import Floats
from tbma.errors import UnknownRoundError
from tbma.settings import Channel
from tbma_server._rounds.records import ClosedRound
from tbma_server._rounds.reports import Reports
from tbma_server._rounds.totals import Totals
from tbma_server._storage import schema as tables
from tbma_server._storage.database import Database

ROUND_COLUMNS = ("network_id", "round", "summary", "context", "received", "counts", "prior")
_CHANNEL = Channel().model_dump()  # a stored round may leave out the defaults


def round_rows(network: int, rounds: Iterable[ClosedRound]) -> Iterator[tuple[Any, ...]]:
    """Encode closed rounds as `History.round` decodes them."""
    settings = None
    for closed in rounds:
        if closed.settings is not settings:
            settings = closed.settings
            channel = settings.channel.model_dump(exclude_defaults=True)
            context = {"channel": channel, "numpy_version": np.__version__}
            contexts = {"<i8": to_json(context), "<f8": to_json(context | {"weights": True})}
        reception = closed.reception
        kind = "<f8" if reception.histogram.dtype.kind == "f" else "<i8"
        counts = np.concatenate([reception.histogram, reception.sent], dtype=kind)
        packer = zlib.compressobj(1, wbits=9, memLevel=3)  # the default takes longer to set up
        yield (
            network,
            closed.number,
            closed.summary,
            contexts[kind],
            _packed(reception.received),
            packer.compress(counts.tobytes()) + packer.flush(),
            None if reception.prior is None else _packed(reception.prior),
        )


def _packed(values: Floats) -> bytes:
    return values.astype("<f8", copy=False).tobytes()


def decode_reports(chunk: bytes) -> Reports:
    entries = from_json(chunk, cache_strings=False)
    return {device: (index, reading) for device, (index, reading) in entries.items()}


def not_kept(number: int) -> UnknownRoundError:
    return UnknownRoundError(f"round {number} is no longer kept; see keep_rounds")


def _kept(network: int) -> sa.ColumnElement[bool]:
    """Leave out the rounds that are dropped, but not yet deleted."""
    oldest = sa.select(tables.networks.c.oldest_round).where(tables.networks.c.id == network)
    return tables.rounds.c.round >= oldest.scalar_subquery()


class History:
    """Reads whose cost follows the size of their answer. Networks are given by id."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def round(self, network: int, number: int) -> tuple[dict[str, Any], Floats | None]:
        """Return a whole `Round`, and the prior if its results are posterior means."""
        table = tables.rounds
        rows = self._read(
            table.select().where(table.c.round == number, _kept(network)), table, network
        )
        if not rows:
            raise not_kept(number)
        row = rows[0]
        whole: dict[str, Any] = from_json(row.summary) | from_json(row.context)
        kind = "<f8" if whole.pop("weights", False) else "<i8"
        histogram, sent = np.frombuffer(zlib.decompress(row.counts), kind).reshape(2, -1)
        whole["truth"]["histogram"] = sent.astype(np.int64).tolist()
        whole["channel"] = _CHANNEL | whole["channel"]
        whole["received"] = np.frombuffer(row.received, "<f8").tolist()
        whole["histogram"] = histogram.tolist()
        return whole, None if row.prior is None else np.frombuffer(row.prior, "<f8")

    def reports(self, network: int, number: int) -> Iterator[Reports]:
        """Yield the reports of a closed round, a commit's worth at a time."""
        table = tables.reports
        query = sa.select(table.c.reports).where(table.c.round == number)
        for (chunk,) in self._read(query, table, network):
            yield decode_reports(chunk)

    def summaries(self, network: int, after: int, limit: int) -> list[tuple[int, bytes]]:
        """Return the numbers and encoded summaries of the first rounds behind `after`."""
        table = tables.rounds
        query = sa.select(table.c.round, table.c.summary).where(
            table.c.round > after, _kept(network)
        )
        rows = self._read(query.order_by(table.c.round).limit(limit), table, network)
        return [(number, summary) for number, summary in rows]

    def totals(self, network: int) -> list[tuple[str, Totals]]:
        """Return the totals by setting, in the order of first use."""
        table = tables.totals
        rows = self._read(table.select(), table, network)
        found = [(row.setting, Totals.from_json(row.totals)) for row in rows]
        return sorted(found, key=lambda entry: entry[1].first_round)

    def members(self, network: int, after: str, limit: int) -> list[str]:
        """Return the first ids of members behind `after`."""
        return self.ever_joined(network, after, limit, tables.members.c.slot.is_not(None))

    def ever_joined(self, network: int, after: str, limit: int, *conditions: Any) -> list[str]:
        """Return the first ids behind `after`, including those of devices that have left."""
        table = tables.members
        query = sa.select(table.c.device).where(table.c.device > after, *conditions)
        rows = self._read(query.order_by(table.c.device).limit(limit), table, network)
        return [row.device for row in rows]

    def _read(self, query: sa.Select[*tuple[Any, ...]], table: sa.Table, network: int) -> list[Any]:
        with self._database.connect() as connection:
            return list(connection.execute(query.where(table.c.network_id == network)))
