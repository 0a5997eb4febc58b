"""Following the work to its end, and keeping what is finished if that end never comes."""

import contextlib
import json
import logging
import platform
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from tbma_lab._shared.output import replacing
from tbma_lab.sweep._rows import Row, write_csv
from tbma_lab.sweep._workers import Finished, versions

_log = logging.getLogger(__name__)


def check_writable(*paths: Path) -> None:
    """Fail now rather than after the work."""

    class Untouched(Exception):
        pass

    for path in paths:
        with contextlib.suppress(Untouched), replacing(path):
            raise Untouched


def collect(
    work: Finished, total: int, progress: bool, table: Path | None, record: Mapping[str, Any]
) -> list[Row]:
    """Return all rows in the points' order. If the work breaks off, save the finished ones.

    They go to `table`, or beside it if an earlier run's results are there.
    """
    finished: dict[int, list[Row]] = {}

    def rows() -> list[Row]:
        return [row for position in sorted(finished) for row in finished[position]]

    try:
        with contextlib.closing(work), _counter(total, progress) as show:
            for position, point_rows in work:
                finished[position] = point_rows
                show(len(finished))
    except BaseException:
        if table and finished:
            table = table.with_suffix(".partial.csv") if table.exists() else table
            save(rows(), table, {**record, "complete": False})
            _log.warning("Stopped. %d of %d points are in %s.", len(finished), total, table)
        raise
    return rows()


def save(rows: Sequence[Row], table: Path, record: Mapping[str, Any]) -> None:
    """Write the rows, and beside them as JSON what it takes to get them again."""
    software = {**versions(), "python": platform.python_version(), "generator": "PCG64"}
    text = json.dumps({"complete": True, **record, "versions": software}, indent=2)
    with replacing(table) as table_draft, replacing(table.with_suffix(".json")) as record_draft:
        write_csv(rows, table_draft)
        record_draft.write_text(text + "\n", encoding="utf-8")


@contextlib.contextmanager
def _counter(total: int, progress: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that shows the count of finished points: a bar, or a line per tenth."""
    console = Console(stderr=True)
    if progress and console.is_terminal:
        columns = (BarColumn(), MofNCompleteColumn(), "points", TimeElapsedColumn())
        with Progress(*columns, console=console, transient=True) as bar:
            task = bar.add_task("", total=total)
            yield lambda done: bar.update(task, completed=done)
        return

    def log(done: int) -> None:
        if progress and (done == 1 or 10 * done // total > 10 * (done - 1) // total):
            console.print(f"{done} of {total} points", highlight=False)

    yield log
