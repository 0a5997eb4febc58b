"""Groups of options that several subcommands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from tbma.errors import InvalidInputError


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
    fading: Annotated[str, Option(help="none, or rayleigh with truncated inversion.")] = "none"
    fading_threshold: Annotated[
        float, Option(help="A device whose channel gain is below this stays off the air.")
    ] = 0.3
    phase_error_deg: Annotated[
        float, Option(help="Standard deviation of each device's phase, in degrees.")
    ] = 0.0
    frequency_offset: Annotated[
        float, Option(help="Standard deviation of each device's offset, in tones. Needs mfsk.")
    ] = 0.0

    def settings(self) -> dict[str, Any]:
        """Return the `channel` member of a network's settings."""
        if self.fading == "none" and self.fading_threshold != ChannelFlags.fading_threshold:
            raise InvalidInputError("--fading-threshold does nothing without --fading rayleigh")
        return dataclasses.asdict(self)


def split_names(text: str) -> list[str]:
    """Return the names in a comma-separated option."""
    return [name.strip() for name in text.split(",") if name.strip()]
