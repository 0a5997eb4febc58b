"""Networks in the database: create, delete, and run operations in one transaction.

A server keeps each network in memory. A transaction locks the network's row, reads what other
servers have committed since (usually nothing), applies the rules and writes what they changed.
"""

import dataclasses
import secrets
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa
from pydantic_core import from_json, to_json

from tbma._arrays import Floats
from tbma.errors import LimitError, NetworkExistsError, NetworkRecreatedError, UnknownNetworkError
from tbma.limits import MAX_NETWORKS
from tbma.settings import Settings
from tbma_server._rounds.reports import Reports
from tbma_server._rounds.rules import Changes, NetworkState, Progress
from tbma_server._rounds.totals import Totals
from tbma_server._storage import schema as tables
from tbma_server._storage.database import Database
from tbma_server._storage.history import round_row

_SETTINGS = ("settings", "round_settings")
_COUNTERS = [field.name for field in dataclasses.fields(Progress) if field.name not in _SETTINGS]


def _of_network(table: sa.Table) -> sa.ColumnElement[bool]:
    return table.c.network_id == sa.bindparam("network")


def _unseen(table: sa.Table) -> sa.ColumnElement[bool]:
    return _of_network(table) & (table.c.version > sa.bindparam("seen"))


_NAMED = tables.networks.c.name == sa.bindparam("name")
_LOCK_NETWORK = tables.networks.select().where(_NAMED).with_for_update(key_share=True)
_UPDATE_NETWORK = tables.networks.update().where(tables.networks.c.id == sa.bindparam("network"))
_NEW_MEMBERS = sa.select(*tables.members.c["device", "slot", "misses"]).where(
    _unseen(tables.members)
)
_NEW_REPORTS = sa.select(tables.reports.c.reports).where(
    _unseen(tables.reports), tables.reports.c.round == sa.bindparam("round")
)
_TOTALS = sa.select(tables.totals.c.totals).where(
    _of_network(tables.totals), tables.totals.c.setting == sa.bindparam("setting")
)
_MEMORY = sa.select(tables.memories.c.memory).where(_of_network(tables.memories))
_INSERT_REPORTS, _INSERT_ROUND = tables.reports.insert(), tables.rounds.insert()
_PRUNE = [
    table.delete().where(_of_network(table), table.c.round < sa.bindparam("oldest"))
    for table in (tables.reports, tables.rounds)
]


def unknown_network(name: str) -> UnknownNetworkError:
    return UnknownNetworkError(
        f"there is no network '{name}'; create it with PUT /v1/networks/{name} or `tbma network`"
    )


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
        self._totals: dict[str, Totals] = {}

    def require(self, incarnation: str | None) -> None:
        """Refuse reports that say they were quantized for another network of this name."""
        if incarnation not in (None, self.incarnation):
            raise NetworkRecreatedError(
                f"network '{self.state.name}' has been created anew since this report was "
                "quantized; join again, and use the new quantizer",
                open_round=self.state.progress.open_round,
            )

    def reports(self, number: int) -> Reports:
        if number not in self._closed_reports:
            if len(self._closed_reports) >= 3:
                self._closed_reports.clear()
            self._closed_reports[number] = self._read_reports(number, -1)
        return self._closed_reports[number]

    def totals(self, key: str) -> Totals | None:
        if key in self._totals:
            return self._totals[key]
        text = self.connection.scalar(_TOTALS, {"network": self.id, "setting": key})
        return None if text is None else Totals.from_json(text)

    def memory(self) -> Floats | None:
        data = self.connection.scalar(_MEMORY, {"network": self.id})
        return None if data is None else np.frombuffer(data, "<f8")

    def catch_up(self, row: sa.Row[Any]) -> None:
        members = self.connection.execute(_NEW_MEMBERS, {"network": self.id, "seen": self.version})
        standings = [(device, slot, misses) for device, slot, misses in members]
        reports = self._read_reports(row.open_round, self.version)
        self.state.restore(_progress(row), standings, reports)
        self.version, self._totals = row.version, {}

    def committed(self, changes: Changes) -> None:
        self.version += 1
        if changes.closed:
            self._totals, self._closed_reports = changes.totals, {}

    def _read_reports(self, number: int, seen: int) -> Reports:
        chunks = self.connection.scalars(
            _NEW_REPORTS, {"network": self.id, "round": number, "seen": seen}
        )
        return {
            device: (index, reading)
            for chunk in chunks
            for device, (index, reading) in from_json(chunk, cache_strings=False).items()
        }


