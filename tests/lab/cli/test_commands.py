import json
import os
import subprocess
import sys
from typing import Annotated

import pytest
from pydantic import PlainSerializer, TypeAdapter
from pydantic_core import PydanticSerializationError

from tbma import __version__
from tests.live import Network
from tests.support import call_tbma


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "tbma_lab", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "fastapi", "sqlalchemy", "matplotlib", "httpx", "pydantic"}
    assert "reproduce" in done.stdout


def test_a_network_is_updated_without_losing_rounds(url):
    def network(*options, status=0):
        return call_tbma("network", "lab", "--server", url, *options, status=status)

    assert json.loads(network("--devices", 25).stdout)["status"] == "0 of 25 joined"
    assert "other settings" in network("--devices", 1, status=2).stderr
    assert json.loads(network("--devices", 1, "--update").stdout)["status"] == "0 of 1 joined"
    with Network(url, "lab") as net:
        net.join("a")
        net.report(0, a=0)
    updated = json.loads(network("--devices", 3, "--snr-db", -2, "--update").stdout)
    assert (updated["open_round"], updated["settings"]["snr_db"]) == (1, -2)
    assert "bins cannot change" in network("--bins", 4, "--update", status=2).stderr


def test_a_busy_port_is_named(url):
    port = url.rpartition(":")[2]
    refusal = call_tbma("serve", status=2, env={"TBMA_PORT": port, "TBMA_DATABASE": "sqlite://"})
    assert refusal.stderr == f"tbma: port {port} is in use; choose another with --port\n"


def test_the_version_is_the_packages():
    assert call_tbma("--version").stdout == f"tbma {__version__}\n"


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("device --column a", "file options need a file to read"),
        ("device rooms.csv --faulty 0.5", "--faulty is for synthetic sensors"),
        ("device - --count 2", "standard input feeds one device"),
        ("replay rooms.csv --out result.XLSX", "--out writes CSV, which result.XLSX would not"),
        ("demo --fading-threshold 0.7", "does nothing without --fading rayleigh"),
        ("reproduce --out paper --live-rounds -1", "--live-rounds must be from 0 to 1,000,000"),
        ("serve --port 0 --database sqlite:///absent/a.db", "is not a file in a folder that"),
        ("serve --port 0 --database sqlite:///.", "is not a file in a folder that exists"),
        (f"serve --port 0 --database sqlite:///{'a' * 252}", "cannot use"),
    ],
    ids=lambda text: text[:40],
)
def test_a_refusal_gives_its_reason_and_writes_nothing(url, tmp_path, line, reason):
    assert (
        reason in call_tbma(*line.split(), status=2, cwd=tmp_path, env={"TBMA_SERVER": url}).stderr
    )
    assert not list(tmp_path.iterdir())


def test_a_token_that_no_header_could_carry_is_refused():
    variables = {"TBMA_READ_TOKEN": "two words", "TBMA_DATABASE": "sqlite://"}
    refusal = call_tbma("serve", "--port", 0, status=2, env=variables)
    assert refusal.stderr == "tbma: TBMA_READ_TOKEN must be ASCII without spaces\n"


def test_a_sweep_refuses_more_readings_than_it_holds(tmp_path, monkeypatch):
    monkeypatch.setattr("tbma_lab._shared.tables.MOST_CELLS", 5)
    (tmp_path / "few.csv").write_text("a,b\n0.5,0.2\n0.1,0.7\n0.3,0.4\n")
    refusal = call_tbma("sweep", "few.csv", "--out", "out.csv", status=2, cwd=tmp_path).stderr
    assert "3 rounds of 2 devices are more than the 5 readings" in refusal


def test_an_interrupt_that_pydantic_wraps_is_still_an_interrupt(tmp_path, monkeypatch):
    def sweep_whose_record_meets(error):
        def serialize(value):
            raise error

        record = TypeAdapter(Annotated[object, PlainSerializer(serialize)]).dump_python
        monkeypatch.setattr("tbma_lab.sweep._api.record", record)
        return call_tbma("sweep", "--snr-db", 10, "--out", tmp_path, status=130)

    assert sweep_whose_record_meets(KeyboardInterrupt).stderr == ""
    with pytest.raises(PydanticSerializationError, match="ZeroDivisionError"):
        sweep_whose_record_meets(ZeroDivisionError)


@pytest.mark.slow
def test_output_that_nobody_reads_ends_quietly(processes):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        process = processes.start("--version", stdout=pipe, env={"PYTHONUNBUFFERED": ""})
    assert (process.stderr.read(), process.wait()) == ("", 1)
