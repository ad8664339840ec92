"""The formats of coding theorists, of MATLAB and of Keras, whatever a file is called."""

import bz2
import gzip
import io
import struct
import sys
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import psutil
import pytest
import scipy.io
import scipy.sparse
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from safetensors.numpy import save
from support import point

import sim
from sim.files import limits
from sim.files.source import FileSource

HAMMING = np.array([[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]])
MATLAB_73 = b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def market(matrix, **options):
    return written(lambda to: scipy.io.mmwrite(to, matrix, precision=17, **options))


def alist(matrix, *, padded=True, rows=True):
    lists = [[np.flatnonzero(line) + 1 for line in lines] for lines in (matrix.T, matrix)]
    most = [max(map(len, each)) for each in lists]
    lines = [matrix.shape[::-1], most, *([len(one) for one in each] for each in lists)]
    for each, width in list(zip(lists, most, strict=True))[: 1 + rows]:
        lines += [[*one, *[0] * (width - len(one)) * padded] for one in each]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines).encode()


def hdf5(fill, *, of_matlab=False):
    def write(to):
        with h5py.File(to, "w", userblock_size=512 * of_matlab or None) as file:
            fill(file)

    content = written(write)
    return MATLAB_73 + content[128:] if of_matlab else content


def matlab_sparse(matrix):
    def fill(file):
        columns, group = scipy.sparse.csc_array(matrix), file.create_group("H")
        group.attrs["MATLAB_sparse"] = len(matrix)
        group["data"], group["ir"], group["jc"] = columns.data, columns.indices, columns.indptr

    return hdf5(fill, of_matlab=True)


def workbook(matrix):
    book = openpyxl.Workbook()
    for row in matrix.tolist():
        book.active.append(row)
    return written(book.save)


def packed(kind):
    return lambda m: written(lambda to: scipy.sparse.save_npz(to, kind(m)))


SPARSE = {
    "array.mtx": market,
    "coordinate.mtx": lambda m: market(scipy.sparse.coo_array(m)),
    "a.mtx.gz": lambda m: gzip.compress(market(m)),
    "a.mtx.bz2": lambda m: bz2.compress(market(m)),
    "csr.npz": packed(scipy.sparse.csr_matrix),
    "csc.npz": packed(scipy.sparse.csc_array),
    "coo.npz": packed(scipy.sparse.coo_array),
    "bsr.npz": packed(scipy.sparse.bsr_matrix),
    "dia.npz": packed(scipy.sparse.dia_matrix),
    "sparse.mat": lambda m: written(
        lambda to: scipy.io.savemat(to, {"H": scipy.sparse.csc_matrix(m)})
    ),
    "sparse73.mat": matlab_sparse,
}
DENSE = {
    "a.npy": lambda m: written(lambda to: np.save(to, m)),
    "a.npz": lambda m: written(lambda to: np.savez(to, m)),
    "a.safetensors": lambda m: save({"w": m}),
    "a.mat": lambda m: written(lambda to: scipy.io.savemat(to, {"w": m})),
    "b.mat": lambda m: hdf5(lambda file: file.create_dataset("w", data=m.T), of_matlab=True),
    "a.h5": lambda m: hdf5(lambda file: file.create_dataset("w", data=m)),
    "a.csv": lambda m: (
        pd.DataFrame(m).rename(index="r{}".format, columns="c{}".format).to_csv().encode()
    ),
    "a.xlsx": lambda m: workbook(
        np.vstack([np.char.add("c", np.arange(m.shape[1]).astype(str)), m.astype(object)])
    ),
    "a.pt": lambda m: written(lambda to: torch.save(torch.tensor(m), to)),
}
ALISTS = {
    "padded.alist": alist,
    "ragged.alist": lambda m: alist(m, padded=False),
    "columns.alist": lambda m: alist(m, rows=False),
    "windows.alist": lambda m: alist(m).replace(b"\n", b" \r\n").replace(b" ", b"\t"),
}
EVERY = SPARSE | DENSE | ALISTS


def read(name, content, **options):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return FileSource(file=name, **options).array()


@pytest.mark.slow
@pytest.mark.parametrize("name", EVERY)
@settings(max_examples=25)
@given(data=st.data())
def test_a_matrix_comes_back_from_every_format(name, data, tmp_path_factory):
    # Fifteen digits, which is what a spreadsheet keeps.
    reals = st.floats(-1e30, 1e30, allow_subnormal=False).map(lambda x: float(f"{x:.15g}"))
    entries = st.sampled_from([0.0, 1.0]) if name in ALISTS else st.just(0.0) | reals
    matrix = data.draw(arrays(float, array_shapes(min_dims=2, max_dims=2), elements=entries))
    options = {"index": False} if name == "a.xlsx" else {}
    path = tmp_path_factory.mktemp("matrix") / name
    assert np.array_equal(read(path, EVERY[name](matrix), **options), matrix)


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("called", ["h.txt", "h.npy", "h"])
def test_a_file_is_known_by_its_contents(name, called):
    assert np.array_equal(read(called, EVERY[name](HAMMING * 1.0)), HAMMING)


