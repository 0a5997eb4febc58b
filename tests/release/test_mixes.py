"""Today's commands with a release's server, and a release's commands with today's server."""

import json
import os

from tests.live import Network
from tests.support import call_tbma, run_tbma


def test_todays_commands_work_with_a_released_server(release, processes):
    def network(*options, **expected):
        return call_tbma("network", "n", "--server", url, "--devices", 2, *options, **expected)

    url = processes.serve("sqlite://", env=release.env).url
    plain = json.loads(network("--seed", 1).stdout)["settings"]
    fading = "--fading", "rayleigh", "--fading-threshold", 0.5, "--phase-error-deg", 3
    changed = json.loads(network("--update", "--snr-db", "inf", *fading).stdout)["settings"]
    assert (changed["snr_db"], changed["channel"]["fading_threshold"]) == (None, 0.5)
    assert json.loads(network("--update").stdout)["settings"] == plain
    assert "deadline_from" in network("--update", "--deadline-from", "opening", status=2).stderr

    network("--update", "--deadline-s", 0.1)
    devices = "--network", "n", "--count", 2, "--id", "d", "--rounds", 4, "--interval", 0
    assert "note:" not in call_tbma("device", "--server", url, *devices, "--dropout", 0.5).stderr
    with Network(url, "n") as net:
        assert net.closed(3)["expected"] == 2


def test_a_releases_commands_work_with_todays_server(release, url):
    with Network(url) as net:
        where, env = ("--server", url), os.environ | release.env
        run_tbma("network", net.name, *where, "--devices", 2, "--deadline-s", 60, env=env)
        net.patch(net.url, json={"deadline_from": "opening"}).raise_for_status()
        devices = "--network", net.name, "--count", 2, "--rounds", 3, "--interval", 0
        run_tbma("device", *where, *devices, env=env)
        assert [closed["transmitters"] for closed in net.outcomes(3)] == [2] * 3
