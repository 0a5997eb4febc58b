"""One replay: its server, its lines and its plot."""

import contextlib
import logging
import secrets
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from tbma._common.arrays import Floats
from tbma._common.spreadsheet import outcome_columns
from tbma.detectors import DETECTORS
from tbma.errors import InvalidInputError
from tbma.limits import MAX_ROUNDS
from tbma.settings import Settings
from tbma_lab._shared.data_range import tell_clipping
from tbma_lab._shared.live import Summaries, call, play
from tbma_lab._shared.output import replacing
from tbma_lab._shared.progress import showing

_log = logging.getLogger(__name__)

Line = dict[str, Any]
"""A round's line of the CSV file, by column."""


class Job(NamedTuple):
    settings: Settings
    rounds: int
    tables: Iterable[Floats]
    time: Callable[[int], str | None] | None
    functions: dict[str, str]
    """Each one's name on the server, by its name in the lines."""
    detector: str
    """Its name in the plot."""


def checked(server: str | None, **values: Any) -> Settings:
    """Return the settings of a replay. Only a server knows which plug-ins it has."""
    return Settings.checked(**values) if server is None else Settings.from_elsewhere(**values)


def run(
    job: Job,
    server: str | None,
    network: str | None,
    plot: Path | None,
    progress: bool,
    on_lines: Callable[[list[Line]], None],
) -> tuple[int, Any]:
    """Play the job, and return the network's seed and summary."""
    name, settings = network or f"replay-{secrets.token_hex(3)}", job.settings
    _check_columns(job.functions)
    confident = settings.detector in DETECTORS and DETECTORS[settings.detector].prior is not None
    with contextlib.ExitStack() as stack:
        chart = None
        if plot is not None:
            from tbma_lab.replay._plot import Chart  # Matplotlib is slow to load

            draft = stack.enter_context(replacing(plot))
            chart = Chart(settings, job.detector, list(job.functions), job.rounds)
        if server is None:
            from tbma_server import running

            server = stack.enter_context(running())
            # Enough for a request to be repeated, and the database stays small.
            settings = settings.model_copy(update={"keep_rounds": MAX_ROUNDS})
        else:
            _log.info("replaying into network '%s'", name)
        with showing(progress) as show:

            def on_rounds(summaries: Summaries) -> None:
                lines = [_line(job, summary, confident) for summary in summaries]
                on_lines(lines)
                if chart is not None:
                    chart.add(lines)
                done = summaries[-1]["round"] + 1
                show(done / job.rounds, f"{done:,} of {job.rounds:,} rounds")

            play(server, name, settings, _watched(job.tables, settings), on_rounds)
        if chart is not None:
            chart.draw(draft)
        seed = call(server, name, "GET")["settings"]["seed"]
        return seed, call(server, name, "GET", "/summary")


def _watched(tables: Iterable[Floats], settings: Settings) -> Iterator[Floats]:
    clipped = 0
    for table in tables:
        clipped += int(((table < settings.low) | (table > settings.high)).sum())
        yield table
    tell_clipping(clipped, settings.low, settings.high)


def _check_columns(names: Iterable[str]) -> None:
    taken = {"round", "time", "transmitters", "faded", "correct", "confidence"}
    taken |= {f"{name}_{end}" for name in names for end in ("true", "low", "high")}
    if clash := taken.intersection(names):
        raise InvalidInputError(f"{min(clash)!a} would clash with another column; rename it")


def _line(job: Job, summary: dict[str, Any], confident: bool) -> Line:
    line = {"round": summary["round"]}
    if job.time is not None:
        line["time"] = job.time(summary["round"])
    line["transmitters"] = summary["transmitters"]
    if job.settings.channel.fading == "rayleigh":
        line["faded"] = summary["faded"]
    line.update(outcome_columns(summary, job.functions, confident))
    return line
