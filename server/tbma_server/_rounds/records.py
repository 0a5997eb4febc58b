"""What the rules exchange with the store and the lane: progress, rounds and changes."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

from tbma.settings import Settings
from tbma_server._rounds.receiver import Memory, Reception
from tbma_server._rounds.reports import Reports
from tbma_server._rounds.totals import Totals

ClosedBy = Literal["complete", "deadline", "request"]


class Archive(Protocol):
    """What the rules may need of the committed past."""

    def reports(self, number: int) -> Reports: ...
    def totals(self, key: str) -> Totals | None: ...
    def memory(self, detector: str) -> Memory: ...


@dataclass(slots=True)
class Progress:
    """Where a network stands, apart from its members and reports. Times are Unix seconds."""

    settings: Settings
    """The newest settings."""
    round_settings: Settings
    """Those of the open round, which are fixed by its first report."""
    open_round: int = 0
    oldest_round: int = 0
    started: bool = False
    """Whether `devices` devices have joined."""
    deadline_at: float | None = None
    """None while no deadline runs."""
    close_requested_at: float | None = None
    """The open round is then due whatever a server's clock says."""
    closed_at: float | None = None
    silent: int = 0
    fault: str | None = None
    """Why the open round cannot be computed."""


class Unclosed(NamedTuple):
    """All that the outcome of a round depends on: its reports only ever grow."""

    number: int
    settings: Settings
    reported: int


@dataclass(frozen=True, slots=True)
class ClosedRound:
    number: int
    closed_by: ClosedBy
    due_at: float
    settings: Settings
    summary: bytes
    """A `RoundSummary` as JSON, encoded once for all who wait."""
    reception: Reception


@dataclass(slots=True)
class Changes:
    """What has happened since the last commit."""

    progress: bool = False
    members: set[str] = field(default_factory=set)
    reports: dict[int, Reports] = field(default_factory=dict)
    closed: list[ClosedRound] = field(default_factory=list)
    totals: dict[str, Totals] = field(default_factory=dict)
    memories: dict[str, Memory] = field(default_factory=dict)
    late: int = 0

    def __bool__(self) -> bool:
        return bool(self.progress or self.members or self.reports or self.closed)
