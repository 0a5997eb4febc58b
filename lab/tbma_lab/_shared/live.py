"""Driving a network on a real server, for the commands that need one."""

import itertools
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from tbma import limits
from tbma._common.arrays import Floats
from tbma.errors import NetworkExistsError, PluginError, TooLargeError
from tbma.histograms import quantize
from tbma.settings import Settings
from tbma_device import Client
from tbma_device._for_lab import Batches, run_to_end

_CONNECT_PATIENCE_S = 2
_PATIENCE_S = 60
_REQUEST_S = 0.5  # what a request should take at most, so that progress shows and Ctrl-C works

Summaries = list[dict[str, Any]]


def call(url: str, network: str, method: str, path: str = "", body: object = None) -> Any:
    """Make one request below a network's URL, and return its JSON."""

    async def request() -> Any:
        async with Client(url, network, patience_s=_CONNECT_PATIENCE_S) as client:
            return await client.request(method, path, body)

    return run_to_end(request())


def play(
    url: str,
    network_name: str,
    settings: Settings,
    tables: Iterable[Floats],
    on_rounds: Callable[[Summaries], None],
) -> None:
    """Create a network and be the gateway of all its devices, which share their readings.

    `tables` are (rounds, devices), one after the other. `on_rounds` gets the rounds' summaries.
    """
    # One process reports for everyone, so a deadline could only ever cut a round short.
    # Defaults are left out, because an older server refuses a setting that it does not know.
    wanted = settings.model_dump(exclude_defaults=True) | {"deadline_s": 86_400}
    network = call(url, network_name, "PUT", body=wanted)
    if network["open_round"] or network["members"]["joined"]:
        raise NetworkExistsError(f"network '{network_name}' is in use; choose another --network")

    async def run() -> None:
        async with Client(url, network_name, patience_s=_PATIENCE_S) as client:
            await _Gateway(client, settings).play(tables, on_rounds)

    run_to_end(run())


class _Gateway:
    """Sends as many whole rounds a request as the limits, a proxy and the detector's pace allow."""

    def __init__(self, client: Client, settings: Settings) -> None:
        self._client, self._quantizer = client, settings.quantizer
        self._ids = [f"d{position}" for position in range(settings.devices)]
        self._batches = Batches(client)
        self._round, self._size = 0, 1
        self._most = min(
            limits.MAX_ROUNDS,
            limits.MAX_ROUND_REPORTS // settings.devices,
            limits.MAX_ROUND_BINS // settings.bins,
        )

    async def play(self, tables: Iterable[Floats], on_rounds: Callable[[Summaries], None]) -> None:
        seats = await self._batches.join(self._ids, known=False)
        self._path = f"/rounds/batch/symbols?incarnation={seats.incarnation}"
        for table in tables:
            while len(table):
                summaries = await self._send(table)
                table = table[len(summaries) :]
                on_rounds(summaries)
        await self._batches.leave(self._ids)

    async def _send(self, table: Floats) -> Summaries:
        """Send the first rounds of `table`, and return their summaries."""
        while self._most:
            rows, start = table[: min(self._size, self._most)], time.monotonic()
            body = {"first": self._round, "devices": self._ids, **self._cells(rows)}
            try:  # the wait only makes the client patient with a slow detector
                answer = await self._client.request(
                    "POST", self._path, body, wait_s=limits.MAX_WAIT_S
                )
            except TooLargeError:
                self._most = len(rows) // 2
                continue
            pace = _REQUEST_S / max(time.monotonic() - start, _REQUEST_S / 8)
            self._round, self._size = self._round + len(rows), max(1, int(pace * len(rows)))
            return list(answer["items"])
        return [await self._send_in_parts(table[:1])]

    def _cells(self, rows: Floats) -> dict[str, Any]:
        gaps = np.isnan(rows)
        cells: dict[str, Any] = {"indices": quantize(self._quantizer, rows), "readings": rows}
        if gaps.any():
            cells = {name: np.where(gaps, np.array(None), it) for name, it in cells.items()}
        return {name: it.tolist() for name, it in cells.items()}

    async def _send_in_parts(self, row: Floats) -> Any:
        """Send a round that is too large for one request."""
        client, cells = self._client, self._cells(row)
        reports = [
            {"device": device, "silent": True}
            if index is None
            else {"device": device, "index": index, "reading": reading}
            for device, index, reading in zip(
                self._ids, *itertools.chain(*cells.values()), strict=True
            )
        ]
        *_, summary = await self._batches.each(
            len(reports), lambda part: client.report(self._round, reports[part])
        )
        while summary["state"] != "closed":
            if (network := await client.request("GET"))["state"] == "stalled":
                raise PluginError(network["status"])
            summary = await client.report(self._round, reports[-1:], wait_s=1)
        self._round += 1
        return summary
