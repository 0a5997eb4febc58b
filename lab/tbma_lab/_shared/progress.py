"""Showing progress: a bar on a terminal, one output in a notebook, and a few lines in a log."""

import contextlib
import importlib
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TimeElapsedColumn

Show = Callable[[float, str], None]
"""Takes the share of the work that is done, and words for it."""

_NOTEBOOK_S = 0.2
_LOG_S = 10.0


@contextlib.contextmanager
def showing(wanted: bool) -> Iterator[Show]:
    """Yield a function that may be called as often as there is news."""
    console = Console(stderr=True, highlight=False)
    if not wanted:
        yield lambda *_: None
    elif console.is_jupyter:
        yield _in_notebook()
    elif console.is_terminal:
        columns = (BarColumn(), "{task.description}", TimeElapsedColumn())
        with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task("", total=1)
            yield lambda share, words: bar.update(task, completed=share, description=words)
    else:
        yield _in_log(console)


def _in_notebook() -> Show:
    display = importlib.import_module("IPython.display").display
    output, last = display({"text/plain": "starting"}, raw=True, display_id=True), 0.0

    def show(share: float, words: str) -> None:
        nonlocal last
        if share >= 1 or time.monotonic() - last > _NOTEBOOK_S:
            last = time.monotonic()
            output.update({"text/plain": f"[{'#' * int(20 * share):.<20}] {words}"}, raw=True)

    return show


def _in_log(console: Console) -> Show:
    tenths, last = 0, time.monotonic()

    def show(share: float, words: str) -> None:
        nonlocal tenths, last
        if int(10 * share) > tenths or time.monotonic() - last > _LOG_S:
            tenths, last = int(10 * share), time.monotonic()
            console.print(words, markup=False)

    return show
