"""A server's copy of one network, and how it catches up with the database."""

import dataclasses
import io
from typing import Any

import numpy as np
import sqlalchemy as sa
from pydantic_core import from_json

from tbma.errors import NetworkRecreatedError
from tbma.settings import Settings
from tbma_server._rounds.receiver import Memory
from tbma_server._rounds.records import Changes, Progress
from tbma_server._rounds.reports import Reports
from tbma_server._rounds.roster import MISSES_UNTIL_ABSENT
from tbma_server._rounds.rules import NetworkState
from tbma_server._rounds.totals import Totals
from tbma_server._storage import schema as tables
from tbma_server._storage.history import decode_reports

_SETTINGS = ("settings", "round_settings")
_COUNTERS = [field.name for field in dataclasses.fields(Progress) if field.name not in _SETTINGS]
_QUICK_BYTES = 2**19  # of reports, to decode within a transaction


def of_network(table: sa.Table) -> sa.ColumnElement[bool]:
    return table.c.network_id == sa.bindparam("network")


def _unseen(table: sa.Table) -> sa.ColumnElement[bool]:
    return of_network(table) & (table.c.version > sa.bindparam("seen"))


_NEW_MEMBERS = (
    sa.select(*tables.members.c["device", "slot", "since"])
    .where(_unseen(tables.members))
    .order_by(*tables.members.c["version", "since"])
)
_NEW_REPORTS = sa.select(*tables.reports.c["round", "reports"]).where(
    _unseen(tables.reports),
    tables.reports.c.round.between(sa.bindparam("first"), sa.bindparam("last")),
)
_TOTALS = sa.select(tables.totals.c.totals).where(
    of_network(tables.totals), tables.totals.c.setting == sa.bindparam("setting")
)
_MEMORY = sa.select(tables.memories.c.memory).where(
    of_network(tables.memories), tables.memories.c.detector == sa.bindparam("detector")
)


class NotLoaded(Exception):
    """An operation needs what is too large to read now. It can run in the next transaction."""


class Cached:
    """A network as of one version, and its committed past, which is read when first needed."""

    connection: sa.Connection
    """That of the running transaction."""

    def __init__(self, row: sa.Row[Any]) -> None:
        self.id: int = row.id
        self.created_at: float = row.created_at
        self.incarnation = f"{row.id}-{round(row.created_at * 1e6):x}"
        """Unlike the id, it also differs in a database that was set up anew."""
        self.version = -1
        self.state = NetworkState(row.name, _progress(row), self)
        self._closed_reports: dict[int, Reports] = {}
        self._undecoded: tuple[int, list[bytes]] | None = None
        self._totals: dict[str, Totals] = {}

    def require(self, incarnation: str | None) -> None:
        """Refuse a request that says it is meant for another network of this name."""
        if incarnation not in (None, self.incarnation):
            raise NetworkRecreatedError(
                f"network '{self.state.name}' has been created anew since that incarnation; "
                "join again, and use the new quantizer",
                open_round=self.state.progress.open_round,
            )

    def reports(self, number: int) -> Reports:
        if number not in self._closed_reports:
            if self._undecoded is not None:
                raise NotLoaded
            chunks = [chunk for _, chunk in self._read_reports(number, number, -1)]
            if sum(map(len, chunks)) > _QUICK_BYTES:
                self._undecoded = number, chunks
                raise NotLoaded
            if len(self._closed_reports) >= 3:
                self._closed_reports.clear()
            self._decode(number, chunks)
        return self._closed_reports[number]

    def totals(self, key: str) -> Totals | None:
        if key in self._totals:
            return self._totals[key]
        text = self.connection.scalar(_TOTALS, {"network": self.id, "setting": key})
        return None if text is None else Totals.from_json(text)

    def memory(self, detector: str) -> Memory:
        data = self.connection.scalar(_MEMORY, {"network": self.id, "detector": detector})
        return np.load(io.BytesIO(data), allow_pickle=False) if data else None

    def catch_up(self, row: sa.Row[Any], locked: bool) -> None:
        """Read what was committed up to `row`. Unless `locked`, no transaction stays open."""

        def released(result: sa.Result[*tuple[Any, ...]]) -> Any:
            if not locked:
                self.connection.commit()
            return result

        members = self.connection.execute(_NEW_MEMBERS, {"network": self.id, "seen": self.version})
        self.state.restore(_progress(row), released(members))
        first, last = row.open_round - MISSES_UNTIL_ABSENT, row.open_round
        for start, end in (
            [(first, last)] if locked else [(it, it) for it in range(first, last + 1)]
        ):
            for number, chunk in released(self._read_reports(start, end, self.version)):
                self.state.restore_reports(number, decode_reports(chunk))
        self.version, self._totals = row.version, {}

    def committed(self, changes: Changes) -> None:
        """Take note of a transaction's end, and do what was too long for it."""
        self.version += bool(changes)
        if changes.closed:
            self._totals, self._closed_reports = changes.totals, {}
        if self._undecoded is not None:
            self._closed_reports.clear()
            self._decode(*self._undecoded)
            self._undecoded = None

    def _decode(self, number: int, chunks: list[bytes]) -> None:
        reports = self._closed_reports[number] = {}
        for chunk in chunks:
            reports.update(decode_reports(chunk))

    def _read_reports(self, first: int, last: int, seen: int) -> sa.Result[*tuple[Any, ...]]:
        span = {"first": first, "last": last, "seen": seen}
        return self.connection.execute(_NEW_REPORTS, {"network": self.id} | span)


def stored_settings(text: str) -> Settings:
    """Read settings whether or not their plug-ins are loaded."""
    return Settings.from_elsewhere(**from_json(text))


def _progress(row: sa.Row[Any]) -> Progress:
    values = {name: getattr(row, name) for name in _COUNTERS}
    values |= {name: stored_settings(getattr(row, name)) for name in _SETTINGS}
    return Progress(**values)


def progress_row(progress: Progress, with_settings: bool) -> dict[str, Any]:
    row = {name: getattr(progress, name) for name in _COUNTERS}
    if with_settings:
        row |= {name: getattr(progress, name).model_dump_json() for name in _SETTINGS}
    return row
