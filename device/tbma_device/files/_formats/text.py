"""From bytes to lines: encodings and line ends."""

import codecs
import io
import os
import re
from collections.abc import Iterator
from typing import IO

from tbma.errors import FileError
from tbma_device.files._basics.limits import MAX_LINE_CHARACTERS
from tbma_device.files._basics.table import Table

STAMP = r"(?:[-/.\d]{8,10}[ T])?\d\d?:\d\d:\d\d(?:\.\d+)?Z?"
ARROW = re.compile(rf"^({STAMP}) -> ?")
"""The time that a serial monitor puts before each line."""

_BLOCK = 1 << 16
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "big5", "cp850"]
_CODE_PAGES += ["cp1253", "cp1255", "cp1256", "cp874"]
# Signs and everyday characters of GB 2312. Capitals of Cyrillic or Greek are not enough.
_COMMON_PAIRS = re.compile(
    rb"(?=[^\xa1-\xbf\xe0-\xfe]*+.)(?:[\0-\x7f]|[\xa1-\xa3\xb0-\xd7][\xa1-\xfe])*+"
).fullmatch
_CONTROLS = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1f]")


class Text:
    """A file's text, which can be read from its start any number of times."""

    def __init__(self, stream: IO[bytes], table: Table) -> None:
        self._stream = stream
        self.source = source = table.source
        encoding = table.options.encoding
        self.size = stream.seek(0, os.SEEK_END)
        stream.seek(0)
        head = stream.read(4096)
        self._errors = "strict" if encoding else "replace"
        self.encoding = encoding or _unicode_form(head) or "utf-8"
        start = codecs.decode(head, "latin-1" if encoding else self.encoding, "replace")
        if not encoding and len(_CONTROLS.findall(start)) > 8 + len(start) // 50:
            raise FileError(f"{source} is not a text file; export it as CSV, or pass --encoding")
        if not encoding and self.encoding == "utf-8" and (odd := _bytes_outside_utf8(stream)):
            self.encoding = _code_page(odd)
            how = "without its faulty bytes" if self.encoding == "utf-8" else f"as {self.encoding}"
            texts = {page: odd.decode(page, "replace").rstrip("\ufffd") for page in _CODE_PAGES}
            others = [it for it in texts if it != self.encoding and "\ufffd" not in texts[it]]
            table.notes.tell(
                f"{source} is not valid UTF-8 and was read {how}; if names look wrong, "
                f"pass --encoding; it could also be {', '.join(others[:5]) or 'another'}"
            )

    def blocks(self) -> Iterator[str]:
        """Yield the text in pieces, with every line end as a line feed."""
        self._stream.seek(0)
        decoder = codecs.getincrementaldecoder(self.encoding)(self._errors)
        translator = io.IncrementalNewlineDecoder(None, translate=True)
        line, data = 1, b"start"
        while data:
            data = self._stream.read(_BLOCK)
            try:
                block = translator.decode(decoder.decode(data, not data), not data)
            except UnicodeError as error:
                line += data.count(b"\n", 0, getattr(error, "start", 0))
                fault = f"{self.source}, line {line} is not {self.encoding}"
                raise FileError(f"{fault}; pass another --encoding, or none") from None
            line += block.count("\n")
            # Joined files have byte-order marks inside; DOS ends a file with Ctrl-Z.
            yield block.replace("\ufeff", "").replace("\x1a", "")

    def lines(self) -> Iterator[str]:
        """Yield the lines with their ends."""
        rest, done = "", 0
        for block in self.blocks():
            whole, end, rest = (rest + block).rpartition("\n")
            if max(len(rest), (whole + end).find("\n")) > MAX_LINE_CHARACTERS:
                fault = f"is longer than {MAX_LINE_CHARACTERS:,} characters"
                raise FileError(f"{self.source}, line {done + 1} {fault}; is this a table?")
            if end:
                done += whole.count("\n") + 1
                yield from io.StringIO(_cleaned(whole + end))
        if rest:
            yield _cleaned(rest)


def _cleaned(lines: str) -> str:
    """Drop a terminal's colour codes, and NUL padding unless that would join two values."""
    if "\x1b" in lines:
        lines = re.sub(r"\x1b\[[\d;]*m", "", lines)
    if "\0" not in lines:
        return lines
    marked = re.sub("\0+", "\0", lines)
    return re.sub(r'(?m)^\0|\0(?=[,;|"\s]|$)', "", marked).replace("\0", "\ufffd")


def _unicode_form(head: bytes) -> str | None:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):  # one starts as UTF-16's does
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _bytes_outside_utf8(stream: IO[bytes]) -> bytes:
    """Return the lines around the first byte that is not UTF-8; nothing if all are."""
    stream.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    while block := stream.read(_BLOCK):
        try:
            decoder.decode(block)
        except UnicodeDecodeError:
            return b"\n".join(line for line in block.splitlines() if not line.isascii()) or block
    return b""


def _code_page(sample: bytes) -> str:
    """Guess the encoding of lines that are not UTF-8."""
    as_utf8 = sample.decode("utf-8", "replace")
    damaged = as_utf8.count("\ufffd")
    # Chinese and Korean are pairs of bytes, many of which happen to be UTF-8 too.
    paired = _COMMON_PAIRS(sample) and len(re.findall(b"[\x80-\xff]", sample)) > 2
    if paired and re.search(b"[\xc9-\xd7]", b"".join(re.findall(b"(?s)([\x80-\xff]).", sample))):
        return "gb18030"  # these are no Korean syllables
    if not paired and sum(not each.isascii() for each in as_utf8) >= 2 * damaged:
        return "utf-8"
    # A few accents and degree signs are too little for statistics, and nearly always Western.
    if not re.search(b"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    from charset_normalizer import CharsetMatch, from_bytes

    def rank(match: CharsetMatch) -> tuple[float, float, int]:
        # On a few words many code pages do about as well; then take the most widely used.
        pages = [_CODE_PAGES.index(it) for it in match.could_be_from_charset if it in _CODE_PAGES]
        return round(match.chaos, 1), -round(match.coherence / 3, 1), min(pages, default=0)

    matches = from_bytes(sample, cp_isolation=["gb18030", "cp949"] if paired else _CODE_PAGES)
    return _CODE_PAGES[min(map(rank, matches))[2]] if matches else "gb18030" if paired else "cp1252"
