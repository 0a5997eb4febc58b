"""From a path to the files in it: pipes, compression, archives and the limit on their size."""

import contextlib
import importlib
import os
import re
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from tbma.errors import FileError
from tbma_device.files._basics.limits import MAX_FILE_BYTES, MAX_WRAPPINGS, MEBIBYTE
from tbma_device.files._basics.messages import printable, quoted

ZIP = b"PK\x03\x04"
_COMPRESSORS = {rb"\x1f\x8b": "gzip", rb"BZh\d(1AY|\x17rE)": "bz2", rb"\xfd7zXZ": "lzma"}
_OTHER_ARCHIVES = {
    rb"\x28\xb5\x2f\xfd": "Zstandard",
    rb"\x04\x22\x4d\x18": "LZ4",
    rb"\x5d\0\0.{2}\xff{8}": "LZMA",
    rb"\x1f\x9d": "compress (.Z)",
    rb"7z\xbc\xaf": "7z",
    rb"Rar!\x1a": "RAR",
    rb".{257}ustar[\0 ]": "tar",
}
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "xls or encrypted Excel",
    rb"PK.{28}mimetype": "OpenDocument (ods)",
    rb"PAR1\x15": "Parquet",
    rb"ARROW1\0|FEA1\0": "Arrow (Feather)",
    rb"Obj\x01": "Avro",
    rb"MATLAB \d\.\d MAT": "MATLAB",
    rb"\x89HDF": "HDF5 or NetCDF",
    rb"CDF[\x01\x02\x05]": "NetCDF",
    rb"SQLite format": "SQLite",
    rb"TDSm.\0": "TDMS",
    rb"\x80[\x02-\x05]": "Python pickle",
    rb"RD[AX]\d\n|X\n\0\0": "R data",
    rb"RIFF....WAVE": "WAV",
    rb"%PDF-": "PDF",
    rb"\x89PNG": "PNG",
    rb"\xff\xd8\xff": "JPEG",
}
_CLUTTER = re.compile(r"(?:^|/)(?:\.[^./]|__MACOSX/|readme|licen[cs]e|$)", re.IGNORECASE).search

Member = tuple[Path, IO[bytes]]
"""A file's name, and its bytes in a form that can be read twice."""


def unpacked(path: Path, stack: contextlib.ExitStack) -> Iterator[Member]:
    """Yield the file at `path`, or those packed in it. `stack` closes what an error leaves open."""
    source = printable(str(path))
    if path.is_dir():
        raise FileError(f"{source} is a folder; name the files in it, as in {source}/*")
    stream: IO[bytes] = stack.enter_context(path.open("rb"))
    status = os.fstat(stream.fileno())
    if status.st_size > MAX_FILE_BYTES:
        raise FileError(f"{source} is larger than {MAX_FILE_BYTES // MEBIBYTE} MiB; split it")
    if not stat.S_ISREG(status.st_mode):
        stream = _Unpacker(f"{source} is larger than", stack).copy(stream)
    yield from _Unpacker(f"{source} unpacks to more than", stack).members(path, stream, 0)


class _Unpacker:
    """Unpacks one file to temporary ones, which together stay within the limit."""

    def __init__(self, complaint: str, stack: contextlib.ExitStack) -> None:
        self._complaint, self._stack, self._size = complaint, stack, 0

    def copy(self, stream: IO[bytes]) -> IO[bytes]:
        """Return a temporary file with the rest of `stream`."""
        from tempfile import TemporaryFile

        copy = self._stack.enter_context(TemporaryFile())  # noqa: SIM115
        while block := stream.read(1 << 16):
            self._size += copy.write(block)
            if self._size > MAX_FILE_BYTES:
                raise FileError(f"{self._complaint} {MAX_FILE_BYTES // MEBIBYTE} MiB; split it")
        return copy

    def members(self, path: Path, stream: IO[bytes], depth: int) -> Iterator[Member]:
        """Yield `stream` or what it unpacks to, and close it."""
        source = printable(str(path))
        if depth > MAX_WRAPPINGS:
            raise FileError(f"{source} is packed more than {MAX_WRAPPINGS} times; unpack it first")
        with stream:
            stream.seek(0)
            head = stream.read(512)
            stream.seek(0)
            if name := _recognised(head, _OTHER_ARCHIVES):
                raise FileError(f"{source} is a {name} archive; unpack it first")
            if name := _recognised(head, _OTHER_FORMATS):
                raise FileError(f"{source} is in the {name} format; save it as xlsx or CSV")
            if module := _recognised(head, _COMPRESSORS):
                with damage_reported(source), importlib.import_module(module).open(stream) as it:
                    inner = self.copy(it)
                yield from self.members(path, inner, depth + 1)
            elif head.startswith((ZIP, b"PK\x05\x06")):
                yield from self._zipped(path, stream, depth)
            else:
                yield path, stream

    def _zipped(self, path: Path, stream: IO[bytes], depth: int) -> Iterator[Member]:
        import zipfile

        source = printable(str(path))
        with damage_reported(source):
            archive = self._stack.enter_context(zipfile.ZipFile(stream))
        parts = {it.filename: it for it in archive.infolist() if not _CLUTTER(it.filename)}
        if "[Content_Types].xml" in parts:  # a workbook
            yield path, stream
            return
        if not parts:
            raise FileError(f"{source} is a zip archive with no file of readings in it")
        for name, part in sorted(parts.items()):
            # With other methods, zipfile may unpack gigabytes in one step.
            if part.flag_bits & 1 or part.compress_type > zipfile.ZIP_DEFLATED:
                raise FileError(
                    f"{source}: {quoted(name)} is encrypted or not deflated; unpack it first"
                )
            with damage_reported(source), archive.open(part) as packed:
                inner = self.copy(packed)
            yield from self.members(path / name.lstrip("/"), inner, depth + 1)


def _recognised(head: bytes, names: dict[bytes, str]) -> str | None:
    return next((name for start, name in names.items() if re.match(start, head, re.DOTALL)), None)


@contextlib.contextmanager
def damage_reported(
    source: str,
    fault: str = "cannot be unpacked",
    way_out: str = "if it is cut short or damaged, fetch it again",
) -> Iterator[None]:
    """Turn whatever a decompressor or a parser raises into a `FileError`."""
    try:
        yield
    except FileError:
        raise
    except Exception as error:
        raise FileError(f"{source} {fault} ({quoted(str(error))}); {way_out}") from error
