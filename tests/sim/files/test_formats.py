"""The same numbers give the same results from every format, and no file can run code."""

import pickle
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import torch
from safetensors.torch import save_file
from support import measure, point

import sim
from sim.files import binary, limits, source
from sim.files.source import FileSource

# Sixteenths, which every type down to FP8 holds exactly.
MATRIX = np.random.default_rng(0).integers(-7, 8, (6, 5)) / 16
CHIP = {
    "crossbar": {"variation": 0.05},
    "calibration": {"reads": 50},
    "budget": {"chips": 2, "reads": 30},
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def workbook(name, rows, top=1, left=1):
    book = openpyxl.Workbook()
    book.create_sheet("empty")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            book.active.cell(top + i, left + j, value)
    book.save(name)


def every_format(matrix):
    tensor, table = torch.tensor(matrix), pd.DataFrame(matrix)
    np.save("a.npy", matrix)
    np.savez_compressed("b.npz", w=matrix.T.astype(np.float32), other=matrix)
    torch.save({"epoch": 3, "model": {"fc.weight": tensor.T.bfloat16()}}, "c.pt")
    scipy.io.savemat("d.mat", {"W": matrix}, do_compression=True)
    with h5py.File("e.h5", "w") as file:
        file.create_dataset("layer/kernel", data=matrix, compression="gzip")
    with h5py.File("f.mat", "w", userblock_size=512) as file:
        file["W"] = matrix.T
    with open("f.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    workbook(
        "g.xlsx",
        [["Weights of fc1"], [], list("abcdef"[: matrix.shape[1]]), *matrix.tolist()],
        2,
        3,
    )
    short = {"e4": torch.float8_e4m3fn, "e5": torch.float8_e5m2}
    save_file({key: tensor.to(kind) for key, kind in short.items()}, "h.safetensors")
    table.to_csv("i.csv", sep=";", decimal=",", encoding="utf-16")
    table.rename(columns=lambda j: j + 1).to_csv("j.csv", index=False)
    Path("k.csv").write_text("My weights\n\n" + table.to_csv(index=False, header=False))
    yield from (
        {"file": name}
        for name in ("a.npy", "d.mat", "e.h5", "f.mat", "g.xlsx", "i.csv", "j.csv", "k.csv")
    )
    yield from ({"file": "h.safetensors", "key": key} for key in short)
    yield {"file": "b.npz", "key": "w", "transpose": True}
    yield {"file": "c.pt", "key": "model.fc.weight", "transpose": True}


@pytest.mark.parametrize("section", ["weights", "inputs"])
def test_the_same_matrix_gives_the_same_row_from_every_format(section):
    shape = {"weights": {"random": {"rows": 5, "columns": 4}}}
    rows = [
        measure(
            "fault_injection",
            **CHIP | shape | {section: given},
            faults={"kind": "short", "count": 1},
        )
        for given in every_format(MATRIX)
    ]
    assert rows == [rows[0]] * 12


@pytest.mark.parametrize("kind", [torch.float8_e4m3fn, torch.float8_e5m2])
def test_every_fp8_code_is_read_as_pytorch_reads_it(kind):
    codes = torch.arange(256, dtype=torch.uint8).view(kind).reshape(16, 16)
    save_file({"a": torch.ones(3), "w": codes}, "w.safetensors")
    np.testing.assert_array_equal(binary.read_array(Path("w.safetensors"), "w")[1], codes.float())


def test_a_convolutions_weights_load_as_its_chip_holds_them():
    conv = torch.nn.Conv2d(2, 12, 3)
    torch.save(conv.state_dict(), "conv.pt")
    np.save("keras.npy", conv.weight.detach().permute(2, 3, 1, 0))
    chip = sim.nn.convert(conv).chips[0]
    for given in (
        {"file": "conv.pt", "key": "weight"},
        {"file": "conv.pt", "key": "weight", "transpose": True},
        {"file": "keras.npy", "outputs_last": True},
    ):
        loaded = point("fault_injection", weights=given).weights.weights()
        assert np.allclose(loaded, chip.read(np.eye(18)).values)
    with pytest.raises(sim.InputError, match=r"\(3, 3, 2, 12\) does not look like"):
        point("fault_injection", weights={"file": "keras.npy"})


def test_a_first_row_that_counts_among_whole_numbers_is_a_question():
    Path("w.csv").write_text("1,2,3\n4,0,6\n7,8,2\n")
    with pytest.raises(sim.InputError, match="header or data"):
        FileSource(file="w.csv").array()


@pytest.mark.parametrize(
    "above", ["My weights\n1,2,3,4,5", "a,b,c,d,e\n1,2,3,4,5", "101,102,103,104,105"]
)
def test_a_row_that_numbers_the_columns_is_no_row_of_weights(above):
    np.savetxt("w.csv", MATRIX, delimiter=",", header=above, comments="")
    for header in (None, True):
        assert np.array_equal(FileSource(file="w.csv", header=header).array(), MATRIX)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("row,column,kind,devce\n1,2,short,negative", "Did you mean 'device'"),
        ('row,column,kind,conductance_us\n1,2,stuck_at,"1,000"', "thousands"),
        ("row,column,kind\n1,2,short,5", "more values than headings"),
        ("row,column,kind\n1,2,short\n1,2,stuck_off", "line 2 has broken"),
        ("row,column,kind", "lists no fault"),
    ],
)
def test_a_doubtful_list_of_faults_is_refused(lines, message):
    Path("f.csv").write_text(lines)
    with pytest.raises(ValueError, match=message):
        sim.Accelerator(MATRIX, faults={"file": "f.csv"})


