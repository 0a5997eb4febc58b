"""Compressed files, archives and other binary formats."""

import bz2
import gzip
import io
import lzma
import pickle
import tarfile
import zipfile

import pytest

from tbma.errors import FileError

TEXT = b"a;b\n" + b"".join(b"%d,5;%d\n" % (n, n * n) for n in range(300))


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(out := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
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


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("padding", [0, 4, 200_000])
def test_every_stream_is_read(read, pack, padding):
    streams = [pack(part) + bytes(padding) for part in (TEXT[:700], b"", TEXT[700:])]
    assert read(b"".join(streams)) == read(TEXT)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("at", [0, 1, 12, 40])
def test_fault_in_a_later_stream_is_reported(read, pack, at):
    later = bytearray(pack(TEXT[700:]))
    later[at] ^= 0x55
    for end in (later, pack(TEXT[700:])[: at + 2]):
        with pytest.raises(FileError, match="damaged"):
            read(pack(TEXT[:700]) + end)


def test_zip_from_windows(read, caplog):
    files = dict.fromkeys(
        ["a\\", "a\\Thumbs.db", "desktop.ini", "a\\~$x.xlsx", "a\\.hidden"], b"\1"
    )
    files |= dict.fromkeys(["LICENSE-MIT", "a\\ReadMe.txt", "license.md"], "Version 2, 1991")
    files |= {"a\\licensed.txt": "v\n1.5\n", "readme_test.csv": "v\n2.5\n"}
    assert read(zipped(files)) == {"licensed": [1.5], "readme_test": [2.5]}
    assert "leaving out 'LICENSE-MIT', 'a/ReadMe.txt', 'license.md'" in caplog.text


@pytest.mark.parametrize("name", ["readme.csv", "README_v1.2.txt", "Licence CC-BY 4.0.pdf"])
def test_document_in_a_zip_is_left_out(read, name):
    assert read(zipped({name: "Version 2, 1991", "a.csv": "v\n1.5\n"})) == {"v": [1.5]}


def test_logs_of_unequal_length_belong_together(read):
    hall, roof = "time,in\n10:00,1.5\n11:00,2.5\n", "time,out\n10:00,3.5\n"
    expected = {"hall: in": [1.5, 2.5], "roof: out": [3.5, None]}
    assert read(zipped({"hall.csv": hall, "roof.csv": roof})) == expected


def test_short_log_is_read_wherever_its_times_stand(read):
    hall, roof = "hall,at\n1.5,10:00\n2.5,11:00\n4.5,12:00\n", "roof,at\n3.5,10:00\n"
    expected = {"hall": [1.5, 2.5, 4.5], "roof": [3.5, None, None]}
    assert read(zipped({"hall.csv": hall, "roof.csv": roof})) == expected


def test_short_table_without_times_is_read_with_a_warning(read, warnings):
    archive = zipped({"x.csv": "a,b\n1.5,7\n2.5,9\n4.5,6\n", "y.csv": "c\n3.5\n"})
    assert read(archive)["y: c"] == [3.5, None, None]
    (warning,) = warnings(archive)
    assert "'x.csv' (3, 2), 'y.csv' (1, 1) are read side by side" in warning


def test_name_is_not_said_twice(read):
    archive = zipped({"hall.csv": "Hall (°C)\n1\n", "roof_2024.csv": "roof\n2\n"})
    assert list(read(archive)) == ["hall", "roof_2024"]


def test_files_keep_the_names_that_tell_their_columns_apart(read):
    archive = zipped({"a.csv": "gate\n1\n", "b.csv": "lane\n2\n"})
    assert list(read(archive)) == ["a: gate", "b: lane"]
    assert list(read(archive, columns=["1"])) == ["a", "b"]


SET = {
    "set/edges.csv": "from,to\n1,2\n2,1\n",
    "set/values.csv": "t,a,b\n" + "".join(f"1{n}:00,{n}.5,{9 - n}\n" for n in range(4)),
}
VALUES = {"a": [0.5, 1.5, 2.5, 3.5], "b": [9, 8, 7, 6]}


@pytest.mark.parametrize("name", ["set/values.csv", "set\\values.csv", "VALUES.csv", "v*"])
def test_member_of_an_archive(read, name):
    assert read(zipped(SET | {"paper.pdf": "%PDF-1.4"}), members=[name]) == VALUES


@pytest.mark.parametrize(
    ("more", "options", "message"),
    [
        ({}, {}, r"'set/edges.csv' \(2, 2\), 'set/values.csv' \(4, 2\); choose with --member"),
        ({}, {"time_columns": ["a"]}, "edges.csv has no column 'a'.*pass --member"),
        ({"paper.pdf": "%PDF-1.4"}, {}, "PDF.*pass --member"),
        ({}, {"members": ["value"]}, "no 'value'; --member takes 'set/edges.csv'"),
    ],
)
def test_side_table_names_the_option(read, more, options, message):
    with pytest.raises(FileError, match=message):
        read(zipped(SET | more), **options)


def test_member_reaches_into_a_packed_file(read):
    archive = zipped(SET | {"g.json": '{"edges": [[0, 1], [1, 0]], "v": [1.5, 2.5, 3.5]}'})
    assert read(archive, members=["g.json", "v"]) == {"v": [1.5, 2.5, 3.5]}


def test_limit_spares_the_files_that_are_not_chosen(read, monkeypatch):
    monkeypatch.setattr("tbma_device.files._formats.packing.MAX_FILE_BYTES", 1 << 20)
    for method in (zipfile.ZIP_DEFLATED, zipfile.ZIP_STORED):
        assert read(zipped(SET | {"large": bytes(2 << 20)}, method), members=["v*"]) == VALUES
    with pytest.raises(FileError, match="larger than 1 MiB"):
        read(b"[" + b"1," * (1 << 20) + b"1]", members=["v"])


@pytest.mark.parametrize("options", [{"members": ["a"]}, {"feature": 1}])
def test_plain_table_has_no_parts(read, options):
    with pytest.raises(FileError, match="no parts for --member or --feature"):
        read(TEXT, **options)


IN_PYTHON = ".*load it in Python, and pass the table to `replay` or `sweep`"
REFUSED = {
    "pickle": (pickle.dumps([1.5]), "pickle"),
    "tar": (tarred(), "tar archive"),
    "Parquet": (b"PAR1\x15\x04", "Parquet" + IN_PYTHON),
    "HDF5": (b"\x89HDF\r\n", "HDF5" + IN_PYTHON),
    "MATLAB": (b"MATLAB 7.3 MAT-file, Platform: GLNXA64", "7.3" + IN_PYTHON),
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
