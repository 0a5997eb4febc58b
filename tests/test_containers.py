"""Both Compose files, for real. No image is pulled: see `.ci/stand-ins`."""

import contextlib
import os
import re
import secrets
import shlex
import shutil
import subprocess
import time

import httpx
import pytest

from tbma_device._for_lab import Unreliability
from tests.live import Network, free_port
from tests.support import ROOT, need

pytestmark = pytest.mark.timeout(1800)


def succeeds(*command):
    return shutil.which(command[0]) and not subprocess.run(command, capture_output=True).returncode


def docker(*arguments):
    return subprocess.check_output(["docker", *arguments], text=True).strip()


def local_image(official):
    """Prefer the official image where it is already here."""
    choices = official, f"tbma-stand-in:{official.partition(':')[0]}"
    found = [name for name in choices if succeeds("docker", "image", "inspect", name)]
    need(found, f"`docker pull {official}`, or .ci/stand-ins")
    return found[0]


class Compose:
    def __init__(self, file):
        if not succeeds("docker", "info"):
            pytest.skip("needs a Docker engine")
        v2 = succeeds("docker", "compose", "version")
        need(v2 or shutil.which("docker-compose"), "Compose")
        self.project = f"tbmatest{secrets.token_hex(3)}"
        self.command = ["docker", "compose"] if v2 else ["docker-compose"]
        self.command += ["--file", ROOT / file, "--project-name", self.project]
        self.env = {"BASE_IMAGE": local_image("python:3.11-slim"), "COMPOSE_HTTP_TIMEOUT": "300"}
        self.env |= {"PORT": str(free_port()), "SECOND_PORT": str(free_port())}

    def __call__(self, line, **env):
        done = subprocess.run(
            self.command + line.split(),
            env=os.environ | self.env | env,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            logs = subprocess.run([*self.command, "logs", "--tail", "20"], capture_output=True)
            pytest.fail(done.stdout + done.stderr + logs.stdout.decode())
        return done.stdout.split()

    def follow_manual(self, mark, folder):
        """Run the block of the manual that holds `mark`, as it stands there."""
        blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/operating.md").read_text(), re.DOTALL)
        script = next(block for block in blocks if mark in block)
        script = script.replace("docker-compose ", f"{shlex.join(map(str, self.command))} ")
        subprocess.run(["sh", "-ec", script], cwd=folder, env=os.environ | self.env, check=True)

    def network(self, name="demo", port="PORT"):
        return Network(f"http://127.0.0.1:{self.env[port]}", name)


@pytest.fixture(scope="module")
def project():
    with contextlib.ExitStack() as images:  # kept to the end, so that the second build is cached

        @contextlib.contextmanager
        def running(file):
            compose = Compose(file)
            images.callback(compose, "down --rmi local")
            try:
                yield compose
            finally:
                compose("down --volumes --timeout 1")

        yield running


def is_up(net):
    with contextlib.suppress(httpx.TransportError):
        return net.get(f"{net.server}/healthz").is_success
    return False


def until(net, **facts):
    """Follow the rounds from now on, and return the first with these facts."""
    start = net.read()["open_round"]
    for round in range(start, start + 90):
        if facts.items() <= (closed := net.closed(round)).items():
            return closed
    raise AssertionError(f"no round had {facts}; the last was {closed}")


def test_compose(project):
    with project("docker-compose.yml") as compose:
        compose("up --detach --build")
        with compose.network() as net:
            first = net.closed(0)
            assert (first["transmitters"], first["closed_by"]) == (10, "complete")
            server = compose("ps --quiet server")[0]
            assert docker("exec", server, "id", "-u") != "0"
            assert docker("port", server).endswith(f"-> 127.0.0.1:{compose.env['PORT']}")

            docker("kill", compose("ps --quiet device")[0])
            until(net, closed_by="deadline", reported=9)
            until(net, closed_by="complete", reported=9)

            compose("up --detach --scale device=25")
            until(net, closed_by="complete", reported=25)

        compose("down")
        compose("up --detach", DEVICES="3", SNR_DB="12")
        with compose.network() as net:
            until(net, closed_by="complete", reported=3, snr_db=12)
            assert net.closed(0) == first

        compose("down")
        arguments = "rooms.csv --column kitchen..attic --loop"
        compose("up --detach", NETWORK="rooms", DEVICES="4", DEVICE_ARGS=arguments)
        with compose.network("rooms") as net:
            cells = (ROOT / "examples/rooms.csv").read_text().splitlines()[1].split(",")[1:]
            mean = sum(map(float, cells)) / 4
            assert net.closed(0)["truth"]["results"]["mean"] == pytest.approx(mean)


def test_a_mounted_plugin_with_bayes_and_antennas(project):
    with project("docker-compose.yml") as compose:
        compose.env |= {"DEVICES": "2", "PLUGIN": "./examples/plugin.py", "FUNCTIONS": "iqr"}
        compose.env["NETWORK_ARGS"] = "--detector bayes --fading noncoherent --antennas 4"
        compose("up --detach --build")
        with compose.network() as net:
            closed = net.closed(0)
        assert (closed["channel"]["antennas"], [*closed["confidence"]["intervals"]]) == (4, ["iqr"])


def test_devices_drop_out_and_straggle(project):
    with project("docker-compose.yml") as compose:
        compose.env |= {"DEVICES": "3", "DROPOUT": "0.5", "DELAY_S": "0.1", "DEADLINE_S": "4"}
        compose.env["NETWORK_ARGS"] = "--fading rayleigh --power-control mmse --csi-error 0.1"
        compose("up --detach --build")
        with compose.network() as net:
            channel = until(net, closed_by="deadline", expected=3)["channel"]
            assert (channel["power_control"], channel["csi_error"]) == ("mmse", 0.1)
            members = [member["device"] for member in net.read("/devices")["items"]]
            for round in range(1, 9):
                net.closed(round)
                parts = net.read(f"/rounds/{round}/devices")["items"]
                sent = [item["device"] for item in parts if item["part"] == "sent"]
                assert sent == [it for it in members if not Unreliability(0.5).drops(it, round)]
        assert "warning:" not in compose("logs device")


def test_the_manuals_backup_and_restore(project, tmp_path):
    with project("docker-compose.yml") as compose:
        compose.env["DEVICES"] = "2"
        compose("up --detach --build")
        with compose.network() as net:
            before = net.closed(1)
            compose.follow_manual("server tbma backup", tmp_path)
            net.delete(net.url).raise_for_status()
        docker("kill", compose("ps --quiet server")[0])  # which leaves its log behind
        compose.follow_manual("< copy.db", tmp_path)
        with compose.network() as net:
            assert net.closed(1) == before
            until(net, closed_by="complete", reported=2)


def test_cluster(project, tmp_path):
    with project("docker-compose.cluster.yml") as compose:
        compose.env |= {"POSTGRES_IMAGE": local_image("postgres:15"), "DEVICES": "4"}
        compose("up --detach --build")
        with compose.network() as first, compose.network(port="SECOND_PORT") as second:
            before = first.closed(1)
            assert second.closed(1) == before

            compose.follow_manual("> copy.sql", tmp_path)
            later = f"{first.server}/v1/networks/later"
            first.put(later, json={"devices": 1}).raise_for_status()
            compose.follow_manual("< copy.sql", tmp_path)
            while not (is_up(first) and is_up(second)):
                time.sleep(0.1)
            assert first.get(later).status_code == 404
            assert first.closed(1) == second.closed(1) == before

            docker("kill", compose("ps --quiet server1")[0])
            until(second, closed_by="complete", reported=4)

            device, lan = compose("ps --quiet device")[0], f"{compose.project}_default"
            docker("network", "disconnect", lan, device)
            until(second, closed_by="complete", reported=3)
            docker("network", "connect", lan, device)
            last = until(second, closed_by="complete", reported=4)["round"]

            rounds = second.read("/rounds", limit=last + 1)["items"]
            assert [item["round"] for item in rounds] == list(range(last + 1))
