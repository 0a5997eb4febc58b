"""Arrays in NumPy's and MATLAB's files and in JSON, and the choice among them."""

import gzip
import io
import json
import struct
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from tbma.errors import FileError

CUBE = np.random.default_rng(1).normal(20, 5, (7, 3, 2))
SIGNAL, OTHER = CUBE[..., 0], CUBE[..., 1]
EDGES = np.array([[0, 1], [1, 2], [2, 0]] * 4)


def npy(array):
    np.save(out := io.BytesIO(), array)
    return out.getvalue()


def npz(**arrays):
    np.savez_compressed(out := io.BytesIO(), **arrays)
    return out.getvalue()


def mat(*, version="5", compressed=True, **arrays):
    scipy.io.savemat(out := io.BytesIO(), arrays, format=version, do_compression=compressed)
    return out.getvalue()


def plain_mat(**arrays):
    return mat(compressed=False, **arrays)


def as_json(**arrays):
    return json.dumps({name: np.asarray(array).tolist() for name, array in arrays.items()})


containers = pytest.mark.parametrize("save", [npz, mat, plain_mat, as_json])


@pytest.fixture
def rows(read):
    """Return the table (rounds, devices) that is read."""
    return lambda content, **options: np.array([*read(content, **options).values()]).T.tolist()


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("kind", ["<f8", ">f8", "<f4", "<f2", "<i8", ">i2", "u1"])
def test_numpy_array(read, kind, order):
    array = np.array([[20, 7], [23, 5], [21, 9]], kind, order=order)
    expected = {"column 1": [20, 23, 21], "column 2": [7, 5, 9]}
    assert read(npy(array)) == read(npy(array.T), transpose=True) == expected


def test_values_are_exact(read):
    values = [1.234, np.nan, 1e-300, np.inf, *np.random.default_rng(1).normal(size=5000).tolist()]
    expected = {"column 1": [value if np.isfinite(value) else None for value in values]}
    assert read(npy(values)) == read(npz(v=values)) == read(mat(v=values)) == expected
    assert read(npy([True, False])) == read(mat(v=np.array([True, False]))) == {"column 1": [1, 0]}


@containers
def test_only_matrix_is_read_without_a_warning(rows, warnings, save):
    content = save(rate=10.0, signal=SIGNAL, site="roof")
    assert rows(content) == SIGNAL.tolist()
    assert warnings(content) == []


@containers
@pytest.mark.parametrize("side", [EDGES, np.eye(3), OTHER, OTHER[:, 0]])
def test_parts_are_never_stacked(rows, save, side):
    content = save(side=side, signal=SIGNAL)
    with pytest.raises(FileError, match=r"'side' \(.*'signal' \(7, 3\); choose with --member"):
        rows(content)
    assert rows(content, members=["signal"]) == SIGNAL.tolist()


@containers
def test_named_parts_stand_side_by_side(rows, save):
    content = save(edges=EDGES, signal=SIGNAL, t=np.arange(7.0)[::-1])
    assert rows(content, members=["t", "signal"], time_columns=["t"]) == SIGNAL[::-1].tolist()
    with pytest.raises(FileError, match=r"not one table.*'edges' \(12, 2\)"):
        rows(content, members=["edges", "signal"])
    with pytest.raises(FileError, match=r"no 'sig'; --member takes 'edges' \(12, 2\), 'signal'"):
        rows(content, members=["sig"])


@containers
def test_each_vector_is_a_device(read, save):
    assert read(save(a=[1.5, 2.5], b=[3.5, 4.5])) == {"a": [1.5, 2.5], "b": [3.5, 4.5]}
    uneven = save(a=[1.5] * 5, b=[3.5, 4.5])
    with pytest.raises(FileError, match="--member"):
        read(uneven)
    assert read(uneven, members=["*"])["b"] == [3.5, 4.5, None, None, None]


@pytest.mark.parametrize("save", [npz, mat])
def test_vectors_of_unequal_length(read, save):
    assert read(save(a=[1.5, 2.5, 3.5], b=[4.5, 5.5]))["b"] == [4.5, 5.5, None]
    assert read(save(s1=[1.5] * 5, s2=[4.5, 5.5]))["s2"] == [4.5, 5.5, None, None, None]
    with pytest.raises(FileError, match="--member"):
        read(save(arr_0=[1.5] * 5, arr_1=[4.5, 5.5]))
    with pytest.raises(FileError, match="--member"):
        read(save(t=[0, 1, 2], b=[4.5, 5.5]), time_columns=["t"])


@pytest.mark.parametrize("save", [npz, mat])
def test_matrix_for_each_device(read, save):
    content = save(hall=[[0, 1.5], [9, 2.5], [20, 3.5]], roof=[[9, 7.5], [20, 8.5], [30, 9.5]])
    expected = {"hall": [1.5, 2.5, 3.5, None], "roof": [None, 7.5, 8.5, 9.5]}
    assert read(content, time_columns=["1"]) == expected
    assert read(content, columns=["2"]) == {"hall": [1.5, 2.5, 3.5], "roof": [7.5, 8.5, 9.5]}
    with pytest.raises(FileError, match="--member"):
        read(save(signal=SIGNAL, adjacency=np.eye(3)), columns=["2"])


