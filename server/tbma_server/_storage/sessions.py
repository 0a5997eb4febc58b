"""Servers' sessions on PostgreSQL: their limits, ending silent ones, and finding others."""

import time
from typing import Any

import sqlalchemy as sa

from tbma.errors import InvalidInputError

_OURS = int.from_bytes(b"tbms")  # a shared advisory lock, which marks a session as a server's
_SET = "SELECT set_config(name, %s, false) FROM pg_settings WHERE name = %s AND source <> 'client'"
# PostgreSQL's own timeouts cover only the silence between statements. This uses the same limit.
_END_SILENT = f"""
SELECT pg_terminate_backend(pid) FROM pg_stat_activity
WHERE datname = current_database() AND pg_has_role(usesysid, 'USAGE')
AND wait_event IN ('ClientRead', 'ClientWrite')
AND now() - state_change
    > nullif(current_setting('idle_in_transaction_session_timeout'), '0')::interval
AND pid IN (SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND objid = {_OURS})
AND pid IN (SELECT pid FROM pg_locks WHERE mode = 'ExclusiveLock' AND granted
            AND locktype IN ('transactionid', 'advisory'))
"""
# Earlier releases leave no mark. Their sessions have no name unless the user gave one, and the one
# that listens rests after a COMMIT. Servers that start with this one wait for its advisory lock.
# A pooler's spare sessions are new or have been reset.
_MAY_BE_A_SERVER = """
SELECT pid FROM pg_stat_activity
WHERE datname = current_database() AND pid <> pg_backend_pid() AND usename IS NOT NULL
AND (application_name = '' OR query = 'COMMIT')
AND wait_event IS DISTINCT FROM 'advisory' AND query NOT IN ('', 'DISCARD ALL')
"""


def prepare(driver: Any, lock_wait_s: float) -> None:
    """Mark a new session and set the limits that its URL does not. PgBouncer refuses `options`."""
    driver.execute(f"SELECT pg_advisory_lock_shared({_OURS})")
    driver.execute(_SET, ["15s", "idle_in_transaction_session_timeout"])
    driver.execute(_SET, [f"{lock_wait_s}s", "lock_timeout"])
    driver.commit()


def end_silent(connection: sa.Connection) -> None:
    """End the sessions of servers that hold a lock and fell silent halfway through a statement."""
    connection.exec_driver_sql(_END_SILENT)
    connection.commit()


def require_alone(connection: sa.Connection) -> None:
    """Refuse if another server is connected. One that is starting or stopping gets two seconds."""
    for _ in range(20):
        connection.exec_driver_sql("SELECT pg_stat_clear_snapshot()")
        if (pid := connection.exec_driver_sql(_MAY_BE_A_SERVER).scalar()) is None:
            return
        time.sleep(0.1)
    raise InvalidInputError(
        f"the database needs an upgrade, but another server seems to be connected (pid {pid} in "
        "pg_stat_activity), and would go on writing the old format; stop all servers first"
    )
