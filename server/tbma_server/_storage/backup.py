"""Copying a SQLite database while its server goes on."""

import contextlib
import os
import shutil
import sqlite3
import tempfile
from pathlib import Path

from tbma.errors import FileError, InvalidInputError
from tbma_server._storage.database import parse_address
from tbma_server._storage.schema import networks


def back_up(address: str, copy: Path) -> None:
    """Write all that is committed to a new file, which appears whole or not at all."""
    url = parse_address(address)
    if url.get_backend_name() != "sqlite":
        raise InvalidInputError("this command copies SQLite files; for PostgreSQL use pg_dump")
    source = Path(url.database or "")
    if not os.path.isfile(source):
        raise FileError(f"there is no database file at {address}; pass the server's --database")
    # SQLite would apply another database's leftover log to the copy.
    for taken in (copy, f"{copy}-wal", f"{copy}-journal"):
        if os.path.lexists(taken):
            raise FileError(f"{taken} exists; choose another name for the copy, or move it away")
    try:
        with tempfile.TemporaryDirectory(prefix=".tbma-backup-", dir=copy.parent) as folder:
            draft = Path(folder, "unfinished").absolute()
            _snapshot(source, draft)
            _flush(draft)
            shutil.copymode(source, draft)
            _publish(draft, copy)
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", None) or error
        raise FileError(f"cannot copy {source} to {copy}: {cause}") from error


def _snapshot(source: Path, draft: Path) -> None:
    # VACUUM INTO reads in one transaction. SQLite's `.backup` starts over at every write.
    existing = f"{source.resolve().as_uri()}?mode=rw"
    with contextlib.closing(sqlite3.connect(existing, uri=True, timeout=30)) as connection:
        if not connection.execute(f"PRAGMA table_info({networks.name})").fetchall():
            raise FileError(f"{source} is not a tbma database; pass the server's --database")
        connection.execute("PRAGMA fullfsync = ON")
        connection.execute("VACUUM INTO ?", [str(draft)])


def _publish(draft: Path, copy: Path) -> None:
    try:
        os.link(draft, copy)  # unlike a rename, it fails if the name has been taken meanwhile
    except OSError:
        if os.path.lexists(copy):
            raise
        draft.rename(copy)  # FAT and some shares have no links
    with contextlib.suppress(OSError):  # not every system can flush a folder
        _flush(copy.parent, os.O_RDONLY)


def _flush(path: Path, mode: int = os.O_RDWR) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
