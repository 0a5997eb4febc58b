"""A channel's settings. `tbma.settings` exports them; detectors need them first.

A new effect takes five steps:

1. Add a numeric field, with the default 0, to `_ChannelFields`. Setting it turns theory and
   conditioned sampling off, and names the effect in rows and legends.
2. Apply it in `_effects.py`. Noise belongs in `add_noise`. What happens to each device belongs in
   `impairments`, and must be named in `Channel.weights_devices`, or it is skipped. Draw random
   numbers only if it is set, so that other seeded results do not change.
3. In `Channel._faults`, refuse the settings under which your code would not run. The waveform
   `mfsk` skips `add_noise`, and `noncoherent` adds up powers in branches of its own.
4. Add the field to the lab's `ChannelFlags` and `Row`, and an axis label to `_SETTINGS` in
   `sweep/_figures/plot.py`. The dashboard gets no control by itself.
5. If bins stay independent given their counts, write their log-likelihood in
   `detectors/_likelihoods.py`, and choose it in `_likelihood_of`. Then `ml` and `bayes` are exact.
   Otherwise they ignore the effect.
"""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, field_validator, model_validator
from scipy.special import exp1

from tbma import limits
from tbma._arguments.scalars import shown
from tbma._arguments.user_code import name_of, unwrapped
from tbma._arguments.validation import explained
from tbma._common.arrays import Floats
from tbma.channel._bounded import named
from tbma.errors import InvalidInputError, LimitError, PluginError

DEFAULT_THRESHOLD = 0.3
CODE_FIELDS = ("fading", "power_control")
"""The fields of a channel that may be a user's code."""
_ONLY_IN_THE_LAB = (
    "your own code, like {name!a}, works in sweep and aggregate, as the channel or in a dict of "
    "its fields; here only the built-in names do, as in {{'fading': 'rayleigh'}}"
)


