"""`tbma demo`."""

from typing import Annotated

from typer import Option

from tbma_lab._cli.commands.device import Delay, Dropout
from tbma_lab._cli.options import ChannelFlags, Faulty, Field, High, Low, ReceiverFlags
from tbma_lab._cli.plugging import Plugins, load
from tbma_lab._shared.advice import suggest_ml


def command(
    receiver: ReceiverFlags,
    channel: ChannelFlags,
    devices: Annotated[int, Option(max=100_000, help="How many devices to start.")] = 10,
    rounds: Annotated[int, Option(min=1, help="How many rounds to show.")] = 30,
    port: Annotated[
        int, Option(min=0, max=65_535, help="The server's port. If it is busy, a free one.")
    ] = 8000,
    keep_running: Annotated[
        bool, Option("--keep-running", help="Go on after the summary, for the dashboard.")
    ] = False,
    interval: Annotated[
        float | None,
        Option(
            min=0,
            max=3600,
            help="Seconds from a round's closing to the next report. Default: 0.2; 0 under "
            "--deadline-from opening, where it counts against the deadline.",
        ),
    ] = None,
    source: Field = "uniform",
    faulty: Faulty = 0.0,
    dropout: Dropout = 0.0,
    delay_s: Delay = 0.0,
    deadline_s: Annotated[
        float | None,
        Option(
            help="Default: 120; with dropouts or delays 1, and 1 more for each 10,000 devices. "
            "Under --deadline-from opening, it grows by --interval, and above 20 devices by 2."
        ),
    ] = None,
    deadline_from: Annotated[
        str | None,
        Option(help="first_report or opening. Default: opening with dropouts or delays."),
    ] = None,
    low: Low = -1.0,
    high: High = 1.0,
    plugin: Plugins = None,
) -> None:
    """Run a server and devices, and show each round beside the truth."""
    from tbma.settings import Settings
    from tbma_device._for_lab import Synthetic, Unreliability
    from tbma_lab._cli.demo import demo

    load(plugin)
    sensors = Synthetic(source, faulty=faulty)
    unreliability = Unreliability(dropout, delay_s)
    if deadline_from is None:
        deadline_from = "opening" if dropout or delay_s else "first_report"
    on_clock = deadline_from == "opening"
    if interval is None:
        interval = 0.0 if on_clock else 0.2
    if deadline_s is None:  # a round that lacks a report lasts this long
        deadline_s = 1 + devices // 10_000 if dropout or delay_s else 120
        if on_clock:  # the pause counts too, and so does the time that many need to hear of a round
            deadline_s += interval + (2 if devices > 20 else 0)
    settings = Settings.checked(
        **receiver.settings(),
        channel=channel.settings(),
        devices=devices,
        low=low,
        high=high,
        deadline_s=deadline_s,
        deadline_from=deadline_from,
    )
    suggest_ml([receiver.detector], channel.fading)
    demo(settings, sensors, unreliability, rounds, interval, port, keep_running)
