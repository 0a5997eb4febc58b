"""Arrays in NumPy's and MATLAB's files and in JSON, and the choice among them."""

import gzip
import io
import itertools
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
@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("side", [np.eye(3), OTHER[:3, :2]], ids=["graph", "positions"])
def test_table_about_the_devices_is_never_read_unasked(rows, save, side, transpose):
    content = save(side=side.T, signal=SIGNAL.T) if transpose else save(side=side, signal=SIGNAL)
    with pytest.raises(FileError, match=r"'side' \(.*'signal' \(., .\); choose with --member"):
        rows(content, transpose=transpose)
    assert rows(content, members=["signal"], transpose=transpose) == SIGNAL.tolist()


@pytest.mark.parametrize("save", [npz, mat])
@pytest.mark.parametrize("south", [OTHER, OTHER[:5, :2], OTHER[:, 0], OTHER[:4, :1]], ids=np.shape)
def test_matrices_that_could_be_devices_are_read_with_a_warning(read, warnings, save, south):
    content = save(north=SIGNAL, south=south)
    columns = [*SIGNAL.T.tolist(), *south.reshape(len(south), -1).T.tolist()]
    expected = [column + [None] * (7 - len(column)) for column in columns]
    assert [*read(content).values()] == [*read(content, members=["*"]).values()] == expected
    (warning,) = warnings(content)
    assert "side by side" in warning
    assert warnings(content, members=["*"]) == []


@pytest.mark.parametrize("side", [EDGES, OTHER, OTHER[:, 0]])
def test_matrices_in_json_are_never_stacked(rows, side):
    with pytest.raises(FileError, match="choose with --member"):
        rows(as_json(side=side, signal=SIGNAL))


@containers
def test_named_parts_stand_side_by_side(rows, save):
    content = save(south=OTHER[:5], signal=SIGNAL, t=np.arange(7.0)[::-1])
    for members in (["t", "signal"], ["signal"]):
        assert rows(content, members=members, time_columns=["t"]) == SIGNAL[::-1].tolist()
    both = rows(content, members=["signal", "south"])
    assert both[4:6] == [[*SIGNAL[4], *OTHER[4]], [*SIGNAL[5], None, None, None]]
    with pytest.raises(FileError, match=r"no 'sig'; --member takes .*'signal' \(7, 3\)"):
        rows(content, members=["sig"])


@containers
def test_each_vector_is_a_device(read, warnings, save):
    content = save(a=[1.5, 2.5, 4.5], b=[3.5, 4.5])
    assert read(content) == {"a": [1.5, 2.5, 4.5], "b": [3.5, 4.5, None]}
    assert warnings(content) == []


@containers
@pytest.mark.parametrize("options", [{}, {"time_columns": ["time"]}])
def test_sensor_that_stopped_early(read, warnings, save, options):
    times = {"time": [f"1{hour}:00" for hour in range(7)]}
    content = save(**times, hall=SIGNAL[:, 0], roof=[3.5, 4.5])
    assert read(content, **options) == {"hall": [*SIGNAL[:, 0]], "roof": [3.5, 4.5] + [None] * 5}
    (warning,) = warnings(content, **options)
    assert "'roof' (2,)" in warning
    assert warnings(save(s1=SIGNAL[:, 0], s2=[3.5, 4.5])) == []


@pytest.mark.parametrize("save", [npz, mat])
def test_array_of_one_column_is_a_vector(read, warnings, save):
    content = save(hall=SIGNAL[:, :1], roof=SIGNAL[:, 1])
    assert read(content) == {"hall": [*SIGNAL[:, 0]], "roof": [*SIGNAL[:, 1]]}
    assert warnings(content) == []


@pytest.mark.parametrize("save", [npz, mat])
def test_matrix_for_each_device(read, save):
    content = save(hall=[[0, 1.5], [9, 2.5], [20, 3.5]], roof=[[9, 7.5], [20, 8.5], [30, 9.5]])
    expected = {"hall": [1.5, 2.5, 3.5, None], "roof": [None, 7.5, 8.5, 9.5]}
    assert read(content, time_columns=["1"]) == expected
    assert read(content, columns=["2"]) == {"hall": [1.5, 2.5, 3.5], "roof": [7.5, 8.5, 9.5]}
    unlike = save(north=SIGNAL, south=OTHER[:, :2])
    assert read(unlike, columns=["2"]) == {"north": [*SIGNAL[:, 1]], "south": [*OTHER[:, 1]]}
    with pytest.raises(FileError, match="--member"):
        read(save(signal=SIGNAL, adjacency=np.eye(3)), columns=["2"])


@containers
def test_times_as_text(load, save):
    times = [f"2024-05-01 0{hour}:00" for hour in range(7)]
    readings = load(save(time=times[::-1], v=SIGNAL), time_columns=["time"])
    assert (readings.time(5), len(readings.names)) == ("2024-05-01T05:00:00", 3)
    assert list(readings.column(2)) == SIGNAL[::-1, 2].tolist()


