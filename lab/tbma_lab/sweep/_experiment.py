"""What a sweep is asked to do: checked before any work, then laid out as points."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    model_validator,
)

from tbma import limits
from tbma._common.faults import faulty_among
from tbma._internals import (
    DETECTOR_TABLE,
    Functions,
    Receiver,
    as_channel,
    as_detectors,
    as_functions,
)
from tbma.errors import InvalidInputError
from tbma.quantizer import Quantizer
from tbma.settings import Channel
from tbma_lab.sweep._point import LEAST_RUNS, Point
from tbma_lab.sweep._sources import Drawn, Recorded, Source, Synthetic
from tbma_lab.sweep._trials import analog as _analog
from tbma_lab.sweep._trials.measure import SCHEMES

_MOST_POINTS = 10_000
_MOST_TDMA_USES = 2**22
_WIDEST = 1e100  # squared errors must fit a float
_LEARNING_ROUNDS = 200


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if not values:
        raise InvalidInputError("name at least one")
    return tuple(dict.fromkeys(values))


def many(values: Any) -> tuple[Any, ...]:
    """Return several values as they are, and a single one as a tuple of itself."""
    single = isinstance(values, str | Mapping | Channel) or not np.iterable(values)
    return (values,) if single else tuple(itertools.islice(values, _MOST_POINTS + 1))


def _channels(given: Any) -> Iterator[Channel]:
    """Yield every combination of the values that the fields of the channels list."""
    for each in many(given):
        if not isinstance(each, Mapping):
            yield as_channel(each)
            continue
        lists = [_distinct(many(values)) for values in each.values()]
        for values in itertools.islice(itertools.product(*lists), _MOST_POINTS + 1):
            yield as_channel(dict(zip(each, values, strict=True)))


def _as_given(channels: tuple[Channel, ...]) -> Any:
    fields = [channel.model_dump() for channel in channels]
    return fields if len(fields) > 1 else fields[0]


_Names = PlainSerializer(list, return_type=list[str])
_Distinct = AfterValidator(_distinct)
_Snr = Annotated[
    float,
    Field(ge=limits.MIN_SNR_DB, le=limits.MAX_SNR_DB),
    AfterValidator(lambda snr_db: snr_db + 0.0),  # −0 would be another stream than 0
]


class Experiment(BaseModel):
    """The settings of a sweep, all of which `sweep.json` records. See `sweep` for their meaning."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, validate_default=True)

    devices: Annotated[tuple[Annotated[int, Field(ge=1, le=limits.MAX_DEVICES)], ...], _Distinct]
    bins: Annotated[tuple[int, ...], _Distinct]
    snr_db: Annotated[tuple[_Snr, ...], _Distinct]
    functions: Annotated[Any, BeforeValidator(as_functions), _Names] = "mean"
    schemes: Annotated[tuple[str, ...], _Distinct] = ("tbma",)
    detectors: Annotated[Any, BeforeValidator(as_detectors), _Names] = "sic"
    """Like `functions`, a dict from names to the pieces."""
    channel: Annotated[
        Any, BeforeValidator(lambda it: _distinct(tuple(_channels(it)))), PlainSerializer(_as_given)
    ] = None
    """A tuple of channels."""
    low: float = -1.0
    high: float = 1.0
    spread: float = Field(1.0, gt=0, le=1)
    faulty: float = Field(0.0, ge=0, le=1)
    rounds: int | None = Field(None, ge=1, le=10**9)
    with_ideal: bool = False
    channel_part: bool = False
    seed: int = Field(ge=0, lt=2**64)
    precision: float = Field(0.05, gt=0, lt=1)
    max_trials: int | None = Field(None, ge=100)
    recorded: Any = Field(None, exclude=True)
    """A `Recorded` source, in place of uniform readings."""
    distribution: Any = Field(None, exclude=True)
    """Or what to draw them from."""
    gains: Any = Field(None, exclude=True)

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if not self.detectors:
            raise InvalidInputError("detectors: name at least one")
        if len(self.functions) > limits.MAX_FUNCTIONS:
            raise InvalidInputError(f"functions: name at most {limits.MAX_FUNCTIONS}")
        if self.gains is not None and not callable(self.gains):
            raise InvalidInputError("gains must be a function of (generator, shape)")
        for name in self.schemes:
            if name not in SCHEMES:
                raise InvalidInputError(
                    f"unknown scheme {name!a}; choose from {', '.join(SCHEMES)}"
                )
        for bins in self.bins:
            Quantizer(bins, self.low, self.high)
        if reason := next(itertools.chain(self._scheme_faults(), self._source_faults()), None):
            raise InvalidInputError(reason)
        for receiver, channel in itertools.product(self.detectors.values(), self.channel):
            receiver.on(channel).check_size(max(self.devices), max(self.bins))
        return self

    def _scheme_faults(self) -> Iterator[str]:
        axes = (self.devices, self.bins, self.snr_db, self.schemes, self.detectors, self.channel)
        if math.prod(map(len, axes)) > _MOST_POINTS:
            yield f"that is more than {_MOST_POINTS:,} points; take larger steps"
        if len({it.fading_threshold for it in self.channel if it.fading == "none"}) > 1:
            yield "fading_threshold does nothing without fading rayleigh"
        if "tbma" not in self.schemes and [*self.detectors] != ["sic"]:
            yield "only the scheme tbma has a choice of detector; add it to the schemes"
        if self.analog and any(channel.waveform == "mfsk" for channel in self.channel):
            yield "the analog baseline has no tones; sweep it with the waveform vector"
        if self.analog and not self.analog_functions:
            yield f"the analog baseline computes only {', '.join(_analog.FUNCTIONS)}; name one"
        if len(self.analog) == len(self.schemes) and self.channel_part:
            yield "the analog baseline has no quantizer, so its MSE has no separate channel part"
        most = _analog.MOST_CALIBRATED_DEVICES
        if "analog_calibrated" in self.schemes and max(self.devices) > most:
            yield f"analog_calibrated tabulates whole rounds, of at most {most:,} devices"
        if "tdma" in self.schemes and max(self.devices) * max(self.bins) > _MOST_TDMA_USES:
            yield f"tdma takes devices times bins channel uses, here more than {_MOST_TDMA_USES:,}"
        if self.with_ideal and self.channel == (Channel(),) and not (self.faulty or self.gains):
            yield "this sweep is ideal already; add a channel effect or faulty devices to compare"

    def _source_faults(self) -> Iterator[str]:
        if max(-self.low, self.high) > _WIDEST or self.high - self.low < 1 / _WIDEST:
            yield "squared errors on this range do not fit a float; rescale the readings"
        if self.recorded and (self.faulty or self.spread < 1):
            yield "faulty and spread shape synthetic readings; recorded ones are sent as they are"
        if self.distribution is not None and self.spread < 1:
            yield "spread shapes uniform readings; narrow the distribution instead"
        if self.faulty and not faulty_among(fewest := min(self.devices), self.faulty):
            yield f"a faulty share of {self.faulty:g} of {fewest} devices is no device; raise it"
        source = self.source(self.devices[0], self.faulty)
        negative = isinstance(source, Synthetic) and source.ends[0] < 0
        for function in self.functions.values():
            if negative and (name := function.builtin) in ("geometric_mean", "harmonic_mean"):
                yield f"{name} is undefined for negative readings; set low to 0 or more"
        if self.rounds and not (self.recorded or self._learners):
            yield "rounds matters only to a table and to a detector that learns; cap the trials"
        if self._learners and source.rounds == 1:
            yield f"{self._learners[0]} learns from earlier rounds, so it needs more than one"
        if self.max_trials and self.max_trials < LEAST_RUNS * source.rounds:
            yield (
                f"an interval needs {LEAST_RUNS} runs of {source.rounds:,} rounds; allow "
                f"{LEAST_RUNS * source.rounds:,} trials or take fewer rounds"
            )

    @property
    def analog(self) -> list[str]:
        return [scheme for scheme in self.schemes if scheme in _analog.SCHEMES]

    @property
    def analog_functions(self) -> Functions:
        return {name: it for name, it in self.functions.items() if it.builtin in _analog.FUNCTIONS}

    @property
    def _learners(self) -> list[str]:
        return [name for name, receiver in self.detectors.items() if receiver.learns]

    def source(self, devices: int, faulty: float) -> Source:
        if isinstance(self.recorded, Recorded):
            return self.recorded
        rounds = self.rounds or (_LEARNING_ROUNDS if self._learners else 1)
        stuck = faulty_among(devices, faulty)
        if self.distribution is not None:
            return Drawn(self.distribution, devices, self.high, stuck, rounds)
        return Synthetic(devices, self.low, self.high, self.spread, stuck, rounds)

    def _receivers(self) -> Iterator[tuple[str, str, Receiver]]:
        for scheme in self.schemes:
            fixed = {"none" if scheme in self.analog else "sic": DETECTOR_TABLE["sic"]}
            for named in (self.detectors if scheme == "tbma" else fixed).items():
                yield scheme, *named

    def points(self) -> list[Point]:
        """Return the points in the order of the output."""
        points = self._points(self.channel, self.gains, self.faulty)
        if self.with_ideal and (self.faulty or self.gains or Channel() not in self.channel):
            points += self._points((Channel(),), None, 0.0)
        return points

    def _points(self, channels: tuple[Channel, ...], gains: Any, faulty: float) -> list[Point]:
        return [
            Point(
                scheme=scheme,
                detector=detector,
                receiver=receiver.on(channel),
                source=self.source(devices, faulty),
                quantizer=Quantizer(bins, self.low, self.high),
                snr_db=snr_db,
                channel=channel,
                gains=gains,
                functions=self.analog_functions if scheme in self.analog else self.functions,
                channel_part=self.channel_part,
                seed=self.seed,
                precision=self.precision,
                max_trials=self.max_trials,
            )
            for (scheme, detector, receiver), channel, devices, bins, snr_db in itertools.product(
                self._receivers(), channels, self.devices, self.bins, self.snr_db
            )
        ]
