"""What a sweep is asked to do: checked before any work, then laid out as points."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Annotated, Any, Self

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
    OwnChannel,
    Receiver,
    Scheme,
    as_detectors,
    as_functions,
    as_schemes,
    real_dimensions,
)
from tbma.errors import InvalidInputError
from tbma.quantizer import Quantizer
from tbma.settings import Channel
from tbma_lab.sweep._channels import MOST_POINTS, as_channels, distinct
from tbma_lab.sweep._metrics import as_losses
from tbma_lab.sweep._point import LEAST_RUNS, Point, Signal
from tbma_lab.sweep._rows import CHANNEL_MSE, COVERAGE, ERROR_PROBABILITY
from tbma_lab.sweep._sources import Drawn, Recorded, Source, Synthetic

_MOST_TDMA_USES = 2**22
_MOST_CALIBRATED_DEVICES = 10_000
_WIDEST = 1e100  # squared errors must fit a float
_LEARNING_ROUNDS = 200


def _as_given(values: tuple[Any, ...]) -> Any:
    """Record a single value without its list, and a user's channel by its name."""
    plain = [value.name if isinstance(value, OwnChannel) else value for value in values]
    return plain if len(plain) > 1 else plain[0]


_Names = PlainSerializer(list, return_type=list[str])
_AsGiven = PlainSerializer(_as_given)
_Distinct = AfterValidator(distinct)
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
    schemes: Annotated[Any, BeforeValidator(as_schemes), _Names] = "tbma"
    detectors: Annotated[Any, BeforeValidator(as_detectors), _Names] = "sic"
    metrics: Annotated[Any, BeforeValidator(as_losses), _Names] = "mse"
    """These four are dicts from names to the pieces."""
    channel: Annotated[Any, BeforeValidator(as_channels), _AsGiven] = None
    """A tuple of channels."""
    low: float = -1.0
    high: float = 1.0
    spread: float = Field(1.0, gt=0, le=1)
    faulty: Annotated[tuple[Annotated[float, Field(ge=0, le=1)], ...], _Distinct, _AsGiven] = (0.0,)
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
        for bins in self.bins:
            Quantizer(bins, self.low, self.high)
        for faults in (self._list_faults, self._scheme_faults, self._source_faults):
            for reason in faults():
                raise InvalidInputError(reason)
        for receiver, channel in itertools.product(self.detectors.values(), self.channel):
            channel.check_size(max(self.devices))
            receiver.on(channel).check_size(max(self.devices), max(self.bins))
        return self

    def _list_faults(self) -> Iterator[str]:
        for kind in ("schemes", "detectors", "metrics"):
            if not getattr(self, kind):
                yield f"{kind}: name at least one"
        if len(self.functions) > limits.MAX_FUNCTIONS:
            yield f"functions: name at most {limits.MAX_FUNCTIONS}"
        if self.gains is not None and not callable(self.gains):
            yield "gains must be a function of (generator, shape)"
        axes = (self.devices, self.bins, self.snr_db, self.schemes, self.detectors, self.channel)
        if math.prod(map(len, axes)) * len(self.faulty) > MOST_POINTS:
            yield f"that is more than {MOST_POINTS:,} points; take larger steps"
        if len({each.fading_threshold for each in self.channel if each.fading == "none"}) > 1:
            yield "fading_threshold does nothing without fading rayleigh"
        names = [channel.name for channel in self.channel if isinstance(channel, OwnChannel)]
        names += [
            each.model_dump_json() for each in self.channel if not isinstance(each, OwnChannel)
        ]
        if len(set(names)) < len(names):
            yield "two channels have one name; pass a dict that gives each a name of its own"
        rows = [f"{metric}_{function}" for metric in self.metrics for function in self.functions]
        for row in rows:
            if rows.count(row) > 1 or row.startswith((ERROR_PROBABILITY, CHANNEL_MSE, COVERAGE)):
                yield f"the name {row!a} belongs to another row; rename the metric with a dict"
        has_effects = self.channel != (Channel(),) or any(self.faulty) or self.gains
        if self.with_ideal and not has_effects:
            yield "this sweep is ideal already; add a channel effect or faulty devices to compare"

    def _scheme_faults(self) -> Iterator[str]:
        builtins = {scheme.builtin for scheme in self.schemes.values()}
        if "tbma" not in builtins and [*self.detectors] != ["sic"]:
            yield "only the scheme tbma has a choice of detector; add it to the schemes"
        for name, scheme in self.schemes.items():
            if not scheme.one_hot and any(channel.waveform == "mfsk" for channel in self.channel):
                yield f"the scheme {name} has no tones; sweep it with the waveform vector"
            if scheme.functions and not self.functions_of(scheme):
                yield f"the scheme {name} computes only {', '.join(scheme.functions)}; name one"
            if not (scheme.one_hot or self.functions):
                yield f"the scheme {name} needs a function; name one"
        if self.channel_part and all(scheme.is_analog for scheme in self.schemes.values()):
            yield "the analog baseline has no quantizer, so its MSE has no separate channel part"
        if "analog_calibrated" in builtins and max(self.devices) > _MOST_CALIBRATED_DEVICES:
            most = _MOST_CALIBRATED_DEVICES
            yield f"analog_calibrated tabulates whole rounds, of at most {most:,} devices"
        if "tdma" in builtins and max(self.devices) * max(self.bins) > _MOST_TDMA_USES:
            yield f"tdma takes devices times bins channel uses, here more than {_MOST_TDMA_USES:,}"

    def _source_faults(self) -> Iterator[str]:
        if max(-self.low, self.high) > _WIDEST or self.high - self.low < 1 / _WIDEST:
            yield "squared errors on this range do not fit a float; rescale the readings"
        if self.recorded and (any(self.faulty) or self.spread < 1):
            yield "faulty and spread shape synthetic readings; recorded ones are sent as they are"
        if self.distribution is not None and self.spread < 1:
            yield "spread shapes uniform readings; narrow the distribution instead"
        fewest = min(self.devices)
        for share in self.faulty:
            if share and not faulty_among(fewest, share):
                yield f"a faulty share of {share:g} of {fewest} devices is no device; raise it"
        source = self._source(fewest, 0.0)
        negative = isinstance(source, Synthetic) and source.ends[0] < 0
        for function in self.functions.values():
            if negative and function.builtin in ("geometric_mean", "harmonic_mean"):
                yield f"{function.builtin} is undefined for negative readings; set low to 0 or more"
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
    def _learners(self) -> list[str]:
        return [name for name, receiver in self.detectors.items() if receiver.learns]

    def functions_of(self, scheme: Scheme) -> Functions:
        """Return the functions that a scheme is asked for."""
        return {
            name: function
            for name, function in self.functions.items()
            if scheme.functions is None or function.builtin in scheme.functions
        }

    def points(self) -> list[Point]:
        """Return the points in the order of the output."""
        points = list(self._points(self.channel, self.gains, self.faulty))
        has_ideal = Channel() in self.channel and 0 in self.faulty and not self.gains
        if self.with_ideal and not has_ideal:
            points += self._points((Channel(),), None, (0.0,))
        return points

    def _points(
        self, channels: tuple[Channel, ...], gains: Any, shares: tuple[float, ...]
    ) -> Iterator[Point]:
        axes = self._receivers(), channels, shares, self.devices, self.bins, self.snr_db
        source_of = functools.cache(self._source)  # so that points share a distribution's pilot
        for named, channel, faulty, devices, bins, snr_db in itertools.product(*axes):
            scheme_name, detector, receiver = named
            scheme = self.schemes[scheme_name]
            length = {"tbma": bins, "tdma": devices * bins}.get(scheme.builtin, 1)
            functions = self.functions_of(scheme)
            singles = [{name: function} for name, function in functions.items()]
            for at_once in singles if scheme.is_analog else [functions]:
                yield Point(
                    scheme_name=scheme_name,
                    scheme=scheme,
                    detector=detector,
                    receiver=receiver.on(channel),
                    source=source_of(devices, faulty),
                    faulty=faulty,
                    quantizer=Quantizer(bins, self.low, self.high),
                    snr_db=snr_db,
                    channel=channel,
                    gains=gains,
                    functions=at_once,
                    losses=self.metrics,
                    channel_part=self.channel_part,
                    seed=self.seed,
                    precision=self.precision,
                    max_trials=self.max_trials,
                    signal=Signal(length, real_dimensions(length, channel)),
                )

    def _receivers(self) -> Iterator[tuple[str, str, Receiver]]:
        for name, scheme in self.schemes.items():
            fixed = {"sic" if scheme.one_hot else "none": DETECTOR_TABLE["sic"]}
            detectors = self.detectors if scheme.builtin == "tbma" else fixed
            for detector, receiver in detectors.items():
                yield name, detector, receiver

    def _source(self, devices: int, faulty: float) -> Source:
        if isinstance(self.recorded, Recorded):
            return self.recorded
        rounds = self.rounds or (_LEARNING_ROUNDS if self._learners else 1)
        stuck = faulty_among(devices, faulty)
        if self.distribution is not None:
            return Drawn(self.distribution, devices, self.high, stuck, rounds)
        return Synthetic(devices, self.low, self.high, self.spread, stuck, rounds)
