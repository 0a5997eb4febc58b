"""Answers about rounds, and the summary over all of them."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field, WithJsonSchema

from tbma.models._answer import ServedChannel, _Answer, if_any

Results = dict[str, float | None]

_Interval = Annotated[
    tuple[float, float],
    WithJsonSchema({"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}),
]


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
    """Those on this page."""
    next_after: str | None
    """Pass it as `after` for the next page. Null on the last page."""


class TruthSummary(_Answer):
    """What the receiver cannot know."""

    correct: bool
    """Whether the detected histogram is the one that went on the air. It is also true in a round
    without `transmitters`, so leave those rounds out of an error rate, as the summary does."""
    source: Literal["readings", "symbols"]
    """`results` come from the readings where all were shared, else from the reported bins."""
    results: Results
    """Over every device that had a reading, also one that fading kept off the air."""
    held: dict[str, bool | None] | None = if_any()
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
    """Tells it from a closed round."""
    expected: int
    """The members that have reported, and the active ones that have not."""
    reported: int
    """How many reports it has."""


class RoundState(_Answer):
    """Whether a round has closed, without its results."""

    round: int
    """Its number, from 0."""
    state: Literal["open", "closed"]
    """Only the open round takes reports."""
    reported: int | None = if_any()
    """How many reports it has, while it is open."""


class RoundSummary(_Answer):
    """A closed round without its vectors."""

    round: int
    """Its number, from 0."""
    state: Literal["closed"] = "closed"
    """Tells it from the open round."""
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
    transmit_energy: float | None = if_any()
    """The mean |b|² of the devices that had a reading, in units of E_T, or 0 if none had one.
    Without power control each spends 1. Rounds that were stored before version 0.3 lack it."""
    detector: str
    """The one that decided this round."""
    results: Results
    """Each function of the detected histogram, or with `bayes` its posterior mean."""
    truth: TruthSummary
    """What to score the results by."""
    confidence: Confidence | None = if_any()
    """Only with `bayes`."""
    note: str | None = if_any()
    """Why another detector than the network's decided this round."""


class Round(RoundSummary):
    """A closed round."""

    truth: Truth
    """What to score the results and the histogram by."""
    channel: ServedChannel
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
    """Those on this page."""
    next_after: int | None
    """Pass it as `after` for the next page. Null on the last page."""


class ClosedRounds(_Answer):
    """The summaries of whole rounds that were sent together."""

    items: list[RoundSummary]
    """In the order of the rounds."""


class FunctionValue(_Answer):
    """One function of a closed round's histogram."""

    function: str = Field(examples=["quantile:0.9"])
    """Its name."""
    value: float | None
    """Null if it is undefined or overflows."""
    interval: _Interval | None = if_any()
    """95%, if `bayes` decided the round. `value` is then the posterior mean. Both are about the
    bins on the air, and leave out quantization and faded devices."""


class SettingSummary(_Answer):
    """All rounds with a transmitter that ran under one SNR, detector and channel."""

    snr_db: float | None
    """In dB. Null is a noiseless channel."""
    detector: str
    """The one that decided these rounds."""
    channel: ServedChannel
    """The one that they ran with."""
    rounds: int
    """How many there were."""
    errors: int
    """Those with a wrong histogram."""
    error_rate: float
    """Their share."""
    error_rate_interval: tuple[float, float]
    """Clopper-Pearson, 95%."""
    error_rate_theory: float | None
    """Exact for the histograms that were sent. Theory is given only for `sic` and `ml`, on a
    channel that adds nothing but noise, and is null otherwise."""
    mse: Results
    """Against `truth.results`, over the rounds where both are defined."""
    mse_theory: Results
    """The paper's approximation for the mean, which assumes uniform readings and a high SNR.
    Do not expect other data to follow it."""
    coverage: Results = Field({})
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
