"""Compressed files, archives, NumPy's files and other binary formats."""

import bz2
import gzip
import io
import lzma
import pickle
import tarfile
import zipfile

import numpy as np
import pytest

from tbma.errors import FileError

TEXT = b"a;b\n" + b"".join(b"%d,5;%d\n" % (n, n * n) for n in range(300))


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(out := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


def saved(array, save=np.save):
    save(out := io.BytesIO(), array)
    return out.getvalue()


def tarred():
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    return out.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda data: zipped({"logs/": "", "logs/a": data, "__MACOSX/._a": "x", "README": "x"}),
    "gzip in zip": lambda data: zipped({"a.gz": gzip.compress(data)}),
}
packers = pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)


@packers
def test_packed_file_reads_as_the_plain_one(read, pack):
    assert read(pack(TEXT)) == read(TEXT)


@packers
def test_damage_is_reported(read, pack):
    packed = pack(TEXT)
    middle = len(packed) // 2
    for damaged in (
        packed[:-9],
        packed[:middle],
        packed[:middle] + bytes(9) + packed[middle + 9 :],
    ):
        with pytest.raises(FileError, match=r"cannot be unpacked .*cut short or damaged"):
            read(damaged)


@packers
def test_limit_is_on_the_unpacked_bytes(read, monkeypatch, pack):
    monkeypatch.setattr("tbma_device.files._formats.packing.MAX_FILE_BYTES", 1 << 20)
    with pytest.raises(FileError, match="unpacks to more than 1 MiB"):
        read(pack(b"1\n" * 600_000))


def test_limit_is_on_all_of_an_archive(read, monkeypatch):
    monkeypatch.setattr("tbma_device.files._formats.packing.MAX_FILE_BYTES", 2 * len(TEXT))
    with pytest.raises(FileError, match="unpacks to more than"):
        read(zipped(dict.fromkeys("abc", TEXT)))


def test_each_file_of_an_archive_is_a_device(read, write):
    expected = {"hall": [1.5], "roof": [2.5]}
    assert read(zipped({"x/roof.csv": "v\n2.5\n", "x/hall.csv": "v\n1.5\n"})) == expected
    paths = [
        write(gzip.compress(b"v\n%.1f\n" % v), f"{it}.csv.gz") for it, (v,) in expected.items()
    ]
    assert read(*paths) == expected


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("kind", ["<f8", ">f8", "<f4", "<f2", "<i8", ">i2", "u1"])
def test_numpy_array(read, kind, order):
    array = np.array([[20, 7], [23, 5], [21, 9]], kind, order=order)
    expected = {"column 1": [20, 23, 21], "column 2": [7, 5, 9]}
    assert read(saved(array)) == read(saved(array.T), transpose=True) == expected


def test_numpy_values_are_exact(read):
    values = [1.234, np.nan, 1e-300, np.inf, *np.random.default_rng(1).normal(size=5000).tolist()]
    expected = {"column 1": [it if np.isfinite(it) else None for it in values]}
    assert read(saved(values)) == read(saved(values, np.savez_compressed)) == expected


REFUSED = {
    "objects": (saved(np.array([{}, 1])), "NumPy file, but not a table"),
    "three axes": (saved(np.ones((2, 2, 2))), "NumPy file, but not a table"),
    "records": (saved(np.ones(2, [("a", "f8")])), "NumPy file, but not a table"),
    "short array": (saved(np.ones(9))[:-1], "NumPy file that is cut short"),
    "pickle": (pickle.dumps([1.5]), "pickle"),
    "tar": (tarred(), "tar archive"),
    "Parquet": (b"PAR1\x15\x04", "Parquet"),
    "MATLAB": (b"MATLAB 5.0 MAT-file, Platform: GLNXA64", "MATLAB"),
    "Zstandard": (b"\x28\xb5\x2f\xfd1,2\n", "Zstandard"),
    "ods": (zipped({"mimetype": "application/vnd.oasis"}), "OpenDocument"),
    "Word": (zipped({"[Content_Types].xml": "<a/>"}), "not a sound xlsx"),
    "empty zip": (zipped({}), "no file of readings"),
    "bzip2 in zip": (zipped({"a": TEXT}, zipfile.ZIP_BZIP2), "not deflated"),
    "onion": (gzip.compress(gzip.compress(PACKERS["gzip in zip"](TEXT))), "more than 3 times"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusal_names_the_format(read, name):
    content, message = REFUSED[name]
    with pytest.raises(FileError, match=message):
        read(content)