class Store:
    """All networks of one database. Calls for the same network must not overlap."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self._cache: dict[str, Cached] = {}
        self._upserts = {
            table: self._upsert(table) for table in (tables.members, tables.totals, tables.memories)
        }

    def create(self, name: str, settings: Settings) -> bool:
        """Create a network. Return False if it exists with these settings."""
        database = self.database
        with database.connect() as connection, database.write_lock:
            database.lock_everything(connection)
            stored = connection.scalar(
                sa.select(tables.networks.c.settings).where(_NAMED), {"name": name}
            )
            if stored is not None:
                connection.rollback()
                _require_same(name, Settings.model_validate_json(stored), settings)
                return False
            count = sa.select(sa.func.count()).select_from(tables.networks)
            if connection.execute(count).scalar_one() >= MAX_NETWORKS:
                raise LimitError(f"a server holds at most {MAX_NETWORKS} networks; delete one")
            if settings.seed is None:  # small enough for any JSON parser to keep it exact
                settings = settings.model_copy(update={"seed": secrets.randbits(48)})
            row = _progress_row(Progress(settings, settings), with_settings=True)
            connection.execute(
                tables.networks.insert(),
                row | {"name": name, "created_at": time.time(), "version": 0},
            )
            connection.commit()
        return True

    def delete(self, name: str) -> None:
        """Delete a network with all its rounds."""
        with self.database.connect() as connection, self.database.write_lock:
            deleted = connection.execute(tables.networks.delete().where(_NAMED), {"name": name})
            self.database.announce(connection, name)
            connection.commit()
        if not deleted.rowcount:
            raise unknown_network(name)

    def overview(self) -> Sequence[sa.Row[Any]]:
        """Return every network's `name`, `id`, `open_round` and `deadline_at`."""
        columns = tables.networks.c["name", "id", "open_round", "deadline_at"]
        with self.database.connect() as connection:
            return connection.execute(sa.select(*columns).order_by(tables.networks.c.name)).all()

    def transact(self, name: str, work: Callable[[Cached], None]) -> tuple[Cached, Changes]:
        """Run `work` on the up-to-date network, and commit all that it changed or nothing."""
        cached = self._cache.pop(name, None)  # after any failure, memory is ahead of the database
        with self.database.connect() as connection:
            row = connection.execute(_LOCK_NETWORK, {"name": name}).first()
            if row is None:
                raise unknown_network(name)
            if cached is None or cached.id != row.id or cached.version > row.version:
                cached = Cached(row)
            cached.connection = connection
            if cached.version != row.version:
                cached.catch_up(row)
            state = cached.state
            work(cached)
            changes, state.changes = state.changes, Changes()
            if changes:
                # SQLite has one writer, but it is taken only now, after the rules have run.
                with self.database.write_lock:
                    self._write(cached, changes, row)
                    connection.commit()
                cached.committed(changes)
            else:
                connection.commit()  # psycopg forgets its prepared statements on a rollback
        self._cache[name] = cached
        return cached, changes

    def _write(self, cached: Cached, changes: Changes, before: sa.Row[Any]) -> None:
        execute, state = cached.connection.execute, cached.state
        progress, roster = state.progress, state.roster
        key, version = {"network_id": cached.id}, {"version": cached.version + 1}
        new_settings = changes.settings or before.settings != before.round_settings
        row = _progress_row(progress, with_settings=new_settings)
        if not execute(_UPDATE_NETWORK, row | version | {"network": cached.id}).rowcount:
            raise unknown_network(state.name)  # SQLite has no row lock to keep a deletion out
        rows: dict[sa.Executable, list[dict[str, Any]]] = {
            self._upserts[tables.members]: [
                {"device": device, "slot": roster.slots.get(device), **version}
                | {"misses": roster.misses.get(device, 0)}
                for device in changes.members
            ],
            _INSERT_REPORTS: [
                {"round": number, "reports": to_json(reports), **version}
                for number, reports in changes.reports.items()
            ],
            _INSERT_ROUND: [round_row(closed) for closed in changes.closed],
            self._upserts[tables.totals]: [
                {"setting": setting, "totals": totals.to_json()}
                for setting, totals in changes.totals.items()
            ],
        }
        if changes.memory is not None:
            memory = changes.memory.astype("<f8").tobytes()
            rows[self._upserts[tables.memories]] = [{"memory": memory}]
        for statement, values in rows.items():
            if values:
                execute(statement, [value | key for value in values])
        if progress.oldest_round != before.oldest_round:
            for statement in _PRUNE:
                execute(statement, {"network": cached.id, "oldest": progress.oldest_round})
        if changes.closed:
            self.database.announce(cached.connection, state.name)

    def _upsert(self, table: sa.Table) -> sa.Executable:
        insert = self.database.insert(table)
        values = {c.name: insert.excluded[c.name] for c in table.columns if not c.primary_key}
        return insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=values)


def _progress(row: sa.Row[Any]) -> Progress:
    values = {name: getattr(row, name) for name in _COUNTERS}
    values |= {name: Settings.model_validate_json(getattr(row, name)) for name in _SETTINGS}
    return Progress(**values)


def _progress_row(progress: Progress, with_settings: bool) -> dict[str, Any]:
    row = {name: getattr(progress, name) for name in _COUNTERS}
    if with_settings:
        row |= {name: getattr(progress, name).model_dump_json() for name in _SETTINGS}
    return row


def _require_same(name: str, stored: Settings, wanted: Settings) -> None:
    differences = [
        key
        for key, value in wanted
        if value != getattr(stored, key) and (key, value) != ("seed", None)
    ]
    if differences:
        raise NetworkExistsError(
            f"network '{name}' exists with other settings ({', '.join(differences)}); "
            "choose another name, delete it, or try `tbma network --update`"
        )