def test_times_beside_a_matrix(load):
    hours = np.arange(7)
    stamps = np.datetime64("2000-01-01", "ns") + hours * np.timedelta64(1, "h")
    datenums = 730_486 + hours / 24  # MATLAB's number for that day
    for content in (npz(t=stamps, v=SIGNAL), mat(t=datenums, v=SIGNAL)):
        readings = load(content, time_columns=["t"])
        assert (readings.time(5), len(readings.names)) == ("2000-01-01T05:00:00", 3)
        assert list(readings.column(2)) == SIGNAL[:, 2].tolist()


@pytest.mark.parametrize("save", [npz, mat])
def test_vector_beside_cells_draws_a_warning(warnings, save):
    (warning,) = warnings(save(t=[0.0, 0.1], cells=np.array([[1.5, 2.5], [3.5]], object)))
    assert "leaving out 'cells'" in warning
    assert warnings(save(v=[1.5, 2.5], site="roof")) == []


def test_member_names_a_whole_struct(read):
    content = mat(w=np.eye(3), run={"name": "x", "a": [1.5, 2.5], "b": [3.5, 4.5]})
    assert read(content, members=["run"]) == {"run.a": [1.5, 2.5], "run.b": [3.5, 4.5]}


@pytest.mark.parametrize("kind", [0, 8, 14, 19, 255])
def test_damaged_type_does_not_crash_scipy(read, kind):
    tag = struct.pack("<II", 9, SIGNAL.nbytes)
    for content in (plain_mat(v=SIGNAL), plain_mat(run={"v": SIGNAL})):
        with pytest.raises(FileError, match=r"unknown type.*damaged"):
            read(content.replace(tag, bytes([kind]) + tag[1:]))


def test_text_of_octave(read):
    start, variable = "# Created by Octave 8\n", "# name: x\n# type: matrix\n 1.5 2.5\n 3.5 4.5\n"
    assert read(start + variable, header=False)["column 2"] == [2.5, 4.5]
    with pytest.raises(FileError, match="several variables; save it with -v7"):
        read(start + variable * 2)


def test_edges_of_a_graph_draw_a_warning(warnings):
    links = [{"source": int(start), "target": int(end)} for start, end in EDGES]
    (warning,) = warnings(json.dumps({"links": links, "log": [{"v": 1.5}]}))
    assert "'source', 'target' may be a graph's edges" in warning
    assert warnings("source,target\n20.5,21.5\n20.7,21.4\n") == []


@containers
def test_feature(rows, save):
    content = save(data=CUBE, distance=np.eye(3))
    assert rows(content, members=["data"], feature=2) == OTHER.tolist()
    assert rows(save(data=CUBE[..., :1])) == SIGNAL.tolist()
    for feature in (None, 3):
        with pytest.raises(FileError, match=r"\(7, 3, 2\).*--feature .* 1 to 2"):
            rows(content, members=["data"], feature=feature)
    with pytest.raises(FileError, match="--feature is for"):
        rows(content, members=["distance"], feature=1)


@containers
def test_row_per_device(rows, save):
    assert rows(save(v=SIGNAL.T), transpose=True) == SIGNAL.tolist()
    assert rows(save(v=CUBE.swapaxes(0, 1)), transpose=True, feature=2) == OTHER.tolist()


def test_matlab_version_4_sparse_and_packed(rows):
    assert rows(mat(version="4", w=np.eye(3), v=SIGNAL), members=["v"]) == SIGNAL.tolist()
    assert rows(mat(v=scipy.sparse.csc_array(SIGNAL))) == SIGNAL.tolist()
    assert rows(gzip.compress(mat(v=SIGNAL))) == SIGNAL.tolist()


