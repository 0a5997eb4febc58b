"""Real device processes against a live server."""

import itertools
import signal

import numpy as np
import pytest

from tbma_server import running
from tests.live import Network, free_port, peak_megabytes, read_until
from tests.support import call_tbma, needs_signals, unix_only

EXACT = {"bins": 10, "low": 0, "high": 10, "snr_db": None}


def sent(net, round):
    return np.repeat(np.arange(10), net.closed(round)["truth"]["histogram"]).tolist()


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("a,b\n0.5,5.5\n1.5,NaN\n,7.5\n3.5,8.5\n")
    return path


def test_processes_take_the_columns_of_their_slots(network, processes, table):
    net = network(devices=2, **EXACT)
    assert [device.wait() for device in [processes.device(net, table) for _ in "ab"]] == [0, 0]
    assert [sent(net, round) for round in range(4)] == [[0, 5], [1], [7], [3, 8]]
    assert (net.read()["open_round"], net.read()["members"]["joined"]) == (4, 0)


@needs_signals
def test_a_late_device_skips_ahead_to_the_open_rounds_row(network, processes, table):
    net = network(devices=2, **EXACT)
    net.join("other")
    device = processes.device(net, table, "--column", "a", "--id", "slow")
    net.report(0, other=9, wait=60)
    while net.read("/rounds/1")["reported"] == 0:
        pass
    device.send_signal(signal.SIGSTOP)
    net.patch(net.url, json={"deadline_s": 0.01})
    for round in (1, 2):
        net.report(round, other=9, wait=60)
    device.send_signal(signal.SIGCONT)
    assert device.wait() == 0
    assert "round 2 closed before 'slow' reported" in device.stderr.read()
    assert [sent(net, round) for round in range(4)] == [[0, 9], [1, 9], [9], [3]]


@pytest.mark.slow
def test_a_device_says_that_the_network_is_not_full(network, processes):
    device = processes.device(network(devices=10))
    assert read_until(device.stderr, "round 0 is still open: 1 of 1 .* joined")


@pytest.mark.slow
def test_a_slower_device_still_takes_part(network, processes):
    net = network(devices=2, deadline_s=0.25)
    processes.device(net, "--id", "quick", "--interval", 0.05)
    processes.device(net, "--id", "slow", "--interval", 1.5)
    shared = (round for round in range(1, 300) if net.closed(round)["reported"] == 2)
    assert len(list(itertools.islice(shared, 2))) == 2


@pytest.mark.slow
def test_a_device_outlives_its_networks_recreation(network, processes):
    net = network(devices=2, bins=4)
    device = processes.device(net, "--rounds", 1)
    while net.read("/rounds/0")["reported"] == 0:
        pass
    net.delete(net.url)
    net.put(net.url, json={"devices": 1, "bins": 8})
    assert device.wait() == 0
    assert len(net.closed(0)["histogram"]) == 8


@pytest.mark.slow
def test_data_that_has_ended_needs_loop(network, processes, table):
    net = network(devices=1, **EXACT)
    assert processes.device(net, table, "--column", "a").wait() == 0
    refused = processes.device(net, table, "--column", "a")
    assert refused.wait() == 2
    assert "--loop" in refused.stderr.read()
    assert processes.device(net, table, "--column", "a", "--loop", "--rounds", 2).wait() == 0
    assert (sent(net, 4), sent(net, 5), net.read()["open_round"]) == ([0], [1], 6)


def test_a_device_without_a_column_takes_one_that_comes_free(network, processes, table):
    net = network(devices=1, **EXACT)
    net.join("old0", "old1")
    device = processes.device(net, table, "--loop")
    read_until(device.stderr, "slot 2 has no column")
    net.post("/departures", json={"devices": ["old0", "old1"]})
    assert (sent(net, 0), sent(net, 1)) == ([], [1])


def test_standard_input_and_clipping(network, processes):
    net = network(devices=1, **EXACT)
    device = processes.device(net, "-")
    warnings = device.communicate("2.5\n\nNaN\n11\n-3\nwarm\n")[1]
    assert [sent(net, round) for round in range(5)] == [[2], [], [], [9], [0]]
    assert "2 readings were clipped" in warnings
    assert "line 6: 'warm' is not a number" in warnings
    assert device.returncode == 2


