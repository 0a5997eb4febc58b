"""The demo: a server in this process, devices in processes of their own, and a live table."""

import contextlib
import logging
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any

import httpx
from rich.console import Console
from rich.text import Text

from tbma.errors import InvalidInputError, PluginError, RunError
from tbma.limits import MAX_BATCH
from tbma.settings import Settings
from tbma_device._for_lab import Synthetic, Unreliability, device_ids
from tbma_lab._cli.process import interrupt_on_termination, raise_open_files_limit
from tbma_lab._cli.summary import describe, number
from tbma_server import running
from tbma_server._for_lab import PortInUseError

_log = logging.getLogger(__name__)
_NETWORK = "demo"
_MOST_PROCESSES = 16
_MOST_CONNECTIONS = 200  # with more devices than this, the processes are gateways

_Child = subprocess.Popen[bytes]


def demo(
    settings: Settings,
    sensors: Synthetic,
    unreliability: Unreliability,
    rounds: int,
    interval_s: float,
    port: int,
    keep_running: bool,
) -> None:
    if unreliability.delay_s and settings.devices > _MOST_CONNECTIONS:
        raise InvalidInputError(
            f"above {_MOST_CONNECTIONS} devices the demo uses gateways, which take no --delay-s; "
            "start that many with `tbma device --count`"
        )
    interrupt_on_termination()
    raise_open_files_limit()
    with contextlib.ExitStack() as stack:
        try:
            url = stack.enter_context(running(port=port))
        except PortInUseError:
            _log.info("port %d is in use; taking a free one", port)
            url = stack.enter_context(running())
        http = stack.enter_context(httpx.Client(trust_env=False, timeout=60))
        base = f"{url}/v1/networks/{_NETWORK}"
        seed = http.put(base, json=settings.model_dump()).json()["settings"]["seed"]
        options = [
            *("--server", url, "--network", _NETWORK, "--share-readings"),
            *("--interval", interval_s, "--seed", seed),
            *("--source", sensors.field, "--faulty", sensors.faulty),
            *("--dropout", unreliability.dropout, "--delay-s", unreliability.delay_s),
            *([] if keep_running else ["--rounds", rounds]),
        ]
        processes = min(settings.devices, _MOST_PROCESSES)
        shares = {f"d{n}": len(range(n, settings.devices, processes)) for n in range(processes)}
        _log.info("dashboard at %s; starting %d devices, seed %d", url, settings.devices, seed)
        children = stack.enter_context(_devices(shares, options))
        # Readings follow the slot and fading follows the id, so a seed must also fix who has which.
        # These joins may start the deadline, so they come only once the processes have loaded.
        ids = [device for name, share in shares.items() for device in device_ids(name, share)]
        for start in range(0, len(ids), MAX_BATCH):
            http.post(f"{base}/devices", json={"devices": ids[start : start + MAX_BATCH]})
        _start_together(children)

        table = _Table(settings.functions)
        for round in range(rounds):
            table.add(_closed_round(http, base, round, children))
        uniform = sensors.field == "uniform" and not sensors.faulty
        print("\n" + describe(http.get(f"{base}/summary").json(), uniform), flush=True)
        if keep_running:
            _log.info("still running at %s; Ctrl-C ends it", url)
            with contextlib.suppress(KeyboardInterrupt):
                while True:
                    _check(_statuses(children))
                    time.sleep(0.25)


@contextlib.contextmanager
def _devices(shares: dict[str, int], options: list[object]) -> Iterator[list[_Child]]:
    """Load a process for each name and its count of devices. They end however the block does."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith("TBMA_")}
    command = [sys.executable, "-m", "tbma_lab", "device", "--child", *map(str, options)]
    if sum(shares.values()) > _MOST_CONNECTIONS:
        command.append("--batch")
    children: list[_Child] = []
    try:
        for name, share in shares.items():
            children.append(
                subprocess.Popen(
                    [*command, "--id", name, "--count", str(share)],
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=environment,
                    start_new_session=True,  # Ctrl-C reaches this process alone
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # on Windows
                )
            )
        for loaded in [child.stdout for child in children if child.stdout]:
            loaded.read(1)
        yield children
    finally:
        for child in children:
            child.terminate()
        for child in children:
            with child:
                try:
                    child.wait(5)
                except subprocess.TimeoutExpired:
                    child.kill()


def _start_together(children: list[_Child]) -> None:
    """Keep a process that is slow to load from missing the first deadlines."""
    for start in [child.stdin for child in children if child.stdin]:
        with contextlib.suppress(OSError):  # `_check` tells of one that has died
            start.write(b"\n")


def _statuses(children: list[_Child]) -> dict[int, int | None]:
    return {child.pid: child.poll() for child in children}


def _check(statuses: dict[int, int | None]) -> None:
    for pid, status in statuses.items():
        if status:
            raise RunError(f"device process {pid} died with status {status}")
    if None not in statuses.values():
        raise RunError("the device processes ended early")


def _closed_round(
    http: httpx.Client, base: str, round: int, children: list[_Child]
) -> dict[str, Any]:
    while True:
        statuses = _statuses(children)  # before we ask, because they end when the last round closes
        answer: dict[str, Any] = http.get(f"{base}/rounds/{round}", params={"wait": 0.25}).json()
        if answer.get("state") == "closed":
            return answer
        if "detail" in answer:
            raise RunError(answer["detail"])
        if (network := http.get(base).json()).get("state") == "stalled":
            raise PluginError(network["status"].rpartition(". ")[0])
        _check(statuses)


class _Table:
    """A row per round, printed as it closes."""

    def __init__(self, functions: list[str]) -> None:
        self._console = Console(highlight=False, soft_wrap=True)
        self._widths = {name: max(10, len(name)) for name in functions}
        titles = "".join(f" {name:>{width}} {'true':>10}" for name, width in self._widths.items())
        self._console.print(Text(f"round on air{titles}  histogram", style="bold"))

    def add(self, closed: dict[str, Any]) -> None:
        truth = closed["truth"]
        row = Text(f"{closed['round']:>5} {closed['transmitters']:>6}")
        for name, width in self._widths.items():
            row.append(f" {number(closed['results'][name]):>{width}}")
            row.append(f" {number(truth['results'][name]):>10}", style="dim")
        verdict = ("  right", "green") if truth["correct"] else ("  WRONG", "bold red")
        row.append(*(verdict if closed["transmitters"] else ("  empty", "dim")))
        if "confidence" in closed:
            row.append(f", {closed['confidence']['correct']:.0%} sure", style="dim")
        self._console.print(row)
