import json
import subprocess
import sys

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