def test_field_of_a_struct(rows):
    content = mat(w=np.eye(3), run={"name": "x", "log": {"v": SIGNAL}})
    with pytest.raises(FileError, match=r"'run.log.v' \(7, 3\)"):
        rows(content)
    assert rows(content, members=["run.log.v"]) == SIGNAL.tolist()


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def test_matlab_object_does_not_block_the_matrix(rows):
    """A `string` or `datetime` is of class 17, and has its data in a variable without a name."""
    names = b"".join(element(1, name) for name in (b"site", b"MCOS", b"string"))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + names + plain_mat(x=1)[128:])
    unnamed = plain_mat(x=np.ones((1, 99))).replace(b"\1\0\1\0x\0\0\0", element(1, b""))
    assert rows(mat(v=SIGNAL) + opaque + unnamed[128:]) == SIGNAL.tolist()


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ('{"a": {"b": [{"v": 1}], "c": [{"w": 2}, {"w": 3}]}}', {"members": ["a.b"]}, [[1]]),
        ('{"day": {"v": [1.5]}, "hour": {"v": [2, 3]}}', {"members": ["day"]}, [[1.5]]),
        ('{"day": {"v": [1.5]}, "hour": {"w": [2, 3, 4]}}', {}, [[2], [3], [4]]),
        ('{"place": [47.1, 9.8], "v": [[1, 2], [3, 4], [5, 6]]}', {}, [[1, 2], [3, 4], [5, 6]]),
        ('{"ids": ["a", "b", "c"], "v": [[1, 2, 3], [4, 5, 6]]}', {}, [[1, 2, 3], [4, 5, 6]]),
        ("[[[1, 2], null], [[3, 4], [5, 6]]]", {"feature": 2}, [[2, None], [4, 6]]),
        (
            '{"a": [[0, 1.5], [9, 2.5]], "b": [[0, 7.5], [9, 8.5]]}',
            {"device_columns": ["key"], "time_columns": ["1"]},
            [[1.5, 7.5], [2.5, 8.5]],
        ),
    ],
)
def test_parts_of_json(rows, text, options, expected):
    assert rows(text, **options) == expected


def test_device_column_does_not_stack_unlike_lists(rows):
    with pytest.raises(FileError, match="--member"):
        rows(as_json(edges=EDGES, signal=SIGNAL), device_columns=["key"])


def test_choice_among_lists_of_records_is_said(read, caplog):
    assert read('{"edges": [{"to": 2}], "log": [{"v": 1}, {"v": 3}]}') == {"v": [1, 3]}
    assert "'edges', 'log'; see --member" in caplog.text


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


def test_pickle_is_never_loaded(rows):
    trap = np.array([Trap(), 1])
    assert rows(npz(trap=trap, v=SIGNAL)) == SIGNAL.tolist()
    for content, members in [(npy(trap), []), (npz(trap=trap, v=SIGNAL), ["trap"])]:
        with pytest.raises(FileError, match=r"no numbers.*load it in Python"):
            rows(content, members=members)


REFUSED = {
    "records": (npy(np.ones(2, [("a", "f8")])), "no numbers"),
    "empty": (npy(np.ones((0, 3))), "no numbers"),
    "four axes": (npy(np.ones((2, 2, 2, 2))), "four axes"),
    "complex": (mat(v=SIGNAL * 1j), "complex"),
    "cells": (mat(v=np.array([[1.0], "a"], object)), "no numbers"),
    "cells and a number": (mat(rate=10, v=np.array([[1.0], "a"], object)), "no numbers"),
    "two arrays in one npy": (npy(SIGNAL) + npy(OTHER), "more follows"),
    "short npy": (npy(SIGNAL)[:-1], "cut short"),
    "short mat": (mat(v=SIGNAL)[:-20], "cut short"),
    "short plain mat": (plain_mat(v=SIGNAL)[:-20], "cut short"),
    "mat without its checksum": (mat(v=SIGNAL)[:-4], "cut short"),
    "wide": (npy(np.ones((1, 100_001), "u1")), "100,000 columns; check --transpose"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusal(read, name):
    content, message = REFUSED[name]
    with pytest.raises(FileError, match=message):
        read(content)


def claiming_npy():
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**3)}
    np.lib.format.write_array_header_1_0(out := io.BytesIO(), header)
    return out.getvalue()


def claiming_npz():
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        archive.writestr("v.npy", claiming_npy())
    return out.getvalue()


def understating_mat():
    """A matrix of 2 by 2, with 40 MB of numbers."""
    small = plain_mat(v=np.ones((2, 2)))
    packed = zlib.compress(element(14, small[136:-40] + element(9, bytes(40_000_000))), 1)
    return small[:128] + struct.pack("<II", 15, len(packed)) + packed


LARGE = {
    "npy": (claiming_npy, "50,000,000 cells"),
    "npz": (claiming_npz, "50,000,000 cells"),
    "sparse": (lambda: mat(v=scipy.sparse.csc_array((10**6, 10**3))), "50,000,000 cells"),
    "packed npz": (lambda: npz(v=np.zeros(5_000_000)), "more than 1 MiB"),
    "packed mat": (lambda: mat(v=np.zeros(5_000_000)), "more than 1 MiB"),
    "struct": (lambda: mat(s={"v": np.zeros(5_000_000)}), "more than 1 MiB"),
    "understating": (understating_mat, "more than 1 MiB"),
}


@pytest.mark.parametrize("name", LARGE)
def test_limits_apply_before_loading(read, monkeypatch, name):
    make, message = LARGE[name]
    content = make()
    monkeypatch.setattr("tbma_device.files._formats.packing.MAX_FILE_BYTES", 1 << 20)
    tracemalloc.start()
    try:
        with pytest.raises(FileError, match=message):
            read(content)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 20_000_000
