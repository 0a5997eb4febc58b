"""From a path to the files in it: pipes, compression, archives and the limit on their size."""

import contextlib
import importlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from tbma.errors import FileError
from tbma_device.files._basics.limits import MAX_FILE_BYTES, MAX_WRAPPINGS, MEBIBYTE
from tbma_device.files._basics.messages import listed, quoted
from tbma_device.files._basics.table import Table
from tbma_device.files._formats.parts import IN_PYTHON, chosen, matching

_BLOCK = 1 << 16
_COMPRESSORS = {rb"\x1f\x8b": "gzip", rb"BZh\d(1AY|\x17rE)": "bz2", rb"\xfd7zXZ": "lzma"}
_OTHER_ARCHIVES = {
    rb"\x28\xb5\x2f\xfd": "Zstandard",
    rb"\x04\x22\x4d\x18|\x5d\0\0.{2}\xff{8}|\x1f\x9d": "LZ4, LZMA or .Z",
    rb"7z\xbc\xaf|Rar!\x1a": "7z or RAR",
    rb".{257}ustar[\0 ]": "tar",
}
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "xls or encrypted Excel",
    rb"PK.{28}mimetype": "OpenDocument (ods)",
    rb"PAR1\x15": "Parquet",
    rb"ARROW1\0|FEA1\0|Obj\x01": "Arrow (Feather) or Avro",
    rb"MATLAB 7\.\d MAT": "MATLAB 7.3 (HDF5)",
    rb"\x89HDF|CDF[\x01\x02\x05]": "HDF5 or NetCDF",
    rb"SQLite format": "SQLite",
    rb"TDSm.\0": "TDMS",
    rb"\x80[\x02-\x05]": "Python pickle",
    rb"RD[AX]\d\n|X\n\0\0": "R data",
    rb"%PDF-|\x89PNG|\xff\xd8\xff|RIFF....WAVE": "PDF, PNG, JPEG or WAV",
}
_ARRAYS = {
    rb"\x93NUMPY": "npy",
    rb"MATLAB 5\.0 MAT": "MATLAB",
    # Version 4 starts with a type, two lengths, a flag and a name's length, in either byte order.
    rb"[\0-\x34]\0\0\0.{8}[\0\1]\0\0\0[^\0]\0\0\0\w": "MATLAB",
    rb"\0\0[\3\4].{9}\0\0\0[\0\1]\0\0\0[^\0]\w": "MATLAB",
}
_CLUTTER = re.compile(r"(?i)(^|/)(\.[^./]|__MACOSX/|~\$|\$RECYCLE|thumbs\.db$|desktop\.ini$|$)")
_is_document = re.compile(
    r"(^|/)((?i:readme\.\w+)|((?i:readme)|LICEN[CS]E)([^./]*|[^/]*(?i:\.txt))|(?i:licen[cs]e(\.txt)?"
    r"|(readme|licen[cs]e)[^/]*\.(md|rst|pdf|html?|rtf|docx?)))$"
).search
_INDEXED = (b"PK\x03\x04", b"MATLAB")  # of these, only the chosen parts count towards the limit
_HAS_PARTS = re.compile(r"(?i)\.(mat|npz|json|zip)(\.\w+)?$")

Files = Iterator[tuple[Table, IO[bytes], str]]
"""For each file an empty table, its bytes in a form that can be read twice, and its format."""


