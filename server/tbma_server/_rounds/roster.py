"""Who is in a network, in which slot, and who is absent.

Absence is not recorded but derived, from the round since which a member has been waited for. So a
closing costs nothing for those who missed it.
"""

import heapq
from collections import Counter
from collections.abc import Collection, Iterable

MISSES_UNTIL_ABSENT = 3


class Roster:
    """A network's members."""

    def __init__(self) -> None:
        self.slots: dict[str, int] = {}
        """Every member's slot. An absent member remembers its slot, but does not hold it."""
        self.since: dict[str, int] = {}
        """The round of its last contact, or the next one if that contact was a report."""
        self._round = 0
        self._cohorts: Counter[int] = Counter()  # the active members, by `since`
        self._takers: list[str | None] = []  # by slot: who took it last, and has not left
        # Every free slot below the frontier is in the heap, which may also hold taken ones.
        self._frontier = 0
        self._heap: list[int] = []
        self._in_heap: set[int] = set()

    @property
    def active_count(self) -> int:
        return self._cohorts.total()

    @property
    def awaited(self) -> int:
        """How many active members have not reported in the open round."""
        return self.active_count - self._cohorts[self._round + 1]

    def is_active(self, device: str | None) -> bool:
        return device in self.since and self._round - self.since[device] < MISSES_UNTIL_ABSENT

    def lagging(self, devices: Iterable[str]) -> list[str]:
        """Return those of the devices that are members and missed the last round."""
        if len(self.since) == self._cohorts[self._round] + self._cohorts[self._round + 1]:
            return []
        return [it for it in devices if self.since.get(it, self._round) < self._round]

    def advance(self, open_round: int) -> None:
        self._round = open_round
        for since in [it for it in self._cohorts if open_round - it >= MISSES_UNTIL_ABSENT]:
            if self._cohorts.pop(since):  # the next newcomer looks for the slots that came free
                self._frontier, self._heap, self._in_heap = 0, [], set()

    def reported(self, members: Collection[str], number: int) -> None:
        """Note that these members reported in a round, and have not been heard of since."""
        for since, count in Counter(map(self.since.__getitem__, members)).items():
            self._count(since, -count)
        self._count(number + 1, len(members))
        self.since.update(dict.fromkeys(members, number + 1))

    def slot_for(self, device: str) -> int:
        """Return the device's own slot unless another holds it, else the lowest free one."""
        takers, own = self._takers, self.slots.get(device)
        if own is not None and (takers[own] == device or not self.is_active(takers[own])):
            return own
        while self._heap:
            if not self.is_active(takers[self._heap[0]]):
                return self._heap[0]
            self._in_heap.remove(heapq.heappop(self._heap))
        while self._frontier < len(takers) and self.is_active(takers[self._frontier]):
            self._frontier += 1
        return self._frontier

    def put(self, device: str, slot: int | None, since: int) -> None:
        """Record that a member took a slot. Without a slot, it has left."""
        if (old := self.slots.get(device)) is not None:
            self._count(self.since[device], -1)
            if old != slot and self._takers[old] == device:
                self._takers[old] = None
                self._offer(old)
        if slot is None:
            self.slots.pop(device, None)
            self.since.pop(device, None)
            return
        self.slots[device], self.since[device] = slot, since
        self._count(since, 1)
        if slot >= len(self._takers):
            self._takers += [None] * (slot + 1 - len(self._takers))
        if self._takers[slot] != device:
            self._takers[slot] = device
        if not self.is_active(device):  # learnt late, from another replica
            self._offer(slot)

    def _offer(self, slot: int) -> None:
        if slot < self._frontier and slot not in self._in_heap:
            heapq.heappush(self._heap, slot)
            self._in_heap.add(slot)

    def _count(self, since: int, change: int) -> None:
        if self._round - since < MISSES_UNTIL_ABSENT:
            self._cohorts[since] += change
