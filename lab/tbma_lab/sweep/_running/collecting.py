"""Following the work to its end, and keeping what is finished if that end never comes."""

import contextlib
import json
import logging
import platform
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tbma_lab._shared.output import replacing
from tbma_lab._shared.progress import showing
from tbma_lab.sweep._point import Point
from tbma_lab.sweep._rows import Row, write_csv
from tbma_lab.sweep._running.messages import versions
from tbma_lab.sweep._running.workers import Work

_log = logging.getLogger(__name__)


def check_writable(*paths: Path) -> None:
    """Fail now rather than after the work."""

    class Untouched(Exception):
        pass

    for path in paths:
        with contextlib.suppress(Untouched), replacing(path):
            raise Untouched


def collect(
    work: Work,
    points: Sequence[Point],
    progress: bool,
    table: Path | None,
    record: Mapping[str, Any],
) -> list[Row]:
    """Return all rows in the points' order. If the work breaks off, save the finished ones.

    They go to `table`, or beside it if an earlier run's results are there.
    """
    finished: dict[int, list[Row]] = {}
    under_way: dict[int, int] = {}
    total, trials = len(points), 0
    caps = [point.most_trials for point in points]

    def rows() -> list[Row]:
        return [row for position in sorted(finished) for row in finished[position]]

    def tell(position: int, so_far: int) -> None:
        under_way[position] = so_far
        counts = under_way.copy()  # a cluster tells from another thread
        going = [index for index in counts if index not in finished]
        done = len(finished) + sum(0.99 * counts[index] / caps[index] for index in going)
        played = trials + sum(counts[index] for index in going)
        show(done / total, f"{len(finished)} of {total} points, {played:,} trials")

    try:
        with showing(progress) as show, contextlib.closing(work(tell)) as results:
            for position, point_rows in results:
                finished[position] = point_rows
                trials += max(row.trials for row in point_rows)
                tell(position, 0)
                del under_way[position]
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
        record_draft.write_text(text + "\n", encoding="utf-8", newline="\n")
