"""What all answers share, and the answer to a request that fails."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from tbma.settings import Channel, Settings


def if_any() -> Any:
    """A member that is left out, and not null, where it does not apply."""
    return Field(None, exclude_if=lambda value: value is None)


class _Answer(BaseModel):
    model_config = ConfigDict(
        use_attribute_docstrings=True, json_schema_serialization_defaults_required=True
    )


def _known(model: type[BaseModel], given: Any) -> Any:
    """Leave out what a newer server has added. In a request, the same model refuses it."""
    if not isinstance(given, dict):
        return given
    return {name: value for name, value in given.items() if name in model.model_fields}


def _as_served(settings: Any) -> Any:
    """A client can read a network without having the server's plug-ins."""
    if not isinstance(settings, dict):
        return settings
    channel = _known(Channel, settings.get("channel", {}))
    return Settings.from_elsewhere(**_known(Settings, settings) | {"channel": channel})


ServedChannel = Annotated[Channel, BeforeValidator(lambda channel: _known(Channel, channel))]
ServedSettings = Annotated[Settings, BeforeValidator(_as_served)]


class Problem(BaseModel):
    """An error, as RFC 9457 has it."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    type: str = "about:blank"
    """Always this. `code` tells the kind."""
    title: str
    """The HTTP status, in words."""
    status: int
    """The HTTP status."""
    code: str = Field(examples=["round_closed"])
    """The kind of error, for programs."""
    detail: str = Field(examples=["round 3 has closed; round 4 is open"])
    """The cause and the way out, for people."""
    open_round: int | None = None
    """The round that takes reports, where that helps."""
