"""`tbma replay`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tbma.errors import InvalidInputError
from tbma_lab._cli.file_options import FileFlags
from tbma_lab._cli.options import ChannelFlags, ReceiverFlags
from tbma_lab._cli.plugging import Plugins, load
from tbma_lab._shared.advice import suggest_ml
from tbma_lab._shared.data_range import data_range
from tbma_lab._shared.output import figure_path, is_standard_output

_Bound = Annotated[float | None, Option(help="An end of the range. Default: that of the data.")]


def command(
    files: Annotated[list[Path], Argument(help="Sensor files.")],
    receiver: ReceiverFlags,
    file_flags: FileFlags,
    channel: ChannelFlags,
    low: _Bound = None,
    high: _Bound = None,
    rounds: Annotated[int | None, Option(min=1, help="Stop after this many rounds.")] = None,
    server: Annotated[
        str | None, Option(help="Use this server and leave the network on it. Default: our own.")
    ] = None,
    network: Annotated[str | None, Option(help="The new network's name.")] = None,
    out: Annotated[
        Path | None, Option(help="The CSV file to write. Default: standard output.")
    ] = None,
    plot: Annotated[
        Path | None, Option(help="Draw the results against the truth: .png, .pdf, .eps and so on.")
    ] = None,
    plugin: Plugins = None,
) -> None:
    """Send your own sensor files through a real server."""
    plot = plot and figure_path(plot)
    if out is not None and out.suffix.lower() in (".xlsx", ".xls", ".ods", ".json"):
        raise InvalidInputError(f"--out writes CSV, which {out} would not open as; end it in .csv")
    taken = {path.resolve() for path in files}
    for path in filter(None, (out, plot)):
        if path.resolve() in taken:
            raise InvalidInputError(f"{path} is named twice; results would overwrite it")
        taken.add(path.resolve())

    if out is not None and is_standard_output(out):  # replacing it would destroy a log behind >>
        out = None

    from tbma_lab._cli.replaying import replay
    from tbma_lab.replay._run import checked

    load(plugin)
    given = receiver.settings() | {"channel": channel.settings()}
    checked(server, **given, devices=1)  # before a large file is read
    suggest_ml([receiver.detector], channel.fading)
    data = file_flags.read(files)
    low, high = data_range(data.low, data.high, low, high)
    settings = checked(server, **given, devices=len(data.names), low=low, high=high)
    replay(data, settings, min(rounds or data.rounds, data.rounds), server, network, out, plot)
