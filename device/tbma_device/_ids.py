"""The ids of devices whose user names none."""

import contextlib
import itertools
import os
import re
import socket
import threading
from collections.abc import Hashable, Iterable, Iterator

from tbma_device._client import Client

_STEM = "sensor"
_lock = threading.Lock()
_claimed: set[tuple[Hashable, str]] = set()


def default_id() -> str:
    """Return an id that no other running process has."""
    host = re.sub(r"[^A-Za-z0-9]+", "-", socket.gethostname().partition(".")[0]).strip("-")
    return f"{host[:40] or 'device'}-{os.getpid()}"


def device_ids(name: str, count: int) -> list[str]:
    """Return the ids of the `count` devices of a process."""
    return [name] if count == 1 else [f"{name}-{position}" for position in range(count)]


def process_ids() -> Iterator[str]:
    """Yield ids that no other running process has."""
    yield (first := default_id())
    yield from (f"{first}.{number}" for number in itertools.count(2))


async def repeatable_ids(client: Client) -> Iterator[str]:
    """Return those of sensor0, sensor1 and so on that are no members of the network."""
    members: set[str] = set()
    after = _STEM
    while after and after.startswith(_STEM):
        page = await client.request("GET", f"/devices?after={after}")
        members.update(member["device"] for member in page["items"])
        after = page["next_after"]
    ids = (f"{_STEM}{number}" for number in itertools.count())
    return (device for device in ids if device not in members)


@contextlib.contextmanager
def claim(count: int, candidates: Iterable[str], place: Hashable = None) -> Iterator[list[str]]:
    """Hold the first `count` candidates that nobody else in this process holds in that place."""
    with _lock:
        free = (device for device in candidates if (place, device) not in _claimed)
        ids = list(itertools.islice(free, count))
        _claimed.update(held := [(place, device) for device in ids])
    try:
        yield ids
    finally:
        with _lock:
            _claimed.difference_update(held)
