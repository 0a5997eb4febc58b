"""Backups of a running server, and restoring from them."""

import contextlib
import shutil
import sqlite3
import subprocess

import pytest

from tbma_device import run_device
from tbma_server import running
from tbma_server._storage.backup import back_up
from tbma_server._storage.database import open_database
from tests.live import Network, Processes, free_port, new_postgres
from tests.support import call_tbma, need, run_tbma, unix_only


@pytest.fixture
def folder(tmp_path):
    """A folder with a stopped server's tbma.db."""
    open_database(f"sqlite:///{tmp_path}/tbma.db").close()
    return tmp_path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.slow
def test_devices_go_on_from_a_copy_that_was_made_while_they_reported(processes, tmp_path):
    live = tmp_path / "live #1"
    live.mkdir()
    database = f"sqlite:///{live}/tbma.db"
    server = processes.serve(database)
    (live / "tbma.db").chmod(0o600)
    with Network(server.url, devices=10, seed=1, detector="map") as net:
        processes.device(net, "--count", 10, "--id", "d", "--interval", 0.01)
        before = net.outcomes(10)
        call_tbma("backup", "it's a copy.db", cwd=tmp_path, env={"TBMA_DATABASE": database})
        later = net.read()["open_round"] + 5
        unbroken = net.closed(later) | {"closed_at": None}
        server.kill()
        server.wait()

        live.rename(tmp_path / "lost")
        live.mkdir()
        (tmp_path / "it's a copy.db").rename(live / "tbma.db")
        assert (live / "tbma.db").stat().st_mode & 0o777 == 0o600
        processes.enter_context(running(database, port=int(server.port)))
        assert net.outcomes(10) == before
        assert net.closed(later) | {"closed_at": None} == unbroken


@pytest.mark.slow
def test_a_copy_holds_what_a_killed_server_had_acknowledged(processes, tmp_path):
    server = processes.serve(f"sqlite:///{tmp_path}/tbma.db")
    with Network(server.url, devices=2) as net:
        net.join("a", "b")
        net.report(0, a=1)
    server.kill()
    server.wait()
    call_tbma("backup", "copy.db", cwd=tmp_path)
    with running(f"sqlite:///{tmp_path}/copy.db") as url, Network(url, net.name) as restored:
        assert restored.report(0, b=2).json()["reported"] == 2


def test_pg_dump_beside_a_running_server(postgres):
    need(shutil.which("pg_dump") and shutil.which("psql"), "pg_dump and psql")
    with running(postgres) as url, Network(url, devices=1) as net:
        net.join("a")
        net.report(0, a=1)
        dump = subprocess.check_output(["pg_dump", postgres])
        net.report(1, a=2)
        unbroken = net.outcomes(2)
    with new_postgres() as empty:
        subprocess.run(["psql", "-v", "ON_ERROR_STOP=1", empty], input=dump, check=True)
        with running(empty) as url, Network(url, net.name) as restored:
            restored.report(1, a=2)
            assert restored.outcomes(2) == unbroken


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("tbma.db", "tbma.db exists"),
        ("notes", "notes exists"),
        ("old.db", "old.db-wal exists"),
        ("nowhere/copy.db", "cannot copy tbma.db to nowhere"),
        ("copy.db --database sqlite:///typo.db", "no database file"),
        ("copy.db --database sqlite://", "no database file"),
        ("copy.db --database sqlite:///notes", "not a database"),
        ("copy.db --database sqlite:///other.db", "not a tbma database"),
        ("copy.db --database postgresql://me@127.0.0.1/tbma", "pg_dump"),
        ("copy.db --database tbma.db", "must look like"),
    ],
)
def test_a_mistake_is_one_line_and_changes_nothing(folder, arguments, cause):
    (folder / "notes").write_text("mine " * 100)
    (folder / "old.db-wal").write_text("left over")
    with contextlib.closing(sqlite3.connect(folder / "other.db")) as other:
        other.execute("CREATE TABLE theirs (x)")
    before = contents(folder)
    refusal = call_tbma("backup", *arguments.split(), status=2, cwd=folder).stderr
    assert cause in refusal
    assert refusal.count("\n") == 1
    assert contents(folder) == before


@pytest.mark.slow
@unix_only("a limit on the size of files")
def test_a_copy_that_does_not_fit_leaves_nothing(folder, monkeypatch):
    import resource

    monkeypatch.delenv("COVERAGE_PROCESS_CONFIG", raising=False)  # its data would not fit either
    back_up(f"sqlite:///{folder}/tbma.db", folder / "whole.db")
    before = contents(folder)
    most = len(before["whole.db"]) - 4096

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))

    refusal = run_tbma("backup", "copy.db", status=2, cwd=folder, preexec_fn=limit).stderr
    assert "cannot copy tbma.db to copy.db" in refusal
    assert contents(folder) == before


def test_commits_are_flushed_as_macos_needs_it(folder):
    database = open_database(f"sqlite:///{folder}/tbma.db")
    with contextlib.closing(database), database.connect() as connection:
        assert connection.exec_driver_sql("PRAGMA fullfsync").scalar() == 1


@pytest.mark.slow
def test_a_callback_gets_the_rounds_that_a_restore_brings_again(tmp_path):
    port, seen = free_port(), []
    with Processes() as processes:
        server = processes.serve(f"sqlite:///{tmp_path}/tbma.db", port)
        with Network(server.url, devices=1) as net:
            back_up(f"sqlite:///{tmp_path}/tbma.db", tmp_path / "copy.db")

        def on_round(summary):
            seen.append(summary["round"])
            if seen == [0, 1]:
                server.kill()
                server.wait()
                processes.enter_context(running(f"sqlite:///{tmp_path}/copy.db", port=port))

        where = {"server": server.url, "network": net.name}
        run_device(float, **where, rounds=4, interval_s=0, on_round=on_round)
    assert seen == [0, 1, 0, 1]
