"""`tbma sweep`."""

import dataclasses
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tbma.errors import InvalidInputError
from tbma_lab._cli.file_options import FileFlags
from tbma_lab._cli.options import ChannelLists, name_list, number_list
from tbma_lab._cli.plugging import Plugins, load
from tbma_lab._cli.process import interrupt_on_termination
from tbma_lab._shared.advice import suggest_ml


@dataclasses.dataclass(frozen=True)
class _SweepFlags:
    """Arguments of `sweep`, under its names. The text of a list arrives here parsed."""

    out: Annotated[Path, Option(metavar="DIR", help="Where sweep.csv and the plot go.")]
    snr_db: Annotated[
        str, number_list("A list such as 10,15, or FIRST:LAST:STEP with both ends.")
    ] = "0:20:2"
    devices: Annotated[str | None, number_list("A list or range. Default: 10.", whole=True)] = None
    bins: Annotated[str, number_list("A list or range.", whole=True)] = "128"
    functions: Annotated[str, name_list("Such as mean,max,quantile:0.9.")] = "mean"
    schemes: Annotated[
        str, name_list("Any of tbma,digits:6,analog,analog_calibrated,tdma, or plug-ins.")
    ] = "tbma"
    metrics: Annotated[str, name_list("Any of mse,nmse.")] = "mse"
    detectors: Annotated[
        str, name_list("Any of sic,rounding,map,ml,bayes, or plug-ins.", "--detector")
    ] = "sic"
    low: Annotated[float | None, Option(help="Default: -1, or the least reading.")] = None
    high: Annotated[float | None, Option(help="Default: 1, or the greatest reading.")] = None
    spread: Annotated[
        float, Option(help="Uniform readings fill this middle share of the range.")
    ] = 1.0
    faulty: Annotated[
        str, number_list("Shares of the devices, the first ones, that are stuck at --high.")
    ] = "0"
    rounds: Annotated[
        int | None, Option(help="Rounds in a run. Default: all of the files, or 200 to learn.")
    ] = None
    with_ideal: Annotated[
        bool, Option("--with-ideal", help="Also measure without channel effects and faults.")
    ] = False
    channel_part: Annotated[
        bool, Option("--channel-part", help="Also measure the MSE without the quantizer's part.")
    ] = False
    seed: Annotated[int | None, Option(help="Default: drawn, and recorded.")] = None
    precision: Annotated[
        float, Option(help="Stop when the 95% interval is within this share of the value.")
    ] = 0.05
    max_trials: Annotated[
        int | None, Option(help="The cap per point. Default: a million; fewer if costly.")
    ] = None
    workers: Annotated[int | None, Option(help="Processes. Default: one per core.")] = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Work on this Dask cluster instead.")
    ] = None
    axis: Annotated[
        str | None, Option(help="The figure's, such as antennas. Default: the first that varies.")
    ] = None
    width: Annotated[str | None, Option(help="The figure's: single or double column.")] = None


def command(
    flags: _SweepFlags,
    channel: ChannelLists,
    files: Annotated[
        list[Path] | None, Argument(help="Up to 20 million readings. Default: uniform ones.")
    ] = None,
    plugin: Plugins = None,
    *,
    file_flags: FileFlags,
) -> None:
    """Measure error probability and MSE by Monte Carlo."""
    arguments = dataclasses.asdict(flags) | {"channel": channel.settings()}
    if flags.workers is None and flags.scheduler is None:
        arguments["workers"] = 0
    if not files and file_flags != FileFlags():
        raise InvalidInputError("the options for reading files do nothing without a FILE")

    from tbma_lab._shared.tables import MOST_CELLS, rows_of
    from tbma_lab.sweep import sweep
    from tbma_lab.sweep._rows import table

    load(plugin)
    suggest_ml(flags.detectors, channel.fading)
    if files:
        found = file_flags.read(files)
        rows, columns = min(found.rounds, max(1, flags.rounds or found.rounds)), len(found.names)
        if rows * columns > MOST_CELLS:
            raise InvalidInputError(
                f"{rows} rounds of {columns} devices are more than the {MOST_CELLS} readings "
                "that a sweep holds; use fewer with --rounds, --every or --column"
            )
        arguments["readings"] = rows_of(found, 0, rows)
    interrupt_on_termination()
    print(table(sweep(**arguments, progress=True)))
