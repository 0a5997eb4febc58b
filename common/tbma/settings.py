"""A network's settings, as the REST API takes them."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from tbma import limits
from tbma._validation import explained
from tbma.detectors import DETECTORS, get_detector
from tbma.functions import FUNCTION_NAMES, check_function
from tbma.quantizer import Quantizer

__all__ = ["Channel", "Settings", "SettingsChange"]


class _Strict(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @classmethod
    def checked(cls, **values: Any) -> Self:
        """Build the model, or raise an `InvalidInputError` of one line."""
        with explained():
            return cls(**values)


class _ChannelFields(_Strict):
    waveform: Literal["vector", "mfsk"] = "vector"
    """`mfsk` samples the tones and applies matched filters."""
    fading: Literal["none", "rayleigh"] = "none"
    """With `rayleigh`, a device inverts its channel, or stays off the air if it is too weak."""
    fading_threshold: float = Field(0.3, gt=0, le=10)
    """The least |h| that a device inverts. At 0 it would need infinite energy."""
    phase_error_deg: float = Field(0.0, ge=0, le=360)
    """Standard deviation of a Gaussian phase, per device and round."""
    frequency_offset: float = Field(0.0, ge=0, le=10)
    """Standard deviation of a Gaussian offset in tone spacings, per device and round."""


class Channel(_ChannelFields):
    """What happens on the air besides noise. The defaults are the paper's model."""

    @model_validator(mode="after")
    def _offset_needs_tones(self) -> Self:
        if self.frequency_offset and self.waveform != "mfsk":
            raise ValueError("frequency_offset needs waveform mfsk: a vector has no frequencies")
        return self

    @property
    def impaired(self) -> bool:
        """Whether the statistics differ from the paper's, so that `tbma.theory` does not hold."""
        return self.fading != "none" or self.phase_error_deg > 0 or self.frequency_offset > 0


class ChannelChange(_ChannelFields):
    """Channel settings to change. Those left out keep their values."""


def _known_detector(name: str) -> str:
    get_detector(name)
    return name


def _known_functions(names: list[str]) -> list[str]:
    return [check_function(name) for name in dict.fromkeys(names)]


class _Changeable(_Strict):
    snr_db: float | None = Field(15.0, ge=limits.MIN_SNR_DB, le=limits.MAX_SNR_DB)
    """E_T/N0 per device, in dB. Null is a noiseless channel."""
    deadline_s: float = Field(5.0, gt=0, le=86_400)
    """How long after its first report a round closes at the latest."""
    detector: Annotated[
        str, AfterValidator(_known_detector), Field(json_schema_extra={"enum": list(DETECTORS)})
    ] = "sic"
    functions: Annotated[
        list[str],
        Field(min_length=1, max_length=limits.MAX_FUNCTIONS, examples=[list(FUNCTION_NAMES)]),
        AfterValidator(_known_functions),
    ] = ["mean", "max", "product"]
    """What every round computes. Others can still be asked of a closed round."""
    keep_rounds: int | None = Field(None, ge=1, le=2**53)
    """How many closed rounds to keep. Null keeps all."""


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
    low: float = -1.0
    high: float = 1.0
    seed: int | None = Field(None, ge=0, lt=2**64)
    """Decides all noise and fading. Left out, it is drawn once and stored."""
    channel: Channel = Channel()

    @model_validator(mode="after")
    def _range_fits_bins(self) -> Self:
        _ = self.quantizer
        return self

    @property
    def quantizer(self) -> Quantizer:
        """The quantizer that every device of the network uses."""
        return Quantizer(self.bins, self.low, self.high)

    @property
    def theory_applies(self) -> bool:
        """Whether `tbma.theory` describes these settings."""
        return self.detector == "sic" and not self.channel.impaired

    def changed(self, change: "SettingsChange") -> Self:
        """Return these settings with the values that `change` names."""
        values = self.model_dump()
        given = change.model_dump(exclude_unset=True)
        channel = values["channel"] | given.get("channel", {})
        return self.checked(**(values | given | {"channel": channel}))


class SettingsChange(_Changeable):
    """Settings to change in a running network. Those left out keep their values."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"snr_db": 10.0}]})

    channel: ChannelChange = ChannelChange()
