"""Opening a database, and the few ways in which SQLite and PostgreSQL differ."""

import contextlib
import logging
import os
import tempfile
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import filelock
import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy.dialects import postgresql, sqlite

from tbma.errors import InvalidInputError, UnavailableError
from tbma_server._storage import guard, sessions

_log = logging.getLogger(__name__)

THREADS = 8
"""How many connections, and so how many transactions, a server has at once."""
LOCK_WAIT_S = 5
_MIGRATIONS = Path(__file__).with_name("migrations")


class _LockedError(UnavailableError):
    def __init__(self) -> None:
        super().__init__("another transaction has held a lock in the database for too long")


class _WriteLock:
    """A queue in this process is fairer and quicker than SQLite's own sleeping and retrying."""

    def __init__(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        if not self._lock.acquire(timeout=LOCK_WAIT_S):
            raise _LockedError

    def __exit__(self, *_: object) -> None:
        self._lock.release()


class Database(ABC):
    """An open database with the current tables."""

    engine: sa.Engine
    write_lock: contextlib.AbstractContextManager[Any]
    """Hold it from a transaction's first write to its commit."""

    def __init__(self, label: str) -> None:
        self.label = label
        self._resources = contextlib.ExitStack()
        self._scripts = ScriptDirectory(str(_MIGRATIONS))
        self._revision = str(self._scripts.get_current_head())

    @abstractmethod
    def open(self, url: sa.URL) -> None:
        """Connect, and bring the tables up to date."""

    @contextlib.contextmanager
    def connect(self) -> Iterator[sa.Connection]:
        """Lend a connection. What is not committed by the end is rolled back."""
        if not self._present():
            raise UnavailableError("the database file is gone; put it back, or restart the server")
        try:
            with self.engine.connect() as connection:
                yield connection
        except (sa.exc.DBAPIError, sa.exc.TimeoutError) as error:
            original = getattr(error, "orig", error)
            if getattr(original, "sqlstate", None) == "55P03":  # PostgreSQL's lock_not_available
                raise _LockedError from error
            cause = str(original).strip().partition("\n")[0]
            raise UnavailableError(f"the database cannot be used: {cause}") from error

    @abstractmethod
    def insert(self, table: sa.Table) -> sqlite.Insert | postgresql.Insert:
        """Return an INSERT that has ON CONFLICT."""

    @abstractmethod
    def lock_everything(self, connection: sa.Connection) -> None:
        """Begin a transaction that excludes all others that call this."""

    @abstractmethod
    def announce(self, connection: sa.Connection, network: str) -> None:
        """Have the commit tell other servers that the network closed a round or was deleted."""

    @abstractmethod
    def listen(self, heard: Callable[[str], None], stop: threading.Event) -> None:
        """Pass on other servers' announcements until `stop` is set. Some may be missed."""

    def close(self) -> None:
        self._resources.close()

    def _present(self) -> bool:
        return True

    def _create_engine(self, url: sa.URL, **options: Any) -> None:
        self.engine = sa.create_engine(url, pool_size=THREADS, hide_parameters=True, **options)
        self._resources.callback(self.engine.dispose)

    def _migrate(self) -> None:
        config = Config()
        config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
        known = {script.revision for script in self._scripts.walk_revisions()}
        with self.connect() as connection:
            self.lock_everything(connection)
            for found in MigrationContext.configure(connection).get_current_heads():
                if found not in known:
                    raise InvalidInputError(
                        f"{self.label} has format {found!a}, from a newer version of tbma or "
                        "from another program; upgrade tbma or choose another --database"
                    )
                if found != self._revision and isinstance(self, _Postgres):
                    guard.require_alone(connection, self._revision)  # SQLite has its lock file
            config.attributes["connection"] = connection
            command.upgrade(config, "head")
            connection.commit()


class _Sqlite(Database):
    def open(self, url: sa.URL) -> None:
        self.write_lock = _WriteLock()
        temporary = url.database in (None, "", ":memory:")
        if temporary:  # connections cannot share a real in-memory database
            folder = self._resources.enter_context(tempfile.TemporaryDirectory(prefix="tbma-"))
            url = url.set(database=str(Path(folder, "tbma.db")))
        self._path = Path(url.database or "").resolve()
        self._claim()
        url = url.set(drivername="sqlite", database=str(self._path), query={})
        self._create_engine(url, connect_args={"timeout": LOCK_WAIT_S})

        @sa.event.listens_for(self.engine, "connect")
        def configure(connection: Any, _: Any) -> None:
            connection.execute("PRAGMA foreign_keys = ON")
            connection.execute(f"PRAGMA synchronous = {'OFF' if temporary else 'FULL'}")
            connection.execute("PRAGMA fullfsync = ON")  # on macOS, fsync stops at the disk's cache

        self._file: os.stat_result | None = None
        self._migrate()
        with self.connect() as connection:  # only now, so that a refused file stays untouched
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")
        self._file = self._path.stat()

    def _claim(self) -> None:
        if not self._path.parent.is_dir() or self._path.is_dir():
            raise InvalidInputError(f"{self._path} is not a file in a folder that exists")
        lock = filelock.FileLock(f"{self._path}.lock", timeout=1, thread_local=False)
        try:
            self._resources.enter_context(lock)
        except filelock.Timeout:
            raise InvalidInputError(
                f"another server is using {self._path}; stop it, choose another --database, "
                "or use PostgreSQL to run several servers"
            ) from None
        except OSError as error:
            raise InvalidInputError(f"cannot use {self._path}: {error.strerror}") from error

    def _present(self) -> bool:
        # SQLite would go on writing to a deleted file, and reports would be acknowledged into it.
        try:
            return self._file is None or os.path.samestat(self._file, os.stat(self._path))
        except OSError:
            return False

    def insert(self, table: sa.Table) -> sqlite.Insert:
        return sqlite.insert(table)

    def lock_everything(self, connection: sa.Connection) -> None:
        connection.exec_driver_sql("BEGIN IMMEDIATE")

    def announce(self, connection: sa.Connection, network: str) -> None:
        """There is no other server to tell."""

    def listen(self, heard: Callable[[str], None], stop: threading.Event) -> None:
        """There is no other server to hear."""


class _Postgres(Database):
    _LOCK = int.from_bytes(b"tbma")

    def open(self, url: sa.URL) -> None:
        self.write_lock = contextlib.nullcontext()
        self._speaker = os.urandom(6).hex()
        self._may_end_sessions = True
        defaults = {
            "fallback_application_name": "tbma serve",
            "client_encoding": "utf8",  # or a SQL_ASCII database gives bytes for text
            "connect_timeout": 3,
            # Notice within seconds that the database has been cut off.
            "tcp_user_timeout": 10_000,
            "keepalives_idle": 5,
            "keepalives_interval": 2,
        }
        try:
            self._create_engine(
                url.set(drivername="postgresql+psycopg"),
                connect_args={name: it for name, it in defaults.items() if name not in url.query},
                # Whatever the operator's default: after a lock, we must see what its holder wrote.
                isolation_level="READ COMMITTED",
            )
        except ImportError:
            raise InvalidInputError(
                "PostgreSQL needs a driver: pip install 'tbma-emulator[postgres]'"
            ) from None
        sessions.prepare(self.engine, self._revision, LOCK_WAIT_S)
        while True:  # another server's migration may take any time
            with contextlib.suppress(_LockedError):
                return self._migrate()
            with self.connect() as connection:
                _log.warning("waiting for a lock in %s%s", self.label, guard.holders(connection))
                self._end_silent(connection)

    def _end_silent(self, connection: sa.Connection) -> None:
        if self._may_end_sessions:
            self._may_end_sessions = sessions.end_silent(connection)

    def insert(self, table: sa.Table) -> postgresql.Insert:
        return postgresql.insert(table)

    def lock_everything(self, connection: sa.Connection) -> None:
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(self._LOCK)))

    def announce(self, connection: sa.Connection, network: str) -> None:
        connection.exec_driver_sql("SELECT pg_notify('tbma', %s)", (f"{self._speaker} {network}",))

    def listen(self, heard: Callable[[str], None], stop: threading.Event) -> None:
        import psycopg

        warned = False
        while not stop.is_set():
            try:
                with self._listening() as connection:
                    driver: Any = connection.connection.driver_connection
                    while not stop.is_set():
                        self._end_silent(connection)  # all other connections may be waiting
                        for notice in driver.notifies(timeout=0.25):
                            speaker, _, network = notice.payload.partition(" ")
                            if speaker != self._speaker:
                                heard(network)
                        warned = False
            except (UnavailableError, psycopg.Error) as error:
                if not warned:
                    _log.warning("cannot listen to other servers, and will keep trying: %s", error)
                warned = True
            stop.wait(0.5)

    @contextlib.contextmanager
    def _listening(self) -> Iterator[sa.Connection]:
        with self.connect() as connection:
            try:
                connection.exec_driver_sql("LISTEN tbma")
                connection.commit()
                yield connection
            finally:
                connection.invalidate()  # a listening connection must not return to the pool


def parse_address(address: str) -> sa.URL:
    """Return the URL of a SQLite or PostgreSQL database."""
    with contextlib.suppress(sa.exc.ArgumentError, ValueError):
        if (url := sa.make_url(address)).get_backend_name() in ("sqlite", "postgresql", "postgres"):
            return url
    raise InvalidInputError(
        "--database must look like sqlite:///tbma.db or postgresql://user:password@host/name"
    )


def open_database(address: str) -> Database:
    """Open the database at a SQLAlchemy URL, creating or upgrading its tables."""
    url = parse_address(address)
    kind = _Sqlite if url.get_backend_name() == "sqlite" else _Postgres
    database = kind(url.set(query={}).render_as_string(hide_password=True))
    try:
        database.open(url)
    except BaseException as error:
        database.close()
        if isinstance(error, UnavailableError):
            raise InvalidInputError(f"{database.label}: {error}") from error
        raise
    return database
