"""`tbma sweep`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tbma.errors import InvalidInputError
from tbma_lab._cli.file_options import FileFlags
from tbma_lab._cli.options import ChannelLists, channel_lists, split_names
from tbma_lab._cli.plugging import Plugins, load
from tbma_lab._cli.process import interrupt_on_termination
from tbma_lab._cli.ranges import numbers, whole_numbers
from tbma_lab._shared.advice import suggest_ml


def command(
    files: Annotated[
        list[Path] | None,
        Argument(help="Your readings. Without, they are uniform."),
    ] = None,
    *,
    out: Annotated[Path, Option(metavar="DIR", help="Where sweep.csv and the plot go.")],
    snr_db: Annotated[
        str, Option(help="A list such as 10,15, or FIRST:LAST:STEP with both ends.")
    ] = "0:20:2",
    devices: Annotated[str | None, Option(help="A list or range. Default: 10.")] = None,
    bins: Annotated[str, Option(help="A list or range.")] = "128",
    functions: Annotated[str, Option(help="Such as mean,max,quantile:0.9.")] = "mean",
    schemes: Annotated[
        str, Option(help="Any of tbma,digits:6,analog,analog_calibrated,tdma, or plug-ins.")
    ] = "tbma",
    metrics: Annotated[str, Option(help="Any of mse,nmse.")] = "mse",
    detector: Annotated[str, Option(help="Any of sic,rounding,map,ml,bayes, or plug-ins.")] = "sic",
    low: Annotated[float | None, Option(help="Default: -1, or the least reading.")] = None,
    high: Annotated[float | None, Option(help="Default: 1, or the greatest reading.")] = None,
    spread: Annotated[
        float, Option(help="Uniform readings fill this middle share of the range.")
    ] = 1.0,
    faulty: Annotated[
        str, Option(help="Shares of the devices, the first ones, that are stuck at --high.")
    ] = "0",
    rounds: Annotated[
        int | None, Option(help="Rounds in a run. Default: all of the files, or 200 to learn.")
    ] = None,
    channel: ChannelLists,
    with_ideal: Annotated[
        bool, Option("--with-ideal", help="Also measure without channel effects and faults.")
    ] = False,
    channel_part: Annotated[
        bool, Option("--channel-part", help="Also measure the MSE without the quantizer's part.")
    ] = False,
    seed: Annotated[int | None, Option(help="Default: drawn, and recorded.")] = None,
    precision: Annotated[
        float, Option(help="Stop when the 95% interval is within this share of the value.")
    ] = 0.05,
    max_trials: Annotated[
        int | None, Option(help="The cap per point. Default: a million; fewer if costly.")
    ] = None,
    workers: Annotated[int | None, Option(help="Processes. Default: one per core.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Work on this Dask cluster instead.")
    ] = None,
    axis: Annotated[
        str | None, Option(help="The figure's, such as antennas. Default: the first that varies.")
    ] = None,
    width: Annotated[str | None, Option(help="The figure's: single or double column.")] = None,
    plugin: Plugins = None,
    file_flags: FileFlags,
) -> None:
    """Measure error probability and MSE by Monte Carlo."""
    snrs, bin_counts = numbers("--snr-db", snr_db), whole_numbers("--bins", bins)
    device_counts = None if devices is None else whole_numbers("--devices", devices)
    channels, faulty_shares = channel_lists(channel), numbers("--faulty", faulty)
    if not files and file_flags != FileFlags():
        raise InvalidInputError("the options for reading files do nothing without a FILE")

    from tbma_lab._shared.tables import MOST_CELLS, rows_of
    from tbma_lab.sweep import sweep
    from tbma_lab.sweep._rows import table

    load(plugin)
    suggest_ml(split_names(detector), channel.fading)
    readings = None
    if files:
        found = file_flags.read(files)
        rows, columns = min(found.rounds, max(1, rounds or found.rounds)), len(found.names)
        if rows * columns > MOST_CELLS:
            raise InvalidInputError(
                f"{rows} rounds of {columns} devices are more than the {MOST_CELLS} readings "
                "that a sweep holds; use fewer with --rounds, --every or --column"
            )
        readings = rows_of(found, 0, rows)
    interrupt_on_termination()
    results = sweep(
        snr_db=snrs,
        devices=device_counts,
        bins=bin_counts,
        functions=split_names(functions),
        schemes=split_names(schemes),
        detectors=split_names(detector),
        channel=channels,
        readings=readings,
        low=low,
        high=high,
        spread=spread,
        faulty=faulty_shares,
        metrics=split_names(metrics),
        rounds=rounds,
        with_ideal=with_ideal,
        channel_part=channel_part,
        seed=seed,
        precision=precision,
        max_trials=max_trials,
        workers=0 if workers is None and scheduler is None else workers,
        scheduler=scheduler,
        out=out,
        progress=True,
        axis=axis,
        width=width,
    )
    print(table(results))
