"""The round rules, on one network held in memory. No transport, no database and no clock.

An operation checks everything before it changes anything, and notes what it changed for the store.
A round that may take long is not computed here: it stays `unclosed` until its outcome is handed in.
"""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime

from pydantic_core import to_json

from tbma.detectors import DETECTORS
from tbma.errors import (
    ConflictError,
    ConflictingReportError,
    LimitError,
    RoundClosedError,
    RoundNotOpenError,
    UnknownDeviceError,
)
from tbma.limits import MAX_DEVICES
from tbma.settings import SettingsChange
from tbma_server._rounds.receiver import Memory, Outcome, is_quick, missing_plugin, receive
from tbma_server._rounds.records import Archive, Changes, ClosedBy, ClosedRound, Progress, Unclosed
from tbma_server._rounds.reports import Batch, Reports, WholeRounds
from tbma_server._rounds.roster import Roster
from tbma_server._rounds.totals import Totals, setting_key


class NetworkState:
    """One network."""

    def __init__(self, name: str, progress: Progress, archive: Archive) -> None:
        self.name = name
        self.progress = progress
        self.archive = archive
        self.roster = Roster()
        self.reports: Reports = {}
        """Those of the open round."""
        self.unclosed: Unclosed | None = None
        """The open round, if it is due and waits for its outcome."""
        self.changes = Changes()

    @property
    def blocked(self) -> bool:
        """Whether the open round is being computed, so that joins and reports must wait."""
        return self.unclosed is not None and self.progress.fault is None

    @property
    def fault(self) -> str | None:
        """Why the open round cannot close, or will not be able to."""
        return self.progress.fault or missing_plugin(self.progress.round_settings)

    @property
    def on_clock(self) -> bool:
        """Whether the open round's deadline counts from its opening."""
        return self.progress.round_settings.deadline_from == "opening"

    @property
    def resting(self) -> bool:
        """Whether the clock stands still, for lack of an active member."""
        return self.on_clock and not (self.roster.active_count or self.reports)

    def idle_s(self, now: float) -> float | None:
        """Return how much of their pause between two rounds devices have had, if they take one."""
        progress = self.progress
        if progress.closed_at is None or (self.reports and not self.on_clock):
            return None
        if progress.deadline_at is None:
            return max(0.0, now - progress.closed_at)
        return max(0.0, now - progress.deadline_at + progress.round_settings.deadline_s)

    def join(self, devices: list[str], now: float) -> list[int]:
        """Make the devices active members, and return their slots."""
        roster, number = self.roster, self.progress.open_round
        newcomers = {device for device in devices if device not in roster.slots}
        if len(roster.slots) + len(newcomers) > MAX_DEVICES:
            raise LimitError(f"a network holds at most {MAX_DEVICES} members; remove some first")
        for settings in (self.progress.settings, self.progress.round_settings):
            settings.channel.check_size(len(roster.slots) + len(newcomers))
        for device in devices:
            if roster.since.get(device, -1) < number:
                roster.put(device, roster.slot_for(device), number + (device in self.reports))
                self.changes.members.add(device)
        self.progress.started |= len(roster.slots) >= self.progress.settings.devices
        self._keep_deadline(now)
        return [roster.slots[device] for device in devices]

    def leave(self, devices: Iterable[str], now: float) -> None:
        """Remove those of the devices that are members. A report already made still counts."""
        for device in devices:
            if device in self.roster.slots:
                self.roster.put(device, None, 0)
                self.changes.members.add(device)
        self._keep_deadline(now)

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
        # Any contact makes a member active, even a report that is refused.
        lagging = self.roster.lagging(reports)
        if lagging:
            self.join([device for device in lagging if not self.roster.is_active(device)], now)
        try:
            self._take(number, batch, taken, now)
        finally:
            if lagging:
                self.join(lagging, now)

    def _take(self, number: int, batch: Batch, taken: Reports, now: float) -> None:
        open_round = self.progress.open_round
        if number > open_round:
            raise not_open(number, open_round)
        reports = unrepeated(batch.reports, taken, number, open_round, batch.contradicted)
        if not reports:
            return
        if number < open_round:
            self.changes.late += len(reports)
            raise closed_already(number, open_round)
        # With those of members that have left, a round can have more reports than members.
        self.progress.round_settings.channel.check_size(len(self.reports) + len(reports))
        self.reports.update(reports)
        self.roster.reported(reports, number)
        self.changes.reports.setdefault(number, {}).update(reports)
        self._keep_deadline(now)

    def reports_of(self, number: int) -> Reports:
        if number == self.progress.open_round:
            return self.reports
        if number < self.progress.oldest_round:
            return {}
        committed, pending = self.archive.reports(number), self.changes.reports.get(number)
        return committed | pending if pending else committed

    def change(self, change: SettingsChange, now: float) -> None:
        """Change the settings, from the first round that has no report yet and is not due."""
        progress = self.progress
        settings = progress.settings.changed(change)
        settings.channel.check_size(len(self.roster.slots))
        progress.settings, self.changes.progress = settings, True
        if self.fault:
            self._take_newest_pieces()
        if not (self.reports or self.unclosed):
            if progress.deadline_at is not None:  # it goes on counting from the same start
                progress.deadline_at += settings.deadline_s - progress.round_settings.deadline_s
            progress.round_settings = settings
            self._keep_deadline(now)

    def request_close(self, number: int, now: float, retry: bool) -> None:
        """Make a round due, unless it has closed. `retry` gives a plug-in that failed a new try."""
        progress = self.progress
        if number < progress.open_round:
            return
        if number > progress.open_round:
            raise not_open(number, progress.open_round)
        retry &= self.unclosed is None  # a round that is due is tried again in any case
        if not progress.started:
            cause = f"only {len(self.roster.slots)} of {progress.settings.devices} have joined"
        elif self.resting:
            cause = "no member is active; let one join first"
        elif not (self.reports or self.on_clock):
            cause = "it has no report yet; send one first, or set deadline_from to opening"
        elif fault := missing_plugin(progress.round_settings) if retry else self.fault:
            cause = f"{fault}. A PATCH to another detector or other functions gets it going"
        else:
            progress.close_requested_at, progress.fault, self.changes.progress = now, None, True
            return
        raise ConflictError(f"round {number} cannot close: {cause}", open_round=number)

    def close_if_due(self, now: float, prepared: tuple[Unclosed, Outcome] | None = None) -> None:
        """Close the open round if it is due, and quick to compute or `prepared`."""
        progress, self.unclosed = self.progress, None
        if progress.deadline_at is None:
            return
        early, complete = now < progress.deadline_at, not self.roster.awaited
        if early and not complete and progress.close_requested_at is None:
            return
        due = Unclosed(progress.open_round, progress.round_settings, len(self.reports))
        if prepared is not None and prepared[0] == due:
            self._close(prepared[1], due.reported, now)
        elif is_quick(due.settings, due.reported):
            self._close(self.computation()(), due.reported, now)
        else:
            self.unclosed = due
            if early and complete:  # so that any server finds it, should this one die
                progress.deadline_at, self.changes.progress = now, True

    def computation(self) -> Callable[[], Outcome]:
        """Return the work of the open round as it stands, which any thread can then do."""
        number, settings = self.progress.open_round, self.progress.round_settings
        reports, memory = self.reports.copy(), self.memory()
        return lambda: receive(settings, WholeRounds.of(number, reports), memory)

    def memory(self) -> Memory:
        """Return what the open round's detector has learnt."""
        name = self.progress.round_settings.detector
        if name in self.changes.memories:
            return self.changes.memories[name]
        return self.archive.memory(name) if name in DETECTORS and DETECTORS[name].learns else None

    def stall(self, failed: Unclosed, cause: str) -> None:
        """Keep open a round whose computation failed, until it works or the settings change.

        A request to close it has then failed too, and is forgotten.
        """
        progress = self.progress
        if (failed.number, failed.settings) == (progress.open_round, progress.round_settings):
            self.changes.progress |= progress.fault != cause
            progress.fault, progress.close_requested_at = cause, None
            self._take_newest_pieces()

    def check_whole(self, rounds: WholeRounds) -> None:
        """Refuse rounds that would not each close as complete, were they reported in turn."""
        roster, number = self.roster, self.progress.open_round
        self.require_members(rounds.devices)
        if rounds.first > number:
            raise not_open(rounds.first, number)
        others = roster.active_count - sum(map(roster.is_active, rounds.devices))
        obstacles = {
            "it waits for more devices to join": not self.progress.started,
            "it has reports already": self.reports,
            f"{others} active members are not among the devices": others,
        }
        if cause := next((text for text, found in obstacles.items() if found), None):
            raise ConflictError(f"round {number} cannot be sent whole: {cause}", open_round=number)

    def take_whole(
        self, rounds: WholeRounds, reports: list[Reports], outcome: Outcome, now: float
    ) -> list[bytes]:
        """Close the checked rounds, from the open one on, and return their summaries."""
        self.join(rounds.devices, now)
        self.roster.reported(rounds.devices, rounds.first + len(rounds) - 1)
        self.changes.reports.update(enumerate(reports, rounds.first))
        self._close(outcome, len(rounds.devices), now, whole=True)
        return [closed.summary for closed in self.changes.closed[-len(rounds) :]]

    def restore(self, progress: Progress, members: Iterable[tuple[str, int | None, int]]) -> None:
        """Catch up with what was committed elsewhere: the members, in the order of the commits."""
        if progress.open_round != self.progress.open_round:
            self.reports = {}
        self.progress = progress
        self.roster.advance(progress.open_round)
        for member in members:
            self.roster.put(*member)

    def restore_reports(self, number: int, reports: Reports) -> None:
        """After `restore`, catch up with reports of the open round, or of the few before it."""
        since = self.roster.since
        self.roster.reported([it for it in reports if since.get(it, number + 1) <= number], number)
        if number == self.progress.open_round:
            self.reports.update(reports)

    def _keep_deadline(self, now: float) -> None:
        """Start the open round's deadline if one should run now, and stop it if none should."""
        # Round 0's deadline runs from the last join that it needed, even if that came after its
        # first report. Otherwise the device that completes the network would always miss the round.
        progress = self.progress
        if not (progress.started and (self.reports or self.on_clock)) or self.resting:
            progress.deadline_at = None
        elif progress.deadline_at is None:
            progress.deadline_at = now + progress.round_settings.deadline_s

    def _take_newest_pieces(self) -> None:
        """Give a round that cannot close the newest detector and functions."""
        progress = self.progress
        pieces = {"detector": progress.settings.detector, "functions": progress.settings.functions}
        if (mended := progress.round_settings.model_copy(update=pieces)) != progress.round_settings:
            progress.round_settings, progress.fault, self.changes.progress = mended, None, True

    def _close(self, outcome: Outcome, reported: int, now: float, whole: bool = False) -> None:
        progress, changes, settings = self.progress, self.changes, self.progress.round_settings
        missing = 0 if whole else self.roster.awaited
        closed_by: ClosedBy = "complete"
        if missing:
            closed_by = "deadline" if progress.close_requested_at is None else "request"
        due_at = min(now, progress.close_requested_at or progress.deadline_at or now)
        ending = {
            "state": "closed",
            "closed_by": closed_by,
            "closed_at": datetime.fromtimestamp(now, UTC),
            "expected": reported + missing,
            "reported": reported,
        }
        keys: dict[str, str] = {}
        for number, reception in enumerate(outcome.receptions, progress.open_round):
            summary = to_json({"round": number, **ending, **reception.facts})
            changes.closed.append(
                ClosedRound(number, closed_by, due_at, settings, summary, reception)
            )
            if (detector := reception.facts["detector"]) not in keys:
                key = keys[detector] = setting_key(settings.snr_db, detector, settings.channel)
                if key not in changes.totals:
                    changes.totals[key] = self.archive.totals(key) or Totals(number)
            changes.totals[keys[detector]].add(settings, reception)
        if settings.detector in DETECTORS and DETECTORS[settings.detector].learns:
            changes.memories[settings.detector] = outcome.memory

        self.reports = {}
        progress.open_round += len(outcome.receptions)
        self.roster.advance(progress.open_round)
        progress.round_settings, progress.silent = progress.settings, outcome.receptions[-1].silent
        progress.deadline_at = progress.close_requested_at = progress.fault = None
        progress.closed_at = now
        self._keep_deadline(now)
        if (keep := progress.settings.keep_rounds) is not None:
            progress.oldest_round = max(progress.oldest_round, progress.open_round - keep)


def unrepeated(
    reports: Reports, taken: Reports, number: int, open_round: int, contradicted: str | None = None
) -> Reports:
    """Return the reports that a round has not taken yet. The others must be as they were."""
    repeated = reports.keys() & taken.keys()
    changed = (device for device in repeated if reports[device] != taken[device])
    if device := contradicted or next(changed, None):
        raise ConflictingReportError(
            f"device '{device}' has a different report in round {number}; it gets only one",
            open_round=open_round,
        )
    return {it: reports[it] for it in reports if it not in repeated} if repeated else reports


def not_open(number: int, open_round: int) -> RoundNotOpenError:
    return RoundNotOpenError(
        f"round {number} is not open yet; round {open_round} is", open_round=open_round
    )


def closed_already(number: int, open_round: int) -> RoundClosedError:
    return RoundClosedError(
        f"round {number} has closed; round {open_round} is open", open_round=open_round
    )