@pytest.mark.slow
def test_latest_drops_the_lines_that_piled_up(network, processes):
    net = network(devices=2, **EXACT)
    device = processes.device(net, "-", "--latest")
    print(1, file=device.stdin, flush=True)
    while net.read("/rounds/0")["reported"] == 0:
        pass
    device.stdin.write("2\n" * 100_000)  # more than the pipe holds, so most has been read
    device.stdin.close()
    net.join("other")
    net.delete("/devices/other")
    assert device.wait() == 0
    assert 2 <= net.read()["open_round"] < 50_000


@needs_signals
@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 0), (signal.SIGINT, 130)])
def test_a_device_is_light_and_leaves_when_told_to_stop(network, processes, table, number, status):
    net = network(devices=1)
    device = processes.device(net, table, "--loop")
    net.closed(20)
    assert peak_megabytes(device.pid) < 50
    device.send_signal(number)
    assert device.wait() == status
    assert "Traceback" not in device.stderr.read()
    assert net.read()["members"]["joined"] == 0


def test_a_device_says_what_failed_and_keeps_trying(processes, tmp_path):
    database, port = f"sqlite:///{tmp_path}/t.db", free_port()
    with running(database, port=port) as url:
        net = processes.enter_context(Network(url, devices=1))
    device = processes.device(net, "--rounds", 2)
    read_until(device.stderr, f"PUT {net.url}/devices/.* failed: Connection refused")
    with running(database, port=port):
        assert device.wait() == 0
        assert net.read()["open_round"] == 2


@pytest.mark.parametrize("source", ["uniform", pytest.param("temperature", marks=pytest.mark.slow)])
def test_a_gateway_sends_what_single_devices_do(network, processes, source):
    outcomes = []
    for mode in ([], ["--batch"]):
        net = network(devices=120, seed=1, functions=["mean", "std", "median"])
        options = "--count", 120, "--rounds", 3, "--share-readings", "--source", source, *mode
        assert processes.device(net, *options).wait() == 0
        outcomes.append(net.outcomes(3))
    assert outcomes[0] == outcomes[1]
    spread = outcomes[0][0]["truth"]["results"]["std"]
    assert spread == pytest.approx(3**-0.5, rel=0.15) if source == "uniform" else 0 < spread < 0.3


@pytest.mark.slow
def test_a_seed_and_an_id_repeat_a_run_with_fading(network, processes):
    def run(*options):
        net = network(devices=1, seed=1, channel={"fading": "rayleigh", "fading_threshold": 0.8})
        devices = processes.device(net, "--count", 10, "--seed", 1, "--rounds", 3, *options)
        return devices.communicate()[1], net.outcomes(3)

    notes, outcomes = run("--id", "lab")
    assert (notes, outcomes) == run("--id", "lab")
    assert notes == ""
    assert any(closed["faded"] for closed in outcomes)
    assert "add --id NAME" in run()[0]


@pytest.mark.slow
def test_a_gateway_spreads_over_requests_and_faulty_devices_stick(network, processes):
    net = network(devices=25_000, functions=["fraction_above:0.9"])
    options = "--count", 25_000, "--batch", "--faulty", 0.2, "--source", "temperature"
    assert processes.device(net, *options, "--rounds", 1).wait() == 0
    closed = net.closed(0)
    assert (closed["reported"], closed["results"]["fraction_above:0.9"]) == (25_000, 0.2)


@pytest.mark.slow
@unix_only("a limit on open files")
@pytest.mark.parametrize(("hard", "status"), [(64, 2), (256, 0)])
def test_a_low_limit_on_open_files_is_raised_or_reported(network, processes, hard, status):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, hard))

    device = processes.device(network(devices=80), "--count", 80, "--rounds", 1, preexec_fn=limit)
    assert device.wait() == status
    assert ("ulimit -n" in device.stderr.read()) == bool(status)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--network", "nowhere"], "no network 'nowhere'"),
        (["--id", "a/b"], "cannot name a device"),
        (["--server", "localhost"], "not a URL"),
        (["--server", "http://a..b"], "not a URL"),
        (["--source", "wind"], "uniform or temperature"),
        (["--interval", "nan"], "interval"),
        (["--count", "0"], "--count"),
        (["--faulty", "2"], "from 0 to 1, not 2"),
        (["--batch", "--delay-s", "1"], "leave out --batch or --delay-s"),
    ],
)
def test_a_mistake_is_one_line(url, options, cause):
    refusal = call_tbma("device", *options, status=2, env={"TBMA_SERVER": url}).stderr
    assert cause in refusal
    assert refusal.count("\n") == 1


def test_more_devices_than_columns_are_refused(url, table):
    refusal = call_tbma("device", str(table), "--count", "3", "--server", url, status=2).stderr
    assert "--count is 3, but the data has only 2 devices" in refusal
