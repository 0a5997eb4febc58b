"""The user's files through a real server, into a CSV file and a plot."""

import contextlib
import csv
import sys
from pathlib import Path
from typing import TextIO

from tbma._common.spreadsheet import cell
from tbma.settings import Settings
from tbma_device.files import Readings
from tbma_lab._cli.process import interrupt_on_termination
from tbma_lab._cli.summary import describe
from tbma_lab._shared.output import replacing
from tbma_lab._shared.tables import rows_of
from tbma_lab.replay._run import Job, Line, run

_CELLS = 2**20  # readings that are in a table at a time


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
    step = max(1, _CELLS // settings.devices)
    tables = (rows_of(data, start, min(rounds, start + step)) for start in range(0, rounds, step))
    names = {name: name for name in settings.functions}
    job = Job(settings, rounds, tables, data.time if data.timed else None, names, settings.detector)
    with contextlib.ExitStack() as stack:
        file: TextIO = sys.stdout
        if out is not None:
            draft = stack.enter_context(replacing(out))
            file = stack.enter_context(draft.open("w", newline="", encoding="utf-8"))
        writer = csv.writer(file, lineterminator="\n")

        def write(lines: list[Line]) -> None:
            if lines[0]["round"] == 0:
                writer.writerow(lines[0].keys())
            writer.writerows(map(cell, line.values()) for line in lines)

        # Rows on a terminal are their own progress, and would tear the bar.
        seed, summary = run(job, server, network, plot, not file.isatty(), write)
    heading = f"rounds: {rounds}, devices: {settings.devices}, seed: {seed}"
    print(heading, describe(summary), sep="\n", file=sys.stdout if out else sys.stderr)