@pytest.mark.parametrize("save", [npz, mat])
def test_times_must_fit_the_matrix(rows, save):
    content = save(t=np.arange(7.0), v=SIGNAL.T)
    with pytest.raises(FileError, match="not one table"):
        rows(content, members=["v"], time_columns=["t"])
    assert rows(content, time_columns=["t"], transpose=True) == SIGNAL.tolist()


@containers
def test_names_of_devices_as_text(read, save):
    content = save(sensor=["hall", "roof"] * 2, v=[1.5, 2.5, 3.5, 4.5])
    assert read(content, device_columns=["sensor"]) == {"hall": [1.5, 3.5], "roof": [2.5, 4.5]}


@pytest.mark.parametrize("time_type", ["U16", "S16", "M8[m]"])
def test_records(read, time_type):
    types = [("time", time_type), ("hall", ">f4"), ("roof", "i2")]
    records = np.array([("2024-05-01 11:00", 1.5, 7), ("2024-05-01 10:00", 2.5, 8)], types)
    assert read(npy(records)) == {"hall": [1.5, 2.5], "roof": [7, 8]}
    expected = {"log.hall": [2.5, 1.5], "log.roof": [8, 7]}
    assert read(npz(log=records), time_columns=["time"]) == expected


def test_records_and_sparse_fields_yield_to_a_plain_matrix(rows):
    stations = np.ones(3, [("lat", "f8"), ("lon", "f8")])
    assert rows(npz(stations=stations, v=SIGNAL)) == SIGNAL.tolist()
    content = mat(G={"W": scipy.sparse.csc_array(OTHER[:3]), "v": SIGNAL})
    assert rows(content) == rows(content, members=["G"]) == SIGNAL.tolist()
    assert rows(content, members=["G.W"]) == OTHER[:3].tolist()


@pytest.mark.parametrize("marker", ["-999.9", "-9999", "6553.5", "9.96921e36", "-3.4028235e38"])
@pytest.mark.parametrize("kind", ["<f2", "<f4", ">f4"])
def test_marker_is_found_in_any_precision(read, kind, marker):
    with np.errstate(over="ignore"):
        values = np.array([1.5, float(marker), 2.5], kind)
    copies = [npy(values)]
    if kind != "<f2":
        copies += [mat(v=values), npy(values.astype(float)), as_json(v=values)]
    for content in copies:
        assert [*read(content, missing=[marker]).values()] == [[1.5, None, 2.5]]


def test_rounded_marker_draws_a_warning_but_drops_no_whole_number(read, warnings):
    (warning,) = warnings(npy(np.float32([1.5, -999.9, 2.5])))
    assert "--missing -999.9" in warning
    assert read("v\n100000000\n99999999\n", missing=["99999999"]) == {"v": [1e8, None]}


@pytest.mark.parametrize("shape", [(3,), (3, 1), (1, 3)])
def test_transpose_turns_a_lone_vector(rows, warnings, shape):
    vector = SIGNAL[0].reshape(shape)
    assert rows(mat(v=vector), transpose=True) == SIGNAL[:1].tolist()
    assert "in spite of --transpose" in warnings(mat(v=vector, w=vector + 1), transpose=True)[0]


@containers
@pytest.mark.parametrize("axis", [739_252 + np.arange(7) / 24, np.float32(np.arange(7) / -10)])
def test_even_steps_draw_a_warning(warnings, save, axis):
    (warning,) = warnings(save(tt=axis, hall=SIGNAL[:, 0]))
    assert "'tt' may count rows or time" in warning


@pytest.mark.parametrize("save", [mat, plain_mat])
def test_every_cut_within_a_variable_is_reported(rows, warnings, save):
    whole, first = save(a=SIGNAL[:, 0], b=SIGNAL[:, 1]), len(save(a=SIGNAL[:, 0]))
    for end in range(first + 1, len(whole), 3):
        with pytest.raises(FileError, match="cut short"):
            rows(whole[:end])
    assert rows(whole[:-9], members=["a"]) == SIGNAL[:, :1].tolist()
    assert "cut short" in warnings(whole[:-9], members=["a"])[0]


def stored_npz(**arrays):
    np.savez(out := io.BytesIO(), **arrays)
    return out.getvalue()


@pytest.mark.parametrize("save", [npz, stored_npz, mat, plain_mat])
def test_member_passes_over_a_large_neighbour(rows, monkeypatch, save):
    monkeypatch.setattr("tbma_device.files._formats.packing.MAX_FILE_BYTES", 1 << 16)
    large = np.zeros(20_000)
    content = save(raw=large, v=SIGNAL, **({} if "npz" in save.__name__ else {"s": {"x": large}}))
    assert rows(content, members=["v"]) == SIGNAL.tolist()
    with pytest.raises(FileError, match="MiB"):
        rows(content, members=["raw"])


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


def test_matrix_beside_cells_draws_a_warning_unless_they_name_its_columns(warnings):
    cells = np.array([[1.5, 2.5], [3.5], [4.5]], object)
    for members in ([], ["*"]):
        (warning,) = warnings(mat(temp=cells, xy=OTHER[:3, :2]), members=members)
        assert "leaving out 'temp' (a cell array)" in warning
    assert warnings(mat(names=np.array(["a", "b", "c"], object), v=SIGNAL)) == []


