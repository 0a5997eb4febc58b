"""The wire models of the REST API, apart from `tbma.settings`: reports, and every answer."""

from datetime import datetime
from typing import Annotated, Any, Literal, NotRequired

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    WithJsonSchema,
    with_config,
)
from pydantic_core import core_schema
from typing_extensions import TypedDict

from tbma import limits
from tbma.quantizer import Quantizer
from tbma.settings import Channel, Settings

__all__ = [
    "Channel",
    "ClosedRounds",
    "Confidence",
    "Devices",
    "FunctionValue",
    "Joined",
    "JoinedMany",
    "Member",
    "MemberCounts",
    "MemberPage",
    "Name",
    "Network",
    "NetworkList",
    "OpenRound",
    "Participant",
    "ParticipantPage",
    "Problem",
    "Quantizer",
    "Report",
    "Results",
    "Round",
    "RoundBatch",
    "RoundPage",
    "RoundSummary",
    "SettingSummary",
    "Settings",
    "Summary",
    "Truth",
    "TruthSummary",
]

Name = Annotated[str, Field(pattern=limits.NAME_PATTERN, max_length=limits.MAX_NAME_LENGTH)]
"""A network's name or a device's id."""

Results = dict[str, float | None]
"""Values by function. One that is undefined or overflows is null."""