@pytest.mark.slow
@pytest.mark.usefixtures("svg_only")
def test_faults_load_from_a_table_and_from_a_map_of_true_and_false():
    def injected(faults):
        chip = sim.Accelerator(MATRIX, faults=faults)
        return {(f.row, f.column, f.kind, f.device, f.conductance_us) for f in chip.injected}

    rows = [["Kind", "Row", "Col", "device", "conductance_us"], ["Stuck-On", 1, 2], ["dead row", 4]]
    rows += [["stuck_at", 0, 3, "negative", 940.5], ["stuck_on", 5, 0]]
    workbook("f.xlsx", rows)
    records = [dict(zip(rows[0], row, strict=False)) for row in rows[1:]]
    pd.DataFrame(records).to_csv("f.csv", sep=";", decimal=",")
    on = {(1, 2, "stuck_on", "positive", None), (5, 0, "stuck_on", "positive", None)}
    others = {(4, None, "dead_row", "positive", None), (0, 3, "stuck_at", "negative", 940.5)}
    assert injected({"file": "f.csv"}) == injected([{"file": "f.xlsx"}]) == on | others
    Path("bare.csv").write_text("1,2,stuck_on\n5,0,stuck_on\n")
    marks = np.zeros(MATRIX.shape, dtype=bool)
    marks[[1, 5], [2, 0]] = True
    pd.DataFrame(marks).to_csv("map.csv")
    assert (
        injected({"file": "bare.csv"})
        == injected({"kind": "stuck_on", "map": {"file": "map.csv"}})
        == on
    )
    np.save("w.npy", MATRIX)
    config = CHIP | {"experiment": "fault_injection", "weights": {"file": "w.npy"}}
    results = sim.run(config | {"faults": {"file": "f.csv"}}, "out", workers=1)
    assert sim.run("out/resolved.yaml", "again", workers=1) == results
    Path("f.csv").write_text("row,column,kind\n1,2,stuck_on\n1,2,stuk_off\n")
    with pytest.raises(sim.InputError, match=r"f\.csv:3.*Did you mean 'stuck_off'"):
        point(**config, faults={"file": "f.csv"})
    assert sim.load("out") == results


def test_a_packing_with_one_coordinate_to_a_line(cli):
    golden = (1 + 5**0.5) / 2
    lines = [np.roll([0, sign, golden], turn) for sign in (1, -1) for turn in range(3)]
    np.savetxt("pack.txt", np.ravel(lines) / np.hypot(1, golden))
    assert "exact Γ₂ = 6.472" in cli("code", "pack.txt", "--r", 3).stdout
    assert "How many make a point" in cli("code", "pack.txt").stderr
    assert "no points of 4" in cli("code", "pack.txt", "--r", 4).stderr


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


def test_no_file_runs_code_or_reads_another():
    torch.save({"w": Trap()}, "a.pt")
    Path("b.pth").write_bytes(pickle.dumps(Trap(), 2))
    Path("other").write_bytes(bytes(80))
    with h5py.File("c.h5", "w") as file:
        file.create_dataset("w", (2, 5), "f8", external=[("other", 0, 80)])
    for name, message in (
        ("a.pt", "weights-only"),
        ("b.pth", "weights-only"),
        ("c.h5", "other files"),
    ):
        with pytest.raises(sim.InputError, match=message):
            FileSource(file=name).array()
    assert not Path("ran").exists()


def test_the_limits_on_size_hold_for_what_a_file_unpacks_to(monkeypatch):
    monkeypatch.setattr(limits, "LARGEST_ARRAY_BYTES", 10**5)
    monkeypatch.setattr(source, "LARGEST_TEXT_BYTES", 10**5)
    scipy.io.savemat("a.mat", {"w": np.zeros((200, 200))}, do_compression=True)
    with h5py.File("b.h5", "w") as file:
        file.create_dataset("w", (10**5, 10**5), "f8", compression="gzip")
    torch.save(torch.zeros(1).expand(10**5, 10**5), "c.pt")
    torch.save(torch.zeros(200, 200), "whole")
    with (
        zipfile.ZipFile("whole") as plain,
        zipfile.ZipFile("d.pt", "w", zipfile.ZIP_DEFLATED) as packed,
    ):
        for name in plain.namelist():
            packed.writestr(name, plain.read(name))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ90000"] = 1
    book.save("e.xlsx")
    for name in ("a.mat", "b.h5", "e.xlsx", "c.pt", "d.pt"):
        assert Path(name).stat().st_size < 10**4
        with pytest.raises(sim.InputError, match="the limit"):
            FileSource(file=name).array()