def test_struct_array_is_named(read):
    nodes = np.array([(1.5,), (2.5,)], [("temp", object)])
    for content, member in [(mat(n=nodes), "n.temp"), (mat(s={"n": nodes}), "s.n.temp")]:
        with pytest.raises(FileError, match=r"n' \(a struct array\).*load it in Python"):
            read(content, members=[member])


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


def test_unlike_lists_are_stacked_only_for_a_row_or_a_key_per_device(read, rows, warnings):
    content, options = as_json(hall=SIGNAL[:, :2], roof=OTHER), {"device_columns": ["key"]}
    assert read(content, **options)["roof: 3"] == OTHER[:, 2].tolist()
    assert "--member" in warnings(content, **options)[0]
    sites = as_json(north=SIGNAL.T, south=OTHER.T)
    for members in ([], ["*"]):
        assert rows(sites, transpose=True, members=members) == np.c_[SIGNAL, OTHER].tolist()


def test_matrix_under_another_key_draws_a_warning(rows, warnings):
    content = json.dumps({"meta": {"xy": OTHER[:3].tolist()}, "data": {"v": SIGNAL.tolist()}})
    assert rows(content) == SIGNAL.tolist()
    assert "'meta.xy' (3, 3)" in warnings(content)[0]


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
    "text": (npy(["a", "b"]), r"\(text\)"),
    "durations": (npy(np.ones(2, "m8[s]")), "durations"),
    "complex npy": (npy(SIGNAL * 1j), "complex"),
    "records with objects": (npy(np.ones(2, [("a", "f8"), ("b", "O")])), "pickled objects"),
    "empty": (npy(np.ones((0, 3))), "no numbers"),
    "four axes": (npy(np.ones((2, 2, 2, 2))), "four axes"),
    "complex": (mat(v=SIGNAL * 1j), "complex"),
    "cells": (mat(v=np.array([[1.0], "a"], object)), "a cell array"),
    "cells and a number": (mat(rate=10, v=np.array([[1.0], "a"], object)), "a cell array"),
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


def test_mat_variable_without_its_checksum_is_refused(read):
    whole = mat(v=SIGNAL)
    with pytest.raises(FileError, match="ends within a variable"):
        read(whole[:132] + struct.pack("<I", len(whole) - 140) + whole[136:-4])


def test_a_matlab_row_that_becomes_many_devices_draws_a_warning(warnings):
    row = SIGNAL[:1]
    for content in (mat(v=row), mat(run={"v": row}), mat(version="4", v=row)):
        (warning,) = warnings(content, transpose=True)
        assert "3 devices in one round; if it is one device, leave out --transpose" in warning
        assert warnings(content) == []
    assert warnings(mat(v=row.T), transpose=True) == warnings(npy(row), transpose=True) == []


NODES = [{"id": name, "lat": 48.5 + at, "y": [*SIGNAL[:, at]]} for at, name in enumerate("abc")]


@pytest.mark.parametrize("ends", [(11, 17, 12), "abc"], ids=["numbers", "names"])
@pytest.mark.parametrize("keys", [("source", "target"), ("to", "from")])
def test_links_are_known_wherever_their_ends_stand(warnings, keys, ends):
    pairs = zip(itertools.permutations(ends, 2), SIGNAL[:6, 0], strict=True)
    links = [{"weight": weight, **dict(zip(keys, pair, strict=True))} for pair, weight in pairs]
    assert "may be a graph's edges" in " ".join(warnings(json.dumps(links)))


def test_a_longer_list_with_fewer_values_draws_a_warning(warnings):
    cables = [{"length": length} for length in SIGNAL[:6, 0]]
    (warning,) = warnings(json.dumps({"nodes": NODES, "cables": cables}))
    assert "'nodes', 'cables', though another holds more values; see --member" in warning
    assert warnings(json.dumps({"nodes": [{"id": "a", "lat": 48.5}], "log": cables})) == []


@pytest.mark.parametrize(("document", "member"), [({"nodes": NODES}, "nodes.y"), (NODES, "y")])
def test_a_list_within_each_record_is_left_to_python(read, document, member):
    with pytest.raises(FileError, match="for a part of each record, load it in Python"):
        read(json.dumps(document), members=[member], transpose=True)


def nested(levels):
    return {"a": nested(levels - 1)} if levels else [1.5, 2.5]


def test_the_limit_on_nesting_is_ours(rows):
    assert rows(json.dumps(nested(199))) == [[1.5], [2.5]]  # the list is the 200th level
    assert rows(json.dumps([{"v": 1.5, "note": '"[{' * 300}])) == [[1.5]]
    for content in (
        json.dumps(nested(200)),
        f"{json.dumps(nested(200))}\n" * 2,
        mat(a=nested(201)),
    ):
        with pytest.raises(FileError, match="nested too deeply to be a table; the limit is 200"):
            rows(content)
