"""Servers behind a real PgBouncer."""

import contextlib

import pytest
import sqlalchemy as sa

from tbma_server import running
from tbma_server._storage.database import open_database
from tests.live import Network


def idle_limits(address):
    """Return the limit of a new connection, and of the same one after its rollback."""
    limits = []
    with contextlib.closing(open_database(address)) as database:
        database.engine.dispose()
        for _ in range(2):
            with database.connect() as connection:
                limits.append(
                    connection.scalar(sa.text("SHOW idle_in_transaction_session_timeout"))
                )
    return limits


def test_replicas_share_their_rounds(pooled):
    with running(pooled) as one, running(pooled) as two, Network(one, devices=2) as first:
        first.join("a", "b")
        with Network(two, first.name) as second:
            first.report(0, a=1)
            second.report(0, b=2)
            assert first.closed(0) == second.closed(0)
            assert first.closed(0)["reported"] == 2


def test_the_locks_of_a_frozen_server_are_freed(pooled):
    with (
        contextlib.closing(open_database(pooled)) as database,
        database.connect() as frozen,
        database.connect() as other,
    ):
        database.lock_everything(frozen)
        other.exec_driver_sql("SET lock_timeout = '60s'")
        database.lock_everything(other)
        with pytest.raises(sa.exc.DBAPIError):
            frozen.commit()
        frozen.rollback()


def test_the_limit_holds_on_every_session_unless_the_url_sets_it(pooled, postgres):
    assert idle_limits(pooled) == idle_limits(postgres) == ["15s"] * 2
    assert idle_limits(f"{postgres}?options=-cwork_mem%3D8MB") == ["15s"] * 2
    own = f"{postgres}?options=-cidle_in_transaction_session_timeout%3D40s"
    assert idle_limits(own) == ["40s"] * 2