class _Strict(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @classmethod
    def checked(cls, **values: Any) -> Self:
        """Build the model, or raise an `InvalidInputError` of one line.

        Args:
            values: Its fields.
        """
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
    """With `rayleigh`, a device knows its channel, and `power_control` says what it does about it.
    With `noncoherent`, nobody knows the channel, and the receiver measures energy."""
    fading_threshold: float = Field(DEFAULT_THRESHOLD, gt=0, le=10)
    """The least |h| that the policy `threshold` inverts. At 0 it would need infinite energy."""
    phase_error_deg: float = Field(0.0, ge=0, le=360)
    """Standard deviation of a Gaussian phase, per device and round."""
    frequency_offset: float = Field(0.0, ge=0, le=10)
    """Standard deviation of a Gaussian offset in tone spacings, per device and round."""
    antennas: int = Field(1, ge=1, le=limits.MAX_ANTENNAS)
    """Those of the receiver, each with fading and noise of its own."""
    power_control: Literal["threshold", "align", "mmse"] = "threshold"
    """Under `threshold` a device inverts its channel at any cost, or stays off the air. Under
    `align` all arrive equal, and under `mmse` the weak fall short; both bound the power."""
    csi_error: float = Field(0.0, ge=0, lt=1)
    """The share of the channel's power that devices and receiver do not know."""

    @field_validator("fading", "power_control", mode="before")
    @classmethod
    def _no_code(cls, value: Any) -> Any:
        value = named(value)
        if callable(value):
            raise ValueError(_ONLY_IN_THE_LAB.format(name=name_of(value)))
        return value


class Channel(_ChannelFields):
    """What happens on the air besides noise. The defaults are the paper's model."""

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        for reason in self._faults():
            raise ValueError(reason)
        return self

    def _faults(self) -> Iterator[str]:
        """Yield what is wrong with settings that do nothing together."""
        has_policy = self.power_control != "threshold"
        has_threshold = self.fading_threshold != DEFAULT_THRESHOLD
        if self.fading == "noncoherent":
            if self.phase_error_deg:
                yield "phase_error_deg does nothing with noncoherent: no phase is known"
            if has_threshold:
                yield "fading_threshold does nothing with noncoherent: nobody inverts"
            if self.waveform == "mfsk" or self.frequency_offset:
                yield (
                    "noncoherent models each bin's energy, not sampled tones, so it takes "
                    "neither waveform mfsk nor a frequency_offset"
                )
        if has_policy and not self.has_power_control:
            yield f"power_control {self.power_control} does nothing without fading rayleigh"
        if self.csi_error and not self.has_power_control:
            yield "csi_error does nothing without fading rayleigh"
        if has_policy and has_threshold:
            yield f"fading_threshold does nothing with power_control {self.power_control}"
        if self.antennas > 1 and not (has_policy or self.fading == "noncoherent"):
            yield (
                "antennas needs fading noncoherent, or rayleigh with power_control align or mmse: "
                "under threshold a device inverts one channel"
            )
        if self.frequency_offset and self.waveform != "mfsk":
            yield "frequency_offset needs waveform mfsk: a vector has no frequencies"

    def check_size(self, devices: int) -> None:
        """Refuse a round that has too many paths from devices to antennas.

        Args:
            devices: How many there are.

        Raises:
            LimitError: Beyond `tbma.limits.MAX_PATHS` under power control.
        """
        if self.has_power_control and devices * self.antennas > limits.MAX_PATHS:
            raise LimitError(
                f"power control takes at most {limits.MAX_PATHS:,} devices times antennas, not "
                f"{devices:,} × {self.antennas:,}; use fewer of either"
            )

    @property
    def impaired(self) -> bool:
        """Whether the statistics differ from the paper's, so that `tbma.theory` does not hold."""
        changed = self.model_dump(exclude_defaults=True)  # a user's channel always has its name
        return bool(changed.keys() - {"waveform", "fading_threshold"})

    @property
    def has_power_control(self) -> bool:
        """Whether the channel fades, and devices know it."""
        return self.fading not in ("none", "noncoherent")

    @property
    def fades_reach_receiver(self) -> bool:
        """Whether fading can change the noise, or what a device on the air counts as."""
        return self.has_power_control and (self.power_control != "threshold" or self.csi_error > 0)

    @property
    def weights_devices(self) -> bool:
        """Whether a device on the air can count as another number than 1 in the sum."""
        return bool(self.fades_reach_receiver or self.phase_error_deg or self.frequency_offset)

    @property
    def needs_only_counts(self) -> bool:
        """Whether what is received follows from each bin's count, with no draw for any device."""
        return self.waveform == "vector" and not (self.has_power_control or self.weights_devices)

    @property
    def transmit_energy(self) -> float | None:
        """A device's mean energy per round in units of E_T, or None where no formula gives it.

        Inverting h whenever |h| ≥ t takes the mean of 1/|h|² over those rounds: E1(t²).

        >>> round(Channel(fading="rayleigh").transmit_energy, 2)
        1.92
        """
        if not self.has_power_control:
            return 1.0
        if (self.fading, self.power_control) != ("rayleigh", "threshold"):
            return None
        known = 1 - self.csi_error
        return float(exp1(self.fading_threshold**2 / known)) / known


@dataclasses.dataclass(frozen=True)
class OwnCode:
    """A user's fading or policy, and the name that it goes by."""

    name: str
    code: Any = dataclasses.field(hash=False)  # the callable itself need not be hashable
    pilots: dict[tuple[int, int], Floats] = dataclasses.field(default_factory=dict, compare=False)
    """Of a fading: the powers in a large sample, by devices and antennas."""

    def __str__(self) -> str:
        return self.name


class OwnFading(Channel):
    """A channel whose `fading` or `power_control` is an `OwnCode`."""

    fading: Annotated[Any, PlainSerializer(str)] = "none"
    power_control: Annotated[Any, PlainSerializer(str)] = "threshold"


def own_parts(channel: Channel) -> dict[str, OwnCode]:
    """Return the user's code among a channel's fields."""
    return {field: part for field, part in channel if isinstance(part, OwnCode)}


class OwnChannel(Channel):
    """A user's `channel(signals, noise_std, generator)`. Receivers take it for the paper's."""

    code: Any = Field(exclude=True)
    name: str
    shown_to_return: Literal["amplitudes", "energies", "neither"] | None = Field(None, exclude=True)
    """What test calls have shown, if the code does not declare it."""

    @property
    def declared(self) -> bool | None:
        """The attribute `returns_energies` of the code, or of what a `partial` wraps."""
        declared = getattr(unwrapped(self.code, "returns_energies"), "returns_energies", None)
        if declared is not None and not isinstance(declared, bool | np.bool_):
            raise PluginError(
                f"returns_energies of {self.who} must be True or False, not {shown(declared)}"
            )
        return None if declared is None else bool(declared)

    @property
    def returns_energies(self) -> bool:
        return self.declared or self.shown_to_return == "energies"

    @property
    def warning(self) -> str | None:
        if self.shown_to_return != "neither":
            return None
        return (
            f"In test calls, {self.who} returned neither amplitudes nor energies. It is scaled as "
            "if it returned amplitudes, which may be far off: set its attribute returns_energies "
            "to True or False."
        )

    @property
    def transmit_energy(self) -> None:
        return None

    @property
    def who(self) -> str:
        return f"channel {self.name!a}"

    def __hash__(self) -> int:
        return hash(self.name)  # the callable itself need not be hashable


def as_any_channel(given: object) -> Channel:
    """Return what `as_channel` does, or a channel with a user's code."""
    if isinstance(given, Mapping):
        return _with_own_parts(given)
    if not callable(given):
        return as_channel(given)
    name = name_of(given)
    if isinstance(given, functools.partial):
        keywords = [f"{key}={shown(value)}" for key, value in given.keywords.items()]
        name += f"({', '.join([*map(shown, given.args), *keywords])})"
    return OwnChannel(code=given, name=name)


def _with_own_parts(fields: Mapping[str, Any]) -> Channel:
    own = {field: named(fields.get(field)) for field in CODE_FIELDS}
    own = {field: OwnCode(name_of(it), it) if callable(it) else it for field, it in own.items()}
    own = {field: part for field, part in own.items() if isinstance(part, OwnCode)}
    if not own:
        return as_channel(fields)
    with explained():
        others = _ChannelFields.model_validate({k: fields[k] for k in fields if k not in own})
        return OwnFading.model_validate(dict(others) | own)


def as_channel(given: object) -> Channel:
    """Return a channel as it is, from its fields, or the paper's for None."""
    if isinstance(given, Channel):
        return given
    if callable(given):
        raise InvalidInputError(_ONLY_IN_THE_LAB.format(name=name_of(given)))
    if given is not None and not isinstance(given, Mapping):
        raise InvalidInputError(
            f"a channel is a dict such as {{'fading': 'rayleigh'}}, not {shown(given)}"
        )
    with explained():
        return Channel.model_validate(dict(given or {}))
