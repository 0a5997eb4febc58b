"""`tbma device`."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tbma.errors import InvalidInputError
from tbma.limits import MAX_DEVICES
from tbma_lab._cli.file_options import FileFlags
from tbma_lab._cli.options import DEFAULT_SERVER, Faulty, Field, Server
from tbma_lab._cli.process import follow_parent, raise_open_files_limit

_log = logging.getLogger(__name__)
_SPARE_FILES = 32
_NOT_REPEATABLE = (
    "--seed repeats the readings, but dropouts, delays and fading are drawn by device id, "
    "and the default ids change with each run; add --id NAME to repeat those too"
)
Dropout = Annotated[float, Option(help="The probability that a device leaves out a report.")]
Delay = Annotated[float, Option(help="The mean of an exponential wait before each report.")]


def command(
    file_flags: FileFlags,
    files: Annotated[
        list[Path] | None,
        Argument(
            envvar="TBMA_FILES",
            help="Sensor files, or - for one number a line on standard input. "
            "Default: a synthetic sensor.",
        ),
    ] = None,
    server: Server = DEFAULT_SERVER,
    network: Annotated[str, Option(help="The network to join.")] = "demo",
    id: Annotated[
        str | None,
        Option(
            help="With --count, ID-0, ID-1 and so on. Default: host and process. "
            "Fading is drawn by id, so give one to repeat a run."
        ),
    ] = None,
    count: Annotated[int, Option(min=1, max=MAX_DEVICES, help="How many devices to run.")] = 1,
    batch: Annotated[
        bool, Option("--batch", help="Be a gateway that joins and reports for them in bulk.")
    ] = False,
    rounds: Annotated[int | None, Option(min=1, help="Stop after this many rounds.")] = None,
    interval: Annotated[
        float,
        Option(
            help="Seconds from a round's closing to the next report. "
            "They count against a deadline that runs from the round's opening."
        ),
    ] = 1.0,
    share_readings: Annotated[
        bool, Option("--share-readings", help="Also send the unquantized reading, for scoring.")
    ] = False,
    loop: Annotated[bool, Option("--loop", help="Start the files again at their end.")] = False,
    latest: Annotated[
        bool, Option("--latest", help="Send the newest line of standard input, not every line.")
    ] = False,
    source: Field = "uniform",
    faulty: Faulty = 0.0,
    dropout: Dropout = 0.0,
    delay_s: Delay = 0.0,
    seed: Annotated[
        int | None,
        Option(
            help="Decides synthetic readings, dropouts and delays. Default: 0. To repeat a run, "
            "also give --id, and the network a seed."
        ),
    ] = None,
    child: Annotated[bool, Option("--child", hidden=True)] = False,
) -> None:
    """Run one device, or --count of them."""
    import tbma_device._for_lab as device

    connections = 1 if batch else count
    if (allowed := raise_open_files_limit()) < connections + _SPARE_FILES:
        raise InvalidInputError(
            f"{count} devices need {connections + _SPARE_FILES} open files, and the limit is "
            f"{allowed}; raise it with `ulimit -n`, or pass --batch"
        )
    unreliability = device.Unreliability(dropout, delay_s, seed or 0)
    readings: device.Source
    if not files:
        if file_flags != FileFlags():
            raise InvalidInputError("file options need a file to read")
        readings = device.Synthetic(source, seed or 0, faulty)
    elif faulty:
        raise InvalidInputError("--faulty is for synthetic sensors, not for your own readings")
    elif files == [Path("-")]:
        if count > 1:
            raise InvalidInputError("standard input feeds one device; leave out --count")
        readings = device.Lines(0, latest)
    else:
        data = file_flags.read(files)
        readings = device.Table(data.value, len(data.names), data.rounds, count, loop)
    ids = device.device_ids(device.default_id() if id is None else id, count)
    if child:
        follow_parent()
    fleet = device.Fleet(
        server, network, ids, readings, rounds, interval, share_readings, batch, unreliability
    )
    if seed is not None and id is None:
        fleet.on_joined = lambda: _log.info(_NOT_REPEATABLE)
    device.run_fleet(fleet)
