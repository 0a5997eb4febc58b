"""The round rules, on one network held in memory. No transport, no database and no clock.

An operation checks everything before it changes anything, and notes what it changed for the store.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Literal, Protocol

from pydantic_core import to_json

from tbma._arrays import Floats
from tbma.detectors import DETECTORS
from tbma.errors import (
    ConflictingReportError,
    LimitError,
    RoundClosedError,
    RoundNotOpenError,
    UnknownDeviceError,
)
from tbma.limits import MAX_DEVICES
from tbma.settings import Settings, SettingsChange
from tbma_server._rounds.receiver import Reception, receive
from tbma_server._rounds.reports import Batch, Reports
from tbma_server._rounds.roster import Roster
from tbma_server._rounds.totals import Totals, setting_key


class Archive(Protocol):
    """What the rules may need of the committed past."""

    def reports(self, number: int) -> Reports: ...
    def totals(self, key: str) -> Totals | None: ...
    def memory(self) -> Floats | None: ...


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
    closed_at: float | None = None
    silent: int = 0


@dataclass(frozen=True, slots=True)
class ClosedRound:
    number: int
    closed_by: Literal["complete", "deadline"]
    due_at: float
    settings: Settings
    summary: bytes
    """A `RoundSummary` as JSON, encoded once for all who wait."""
    reception: Reception


@dataclass(slots=True)
class Changes:
    """What has happened since the last commit."""

    settings: bool = False
    members: set[str] = field(default_factory=set)
    reports: dict[int, Reports] = field(default_factory=dict)
    closed: list[ClosedRound] = field(default_factory=list)
    totals: dict[str, Totals] = field(default_factory=dict)
    memory: Floats | None = None
    late: int = 0

    def __bool__(self) -> bool:
        return bool(self.settings or self.members or self.reports or self.closed)


class NetworkState:
    """One network."""

    def __init__(self, name: str, progress: Progress, archive: Archive) -> None:
        self.name = name
        self.progress = progress
        self.archive = archive
        self.roster = Roster()
        self.reports: Reports = {}
        """Those of the open round."""
        self.awaited = 0
        """How many active members have not reported in the open round."""
        self.changes = Changes()

    def join(self, devices: list[str], now: float) -> list[int]:
        """Make the devices active members, and return their slots."""
        slots = self.roster.slots
        newcomers = {device for device in devices if device not in slots}
        if len(slots) + len(newcomers) > MAX_DEVICES:
            raise LimitError(f"a network holds at most {MAX_DEVICES} members; remove some first")
        for device in devices:
            if device in newcomers or device in self.roster.misses:
                self._change_member(device, self.roster.slot_for(device), 0)
        if len(slots) >= self.progress.settings.devices and not self.progress.started:
            self.progress.started = True
            self._start_deadline(now)
        return [slots[device] for device in devices]

    def leave(self, devices: Iterable[str]) -> None:
        """Remove those of the devices that are members. A report already made still counts."""
        for device in devices:
            if device in self.roster.slots:
                self._change_member(device, None, 0)

    def require_members(self, devices: Iterable[str]) -> None:
        slots = self.roster.slots
        if strangers := [device for device in devices if device not in slots]:
            raise UnknownDeviceError(
                f"device '{strangers[0]}' is not a member of network '{self.name}'; join first"
            )

    def report(self, number: int, batch: Batch, now: float) -> None:
        """Take all of the reports or none. Ones already taken are accepted again."""
        reports, open_round = batch.reports, self.progress.open_round
        taken = self.reports_of(number) if number <= open_round else {}
        if not reports.keys() <= self.roster.slots.keys():  # one that has left may still repeat
            self.require_members(d for d in reports if reports[d] != taken.get(d))
        batch.check_fits(self.progress.settings.bins)
        if self.roster.misses:  # any contact makes a member active, even a report that is refused
            self.join([device for device in reports if device in self.roster.misses], now)
        if number > open_round:
            raise RoundNotOpenError(
                f"round {number} is not open yet; round {open_round} is", open_round=open_round
            )
        repeated = reports.keys() & taken.keys()
        changed = (device for device in repeated if reports[device] != taken[device])
        if device := batch.contradicted or next(changed, None):
            raise ConflictingReportError(
                f"device '{device}' has a different report in round {number}; it gets only one",
                open_round=open_round,
            )
        if repeated:
            reports = {device: reports[device] for device in reports if device not in repeated}
            if not reports:
                return
        if number < open_round:
            self.changes.late += len(reports)
            raise RoundClosedError(
                f"round {number} has closed; round {open_round} is open", open_round=open_round
            )
        self.reports.update(reports)
        self.awaited -= len(reports)
        self.changes.reports.setdefault(number, {}).update(reports)
        self._start_deadline(now)

    def reports_of(self, number: int) -> Reports:
        if number == self.progress.open_round:
            return self.reports
        if number < self.progress.oldest_round:
            return {}
        committed, pending = self.archive.reports(number), self.changes.reports.get(number)
        return committed | pending if pending else committed

    def change(self, change: SettingsChange) -> None:
        """Change the settings, from the first round that has no report yet."""
        self.progress.settings = self.progress.settings.changed(change)
        if not self.reports:
            self.progress.round_settings = self.progress.settings
        self.changes.settings = True

    def close_if_due(self, now: float) -> None:
        """Close the open round if it is complete or past its deadline."""
        deadline_at = self.progress.deadline_at
        if deadline_at is None:  # the round has no report, or the network still waits for devices
            return
        if self.awaited == 0:
            self._close("complete", now, now)
        elif now >= deadline_at:
            self._close("deadline", deadline_at, now)

    def restore(
        self, progress: Progress, members: Iterable[tuple[str, int | None, int]], reports: Reports
    ) -> None:
        """Catch up with what was committed elsewhere: new standings, and open round's reports."""
        if progress.open_round != self.progress.open_round:
            self._clear_round()
        self.progress = progress
        for member in members:
            self._put_member(*member)
        self.awaited -= sum(map(self.roster.is_active, reports))
        self.reports.update(reports)

    def _start_deadline(self, now: float) -> None:
        # Round 0's deadline runs from the last join that it needed, if that came after its first
        # report. Otherwise the device that completes the network would always miss the round.
        progress = self.progress
        if progress.deadline_at is None and progress.started and self.reports:
            progress.deadline_at = now + progress.round_settings.deadline_s

    def _change_member(self, device: str, slot: int | None, misses: int) -> None:
        self._put_member(device, slot, misses)
        self.changes.members.add(device)

    def _put_member(self, device: str, slot: int | None, misses: int) -> None:
        was_active = self.roster.is_active(device)
        self.roster.put(device, slot, misses)
        if device not in self.reports:
            self.awaited += self.roster.is_active(device) - was_active

    def _clear_round(self) -> None:
        self.reports = {}
        self.awaited = self.roster.active_count

    def _close(self, closed_by: Literal["complete", "deadline"], due_at: float, now: float) -> None:
        progress, changes, roster = self.progress, self.changes, self.roster
        number, settings = progress.open_round, progress.round_settings
        memory = None
        if DETECTORS[settings.detector].learns:
            memory = self.archive.memory() if changes.memory is None else changes.memory
        reception = receive(settings, number, self.reports, memory)
        if reception.memory is not None:
            changes.memory = reception.memory
        summary = {
            "round": number,
            "state": "closed",
            "closed_by": closed_by,
            "closed_at": datetime.fromtimestamp(now, UTC),
            "expected": len(self.reports) + self.awaited,
            "reported": len(self.reports),
            **reception.facts,
        }
        changes.closed.append(
            ClosedRound(number, closed_by, due_at, settings, to_json(summary), reception)
        )
        key = setting_key(settings)
        if key not in changes.totals:
            changes.totals[key] = self.archive.totals(key) or Totals(number)
        changes.totals[key].add(settings, reception)

        if self.awaited:
            for device in [device for device in roster.active() if device not in self.reports]:
                self._change_member(device, roster.slots[device], roster.misses.get(device, 0) + 1)
        self._clear_round()
        progress.open_round += 1
        progress.round_settings = progress.settings
        progress.deadline_at, progress.closed_at, progress.silent = None, now, reception.silent
        if (keep := progress.settings.keep_rounds) is not None:
            progress.oldest_round = max(progress.oldest_round, progress.open_round - keep)
