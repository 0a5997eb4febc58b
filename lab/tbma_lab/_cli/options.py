"""Groups of options that several subcommands share."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable
from typing import Annotated, Any, get_args

from typer import CallbackParam, Option

from tbma.errors import InvalidInputError
from tbma_lab._cli.ranges import numbers, whole_numbers


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each dataclass parameter of `command` as one option per field."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for parameter in inspect.signature(command).parameters.values():
        members = [parameter]
        if dataclasses.is_dataclass(group := parameter.annotation) and isinstance(group, type):
            groups[parameter.name] = group
            members = list(inspect.signature(group).parameters.values())
        parameters += [member.replace(kind=member.KEYWORD_ONLY) for member in members]

    @functools.wraps(command)
    def flat(**values: Any) -> None:
        for name, group in groups.items():
            fields = {field.name: values.pop(field.name) for field in dataclasses.fields(group)}
            values[name] = group(**fields)
        command(**values)

    flat.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flat


@dataclasses.dataclass(frozen=True)
class ChannelFlags:
    """The fields of `tbma.settings.Channel`."""

    waveform: Annotated[str, Option(help="vector, or mfsk for sampled tones.")] = "vector"
    fading: Annotated[str, Option(help="none, rayleigh with power control, or noncoherent.")] = (
        "none"
    )
    fading_threshold: Annotated[
        float, Option(help="A device whose channel gain is below this stays off the air.")
    ] = 0.3
    phase_error_deg: Annotated[
        float, Option(help="Standard deviation of each device's phase, in degrees.")
    ] = 0.0
    frequency_offset: Annotated[
        float, Option(help="Standard deviation of each device's offset, in tones. Needs mfsk.")
    ] = 0.0
    antennas: Annotated[
        int, Option(help="Those of the receiver. Needs noncoherent, align or mmse.")
    ] = 1
    power_control: Annotated[
        str,
        Option(help="Under rayleigh: threshold inverts at any cost; align and mmse are bounded."),
    ] = "threshold"
    csi_error: Annotated[
        float, Option(help="Under rayleigh: the share of the channel's power that is not known.")
    ] = 0.0

    def settings(self) -> dict[str, Any]:
        """Return the `channel` member of a network's settings."""
        default = ChannelFlags.fading_threshold
        if self.fading == "none" and self.fading_threshold not in (default, [default]):
            raise InvalidInputError("--fading-threshold does nothing without --fading rayleigh")
        return dataclasses.asdict(self)


def number_list(help: str, whole: bool = False) -> Any:
    """Return an option whose text, a list or a range, reaches the command as its numbers."""

    def parse(option: CallbackParam, text: str | None) -> Any:
        return None if text is None else (whole_numbers if whole else numbers)(option.opts[0], text)

    return Option(metavar="LIST", help=help, callback=parse)


def name_list(help: str, *flags: str) -> Any:
    """Return an option whose comma-separated text reaches the command as a list."""
    return Option(*flags, metavar="LIST", help=help, callback=split_names)


def split_names(text: str) -> list[str]:
    """Return the names in a comma-separated option."""
    return [name.strip() for name in text.split(",") if name.strip()]


def _as_list(field: dataclasses.Field[Any]) -> tuple[str, Any, Any]:
    help = get_args(field.type)[1].help
    if isinstance(field.default, str):
        option = name_list(help)
    else:
        option = number_list(help, whole=isinstance(field.default, int))
    return field.name, Annotated[str, option], str(field.default)


_LISTED = [
    each for each in dataclasses.fields(ChannelFlags) if each.name not in ("waveform", "fading")
]
ChannelLists: Any = dataclasses.make_dataclass(
    "ChannelLists", map(_as_list, _LISTED), bases=(ChannelFlags,), frozen=True
)
"""`ChannelFlags` for a sweep, where the policy and each number may be a list."""


@dataclasses.dataclass(frozen=True)
class ReceiverFlags:
    """The settings that every command which creates a network takes in the same way."""

    bins: Annotated[int, Option(help="How many bins the quantizer has.")] = 128
    snr_db: Annotated[float, Option(help="E_T/N0 per device; inf is no noise.")] = 15.0
    detector: Annotated[str, Option(help="sic, rounding, map, ml, bayes or a plug-in's.")] = "sic"
    functions: Annotated[str, Option(help="What to compute, such as mean,median,quantile:0.9.")] = (
        "mean,max,product"
    )
    seed: Annotated[int | None, Option(help="Decides all noise. Default: a new one.")] = None

    def settings(self) -> dict[str, Any]:
        """Return these members of a network's settings."""
        snr_db = None if self.snr_db == math.inf else self.snr_db
        return dataclasses.asdict(self) | {
            "snr_db": snr_db,
            "functions": split_names(self.functions),
        }


Server = Annotated[
    str, Option(help="The server's URL, or those of its replicas with commas between them.")
]
DEFAULT_SERVER = "http://127.0.0.1:8000"
Low = Annotated[float, Option(help="The bottom of the quantizer's range.")]
High = Annotated[float, Option(help="The top of the quantizer's range.")]
Field = Annotated[str, Option(help="The synthetic sensors: uniform or temperature.")]
Faulty = Annotated[
    float, Option(help="The share of synthetic sensors stuck at the top: 0.2 is slots 4, 9, 14…")
]