@pytest.mark.parametrize("name", ["coordinate.mtx", "ragged.alist", "csr.npz"])
def test_the_hamming_code_has_its_height_whatever_its_file_is_called(name, cli):
    Path("h.txt").write_bytes(EVERY[name](HAMMING))
    printed = cli("code", "h.txt").stdout
    assert "n = 7, k = 4" in printed
    assert "exact Γ₂ = 8," in printed


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("coordinate pattern general\n% a note\n\n2 3 2\n1 1\n2 3", [[1, 0, 0], [0, 0, 1]]),
        ("Coordinate Integer Symmetric\r\n2 2 2\r\n 1\t1 +4 \r\n2 1 -3\r\n", [[4, -3], [-3, 0]]),
        ("coordinate real skew-symmetric\n2 2 1\n2 1 1.5D+02\n", [[0, -150], [150, 0]]),
        ("array real symmetric\n2 2\n1\n.5\n3.\n", [[1, 0.5], [0.5, 3]]),
        ("array integer general\n1 2\n7\n8\n", [[7, 8]]),
    ],
)
def test_the_variants_of_matrix_market(text, expected):
    assert read("a.mtx", f"%%MatrixMarket matrix {text}").tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("coordinate real general\n2 2 1\n1 1 1,5\n", ":3: '1 1 1,5' is not an entry"),
        ("coordinate integer general\n2 2 1\n1 1 1.5\n", ":3: .* an entry"),
        ("coordinate complex general\n2 2 1\n1 1 1 1\n", "complex values"),
        ("coordinate real general\n2 2 1\n0 1 1\n", "out of bounds"),
        ("coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n", "both halves"),
        ("coordinate real general\n999999 999999 1\n1 1 1\n", "the limit"),
        ("coordinate real general\n9 9 99999999999999\n1 1 1\n", "cut short"),
        ("array real general\n99999999999999999999 1\n1\n", "the limit"),
    ],
)
def test_a_bad_matrix_market_file_is_refused(text, message):
    with pytest.raises(sim.InputError, match=message):
        read("a.mtx", f"%%MatrixMarket matrix {text}")


def test_a_bad_alist_or_sparse_archive_is_refused():
    whole, huge = alist(HAMMING), scipy.sparse.coo_array(([1.0], ([0], [0])), (10**6, 10**6))
    parts = {"format": "csr", "shape": (2, 2), "data": [1.0], "indptr": [0, 1, 1]}
    for content, message in (
        (whole.replace(b"4 5 6 7", b"3 5 6 7"), "disagree"),
        (whole.replace(b"7 3", b"7 3 64", 1), "finite field"),
        (whole.replace(b"7 3", b"7000000 3000000", 1), "the limit"),
        (written(lambda to: scipy.sparse.save_npz(to, huge)), "the limit"),
        (written(lambda to: np.savez(to, **parts, indices=[10**8])), "not a readable"),
    ):
        with pytest.raises(sim.InputError, match=message):
            read(f"{len(content)}.alist", content)


@pytest.mark.parametrize("name", [*SPARSE, *ALISTS])
def test_a_file_that_is_cut_short_never_gives_another_matrix(name):
    whole, refused = EVERY[name](HAMMING), 0
    cuts = range(0, len(whole), 1 + len(whole) // 120)
    for cut in cuts:
        try:
            assert np.array_equal(read(f"{cut} {name}", whole[:cut]), HAMMING), cut
        except sim.InputError:
            refused += 1
    assert refused > 0.8 * len(cuts)


def object_of_matlab_7(name):
    """A variable of the opaque class, which has three names and a handle, but no sizes."""

    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    handle = written(lambda to: scipy.io.savemat(to, {"h": np.ones((6, 1), np.uint32)}))[128:]
    names = b"".join(element(1, text) for text in (name, b"MCOS", b"table"))
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + handle)


def test_an_object_of_matlab_is_refused_and_the_matrix_beside_it_loads():
    def fill(file):
        file["W"] = HAMMING.T
        file["T"] = np.array([[3707764736, 2, 1, 1, 1, 1]], np.uint32)
        file["T"].attrs.update(MATLAB_class=np.bytes_("table"), MATLAB_object_decode=3)

    plain = DENSE["a.mat"](HAMMING).replace(b"w\0\0\0", b"W\0\0\0")
    table = object_of_matlab_7(b"T")
    for content in (hdf5(fill, of_matlab=True), plain + table, plain[:128] + table + plain[128:]):
        with pytest.raises(sim.InputError, match=r"a table.*Save a plain matrix"):
            read(name := f"{hash(content)}.mat", content, key="T")
        with pytest.raises(sim.InputError, match="`key"):
            read(name, content)
        assert np.array_equal(read(name, content, key="W"), HAMMING)
    with pytest.raises(sim.InputError, match="Save a plain matrix"):
        read("alone.mat", plain[:128] + table)


