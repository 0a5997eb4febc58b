"""The command behind `make learn`."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from rich.console import Console
from rich.progress import Progress

from tbma.channel import noise_std
from tbma.errors import RunError, TbmaError
from tbma_lab._learn import report
from tbma_lab._learn.digits import load
from tbma_lab._learn.training import METHODS, train
from tbma_lab._shared.output import replacing
from tbma_lab._shared.plotting import drawing


def learn(
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")] = Path("out"),
    snr_db: Annotated[float, typer.Option(help="E_T/N0 per client and parameter.")] = 10.0,
    rounds: Annotated[int, typer.Option(min=1, help="Rounds in a run.")] = 40,
    runs: Annotated[int, typer.Option(min=1, help="Runs of each method.")] = 3,
    seed: Annotated[int, typer.Option(min=0, help="That of the first run.")] = 1,
) -> None:
    """Learn handwritten digits with ideal and over-the-air aggregation, and draw the accuracy."""
    noise_std(snr_db)  # refuses a bad one before any work
    logging.getLogger("tbma.aggregation").setLevel(logging.ERROR)  # clipping liars is the point
    seeds, console = range(seed, seed + runs), Console(stderr=True, highlight=False)
    found = {method: np.empty((runs, rounds)) for method in METHODS}
    paths = out / "learn.png", out / "learn.csv"
    with replacing(paths[1]) as draft, drawing(paths[0]) as figure:
        digits = load()
        with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
            task = bar.add_task("", total=len(found) * runs * rounds)
            for at, (method, accuracies) in enumerate(found.items(), 1):
                name = f"{at} of {len(found)}: {method.label}, {method.liars} liars"
                if not console.is_terminal:
                    console.print(name)
                for run, its_seed in enumerate(seeds):
                    for round, reached in enumerate(
                        train(method, digits, rounds, snr_db, its_seed)
                    ):
                        accuracies[run, round] = reached
                        bar.update(task, advance=1, description=f"{name:<50}{reached:>6.1%}")
        report.write_csv(draft, found, snr_db, seeds)
        report.draw(figure, found, snr_db)
    print(report.table(found), *paths, sep="\n")


if __name__ == "__main__":
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.command()(learn)
    try:
        app()
    except TbmaError as error:
        print(f"learn: {error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, RunError) else 2)
