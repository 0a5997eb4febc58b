"""Networks in the database: create, delete, and run operations in one transaction.

A server keeps each network in memory. A transaction locks the network's row, reads what other
servers have committed since (usually nothing), applies the rules and writes what they changed.
Whatever can take long is done before it or after it.
"""

import io
import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa
from pydantic_core import to_json

from tbma.errors import LimitError, NetworkExistsError, UnknownNetworkError
from tbma.limits import MAX_NETWORKS, MAX_ROUNDS
from tbma.settings import Settings
from tbma_server._rounds.receiver import Memory
from tbma_server._rounds.records import Changes, Progress
from tbma_server._rounds.roster import MISSES_UNTIL_ABSENT
from tbma_server._storage import bulk
from tbma_server._storage import schema as tables
from tbma_server._storage.cached import Cached, of_network, progress_row, stored_settings
from tbma_server._storage.database import Database
from tbma_server._storage.history import ROUND_COLUMNS, round_rows

DELETED = "~"
"""Starts the name of a network whose rows are still being deleted."""
_MOST_VERSIONS_UNDER_LOCK = 12
_MOST_TRIES_WITHOUT_LOCK = 3

_NAMED = tables.networks.c.name == sa.bindparam("name")
_LOCK_NETWORK = tables.networks.select().where(_NAMED).with_for_update(key_share=True)
_UPDATE_NETWORK = tables.networks.update().where(
    tables.networks.c.id == sa.bindparam("network"),
    tables.networks.c.name == sa.bindparam("called"),
)
_PRUNE = {
    table: table.delete().where(
        of_network(table), table.c.round.between(sa.bindparam("first"), sa.bindparam("last"))
    )
    for table in (tables.rounds, tables.reports)
}
_REPORT_COLUMNS = ("network_id", "round", "version", "reports")


def unknown_network(name: str) -> UnknownNetworkError:
    return UnknownNetworkError(
        f"there is no network '{name}'; create it with PUT /v1/networks/{name} or `tbma network`"
    )


