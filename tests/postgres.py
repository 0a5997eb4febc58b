"""Roles, schemas and settings for one test's database, which leave other tests alone."""

import contextlib
import secrets
from pathlib import Path

import psycopg
import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from tbma_server import _storage


def execute(address, *statements):
    with psycopg.connect(address, autocommit=True) as connection:
        for statement in statements:
            connection.execute(statement)


def user(address):
    return sa.make_url(address).username


def with_setting(address, setting, value):
    return f"{address}?options=-c{setting}%3D{value}"


def stop_tracking(address):
    """From now on PostgreSQL does not say what new sessions of this database do."""
    execute(address, f"ALTER DATABASE {sa.make_url(address).database} SET track_activities = off")


@contextlib.contextmanager
def new_role(postgres, options=""):
    """Yield the address of the same database for an ordinary user, who may create tables."""
    name = f"tbma_test_{secrets.token_hex(6)}"
    execute(
        postgres,
        f"CREATE ROLE {name} LOGIN PASSWORD '{name}' {options}",
        f"GRANT CREATE ON SCHEMA public TO {name}",
    )
    try:
        yield sa.make_url(postgres).set(username=name, password=name).render_as_string(False)
    finally:
        execute(
            postgres,
            f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = '{name}'",
            f"DROP OWNED BY {name} CASCADE",
            f"DROP ROLE {name}",
        )


def create_the_first_format(address):
    config = Config()
    config.set_main_option("script_location", str(Path(_storage.__file__).with_name("migrations")))
    url = sa.make_url(address).set(drivername="postgresql+psycopg")
    with sa.create_engine(url, poolclass=sa.NullPool).begin() as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, "0001")
