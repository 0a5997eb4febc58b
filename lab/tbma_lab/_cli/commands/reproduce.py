"""`tbma reproduce`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from tbma_lab._cli.process import interrupt_on_termination


def command(
    *,
    out: Annotated[Path, Option(metavar="DIR", help="Where the figures and their data go.")],
    seed: Annotated[int, Option(help="Decides all readings and noise.")] = 1,
    max_trials: Annotated[int, Option(help="The cap per point.")] = 300_000,
    live_rounds: Annotated[
        int, Option(help="Rounds through a real server at each of four SNRs. 0 skips them.")
    ] = 1_000,
    workers: Annotated[int, Option(help="Processes, or 0 for one per core.")] = 0,
) -> None:
    """Draw the paper's two figures, and save their data."""
    from tbma_lab._paper.reproduce import reproduce

    interrupt_on_termination()
    print(*reproduce(out, seed, max_trials, live_rounds, workers), sep="\n")
