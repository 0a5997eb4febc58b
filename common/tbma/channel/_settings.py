"""A channel's settings. `tbma.settings` exports them; detectors need them first."""

import functools
from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator
from scipy.special import exp1

from tbma import limits
from tbma._arguments.scalars import shown
from tbma._arguments.user_code import name_of
from tbma._arguments.validation import explained
from tbma.errors import InvalidInputError

DEFAULT_THRESHOLD = 0.3


class _Strict(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @classmethod
    def checked(cls, **values: Any) -> Self:
        """Build the model, or raise an `InvalidInputError` of one line."""
        with explained():
            return cls(**values)

    @field_validator("*", mode="before")
    @classmethod
    def _plain(cls, value: Any) -> Any:
        if isinstance(value, np.generic | np.ndarray):
            return value.tolist()
        return list(value) if isinstance(value, tuple) else value


class _ChannelFields(_Strict):
    waveform: Literal["vector", "mfsk"] = "vector"
    """`mfsk` samples the tones and applies matched filters."""
    fading: Literal["none", "rayleigh", "noncoherent"] = "none"
    """With `rayleigh`, a device inverts its channel, or stays off the air if it is too weak.
    With `noncoherent`, nobody knows the channel, and the receiver measures energy."""
    fading_threshold: float = Field(DEFAULT_THRESHOLD, gt=0, le=10)
    """The least |h| that a device inverts. At 0 it would need infinite energy."""
    phase_error_deg: float = Field(0.0, ge=0, le=360)
    """Standard deviation of a Gaussian phase, per device and round."""
    frequency_offset: float = Field(0.0, ge=0, le=10)
    """Standard deviation of a Gaussian offset in tone spacings, per device and round."""
    antennas: int = Field(1, ge=1, le=limits.MAX_ANTENNAS)
    """Those of a non-coherent receiver, each with fading of its own."""


class Channel(_ChannelFields):
    """What happens on the air besides noise. The defaults are the paper's model."""

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.fading == "noncoherent":
            if self.phase_error_deg:
                raise ValueError("phase_error_deg does nothing with noncoherent: no phase is known")
            if self.fading_threshold != DEFAULT_THRESHOLD:
                raise ValueError("fading_threshold does nothing with noncoherent: nobody inverts")
            if self.waveform == "mfsk" or self.frequency_offset:
                raise ValueError(
                    "noncoherent models each bin's energy, not sampled tones, so it takes "
                    "neither waveform mfsk nor a frequency_offset"
                )
        elif self.antennas > 1:
            raise ValueError("antennas needs fading noncoherent: a device can invert one channel")
        if self.frequency_offset and self.waveform != "mfsk":
            raise ValueError("frequency_offset needs waveform mfsk: a vector has no frequencies")
        return self

    @property
    def impaired(self) -> bool:
        """Whether the statistics differ from the paper's, so that `tbma.theory` does not hold."""
        return self.fading != "none" or self.phase_error_deg > 0 or self.frequency_offset > 0

    @property
    def transmit_energy(self) -> float:
        """A device's mean energy per round, in units of E_T.

        Inverting h whenever |h| ≥ t takes the mean of 1/|h|² over those rounds: E1(t²).

        >>> round(Channel(fading="rayleigh").transmit_energy, 2)
        1.92
        """
        return float(exp1(self.fading_threshold**2)) if self.fading == "rayleigh" else 1.0


class OwnChannel(Channel):
    """A user's `channel(signals, noise_std, generator)`. Receivers take it for the paper's."""

    code: Any = Field(exclude=True)
    name: str

    @property
    def impaired(self) -> bool:
        return True

    @property
    def who(self) -> str:
        return f"channel {self.name!a}"

    def __hash__(self) -> int:
        return hash(self.name)  # the callable itself need not be hashable


def as_any_channel(given: object) -> Channel:
    """Return what `as_channel` does, or the channel of a user's callable."""
    if not callable(given):
        return as_channel(given)
    name = name_of(given)
    if isinstance(given, functools.partial):
        keywords = [f"{key}={shown(value)}" for key, value in given.keywords.items()]
        name += f"({', '.join([*map(shown, given.args), *keywords])})"
    return OwnChannel(code=given, name=name)


def as_channel(given: object) -> Channel:
    """Return a channel as it is, from its fields, or the paper's for None."""
    if isinstance(given, Channel):
        return given
    if callable(given):
        raise InvalidInputError(
            f"a channel of your own, like {name_of(given)!a}, works in sweep and aggregate; here "
            "it is a dict such as {'fading': 'rayleigh'}"
        )
    if given is not None and not isinstance(given, Mapping):
        raise InvalidInputError(
            f"a channel is a dict such as {{'fading': 'rayleigh'}}, not {shown(given)}"
        )
    with explained():
        return Channel.model_validate(dict(given or {}))
