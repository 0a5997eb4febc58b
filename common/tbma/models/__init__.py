"""The wire models of the REST API, apart from `tbma.settings`: reports, and every answer.

The model of an answer passes over fields that it does not know, so it can read a newer server's.
"""

from tbma.models import _requests, _rounds
from tbma.models._answer import Problem
from tbma.models._networks import (
    Joined,
    JoinedMany,
    Member,
    MemberCounts,
    MemberPage,
    Network,
    NetworkList,
)
from tbma.models._requests import Devices, Report, RoundBatch
from tbma.models._rounds import (
    ClosedRounds,
    Confidence,
    FunctionValue,
    OpenRound,
    Participant,
    ParticipantPage,
    Round,
    RoundPage,
    RoundState,
    RoundSummary,
    SettingSummary,
    Summary,
    Truth,
    TruthSummary,
)
from tbma.quantizer import Quantizer
from tbma.settings import Channel, Settings

# The reference shows an alias's text only where the alias is assigned.
Name = _requests.Name
"""A network's name or a device's id."""
Results = _rounds.Results
"""Values by function. One that is undefined or overflows is null."""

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
    "RoundState",
    "RoundSummary",
    "SettingSummary",
    "Settings",
    "Summary",
    "Truth",
    "TruthSummary",
]
