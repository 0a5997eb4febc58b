"""The user's readings through a real server, into a CSV file and a plot."""

import contextlib
import csv
import logging
import secrets
import sys
from pathlib import Path
from typing import Any, TextIO

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from tbma._spreadsheet import cell
from tbma.errors import RunError
from tbma.settings import Settings
from tbma_device.files import Readings
from tbma_lab._cli.process import interrupt_on_termination
from tbma_lab._cli.summary import describe
from tbma_lab._shared.live import call, play
from tbma_lab._shared.output import replacing

_log = logging.getLogger(__name__)


def replay(
    data: Readings,
    settings: Settings,
    rounds: int,
    server: str | None,
    network: str | None,
    out: Path | None,
    plot: Path | None,
) -> None:
    interrupt_on_termination()
    name = network or f"replay-{secrets.token_hex(3)}"
    with contextlib.ExitStack() as stack:
        file: TextIO = sys.stdout
        if out is not None:
            draft = stack.enter_context(replacing(out))
            file = stack.enter_context(draft.open("w", newline="", encoding="utf-8"))
        chart = None
        if plot is not None:
            from tbma_lab.replay._plot import Chart

            chart = Chart(stack.enter_context(replacing(plot)), settings)
        if server is None:
            from tbma_server import running

            url = stack.enter_context(running())
        else:
            url = server
            _log.info("replaying into network '%s'", name)
        results = _Results(file, settings, data)

        # Rows on a terminal are their own progress, and would tear the bar.
        with _progress(hidden=file.isatty()) as progress:
            task = progress.add_task("rounds", total=rounds)

            def on_round(summary: dict[str, Any]) -> None:
                results.add(summary)
                if chart is not None:
                    chart.add(summary, data.time(summary["round"]))
                progress.advance(task)

            play(url, name, settings, data.value, rounds, on_round)
        if results.rounds != rounds:
            raise RunError(f"only {results.rounds} of {rounds} rounds came back from the server")
        seed = call(url, name, "GET")["settings"]["seed"]
        summary = describe(call(url, name, "GET", "/summary"))
        if chart is not None:
            chart.draw()
    heading = f"rounds: {rounds}, devices: {settings.devices}, seed: {seed}"
    print(heading, summary, sep="\n", file=sys.stdout if out else sys.stderr)


def _progress(hidden: bool) -> Progress:
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    return Progress(*columns, console=Console(stderr=True), disable=hidden, redirect_stdout=False)


class _Results:
    """The CSV file."""

    def __init__(self, file: TextIO, settings: Settings, data: Readings) -> None:
        self.rounds = 0
        self._writer, self._data = csv.writer(file, lineterminator="\n"), data
        self._fading = settings.channel.fading != "none"

    def add(self, summary: dict[str, Any]) -> None:
        number, truth = summary["round"], summary["truth"]
        row = {"round": number}
        if self._data.timed:
            row["time"] = self._data.time(number)
        row["transmitters"] = summary["transmitters"]
        if self._fading:
            row["faded"] = summary["faded"]
        row["correct"] = truth["correct"]
        for function, value in summary["results"].items():
            row |= {function: value, f"{function}_true": truth["results"][function]}
        if not self.rounds:
            self._writer.writerow(row)
        self._writer.writerow(map(cell, row.values()))
        self.rounds += 1
