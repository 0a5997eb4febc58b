"""What is read from the database without a lock: closed rounds, totals and member ids."""

import zlib
from typing import Any

import numpy as np
import sqlalchemy as sa
from pydantic_core import from_json, to_json

from tbma.errors import UnknownRoundError
from tbma_server._rounds.rules import ClosedRound
from tbma_server._rounds.totals import Totals
from tbma_server._storage import schema as tables
from tbma_server._storage.database import Database


def round_row(closed: ClosedRound) -> dict[str, Any]:
    """Encode a closed round as `History.round` decodes it."""
    reception = closed.reception
    counts = np.concatenate([reception.histogram, reception.sent]).astype("<i8")
    return {
        "round": closed.number,
        "summary": closed.summary,
        "context": to_json({"channel": closed.settings.channel, "numpy_version": np.__version__}),
        "received": reception.received.astype("<f8").tobytes(),
        "counts": zlib.compress(counts.tobytes(), 1),
    }


def not_kept(number: int) -> UnknownRoundError:
    return UnknownRoundError(f"round {number} is no longer kept; see keep_rounds")


class History:
    """Reads whose cost follows the size of their answer. Networks are given by id."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def round(self, network: int, number: int) -> dict[str, Any]:
        """Return a whole `Round`."""
        table = tables.rounds
        rows = self._read(table.select().where(table.c.round == number), table, network)
        if not rows:
            raise not_kept(number)
        row = rows[0]
        histogram, sent = np.frombuffer(zlib.decompress(row.counts), "<i8").reshape(2, -1).tolist()
        whole: dict[str, Any] = from_json(row.summary) | from_json(row.context)
        whole["truth"]["histogram"] = sent
        received = np.frombuffer(row.received, "<f8").tolist()
        return whole | {"received": received, "histogram": histogram}

    def summaries(self, network: int, after: int, limit: int) -> list[tuple[int, bytes]]:
        """Return the numbers and encoded summaries of the first rounds behind `after`."""
        table = tables.rounds
        query = sa.select(table.c.round, table.c.summary).where(table.c.round > after)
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
        table = tables.members
        query = sa.select(table.c.device).where(table.c.device > after, table.c.slot.is_not(None))
        rows = self._read(query.order_by(table.c.device).limit(limit), table, network)
        return [row.device for row in rows]

    def _read(self, query: sa.Select[*tuple[Any, ...]], table: sa.Table, network: int) -> list[Any]:
        with self._database.connect() as connection:
            return list(connection.execute(query.where(table.c.network_id == network)))
