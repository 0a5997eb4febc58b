"""Refusing to migrate PostgreSQL's tables while an older server could go on writing them.

Every release reads `networks` twice a second. So while we lock that table, a running server comes
to wait for it, and `pg_locks` shows this to any user under any settings. A frozen server does not
come. We know it by its resting sessions, of which it has at least two: one listens, and one reads.
"""

import time
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from tbma.errors import InvalidInputError
from tbma_server._storage import schema, sessions

_LOOK_S = 0.1
_FEWEST_LOOKS = 20  # four of a server's reads
_MOST_LOOKS = 60  # by then a server has used each of its pooled sessions

# A server's session rests after COMMIT or ROLLBACK, and a pooler's spare one after its reset. The
# statement is hidden for another user's session, and for all with track_activities off. A server
# that writes our format says so with the advisory lock of `sessions.prepare`.
_WRITERS = """
SELECT pid, usename, application_name, client_addr, client_port,
    query_start > %(since)s AS has_worked,
    pid IN (SELECT pid FROM pg_locks WHERE relation = 'networks'::regclass AND NOT granted) AS came,
    (query IN ('COMMIT', 'ROLLBACK') OR coalesce(state, 'disabled') = 'disabled')
        AND NOT EXISTS (SELECT FROM pg_locks WHERE pid = session.pid AND locktype = 'advisory'
            AND classid::int = hashtext('tbma') AND objid::int = hashtext(%(revision)s))
        AS may_be_older
FROM pg_stat_activity AS session
WHERE datname = current_database() AND pid <> pg_backend_pid() AND EXISTS (
    SELECT FROM pg_roles, pg_class WHERE pg_class.oid = 'networks'::regclass
    AND pg_has_role(usesysid, pg_roles.oid, 'MEMBER')
    AND has_schema_privilege(pg_roles.oid, relnamespace, 'USAGE')
    AND has_any_column_privilege(pg_roles.oid, pg_class.oid, 'INSERT, UPDATE'))
"""
_HOLDERS = """
SELECT pid, usename, application_name, client_addr, client_port FROM pg_stat_activity
WHERE datname = current_database() AND pid IN (SELECT pid FROM pg_locks WHERE granted
    AND relation IN (SELECT to_regclass(name) FROM unnest(%(tables)s::text[]) AS name))
ORDER BY pid
"""
_OTHER_SCHEMAS = "SELECT count(*) > 1 FROM pg_tables WHERE tablename = 'networks'"


def require_alone(connection: sa.Connection, revision: str) -> None:
    """Refuse if a server is connected that uses these tables and does not write `revision`."""
    try:
        with connection.begin_nested():
            connection.exec_driver_sql("LOCK TABLE networks")
    finally:  # also if we did not get the lock, which a frozen server may hold for ever
        _watch(connection, revision)


def holders(connection: sa.Connection) -> str:
    """Return a clause that names the sessions with a lock on our tables, if there are any."""
    tables = [*schema.metadata.tables, "alembic_version"]
    if not (found := connection.exec_driver_sql(_HOLDERS, {"tables": tables}).all()):
        return ""
    return (
        f"; its tables are in use by {', '.join(map(sessions.describe, found))}. Unless that is "
        f"another server's upgrade, have its program commit, or {_ending(found)}"
    )


def _watch(connection: sa.Connection, revision: str) -> None:
    other_schemas = connection.exec_driver_sql(_OTHER_SCHEMAS).scalar()
    values = {"revision": revision, "since": connection.scalar(sa.func.clock_timestamp())}
    for look in range(_MOST_LOOKS):
        time.sleep(_LOOK_S)
        connection.exec_driver_sql("SELECT pg_stat_clear_snapshot()")
        writers = connection.exec_driver_sql(_WRITERS, values).all()
        if waiting := [session for session in writers if session.came]:
            raise _refusal(waiting)
        suspects = [session for session in writers if session.may_be_older]
        resting = [session for session in suspects if not session.has_worked]
        # An older server that works in another schema has one resting session, which listens.
        has_neighbour = other_schemas and len(resting) < len(suspects)
        if look >= _FEWEST_LOOKS and len(resting) <= (1 if has_neighbour else 0):
            return
    raise _refusal(resting)


def _refusal(found: Sequence[sa.Row[Any]]) -> InvalidInputError:
    return InvalidInputError(
        "the database needs an upgrade, but another server seems to be connected, and would go on "
        f"writing the old format: {', '.join(map(sessions.describe, found))}; stop all servers "
        "first. If that is no server, close its program, restart its pooler, or " + _ending(found)
    )


def _ending(found: Sequence[sa.Row[Any]]) -> str:
    calls = ", ".join(f"pg_terminate_backend({session.pid})" for session in found)
    return f"end it as an administrator with SELECT {calls}"