@pytest.mark.parametrize(
    "shape", [(5, 5, 1, 6), (3, 3, 16, 4), (3, 3, 4, 4), (1, 1, 8, 2), (3, 16, 4), (2, 2, 8, 4)]
)
def test_a_kernel_of_keras_is_a_question(shape):
    np.save("k.npy", np.ones(shape))
    with pytest.raises(sim.InputError, match="outputs_last"):
        point("fault_injection", weights={"file": "k.npy"})
    loaded = point("fault_injection", weights={"file": "k.npy", "outputs_last": True})
    assert loaded.weights.weights().shape == (np.prod(shape[:-1]), shape[-1])


@pytest.mark.parametrize(
    "shape",
    [
        (6, 1, 5, 5),
        (3, 3, 3, 3),
        (4, 4, 3, 3),
        (8, 8, 1, 1),
        (24, 3, 16, 16),
        (12, 8, 1, 7),
        (8, 2, 4),
    ],
)
def test_the_usual_kernels_of_pytorch_are_none(shape):
    np.save("k.npy", np.ones(shape))
    loaded = point("fault_injection", weights={"file": "k.npy"})
    assert loaded.weights.weights().shape == (np.prod(shape[1:]), shape[0])


@pytest.mark.parametrize("shape", [(3, 10, 7), (2, 10, 7), (15, 20, 3), (3, 3, 3, 3), (4, 4, 5, 5)])
def test_an_only_array_that_keras_named_is_a_question_with_no_key(shape, rng):
    kernel = rng.standard_normal(shape)
    np.savez("k.npz", kernel=kernel)
    Path("k.safetensors").write_bytes(save({"params.Conv_0.kernel": kernel}))
    scipy.io.savemat("k.mat", {"conv_kernel": kernel})
    for file, name in (("2.h5", "conv1d/conv1d/kernel:0"), ("3.h5", "layers/conv1d/vars/0")):
        with h5py.File(file, "w") as stream:
            stream[name] = kernel
    for file in ("k.npz", "k.safetensors", "k.mat", "2.h5", "3.h5"):
        with pytest.raises(sim.InputError, match="outputs_last"):
            point("fault_injection", weights={"file": file})
    loaded = point("fault_injection", weights={"file": "k.npz", "outputs_last": True})
    by_channel = np.moveaxis(kernel, -2, 0).reshape(-1, shape[-1])
    assert np.array_equal(loaded.weights.weights(), by_channel)


def test_a_shape_that_fits_both_orders_is_said_once_unless_something_decides(caplog):
    np.savez("named.npz", **{"kernel_mixer.weight": np.ones((3, 10, 7))})
    np.savez("plain.npz", kernel=np.ones((16, 8, 3, 3)))
    np.save("k.npy", np.ones((3, 10, 7)))
    for weights in (
        {"file": "named.npz"},
        {"file": "plain.npz"},
        {"file": "k.npy", "outputs_last": False},
    ):
        point("fault_injection", weights=weights)
    assert not caplog.messages
    assert point("fault_injection", weights={"file": "k.npy"}).weights.weights().shape == (70, 3)
    (message,) = caplog.messages
    assert "fits Keras's order as well" in message


VAST = "%%MatrixMarket matrix coordinate real general\n23000 23000 1\n1 1 1\n"


def test_a_matrix_that_memory_cannot_hold_is_refused_with_its_size(monkeypatch):
    Path("memory.max").write_text("4000000000\n")
    monkeypatch.setattr(limits, "_CONTAINER_LIMITS", ["memory.max"])
    Path("w.mtx").write_text(VAST)
    matrix = scipy.sparse.coo_array(([1.0], ([0], [0])), shape=(23_000, 23_000))
    scipy.sparse.save_npz("w.npz", matrix)
    scipy.io.savemat("w.mat", {"w": matrix})
    with h5py.File("w.h5", "w") as stream:
        stream.create_dataset("w", matrix.shape, "f8")
    for file in ("w.mtx", "w.npz", "w.mat", "w.h5"):
        with pytest.raises(sim.InputError, match=r"23,000×23,000 takes 3\.94 GiB.*memory is 3\.73"):
            FileSource(file=file).array()


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
@pytest.mark.parametrize("is_known", [True, False])
def test_memory_that_runs_out_is_a_refusal_with_the_size(is_known, monkeypatch):
    import resource

    Path("w.mtx").write_text(VAST)
    if not is_known:
        monkeypatch.setattr(limits, "memory_bytes", lambda: float("inf"))
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**30, before[1]))
    try:
        with pytest.raises(sim.InputError, match=r"w\.mtx: .*3\.94 GiB.*more memory"):
            FileSource(file="w.mtx").array()
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def test_weights_that_can_be_read_but_make_too_large_a_chip_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "memory_bytes", lambda: 4e6)
    Path("w.mtx").write_text(VAST.replace("23000", "400"))
    assert FileSource(file="w.mtx").array().shape == (400, 400)
    with pytest.raises(sim.InputError, match=r"400×400.*more memory"):
        point("fault_injection", weights={"file": "w.mtx"})
