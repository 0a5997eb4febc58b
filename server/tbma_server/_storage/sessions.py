"""Servers' sessions on PostgreSQL: their marks, their limits, and ending silent ones."""

import logging
from typing import Any

import sqlalchemy as sa

_log = logging.getLogger(__name__)

# Each statement begins with this. A lock or a name on the session could pass to a pooler's next
# client, and we would then end another program's work.
_OURS = "/* tbma */ "
_SET = "SELECT set_config(name, %s, false) FROM pg_settings WHERE name = %s AND source <> 'client'"
# PostgreSQL's own timeouts cover only the silence between statements. This uses the same limit.
_END_SILENT = f"""
SELECT pid, usename, application_name, client_addr, client_port, pg_terminate_backend(pid)
FROM pg_stat_activity
WHERE datname = current_database() AND pg_has_role(usesysid, 'USAGE')
AND wait_event IN ('ClientRead', 'ClientWrite') AND starts_with(query, '{_OURS}')
AND now() - state_change
    > nullif(current_setting('idle_in_transaction_session_timeout'), '0')::interval
AND pid IN (SELECT pid FROM pg_locks WHERE mode = 'ExclusiveLock' AND granted
            AND locktype IN ('transactionid', 'advisory'))
"""


def prepare(engine: sa.Engine, revision: str, lock_wait_s: float) -> None:
    """Have each session show the format that it writes, and get the limits that its URL lacks."""

    @sa.event.listens_for(engine, "connect")
    def configure(driver: Any, _: Any) -> None:  # by statements, as PgBouncer refuses `options`
        driver.execute("SELECT pg_advisory_lock_shared(hashtext('tbma'), hashtext(%s))", [revision])
        driver.execute(_SET, ["15s", "idle_in_transaction_session_timeout"])
        driver.execute(_SET, [f"{lock_wait_s}s", "lock_timeout"])
        driver.commit()

    @sa.event.listens_for(engine, "before_cursor_execute", retval=True, named=True)
    def sign(statement: str, parameters: Any, **_: Any) -> tuple[str, Any]:
        return _OURS + statement, parameters


def describe(session: sa.Row[Any]) -> str:
    """Name a row of `pg_stat_activity`, which hides the address of another user's session."""
    address = "local socket" if session.client_port == -1 else session.client_addr or "hidden"
    return (
        f"session {session.pid} (user {session.usename!r}, "
        f"application {session.application_name!r}, address {address})"
    )


def end_silent(connection: sa.Connection) -> bool:
    """End servers' sessions that fell silent with a lock. Warn and return False if we may not."""
    try:
        ended = connection.exec_driver_sql(_END_SILENT).all()
    except sa.exc.ProgrammingError as error:
        connection.rollback()
        _log.warning(
            "this server cannot free the locks of a frozen replica: %s; its database user needs "
            "to read pg_stat_activity and pg_locks, and GRANT EXECUTE ON FUNCTION "
            "pg_terminate_backend; then restart it",
            str(error.orig).partition("\n")[0],
        )
        return False
    connection.commit()
    for session in ended:
        _log.warning("ended %s: that server fell silent while it held a lock", describe(session))
    return True
