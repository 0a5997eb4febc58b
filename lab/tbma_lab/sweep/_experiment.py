"""What a sweep is asked to do: checked before any work, then laid out as points."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from tbma import limits
from tbma._faults import faulty_among
from tbma.detectors import get_detector
from tbma.errors import InvalidInputError
from tbma.functions import check_function
from tbma.quantizer import Quantizer
from tbma.settings import Channel
from tbma_lab.sweep import _analog
from tbma_lab.sweep._measure import SCHEMES
from tbma_lab.sweep._point import LEAST_RUNS, Point
from tbma_lab.sweep._sources import Recorded, Source, Synthetic

_MOST_POINTS = 10_000
_MOST_TDMA_USES = 2**22
_WIDEST = 1e100  # squared errors must fit a float
_LEARNING_ROUNDS = 200


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if not values:
        raise InvalidInputError("name at least one")
    return tuple(dict.fromkeys(values))


_Distinct = AfterValidator(_distinct)
_Snr = Annotated[
    float,
    Field(ge=limits.MIN_SNR_DB, le=limits.MAX_SNR_DB),
    AfterValidator(lambda snr_db: snr_db + 0.0),  # −0 would be another stream than 0
]


class Experiment(BaseModel):
    """The settings of a sweep, all of which `sweep.json` records. See `sweep` for their meaning."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, arbitrary_types_allowed=True)

    devices: Annotated[tuple[Annotated[int, Field(ge=1, le=limits.MAX_DEVICES)], ...], _Distinct]
    bins: Annotated[tuple[int, ...], _Distinct]
    snr_db: Annotated[tuple[_Snr, ...], _Distinct]
    functions: Annotated[tuple[str, ...], Field(max_length=limits.MAX_FUNCTIONS)] = ("mean",)
    schemes: Annotated[tuple[str, ...], _Distinct] = ("tbma",)
    detectors: Annotated[tuple[str, ...], _Distinct] = ("sic",)
    channel: Channel = Channel()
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
    """A `Recorded` source, in place of synthetic readings."""

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        for name in self.functions:
            check_function(name)
        for name in self.detectors:
            get_detector(name)
        for name in self.schemes:
            if name not in SCHEMES:
                raise InvalidInputError(
                    f"unknown scheme {name!a}; choose from {', '.join(SCHEMES)}"
                )
        for bins in self.bins:
            Quantizer(bins, self.low, self.high)
        if reason := next(itertools.chain(self._scheme_faults(), self._source_faults()), None):
            raise InvalidInputError(reason)
        return self

    def _scheme_faults(self) -> Iterator[str]:
        axes = (self.devices, self.bins, self.snr_db, self.schemes, self.detectors)
        if np.prod([len(axis) for axis in axes], dtype=float) > _MOST_POINTS:
            yield f"that is more than {_MOST_POINTS:,} points; take larger steps"
        if "tbma" not in self.schemes and self.detectors != ("sic",):
            yield "only the scheme tbma has a choice of detector; add it to the schemes"
        if "analog" in self.schemes and self.channel != Channel():
            yield "the analog baseline has no tones, fading or phase; sweep it on the ideal channel"
        if "analog" in self.schemes and not self._analog_functions:
            yield f"the analog baseline computes only {', '.join(_analog.FUNCTIONS)}; ask for one"
        if self.schemes == ("analog",) and self.channel_part:
            yield "the analog baseline has no quantizer, so its MSE has no separate channel part"
        if "tdma" in self.schemes and max(self.devices) * max(self.bins) > _MOST_TDMA_USES:
            yield f"tdma takes devices times bins channel uses, here more than {_MOST_TDMA_USES:,}"
        if self.with_ideal and self.channel == Channel() and not self.faulty:
            yield "this sweep is ideal already; add a channel effect or faulty devices to compare"

    def _source_faults(self) -> Iterator[str]:
        if max(-self.low, self.high) > _WIDEST or self.high - self.low < 1 / _WIDEST:
            yield "squared errors on this range do not fit a float; rescale the readings"
        if self.recorded and (self.faulty or self.spread < 1):
            yield "faulty and spread shape synthetic readings; recorded ones are sent as they are"
        if self.faulty and not faulty_among(fewest := min(self.devices), self.faulty):
            yield f"a faulty share of {self.faulty:g} of {fewest} devices is no device; raise it"
        source = self._source(self.devices[0])
        for name in ("geometric_mean", "harmonic_mean"):
            if name in self.functions and isinstance(source, Synthetic) and source.ends[0] < 0:
                yield f"{name} is undefined for negative readings; set low to 0 or more"
        if self.rounds and not (self.recorded or self._learns):
            yield "rounds matters only to recorded readings and to map; cap the trials instead"
        if self._learns and source.rounds == 1:
            yield "map learns from earlier rounds, so it needs more than one"
        if self.max_trials and self.max_trials < LEAST_RUNS * source.rounds:
            yield (
                f"an interval needs {LEAST_RUNS} runs of {source.rounds:,} rounds; allow "
                f"{LEAST_RUNS * source.rounds:,} trials or take fewer rounds"
            )

    @property
    def _analog_functions(self) -> tuple[str, ...]:
        return tuple(name for name in self.functions if name in _analog.FUNCTIONS)

    @property
    def _learns(self) -> bool:
        return any(get_detector(name).learns for name in self.detectors)

    def _source(self, devices: int) -> Source:
        if isinstance(self.recorded, Recorded):
            return self.recorded
        rounds = self.rounds or (_LEARNING_ROUNDS if self._learns else 1)
        return Synthetic(
            devices, self.low, self.high, self.spread, faulty_among(devices, self.faulty), rounds
        )

    def _receivers(self) -> Iterator[tuple[str, str]]:
        for scheme in self.schemes:
            detectors = {"tbma": self.detectors, "tdma": ("sic",), "analog": ("none",)}[scheme]
            yield from ((scheme, detector) for detector in detectors)

    def points(self) -> list[Point]:
        """Return the points in the order of the output."""
        points = [
            Point(
                scheme=scheme,
                detector=detector,
                source=self._source(devices),
                quantizer=Quantizer(bins, self.low, self.high),
                snr_db=snr_db,
                channel=self.channel,
                functions=self._analog_functions if scheme == "analog" else self.functions,
                channel_part=self.channel_part,
                seed=self.seed,
                precision=self.precision,
                max_trials=self.max_trials,
            )
            for (scheme, detector), devices, bins, snr_db in itertools.product(
                self._receivers(), self.devices, self.bins, self.snr_db
            )
        ]
        return points + [_ideal(point) for point in points if self.with_ideal]


def _ideal(point: Point) -> Point:
    source = point.source
    if isinstance(source, Synthetic):
        source = dataclasses.replace(source, faulty=0)
    return dataclasses.replace(point, channel=Channel(), source=source)