_Interval = Annotated[
    tuple[float, float],
    WithJsonSchema({"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}),
]


def _vector_schema(*_: Any) -> core_schema.CoreSchema:
    # Whole numbers are the quick and usual case; NumPy's users send 0.0 and 1.0.
    return core_schema.union_schema(
        [
            core_schema.list_schema(item, max_length=limits.MAX_BINS, fail_fast=True, strict=True)
            for item in (
                core_schema.int_schema(strict=True),
                core_schema.float_schema(strict=True, allow_inf_nan=False),
            )
        ],
        mode="left_to_right",
        custom_error_type="one_hot",
        custom_error_message="must be a one-hot list of finite numbers, one per bin",
    )


_AT_ONCE = Field(fail_fast=True)  # an error for each item of a large list would fill the memory
_Index = Annotated[int, Field(ge=0, lt=limits.MAX_BINS)]
_Vector = Annotated[
    list[float],
    GetPydanticSchema(_vector_schema),
    WithJsonSchema({"type": "array", "items": {"enum": [0, 1]}, "maxItems": limits.MAX_BINS}),
]


@with_config(ConfigDict(extra="forbid", strict=True, allow_inf_nan=False))
class Report(TypedDict):
    """What a device sends once a round: exactly one of `symbol`, `index` and `silent`.

    Attributes:
        device: Its id.
        symbol: The one-hot vector of its reading's bin.
        index: That bin's number, from 0.
        silent: True if it has no reading.
        reading: Optional. It only feeds the round's truth.
    """

    device: Name
    symbol: NotRequired[_Vector]
    index: NotRequired[_Index]
    silent: NotRequired[bool]
    reading: NotRequired[float | None]


class Devices(BaseModel):
    """The devices for which a gateway joins or leaves."""

    model_config = ConfigDict(
        extra="forbid",
        use_attribute_docstrings=True,
        json_schema_extra={"examples": [{"devices": ["d0", "d1", "d2"]}]},
    )

    devices: list[Name] = Field(min_length=1, max_length=limits.MAX_BATCH, fail_fast=True)
    """Their ids."""


class RoundBatch(BaseModel):
    """Whole rounds, in each of which the same devices report."""

    model_config = ConfigDict(
        extra="forbid",
        strict=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        json_schema_extra={
            "examples": [{"first": 0, "devices": ["d0", "d1"], "indices": [[2, 1], [None, 3]]}]
        },
    )

    first: int = Field(ge=0, le=2**53)
    """The number of the first round."""
    devices: list[Name] = Field(min_length=1, max_length=limits.MAX_ROUND_REPORTS, fail_fast=True)
    """Their ids, in the order of the columns."""
    indices: list[Annotated[list[_Index | None], _AT_ONCE]] = Field(
        min_length=1, max_length=limits.MAX_ROUNDS, fail_fast=True
    )
    """A row per round, with each device's bin, or null if it is silent."""
    readings: Annotated[list[Annotated[list[float | None], _AT_ONCE]], _AT_ONCE] | None = None
    """In the same shape. They only feed the truth."""


def _if_any() -> Any:
    """A member that is left out, and not null, where it does not apply."""
    return Field(None, exclude_if=lambda value: value is None)


class _Answer(BaseModel):
    model_config = ConfigDict(
        use_attribute_docstrings=True, json_schema_serialization_defaults_required=True
    )


class MemberCounts(_Answer):
    """How many members a network has."""

    joined: int
    """All of them."""
    active: int
    """Those for whom a round waits."""
    absent: int
    """Those who have missed three rounds in a row."""
    silent: int
    """Members whose report in the last closed round was silent."""


def _as_served(settings: Any) -> Any:
    """A client can read a network without having the server's plug-ins."""
    return Settings.from_elsewhere(**settings) if isinstance(settings, dict) else settings


class Network(_Answer):
    """A network and where it stands."""

    name: str
    """As in its path."""
    settings: Annotated[Settings, BeforeValidator(_as_served)]
    """The newest settings. A round that already has a report keeps the ones it began with."""
    members: MemberCounts
    """How many it has."""
    open_round: int
    """The number of the round that takes reports."""
    oldest_round: int
    """The first round that `keep_rounds` has not deleted."""
    state: Literal["waiting", "running", "stalled"]
    """`stalled` while a plug-in fails or is missing. `status` then names the cause."""
    status: str = Field(examples=["7 of 10 joined"])
    """The state, in words."""
    created_at: datetime
    """In UTC."""


class NetworkList(_Answer):
    """All networks, by name."""

    items: list[Network]


class Member(_Answer):
    """A device that has joined."""

    device: str
    """Its id."""
    slot: int
    """Unique among active members. An absent member shows the slot that it last held."""
    state: Literal["active", "absent"]
    """It is absent once it has missed three rounds in a row."""
    silent: bool
    """Whether its report in the last closed round was silent."""


class MemberPage(_Answer):
    """Members in the order of their ids."""

    items: list[Member]
    next_after: str | None
    """Pass it as `after` for the next page. Null on the last page."""


class Participant(_Answer):
    """A device's part in one round."""

    device: str
    """Its id."""
    part: Literal["sent", "silent", "faded", "reported", "awaited"]
    """In a closed round, its symbol was `sent`, or it was `silent`, or it `faded` and stayed off
    the air. In the open round, it has `reported` or is `awaited`."""


class ParticipantPage(_Answer):
    """The devices of one round, in the order of their ids."""

    items: list[Participant]
    next_after: str | None
    """Pass it as `after` for the next page. Null on the last page."""


class _Welcome(_Answer):
    quantizer: Quantizer
    """It turns a reading into a bin."""
    open_round: int
    """The round to report in."""
    idle_s: float | None
    """Seconds since a round last closed, if the open one has no report. Devices pace by it."""
    deadline_s: float | None = None
    """How long after its first report the open round closes at the latest."""
    incarnation: str | None = None
    """Tells this network from others that had its name. Reports may pass it back."""


class Joined(_Welcome):
    """What a device needs in order to report."""

    device: str
    """Its id."""
    slot: int
    """Its old slot if that is free, and otherwise the lowest that no active member holds."""


class JoinedMany(_Welcome):
    """What a gateway needs in order to report for its devices."""

    slots: list[int]
    """Each device's slot, in the order of the request."""


class TruthSummary(_Answer):
    """What the receiver cannot know."""

    correct: bool
    """Whether the detected histogram is the one that went on the air."""
    source: Literal["readings", "symbols"]
    """`results` come from the readings where all were shared, else from the reported bins."""
    results: Results
    """Over every device that had a reading, also one that fading kept off the air."""
    held: dict[str, bool | None] | None = _if_any()
    """With `bayes`: whether each interval holds the function of the bins on the air. That is not
    `results`, which an interval may miss through quantization or faded devices."""


class Confidence(_Answer):
    """How sure `bayes` is of a round. It does not use the truth."""

    correct: float
    """The probability that `histogram` is right."""
    intervals: dict[str, _Interval | None]
    """95% intervals for each function of the bins on the air. They cover the channel's noise, and
    leave out quantization and faded devices."""


class Truth(TruthSummary):
    """What the receiver cannot know, with the histogram that went on the air."""

    histogram: list[int]
    """How many symbols went on the air in each bin."""


class OpenRound(_Answer):
    """The round that takes reports."""

    round: int
    """Its number, from 0."""
    state: Literal["open"] = "open"
    expected: int
    """The members that have reported, and the active ones that have not."""
    reported: int
    """How many reports it has."""


class RoundSummary(_Answer):
    """A closed round without its vectors."""

    round: int
    """Its number, from 0."""
    state: Literal["closed"] = "closed"
    closed_by: Literal["complete", "deadline", "request"]
    """Whether all had reported, the deadline passed, or the admin closed it."""
    closed_at: datetime
    """In UTC."""
    expected: int
    """The members that reported, and the active ones that did not."""
    reported: int
    """How many reports it has, silent ones included."""
    transmitters: int
    """The symbols that went on the air."""
    faded: int
    """The devices that had a reading, and that fading kept off the air."""
    snr_db: float | None
    """E_T/N0 per device, in dB. Null is a noiseless channel."""
    noise_std: float
    """The noise's standard deviation in one bin. `align` and `mmse` give each round its own."""
    transmit_energy: float | None = _if_any()
    """The mean |b|² of the devices that had a reading, in units of E_T, or 0 if none had one.
    Without power control it is always 1. Rounds that were stored before version 0.3 lack it."""
    detector: str
    """The one that decided this round."""
    results: Results
    """Each function of the detected histogram, or with `bayes` its posterior mean."""
    truth: TruthSummary
    """What to score the results by."""
    confidence: Confidence | None = _if_any()
    """Only with `bayes`."""
    note: str | None = _if_any()
    """Why another detector than the network's decided this round."""


class Round(RoundSummary):
    """A closed round."""

    truth: Truth
    """What to score the results and the histogram by."""
    channel: Channel
    """The one that it ran with."""
    received: list[float]
    """The noisy sum, by bin."""
    histogram: list[int] | list[float]
    """Only a plugged detector can give weights in place of whole counts."""
    numpy_version: str
    """NumPy promises the same noise from a seed only within one version."""


class RoundPage(_Answer):
    """Closed rounds in order."""

    items: list[RoundSummary]
    next_after: int | None
    """Pass it as `after` for the next page. Null on the last page."""


class ClosedRounds(_Answer):
    """The summaries of whole rounds that were sent together."""

    items: list[RoundSummary]


class FunctionValue(_Answer):
    """One function of a closed round's histogram."""

    function: str = Field(examples=["quantile:0.9"])
    """Its name."""
    value: float | None
    """Null if it is undefined or overflows."""
    interval: _Interval | None = _if_any()
    """95%, if `bayes` decided the round. `value` is then the posterior mean. Both are about the
    bins on the air, and leave out quantization and faded devices."""


class SettingSummary(_Answer):
    """All rounds with a transmitter that ran under one SNR, detector and channel."""

    snr_db: float | None
    detector: str
    channel: Channel
    rounds: int
    """How many there were."""
    errors: int
    """Those with a wrong histogram."""
    error_rate: float
    """Their share."""
    error_rate_interval: tuple[float, float]
    """Clopper-Pearson, 95%."""
    error_rate_theory: float | None
    """Exact for the histograms that were sent. Null where theory does not apply."""
    mse: Results
    """Against `truth.results`, over the rounds where both are defined."""
    mse_theory: Results
    """The paper's approximation for the mean, which assumes uniform readings and a high SNR."""
    coverage: Results = {}
    """With `bayes`: the share of rounds in which each 95% interval held the function of the bins
    on the air. Unlike `mse`, it leaves out quantization and faded devices."""
    error_rate_believed: float | None = None
    """With `bayes`: the error rate that its own probabilities add up to."""


class Summary(_Answer):
    """Measurements beside theory. They include rounds that `keep_rounds` has deleted."""

    rounds: int
    """How many have closed."""
    items: list[SettingSummary]
    """One for each setting, in the order of first use."""


class Problem(BaseModel):
    """An error, as RFC 9457 has it."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    type: str = "about:blank"
    title: str
    """The HTTP status, in words."""
    status: int
    code: str = Field(examples=["round_closed"])
    """The kind of error, for programs."""
    detail: str = Field(examples=["round 3 has closed; round 4 is open"])
    """The cause and the way out, for people."""
    open_round: int | None = None
    """The round that takes reports, where that helps."""
