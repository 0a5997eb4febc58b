"""A network's settings, as the REST API takes them."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, ConfigDict, Field, ValidationInfo, model_validator

from tbma import limits
from tbma._arguments.validation import explained
from tbma.channel._settings import Channel, _ChannelFields, _Strict
from tbma.detectors import DETECTORS, get_detector
from tbma.functions import check_function, function_names
from tbma.quantizer import Quantizer

__all__ = ["Settings", "Channel", "SettingsChange", "ChannelChange"]

_DeadlineFrom = Literal["first_report", "opening"]
_ELSEWHERE = {"names": "those of another process"}


class ChannelChange(_ChannelFields):
    """Channel settings to change. Those left out keep their values."""


def _without_use(channel: dict[str, Any]) -> list[str]:
    """Name the fields that belong to another kind of fading, or to another policy."""
    if channel["fading"] == "rayleigh":
        return ["antennas" if channel["power_control"] == "threshold" else "fading_threshold"]
    other = "fading_threshold" if channel["fading"] == "noncoherent" else "antennas"
    return ["power_control", "csi_error", other]


def _known_detector(name: str, info: ValidationInfo) -> str:
    if info.context is not _ELSEWHERE:
        get_detector(name)
    return name


def _known_functions(names: list[str], info: ValidationInfo) -> list[str]:
    distinct = list(dict.fromkeys(names))
    return distinct if info.context is _ELSEWHERE else list(map(check_function, distinct))


def _listing(key: str, names: Callable[[], list[Any]]) -> Any:
    """List the names in the JSON schema when that is made, so that it has the plugged ones."""
    return Field(json_schema_extra=lambda schema: schema.update({key: names()}))


class _Changeable(_Strict):
    snr_db: float | None = Field(15.0, ge=limits.MIN_SNR_DB, le=limits.MAX_SNR_DB)
    """E_T/N0 per device, in dB. Null is a noiseless channel."""
    deadline_s: float = Field(5.0, gt=0, le=86_400)
    """How long a round waits for its reports, from the moment that `deadline_from` names."""
    deadline_from: _DeadlineFrom = "first_report"
    """Under `first_report`, a round stays open until it has a report. Under `opening`, rounds run
    on a clock while any member is active, and may close empty. If a round has no report yet, a
    change to `opening` starts its deadline, and a new `deadline_s` counts from that same start."""
    detector: Annotated[
        str, AfterValidator(_known_detector), _listing("enum", lambda: list(DETECTORS))
    ] = "sic"
    """A built-in detector or a plug-in. A network keeps what one has learnt while another runs."""
    functions: Annotated[
        list[str],
        Field(min_length=1, max_length=limits.MAX_FUNCTIONS),
        AfterValidator(_known_functions),
        _listing("examples", lambda: [function_names()]),
    ] = Field(["mean", "max", "product"])
    """What every round computes. Others can still be asked of a closed round."""
    keep_rounds: int | None = Field(None, ge=1, le=2**53)
    """How many closed rounds to keep; older ones go when the next round closes. Null keeps all."""


class Settings(_Changeable):
    """All settings of a network.

    >>> Settings(bins=4).quantizer
    Quantizer(bins=4, low=-1.0, high=1.0)
    """

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"devices": 3, "bins": 4, "snr_db": 15.0, "seed": 7}]}
    )

    devices: int = Field(10, ge=1, le=limits.MAX_DEVICES)
    """How many must have joined before round 0 can close."""
    bins: int = Field(128, ge=2, le=limits.MAX_BINS)
    """Into how many equal bins the range of the readings is cut."""
    low: float = -1.0
    """The lower end of that range."""
    high: float = 1.0
    """Its upper end."""
    seed: int | None = Field(None, ge=0, lt=2**64)
    """Decides all noise and fading. Left out, it is drawn once and stored."""
    channel: Channel = Channel()
    """What happens on the air besides noise."""

    @model_validator(mode="after")
    def _fits_together(self, info: ValidationInfo) -> Self:
        Quantizer(self.bins, self.low, self.high)  # which refuses a range that makes no sense
        if info.context is not _ELSEWHERE:
            self._check_size()
        return self

    def _check_size(self) -> None:
        self.channel.check_size(self.devices)
        if self.detector in DETECTORS:
            DETECTORS[self.detector].on(self.channel).check_size(self.devices, self.bins)

    @classmethod
    def from_elsewhere(cls, **values: Any) -> Self:
        """Build settings whose detector and functions may be another process's plug-ins.

        Args:
            **values: The fields.

        Raises:
            InvalidInputError: If a value makes no sense.
        """
        with explained():
            return cls.model_validate(values, context=_ELSEWHERE)

    @property
    def quantizer(self) -> Quantizer:
        """The quantizer that every device of the network uses."""
        return Quantizer(self.bins, self.low, self.high)

    @property
    def theory_applies(self) -> bool:
        """Whether `tbma.theory` describes these settings."""
        return self.detector in ("sic", "ml") and not self.channel.impaired

    def changed(self, change: "SettingsChange") -> Self:
        """Return these settings with other values.

        Args:
            change: The values. Settings of the channel that they leave without a use are reset.

        Raises:
            InvalidInputError: If the result makes no sense, or exceeds a limit.
        """
        values = self.model_dump()
        given = change.model_dump(exclude_unset=True)
        channel, channel_change = values["channel"], given.get("channel", {})
        for field in _without_use(channel | channel_change):
            del channel[field]
        settings = self.from_elsewhere(**(values | given | {"channel": channel | channel_change}))
        settings._check_size()
        return settings


class SettingsChange(_Changeable):
    """Settings to change in a running network. Those left out keep their values."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"snr_db": 10.0}]})

    channel: ChannelChange = ChannelChange()
    """What the new fading or policy has no use for goes back to its default."""