class Store:
    """All networks of one database. Calls for the same network must not overlap."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self._cache: dict[str, Cached] = {}
        self._unpruned: dict[int, dict[sa.Table, int]] = {}
        self._upserts = {table: self._upsert(table) for table in (tables.totals, tables.memories)}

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
                _require_same(name, stored_settings(stored), settings)
                return False
            count = sa.select(sa.func.count()).where(~tables.networks.c.name.startswith(DELETED))
            if connection.execute(count).scalar_one() >= MAX_NETWORKS:
                raise LimitError(f"a server holds at most {MAX_NETWORKS} networks; delete one")
            if settings.seed is None:  # small enough for any JSON parser to keep it exact
                settings = settings.model_copy(update={"seed": secrets.randbits(48)})
            row = progress_row(Progress(settings, settings), with_settings=True)
            connection.execute(
                tables.networks.insert(),
                row | {"name": name, "created_at": time.time(), "version": 0},
            )
            connection.commit()
        return True

    def delete(self, name: str) -> int:
        """Make a network vanish, and return its id. `purge` then deletes its rows."""
        table = tables.networks
        never_due = dict.fromkeys(("deadline_at", "close_requested_at"))
        buried = {"name": DELETED + sa.cast(table.c.id, sa.Text), **never_due}
        with self.database.connect() as connection, self.database.write_lock:
            network: int | None = connection.scalar(
                sa.select(table.c.id).where(_NAMED).with_for_update(), {"name": name}
            )
            if network is None:
                raise unknown_network(name)
            connection.execute(table.update().where(table.c.id == network).values(buried))
            self.database.announce(connection, name)
            connection.commit()
        return network

    def purge(self, network: int, seconds: float) -> None:
        """Delete the rows of a network that has vanished, for `seconds` at most."""
        keys = tables.members.c.device, tables.reports.c.round, tables.rounds.c.round
        until = time.monotonic() + seconds
        if all(bulk.delete(self.database, key, network, None, until) for key in keys):
            with self.database.connect() as connection, self.database.write_lock:
                connection.execute(tables.networks.delete().where(tables.networks.c.id == network))
                connection.commit()

    def overview(self) -> Sequence[sa.Row[Any]]:
        """Return every network's `name`, `id`, `open_round` and `due_at`, vanished or not."""
        due_at = sa.func.coalesce(*tables.networks.c["close_requested_at", "deadline_at"])
        columns = *tables.networks.c["name", "id", "open_round"], due_at.label("due_at")
        with self.database.connect() as connection:
            return connection.execute(sa.select(*columns).order_by(tables.networks.c.name)).all()

    def transact(self, name: str, work: Callable[[Cached], None]) -> tuple[Cached, Changes]:
        """Run `work` on the up-to-date network, and commit all that it changed or nothing."""
        known = self._cache.pop(name, None)  # after any failure, memory is ahead of the database
        with self.database.connect() as connection:
            cached, row = self._lock(connection, name, known)
            state = cached.state
            work(cached)
            changes, state.changes = state.changes, Changes()
            if changes:
                self._write(cached, changes, row)
            else:
                connection.commit()  # psycopg forgets its prepared statements on a rollback
        cached.committed(changes)
        self._cache[name] = cached
        # A `keep_rounds` that is new may drop far more than a transaction deletes.
        oldest = state.progress.oldest_round
        if oldest - row.oldest_round > MAX_ROUNDS or (oldest and cached is not known):
            self._unpruned[cached.id] = _oldest_rounds(state.progress)
        return cached, changes

    def prune(self, seconds: float) -> None:
        """Delete rounds that `keep_rounds` has dropped in bulk, for `seconds` at most."""
        until = time.monotonic() + seconds
        for network, bounds in list(self._unpruned.items()):
            keys = [(table.c.round, oldest) for table, oldest in bounds.items()]
            done = all(bulk.delete(self.database, key, network, it, until) for key, it in keys)
            if done and self._unpruned[network] is bounds:
                del self._unpruned[network]

    def _lock(
        self, connection: sa.Connection, name: str, cached: Cached | None
    ) -> tuple[Cached, sa.Row[Any]]:
        """Lock a network and bring its copy up to date. A long way is gone without the lock."""
        tries = _MOST_TRIES_WITHOUT_LOCK
        while True:
            if (row := connection.execute(_LOCK_NETWORK, {"name": name}).first()) is None:
                raise unknown_network(name)
            if cached is None or cached.id != row.id or cached.version > row.version:
                cached = Cached(row)
            cached.connection = connection
            far = cached.version < 0 or row.version - cached.version > _MOST_VERSIONS_UNDER_LOCK
            if not (far and tries):
                if cached.version != row.version:
                    cached.catch_up(row, locked=True)
                return cached, row
            tries -= 1
            connection.commit()
            cached.catch_up(row, locked=False)

    def _write(self, cached: Cached, changes: Changes, before: sa.Row[Any]) -> None:
        connection, state, network = cached.connection, cached.state, cached.id
        progress, roster, version = state.progress, state.roster, cached.version + 1
        new_settings = changes.progress or before.settings != before.round_settings
        row = progress_row(progress, with_settings=new_settings)
        row |= {"version": version, "network": network, "called": state.name}
        members: dict[int, dict[str, int | None]] = defaultdict(dict)
        for device in changes.members:
            members[roster.since.get(device, 0)][device] = roster.slots.get(device)
        statements: dict[sa.Executable, list[dict[str, Any]]] = {
            bulk.PUT_MEMBERS[connection.dialect.name]: [
                {"network": network, "since": since, "version": version}
                | {"slots": to_json(slots).decode()}
                for since, slots in members.items()
            ],
            self._upserts[tables.totals]: [
                {"network_id": network, "setting": setting, "totals": totals.to_json()}
                for setting, totals in changes.totals.items()
            ],
            self._upserts[tables.memories]: [
                {"network_id": network, "detector": detector, "memory": _saved(memory)}
                for detector, memory in changes.memories.items()
            ],
        }
        if changes.closed and progress.oldest_round:
            for table, oldest in _oldest_rounds(progress).items():
                span = {"first": oldest - MAX_ROUNDS - MISSES_UNTIL_ABSENT, "last": oldest - 1}
                statements[_PRUNE[table]] = [{"network": network} | span]
        reports = [(network, n, version, to_json(it)) for n, it in changes.reports.items()]
        rounds = list(round_rows(network, changes.closed))

        # SQLite has one writer, but it is taken only now, when all is computed and encoded.
        with self.database.write_lock:
            if not connection.execute(_UPDATE_NETWORK, row).rowcount:
                connection.rollback()
                raise unknown_network(state.name)  # SQLite has no row lock to keep a deletion out
            bulk.insert(connection, tables.reports, _REPORT_COLUMNS, reports)
            bulk.insert(connection, tables.rounds, ROUND_COLUMNS, rounds)
            for statement, values in statements.items():
                if values:
                    connection.execute(statement, values)
            if changes.closed:
                self.database.announce(connection, state.name)
            connection.commit()

    def _upsert(self, table: sa.Table) -> sa.Executable:
        insert = self.database.insert(table)
        values = {c.name: insert.excluded[c.name] for c in table.columns if not c.primary_key}
        return insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=values)


def _oldest_rounds(progress: Progress) -> dict[sa.Table, int]:
    telling_who_is_active = progress.open_round - MISSES_UNTIL_ABSENT
    return {
        tables.rounds: progress.oldest_round,
        tables.reports: min(progress.oldest_round, telling_who_is_active),
    }


def _saved(memory: Memory) -> bytes:
    file = io.BytesIO()
    if memory is not None:
        np.save(file, memory, allow_pickle=False)
    return file.getvalue()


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
