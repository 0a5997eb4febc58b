"""Readings that arrive as lines of text, such as on standard input."""

import asyncio
import contextlib
import os
import queue
import threading

from tbma.errors import FileError
from tbma_device._sources import Source, Turn

_LONGEST_LINE = 1024
_SILENT_WORDS = ("", "na", "null")


class Lines(Source):
    """One number a line, and one line a round. With `latest`, lines that piled up are dropped."""

    def __init__(self, descriptor: int, latest: bool = False) -> None:
        self._descriptor, self._latest = descriptor, latest
        self._queue: queue.Queue[tuple[int, bytes] | None] = queue.Queue(1000)
        self._arrived: asyncio.Event | None = None
        self._current: list[float | None] | None = None

    async def read(self, turn: Turn) -> list[float | None] | None:
        if self._arrived is None:
            self._arrived = asyncio.Event()
            arguments = asyncio.get_running_loop(), self._arrived
            threading.Thread(target=self._pump, args=arguments, daemon=True).start()
        if turn.after_late and self._queue.empty():
            return self._current  # there is no newer reading, so this one is still the current one
        while True:
            self._arrived.clear()
            with contextlib.suppress(queue.Empty):
                line = self._queue.get_nowait()
                self._current = None if line is None else [_parse(*line)]
                return self._current
            await self._arrived.wait()

    def _pump(self, loop: asyncio.AbstractEventLoop, arrived: asyncio.Event) -> None:
        # Its own file object, because Python cannot shut down while a thread holds sys.stdin.
        with open(os.dup(self._descriptor), "rb") as file, contextlib.suppress(RuntimeError):
            for line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), b""), 1):
                if self._latest:
                    with contextlib.suppress(queue.Empty):
                        self._queue.get_nowait()
                self._queue.put(line)
                loop.call_soon_threadsafe(arrived.set)
            self._queue.put(None)
            loop.call_soon_threadsafe(arrived.set)


def _parse(number: int, line: bytes) -> float | None:
    text = line.decode("utf-8-sig", "replace").strip()
    if len(line) < _LONGEST_LINE and "_" not in text:
        if text.lower() in _SILENT_WORDS:
            return None
        with contextlib.suppress(ValueError):
            return float(text)
    raise FileError(
        f"standard input, line {number}: {text[:40]!a} is not a number; "
        "send one a line, or an empty line for a silent round"
    )
