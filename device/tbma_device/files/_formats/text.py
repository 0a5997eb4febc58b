"""From bytes to lines: size limits, encodings and line ends."""

import codecs
import contextlib
import io
import os
import re
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from tbma.errors import FileError
from tbma_device.files._basics.limits import MAX_FILE_BYTES, MAX_LINE_CHARACTERS, MEBIBYTE
from tbma_device.files._basics.messages import Notes

ARROW = re.compile(r"((?:[-/.\d]{8,10}[ T])?\d\d?:\d\d:\d\d(?:\.\d+)?) -> ?")
"""The time that a serial monitor puts before each line."""

_BLOCK = 1 << 16
_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    (b"\x1f\x8b", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"BZh91AY"): "is compressed; unpack it first",
    (b"\xd0\xcf\x11\xe0",): "is an xls or an encrypted workbook; save it as xlsx or CSV",
    (b"%PDF-", b"PAR1\x15", b"SQLite format", b"\x89HDF"): "is not a text file; export it as CSV",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "big5", "cp850"]
_CODE_PAGES += ["cp1253", "cp1255", "cp1256", "cp874"]
_CONTROLS = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1f]")


@contextlib.contextmanager
def opened(path: Path, source: str) -> Iterator[IO[bytes]]:
    """Yield the bytes of a file, or of a pipe, in a form that can be read twice."""
    try:
        if path.is_dir():
            raise FileError(f"{source} is a folder; name the files in it, as in {source}/*")
        with path.open("rb") as stream:
            status = os.fstat(stream.fileno())
            _check_size(status.st_size, source)
            if stat.S_ISREG(status.st_mode):
                yield stream
                return
            import tempfile

            with tempfile.TemporaryFile() as copy:
                while block := stream.read(_BLOCK):
                    copy.write(block)
                    _check_size(copy.tell(), source)
                copy.seek(0)
                yield copy
    except OSError as error:
        raise FileError(f"cannot read {source}: {error.strerror or error}") from error


def _check_size(size: int, source: str) -> None:
    if size > MAX_FILE_BYTES:
        raise FileError(f"{source} is larger than {MAX_FILE_BYTES // MEBIBYTE} MiB; split it")


class Text:
    """A file's text, which can be read from its start any number of times."""

    def __init__(self, stream: IO[bytes], source: str, encoding: str | None, notes: Notes) -> None:
        self._stream = stream
        self.source = source
        self.size = stream.seek(0, os.SEEK_END)
        stream.seek(0)
        head = stream.read(4096)
        for starts, complaint in _OTHER_FORMATS.items():
            if head.startswith(starts):
                raise FileError(f"{source} {complaint}")
        self._errors = "strict" if encoding else "replace"
        self.encoding = encoding or _unicode_form(head) or "utf-8"
        start = codecs.decode(head, "latin-1" if encoding else self.encoding, "replace")
        if not encoding and len(_CONTROLS.findall(start)) > 8 + len(start) // 50:
            raise FileError(f"{source} is not a text file; export it as CSV, or pass --encoding")
        if not encoding and self.encoding == "utf-8" and (odd := _bytes_outside_utf8(stream)):
            self.encoding = _code_page(odd)
            notes.tell(
                "encodings",
                f"{source} is not valid UTF-8 and was read as {self.encoding}; "
                "if names look wrong, pass --encoding",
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
                raise FileError(
                    f"{self.source}, line {line} is not {self.encoding}; "
                    "pass another --encoding, or none"
                ) from None
            line += block.count("\n")
            # Joined files have byte-order marks inside; DOS ends a file with Ctrl-Z.
            yield block.replace("\ufeff", "").replace("\x1a", "")

    def lines(self) -> Iterator[str]:
        """Yield the lines with their ends."""
        rest, done = "", 0
        for block in self.blocks():
            whole, end, rest = (rest + block).rpartition("\n")
            if max(len(rest), (whole + end).find("\n")) > MAX_LINE_CHARACTERS:
                raise FileError(
                    f"{self.source}, line {done + 1} is longer than "
                    f"{MAX_LINE_CHARACTERS:,} characters; is this a table?"
                )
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
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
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
    if sum(not each.isascii() for each in as_utf8) >= 2 * damaged:
        return "utf-8"
    # A few accents and degree signs are too little for statistics, and nearly always Western.
    if not re.search(b"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    from charset_normalizer import CharsetMatch, from_bytes

    def rank(match: CharsetMatch) -> tuple[float, float, int]:
        # On a few words many code pages do about as well; then take the most widely used.
        pages = [_CODE_PAGES.index(it) for it in match.could_be_from_charset if it in _CODE_PAGES]
        return round(match.chaos, 1), -round(match.coherence / 3, 1), min(pages, default=0)

    matches = from_bytes(sample, cp_isolation=_CODE_PAGES)
    return _CODE_PAGES[min(map(rank, matches))[2]] if matches else "cp1252"
