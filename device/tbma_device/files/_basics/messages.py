"""Notes and warnings, and how text from a file may appear in them."""

import logging
import shlex
import unicodedata
from collections import Counter
from collections.abc import Sequence

_log = logging.getLogger("tbma_device.files")


def printable(text: str) -> str:
    r"""Return `text` on one line, with its control characters spelled out.

    >>> printable(" Temp\n(°C)\x1b[0m")
    'Temp (°C)\\x1b[0m'
    """
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def _shortened(text: str) -> str:
    shown = printable(text.strip()[:200])
    return shown if len(shown) <= 60 else shown[:57] + "..."


def quoted(text: str) -> str:
    """Return a cell or a name as a message shows it."""
    return f"'{_shortened(text)}'"


def argument(text: str) -> str:
    """Return a cell as it would be typed after an option."""
    return shlex.quote(_shortened(text))


def listed(names: Sequence[str], most: int = 12) -> str:
    """Return names for a message, cut short if there are many."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + rest


def counted(count: int, noun: str) -> str:
    """Return "1 row" or "2 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class Notes:
    """The log of one reading. Many files or columns with the same fault do not flood it."""

    def __init__(self, most: int = 3) -> None:
        self._most = most
        self._said: set[str] = set()
        self._kinds: Counter[tuple[int, str]] = Counter()

    def tell(self, kind: str, message: str) -> None:
        """Say what was assumed. `kind` completes the phrase "3 more notes about ..."."""
        self._say(logging.INFO, kind, message)

    def warn(self, kind: str, message: str) -> None:
        """Say what may be wrong."""
        self._say(logging.WARNING, kind, f"warning: {message}")

    def _say(self, level: int, kind: str, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._kinds[level, kind] += 1
            if self._kinds[level, kind] <= self._most:
                _log.log(level, "%s", message)

    def close(self) -> None:
        """Say how much was held back."""
        for (level, kind), count in self._kinds.items():
            if count > self._most:
                prefix = "warning: " if level == logging.WARNING else ""
                _log.log(level, "%s%d more about %s", prefix, count - self._most, kind)
