"""`tbma network`."""

import json
from typing import Annotated, Any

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
    deadline_s: Annotated[float, Option(help="How long a round waits for its reports.")] = 5.0,
    deadline_from: Annotated[
        str,
        Option(
            help="What starts that wait: first_report, or opening for rounds on a clock, "
            "which suits dropouts and delays."
        ),
    ] = "first_report",
    keep_rounds: Annotated[
        int | None, Option(help="Delete all but this many closed rounds. Default: keep all.")
    ] = None,
    update: Annotated[
        bool,
        Option(
            "--update",
            help="If it exists, give it these settings, reset the others, and keep its rounds. "
            "Other bins, another range or another seed create it anew, unless a round has closed.",
        ),
    ] = False,
) -> None:
    """Create a network on a running server, and print it as JSON."""
    from tbma.models import Network
    from tbma.settings import Settings, SettingsChange
    from tbma_lab._shared.live import call

    settings = Settings.from_elsewhere(  # only the server knows its plug-ins
        **receiver.settings(),
        channel=channel.settings(),
        devices=devices,
        low=low,
        high=high,
        deadline_s=deadline_s,
        deadline_from=deadline_from,
        keep_rounds=keep_rounds,
    )
    # An older server refuses a setting that it does not know, even at its default.
    wanted, given = settings.model_dump(), settings.model_dump(exclude_defaults=True)
    suggest_ml([receiver.detector], channel.fading)
    try:
        network = call(server, name, "PUT", body=given)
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
            network = call(server, name, "PUT", body=given)
        elif fixed := [key for key in fixed if key != "devices"]:  # that only decides round 0
            raise NetworkExistsError(
                f"network '{name}' has rounds, so its {', '.join(fixed)} cannot change; "
                "choose another name, or delete it"
            ) from None
        else:
            change = _differences(wanted, Network(**network).settings.model_dump())
            change = {key: it for key, it in change.items() if key in SettingsChange.model_fields}
            network = call(server, name, "PATCH", body=change)
    print(json.dumps(network))


def _differences(wanted: dict[str, Any], present: dict[str, Any]) -> dict[str, Any]:
    return {
        key: _differences(value, present[key]) if isinstance(value, dict) else value
        for key, value in wanted.items()
        if value != present[key]
    }
