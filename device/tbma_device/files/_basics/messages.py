"""Notes and warnings, and how text from a file may appear in them."""

import logging
import re
import shlex
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Mapping
from itertools import islice

_log = logging.getLogger("tbma_device.files")
_PARTICULARS = re.compile(r"'.*'|(?:line|row|record|column) \d+")


def printable(text: str) -> str:
    """Return `text` on one line, with its control characters spelled out."""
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


def listed(names: Collection[str], most: int = 12) -> str:
    """Return names for a message, cut short if there are many. A mapping adds a shape to each."""
    shapes = names if isinstance(names, Mapping) else {}
    shown = [f"{quoted(name)} {shapes.get(name, '')}".rstrip() for name in islice(names, most)]
    return ", ".join(shown) + (f" and {len(names) - most} more" if len(names) > most else "")


def counted(count: int, noun: str) -> str:
    """Return "1 row" or "2 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class Notes:
    """The log of one reading. Many files or columns with the same fault do not flood it."""

    def __init__(self, most: int = 3) -> None:
        self._most = most
        self.source = ""  # the file that is being read
        self._said: dict[tuple[int, str], dict[str, None]] = defaultdict(dict)

    def tell(self, message: str, level: int = logging.INFO) -> None:
        """Say what was assumed. Messages are alike if they start so, but for names and places."""
        wording = _PARTICULARS.sub("", message.replace(self.source, ""))
        alike = self._said[level, " ".join(wording.split()[:6])]
        if message not in alike and len(alike) < self._most:
            _log.log(level, "%s", message)
        alike[message] = None

    def warn(self, *messages: str) -> None:
        """Say what may be wrong."""
        for message in messages:
            self.tell(f"warning: {message}", logging.WARNING)

    def close(self) -> None:
        """Say how much was held back."""
        for (level, _), alike in self._said.items():
            if held := list(alike)[self._most :]:
                more = f" ({len(held) - 1} more like this)" if held[1:] else ""
                _log.log(level, "%s%s", held[0], more)
