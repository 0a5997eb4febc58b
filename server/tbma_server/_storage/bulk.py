"""Writing and deleting many rows without holding up other networks.

SQLite has one writer, and its driver gives up the interpreter for every row and must win it back.
So rows go in few statements, and deletions in short transactions.
"""

import itertools
import time
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from tbma_server._storage.database import Database

_ROWS_A_STATEMENT = 128
_PAGE_S = 0.02

_PUT_MEMBERS = """
INSERT INTO members (network_id, device, slot, since, version)
SELECT :network, key, CAST(value AS integer), :since, :version FROM {pairs} WHERE true
ON CONFLICT (network_id, device)
DO UPDATE SET slot = excluded.slot, since = excluded.since, version = excluded.version
"""
PUT_MEMBERS = {
    "sqlite": sa.text(_PUT_MEMBERS.format(pairs="json_each(:slots)")),
    "postgresql": sa.text(_PUT_MEMBERS.format(pairs="json_each_text(CAST(:slots AS json))")),
}
"""By dialect. `slots` is a JSON object from ids to slots."""


def insert(
    connection: sa.Connection, table: sa.Table, columns: Sequence[str], rows: list[tuple[Any, ...]]
) -> None:
    mark = "?" if connection.dialect.name == "sqlite" else "%s"
    head, row = f"INSERT INTO {table.name} ({', '.join(columns)})", ",".join([mark] * len(columns))
    for start in range(0, len(rows), _ROWS_A_STATEMENT):
        page = rows[start : start + _ROWS_A_STATEMENT]
        statement = f"{head} VALUES {','.join([f'({row})'] * len(page))}"
        connection.exec_driver_sql(statement, tuple(itertools.chain.from_iterable(page)))


def delete(
    database: Database, key: sa.Column[Any], network: int, before: int | None, until: float
) -> bool:
    """Delete a network's rows in the order of `key`, all or those with a key `before` this.

    Return whether that was done by the monotonic time `until`.
    """
    chosen, size = key.table.c.network_id == network, 16
    if before is not None:
        chosen &= key < before
    while time.monotonic() < until:
        with database.connect() as connection:
            last = connection.scalar(
                sa.select(key).where(chosen).order_by(key).offset(size).limit(1)
            )
            with database.write_lock:
                start = time.monotonic()
                page = chosen if last is None else chosen & (key <= last)
                connection.execute(sa.delete(key.table).where(page))
                took = time.monotonic() - start
                connection.commit()
        if last is None:
            return True
        size = 2 * size if took < _PAGE_S else max(16, size // 2)
    return False
