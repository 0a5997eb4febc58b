"""Answers about networks and their members."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from tbma.models._answer import ServedSettings, _Answer
from tbma.quantizer import Quantizer
from tbma.settings import _DeadlineFrom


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


class Network(_Answer):
    """A network and where it stands."""

    name: str
    """As in its path."""
    settings: ServedSettings
    """The newest settings. A round that already has a report keeps the ones it began with."""
    members: MemberCounts
    """How many it has."""
    open_round: int
    """The number of the round that takes reports."""
    oldest_round: int
    """The first round that `keep_rounds` has not deleted."""
    state: Literal["waiting", "running", "stalled"]
    """`waiting` until enough devices have joined, and under `deadline_from: opening` also while no
    member is active. `stalled` while a plug-in fails or is missing, which `status` then names."""
    status: str = Field(examples=["7 of 10 joined"])
    """The state, in words."""
    created_at: datetime
    """In UTC."""


class NetworkList(_Answer):
    """All networks, by name."""

    items: list[Network]
    """Each as its own route shows it."""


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
    """Those on this page."""
    next_after: str | None
    """Pass it as `after` for the next page. Null on the last page."""


class _Welcome(_Answer):
    quantizer: Quantizer
    """It turns a reading into a bin."""
    open_round: int
    """The round to report in."""
    idle_s: float | None
    """Devices pace by this. Under `deadline_from: opening` it is the seconds since the deadline
    started. Otherwise it is those since a round last closed, or null once the open one has a
    report. It is null in round 0."""
    deadline_s: float | None = None
    """The length of the open round's deadline."""
    deadline_from: _DeadlineFrom = "first_report"
    """What starts that deadline."""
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
