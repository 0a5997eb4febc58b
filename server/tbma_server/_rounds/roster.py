"""Who is in a network, in which slot, and who is absent."""

import heapq
from collections.abc import Iterable

MISSES_UNTIL_ABSENT = 3


class Roster:
    """A network's members. No operation's cost grows with their number."""

    def __init__(self) -> None:
        self.slots: dict[str, int] = {}
        """Every member's slot. An absent member remembers its slot, but does not hold it."""
        self.misses: dict[str, int] = {}
        """Rounds missed since the last contact, for the members that have missed any."""
        self._holders: dict[int, str] = {}
        # Every free slot below the frontier is in the heap, which may also hold taken ones.
        self._frontier = 0
        self._heap: list[int] = []
        self._in_heap: set[int] = set()

    @property
    def active_count(self) -> int:
        return len(self._holders)

    def active(self) -> Iterable[str]:
        return self._holders.values()

    def is_active(self, device: str) -> bool:
        return device in self.slots and self.misses.get(device, 0) < MISSES_UNTIL_ABSENT

    def slot_for(self, device: str) -> int:
        """Return the device's own slot unless another holds it, else the lowest free one."""
        own = self.slots.get(device)
        if own is not None and self._holders.get(own, device) == device:
            return own
        while self._heap:
            if self._heap[0] not in self._holders:
                return self._heap[0]
            self._in_heap.remove(heapq.heappop(self._heap))
        while self._frontier in self._holders:
            self._frontier += 1
        return self._frontier

    def put(self, device: str, slot: int | None, misses: int) -> None:
        """Record a member's standing. Without a slot, it has left."""
        old = self.slots.pop(device, None)
        self.misses.pop(device, None)
        if old is not None and self._holders.get(old) == device:
            del self._holders[old]
            if old < self._frontier and old not in self._in_heap:
                heapq.heappush(self._heap, old)
                self._in_heap.add(old)
        if slot is None:
            return
        self.slots[device] = slot
        if misses:
            self.misses[device] = misses
        if misses < MISSES_UNTIL_ABSENT:
            self._holders[slot] = device