class Unpacker:
    """Unpacks one file to temporary ones, which together stay within the limit."""

    def __init__(self, source: str, stack: contextlib.ExitStack) -> None:
        self._source, self._stack, self._size = source, stack, 0
        self.way_out = ""  # how to get past a faulty file among several

    def files(self, path: Path, table: Table) -> Files:
        """Yield the file at `path`, or those packed in it."""
        if path.is_dir():
            raise FileError(f"{table.source} is a folder; name its files, as in {table.source}/*")
        stream = self._stack.enter_context(path.open("rb"))
        if not (table.options.members and stream.peek().startswith(_INDEXED)):
            self._check(path.stat().st_size, "is larger than")
        if not path.is_file():  # a pipe
            return self._opened(table, Unpacker(self._source, self._stack).copy(_blocks(stream)), 0)
        return self._opened(table, stream, 0)

    def _check(self, size: int, fault: str = "unpacks to more than") -> None:
        if size > MAX_FILE_BYTES:
            raise FileError(f"{self._source} {fault} {MAX_FILE_BYTES // MEBIBYTE} MiB; split it")

    def copy(self, blocks: Iterable[bytes]) -> IO[bytes]:
        """Return a temporary file that holds `blocks`."""
        copy = self._stack.enter_context(TemporaryFile())  # noqa: SIM115
        for block in blocks:
            self.count(copy.write(block))
        return getattr(copy, "file", copy)  # Windows has a wrapper, which SciPy takes for a path

    def count(self, size: int) -> None:
        """Add to the bytes that are unpacked, and refuse too many."""
        self._size += size
        self._check(self._size)

    def _opened(self, table: Table, stream: IO[bytes], depth: int) -> Files:
        """Yield `stream` or what it unpacks to, and close it."""
        source = table.source
        if depth > MAX_WRAPPINGS:
            raise FileError(f"{source} is packed more than {MAX_WRAPPINGS} times; unpack it first")
        with stream:
            stream.seek(0)
            head = stream.read(512)
            stream.seek(0)
            if name := _recognised(head, _OTHER_ARCHIVES):
                raise FileError(f"{source} is a {name} archive; unpack it first")
            if name := _recognised(head, _OTHER_FORMATS):
                way_out = f"{IN_PYTHON}, or save it as xlsx or CSV"
                raise FileError(f"{source} is in the {name} format; {way_out}")
            with damage_reported(source):
                if module := _recognised(head, _COMPRESSORS):
                    inner = self.copy(_decompressed(stream, module))
                    yield from self._opened(table, inner, depth + 1)
                elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                    yield from self._zipped(table, stream, depth)
                else:
                    yield table, stream, _recognised(head, _ARRAYS) or "text"

    def _zipped(self, table: Table, stream: IO[bytes], depth: int) -> Files:
        archive = self._stack.enter_context(ZipFile(stream))
        entries, members = files_in(archive), table.options.members
        is_workbook = "[Content_Types].xml" in entries
        if is_workbook or {name[-4:] for name in entries} == {".npy"}:
            self._check_entries(archive.infolist(), sizes=is_workbook)  # arrays count when loaded
            yield table, stream, "xlsx" if is_workbook else "npz"
            return
        nested = any(map(_HAS_PARTS.search, entries))
        inner = [name for name in members if nested and not matching(entries, name)]
        sizes = {name: f"({entry.file_size:,} bytes)" for name, entry in entries.items()}
        names = chosen(table.source, sizes, [name for name in members if name not in inner])
        names = names or self._all_but_documents(table, sorted(entries))
        self._check_entries([entries[name] for name in names], sizes=True)
        table.options = replace(table.options, members=inner)
        for name in names:
            with archive.open(entries[name]) as packed:
                yield from self._opened(table.part(name), self.copy(_blocks(packed)), depth + 1)

    def _all_but_documents(self, table: Table, entries: list[str]) -> list[str]:
        if not (names := [name for name in entries if not _is_document(name)]):
            raise FileError(f"{table.source} is a zip archive with no file of readings in it")
        if others := list(filter(_is_document, entries)):
            table.notes.tell(f"{table.source}: leaving out {listed(others)}; see --member")
        if names[1:]:
            self.way_out = f"; to read only some of {listed(names)}, pass --member"
        return names

    def _check_entries(self, entries: list[ZipInfo], *, sizes: bool) -> None:
        """zipfile keeps to the declared sizes, but only if entries are stored or deflated."""
        self._check(sum(entry.file_size for entry in entries) if sizes else 0)
        if any(entry.flag_bits & 1 or entry.compress_type > ZIP_DEFLATED for entry in entries):
            raise FileError(f"{self._source} is encrypted or not deflated; unpack it first")


def files_in(archive: ZipFile) -> dict[str, ZipInfo]:
    """Return the entries of a zip by name, without folders and an operating system's own files."""
    entries = {entry.filename.replace("\\", "/"): entry for entry in archive.infolist()}
    return {name: entry for name, entry in entries.items() if not _CLUTTER.search(name)}


def _blocks(stream: IO[bytes]) -> Iterator[bytes]:
    return iter(partial(stream.read, _BLOCK), b"")


def _decompressed(stream: IO[bytes], name: str) -> Iterator[bytes]:
    """Yield all streams of a file: `bz2.open` and `lzma.open` stop at padding or a later fault."""
    module = importlib.import_module(name)
    if name == "gzip":
        yield from _blocks(module.open(stream))
        return
    data = b""
    while data := data or stream.read(_BLOCK):
        if not (data := data.lstrip(b"\0")):
            continue
        codec = module.BZ2Decompressor() if name == "bz2" else module.LZMADecompressor()
        yield codec.decompress(data, _BLOCK)
        while not codec.eof:
            data = stream.read(_BLOCK) if codec.needs_input else b""
            if codec.needs_input and not data:
                raise EOFError("it ends within a stream")
            yield codec.decompress(data, _BLOCK)
        data = codec.unused_data


def _recognised(head: bytes, names: dict[bytes, str]) -> str | None:
    return next((name for start, name in names.items() if re.match(start, head, re.DOTALL)), None)


@contextlib.contextmanager
def damage_reported(source: str, fault: str = "cannot be unpacked") -> Iterator[None]:
    """Turn whatever a decompressor or a parser raises into a `FileError`."""
    try:
        yield
    except (FileError, RecursionError):
        raise
    except Exception as error:
        way_out = "if it is cut short or damaged, fetch or save it again"
        raise FileError(f"{source} {fault} ({quoted(str(error))}); {way_out}") from error
