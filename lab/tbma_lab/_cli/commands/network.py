"""`tbma network`."""

import json
from typing import Annotated

from typer import Argument, Option

from tbma.errors import NetworkExistsError
from tbma_lab._cli.options import DEFAULT_SERVER, ChannelFlags, High, Low, ReceiverFlags, Server
from tbma_lab._shared.advice import suggest_ml


def command(
    receiver: ReceiverFlags,
    channel: ChannelFlags,
    name: Annotated[str, Argument(envvar="TBMA_NETWORK", help="The network's name.")] = "demo",
    server: Server = DEFAULT_SERVER,
    devices: Annotated[int, Option(help="How many must join before round 0 can close.")] = 10,
    low: Low = -1.0,
    high: High = 1.0,
    deadline_s: Annotated[
        float, Option(help="How long after its first report a round closes at the latest.")
    ] = 5.0,
    keep_rounds: Annotated[
        int | None, Option(help="Delete all but this many closed rounds. Default: keep all.")
    ] = None,
    update: Annotated[
        bool, Option("--update", help="If it exists, give it these settings and keep its rounds.")
    ] = False,
) -> None:
    """Create a network on a running server, and print it as JSON."""
    from tbma.settings import Settings, SettingsChange
    from tbma_lab._shared.live import call

    wanted = Settings.from_elsewhere(  # only the server knows its plug-ins
        **receiver.settings(),
        channel=channel.settings(),
        devices=devices,
        low=low,
        high=high,
        deadline_s=deadline_s,
        keep_rounds=keep_rounds,
    ).model_dump()
    suggest_ml([receiver.detector], channel.fading)
    try:
        network = call(server, name, "PUT", body=wanted)
    except NetworkExistsError:
        if not update:
            raise
        network = call(server, name, "GET")
        fixed = [
            key
            for key, value in wanted.items()
            if key not in SettingsChange.model_fields
            and value not in (None, network["settings"][key])
        ]
        if fixed and network["open_round"] == 0:  # it has no round to keep
            call(server, name, "DELETE")
            network = call(server, name, "PUT", body=wanted)
        elif fixed := [key for key in fixed if key != "devices"]:  # that only decides round 0
            raise NetworkExistsError(
                f"network '{name}' has rounds, so its {', '.join(fixed)} cannot change; "
                "choose another name, or delete it"
            ) from None
        else:
            change = {key: wanted[key] for key in SettingsChange.model_fields}
            network = call(server, name, "PATCH", body=change)
    print(json.dumps(network))
