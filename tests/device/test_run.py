"""Devices from synchronous code: inside a running loop, in threads and in the background."""

import asyncio
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tbma.errors import InvalidInputError, UnavailableError, UnknownNetworkError
from tbma_device import run_device, running_devices
from tbma_device._for_lab import run_to_end
from tbma_server import Tokens, running
from tests.live import Network, free_port
from tests.support import needs_signals

INSIDE_A_LOOP = """
import asyncio, sys
from tbma_device import run_device, running_devices

where = dict(server=sys.argv[1], network=sys.argv[2], interval_s=0)

def block():
    with running_devices([float], **where) as devices:
        devices.wait()

async def main():
    {}

asyncio.run(main())
"""


def where(net):
    return {"server": net.server, "network": net.name, "interval_s": 0}


def members(net):
    return [member["device"] for member in net.read("/devices")["items"]]


async def test_a_coroutine_runs_to_its_end_with_or_without_a_loop():
    async def divide(by):
        await asyncio.sleep(0)
        return 6 / by

    assert run_to_end(divide(2)) == await asyncio.to_thread(run_to_end, divide(2)) == 3
    with pytest.raises(ZeroDivisionError):
        run_to_end(divide(0))


async def test_a_device_runs_inside_a_loop(network):
    net, seen = network(devices=1, bins=4, snr_db=None), []
    run_device(lambda: np.float32(0.3), **where(net), rounds=np.int64(2), on_round=seen.append)
    assert [summary["results"]["mean"] for summary in seen] == [0.25, 0.25]


@pytest.mark.parametrize(
    ("call", "number", "status"),
    [
        ("run_device(float, **where)", signal.SIGINT, -signal.SIGINT),
        ("run_device(float, **where)", signal.SIGTERM, 0),
        ("block()", signal.SIGINT, -signal.SIGINT),
    ],
)
@needs_signals
def test_one_signal_makes_devices_inside_a_loop_leave(network, call, number, status):
    net = network(devices=1)
    command = [sys.executable, "-c", INSIDE_A_LOOP.format(call), net.server, net.name]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            net.closed(3)
            process.send_signal(number)
            assert process.wait(60) == status
        finally:
            process.kill()
    assert members(net) == []


def test_devices_in_threads_get_ids_of_their_own(network):
    net = network(devices=3)
    with ThreadPoolExecutor(3) as pool:
        for run in [pool.submit(run_device, float, **where(net), rounds=1) for _ in range(3)]:
            run.result()
    assert net.closed(0)["reported"] == 3


async def test_a_block_begins_with_all_joined_and_ends_with_all_gone(network):
    net, seen = network(devices=1, bins=4, snr_db=None), []
    reads = {"cold": lambda: -0.9, "warm": lambda: 0.9, "mute": lambda: None}
    with running_devices(reads, **where(net), on_round=seen.append) as devices:
        assert members(net) == sorted(devices.ids) == ["cold", "mute", "warm"]
        net.closed(3)
    assert members(net) == []
    assert net.closed(0)["histogram"] == [1, 0, 0, 1]
    assert [summary["round"] for summary in seen[:3]] == [0, 1, 2]


def test_a_block_can_end_at_once_and_while_a_sensor_hangs(network):
    net, never = network(devices=1), threading.Event()
    with running_devices([never.wait] * 3, **where(net)):
        pass
    never.set()
    assert members(net) == []


def test_a_seeded_run_with_fading_repeats(network):
    outcomes = []
    for _ in range(2):
        net = network(devices=8, seed=1, channel={"fading": "rayleigh", "fading_threshold": 0.8})
        reads = [lambda value=value: value for value in np.linspace(-1, 1, 8)]
        with running_devices(reads, **where(net), rounds=4) as devices:
            devices.wait()
        outcomes.append(net.outcomes(4))
    assert outcomes[0] == outcomes[1]
    assert any(closed["faded"] for closed in outcomes[0])


def test_blocks_keep_clear_of_each_other_and_of_other_members(network):
    net = network(devices=9)
    net.join("sensor1")
    all_in = threading.Barrier(3)

    def block():
        with running_devices([float] * 2, **where(net)) as devices:
            all_in.wait(60)
            return devices.ids

    with ThreadPoolExecutor(3) as pool:
        ids = [id for run in [pool.submit(block) for _ in range(3)] for id in run.result()]
    assert sorted(ids) == [f"sensor{number}" for number in (0, 2, 3, 4, 5, 6)]
    assert members(net) == ["sensor1"]


def test_a_block_needs_only_the_device_token():
    tokens = Tokens(admin_token="admin", device_token="device")
    with running(tokens=tokens) as url, Network(url) as net:
        net.headers["Authorization"] = "Bearer admin"
        net.put(net.url, json={"devices": 2, "deadline_s": 600})
        with running_devices([float] * 2, **where(net), token="device"):
            assert net.closed(0)["reported"] == 2


@pytest.mark.parametrize("waits", [True, False])
def test_a_sensors_error_comes_out_of_the_block(network, caplog, waits):
    net = network(devices=2)

    def block():
        with running_devices([float, lambda: 1 / 0], **where(net)) as devices:
            if waits:
                devices.wait()
            while "have stopped: ZeroDivisionError" not in caplog.text:
                net.read()

    with pytest.raises(ZeroDivisionError):
        block()
    assert members(net) == []


@pytest.mark.parametrize(
    ("reads", "options", "kind", "cause"),
    [
        ([float], {"network": "nowhere"}, UnknownNetworkError, "nowhere"),
        ({"a": float}, {"network": "nowhere"}, UnknownNetworkError, "nowhere"),
        ({"a": float}, {"server": None}, UnavailableError, "refused"),
        ([], {}, InvalidInputError, "one or more functions"),
        (float, {}, InvalidInputError, "one or more functions"),
        ([0.5], {}, InvalidInputError, "must be a function"),
        ({7: float}, {}, InvalidInputError, "7 cannot name a device"),
        ([float], {"rounds": "3"}, InvalidInputError, "rounds"),
    ],
)
def test_a_block_that_cannot_begin_says_why(network, reads, options, kind, cause):
    given = where(network(devices=1)) | options
    given["server"] = given["server"] or f"http://127.0.0.1:{free_port()}"
    with pytest.raises(kind, match=cause), running_devices(reads, **given):
        pytest.fail("the block began")


def test_a_reading_that_is_no_number_is_named(network):
    with pytest.raises(InvalidInputError, match=r"returned array\(\[0, 1\]\)"):
        run_device(lambda: np.arange(2), **where(network(devices=1)))
