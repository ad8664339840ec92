import gzip
import io
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from safetensors.numpy import save_file

import sim
from sim.accelerator.settings.sections import HardwareConfig
from sim.files import source
from sim.files.source import FileSource
from sim.files.yaml import read_document

MATRIX = np.array([[0.5, -1.25, 3.0, 4.5], [2.5, 1e5, -0.125, 7.0], [1.5, 2.0, 6.75, -8.0]])
FRAME = pd.DataFrame(MATRIX)
NAMED = pd.DataFrame(MATRIX, columns=["a", "b µS", "c", "d"])
PLAIN = FRAME.to_csv(header=False, index=False)

SAVED = {
    "plain": PLAIN.encode(),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 with no mark": PLAIN.encode("utf-16-be"),
    "windows": PLAIN.replace("\n", "\r\n").encode(),
    "old mac": PLAIN.replace("\n", "\r").encode(),
    "tabs": PLAIN.replace(",", "\t").encode(),
    "spaces": PLAIN.replace(",", "  ").encode(),
    "padded": PLAIN.replace(",", " , ").encode(),
    "decimal commas": FRAME.to_csv(header=False, index=False, sep=";", decimal=",").encode(),
    "quoted decimal commas": NAMED.to_csv(index=False, decimal=",").encode(),
    "excel's hint": ("sep=;\n" + PLAIN.replace(",", ";")).encode(),
    "header": NAMED.to_csv(index=False).encode(),
    "header in a code page": NAMED.to_csv(index=False).encode("cp1252"),
    "title": ("Layer 3 of 2024,,,\n\n" + NAMED.to_csv(index=False)).encode(),
    "title alone": ("My weights\n" + PLAIN).encode(),
    "comment": ("# made by savetxt\n" + PLAIN).encode(),
    "pandas": FRAME.to_csv().encode(),
    "pandas, named": NAMED.to_csv(sep=";", decimal=",").encode(),
    "pandas, no index": FRAME.to_csv(index=False).encode(),
    "row labels": FRAME.set_axis(list("xyz")).to_csv(header=False).encode(),
    "empty lines": ("\n" + PLAIN.replace("\n", "\n\n") + ",,,\n").encode(),
    "trailing delimiter": PLAIN.replace("\n", ",\n").encode(),
    "exponent": PLAIN.replace("100000.0", "1E+05").encode(),
}


def read(folder, name, content, **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return FileSource(file=folder / name, **options).array()


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(form, tmp_path):
    assert np.array_equal(read(tmp_path, "w.csv", SAVED[form]), MATRIX)


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        ("0,1,2\n3,4,5\n", r":1: .*header or data", {"header": False}, [[0, 1, 2], [3, 4, 5]]),
        ("0,.5\n1,.5\n2,.5\n", r":1: .*index or data", {"index": True}, [[0.5]] * 3),
        ("1,5\n2,05\n", r":2: .*decimal comma", {"delimiter": ";"}, [[1.5], [2.05]]),
    ],
)
def test_an_ambiguous_table_names_the_setting_that_decides(
    text, message, options, expected, tmp_path
):
    with pytest.raises(sim.InputError, match=message):
        read(tmp_path, "w.csv", text)
    assert read(tmp_path, "w.csv", text, **options).tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("5,2\n\n3,nan\n", ":3: value 2 is NaN"),
        ("5,2\n3,\n", ":2: value 2 is empty"),
        ("5,x\n3,4\n", ":1: value 2 is 'x'"),
        ("#N/A,2\n3,4\n", ":1: value 1 is '#N/A'"),
        ("5,2\n3,4,5\n", ":2: has 3 values, but line 1 has 2"),
        ("1.234;2,5\n", "thousands"),
        ("1,234\t5\n", "decimals or thousands"),
        ("a,b\n", "holds no numbers"),
        ("a,b\n5,\n7,\n", ":2: value 2 is empty"),
        ("5,2\n####,4\n", ":2: value 1 is '####'"),
        ('5.5\n""\n7.5\n', ":2: value 1 is empty"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(text, message, tmp_path):
    with pytest.raises(sim.InputError, match=message):
        read(tmp_path, "w.csv", text)


def test_binary_formats_keys_and_transposing(tmp_path):
    import torch
    from safetensors.torch import save_file as save_torch

    np.save(tmp_path / "w.npy", np.asfortranarray(MATRIX.astype(">f8")))
    np.savez_compressed(tmp_path / "w.npz", fc=MATRIX.T, bias=np.ones(3))
    save_file({"fc.weight": MATRIX.astype(np.float32)}, tmp_path / "w.safetensors")
    save_torch({"w": torch.tensor(MATRIX[:1]).bfloat16()}, tmp_path / "half.safetensors")
    assert np.array_equal(FileSource(file=tmp_path / "w.npy").array(), MATRIX)
    assert np.array_equal(
        FileSource(file=tmp_path / "w.npz", key="fc", transpose=True).array(), MATRIX
    )
    assert np.array_equal(FileSource(file=tmp_path / "w.safetensors").array(), MATRIX)
    assert np.array_equal(FileSource(file=tmp_path / "half.safetensors").array(), MATRIX[:1])
    assert np.array_equal(read(tmp_path, "w.csv.gz", gzip.compress(PLAIN.encode())), MATRIX)
    with pytest.raises(sim.InputError, match="one of: fc, bias"):
        FileSource(file=tmp_path / "w.npz").array()
    with pytest.raises(sim.InputError, match=r"Did you mean 'fc\.weight'"):
        FileSource(file=tmp_path / "w.safetensors", key="fc.weigth").array()


class Tripwire:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize("name", ["w.npy", "w.npz", "w.pt", "pickle.npy"])
def test_nothing_is_unpickled(name, tmp_path):
    objects = np.array([Tripwire(tmp_path / "sprung")])
    np.save(tmp_path / "w.npy", objects)
    np.savez(tmp_path / "w.npz", objects)
    for other in ("w.pt", "pickle.npy"):
        (tmp_path / other).write_bytes(pickle.dumps(objects))
    with pytest.raises(sim.InputError, match=name):
        FileSource(file=tmp_path / name).array()
    assert not (tmp_path / "sprung").exists()


def test_a_file_that_unpacks_or_claims_too_much_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "LARGEST_TEXT_BYTES", 1000)
    with pytest.raises(sim.InputError, match="unpacks to more than the limit"):
        read(tmp_path, "w.csv.gz", gzip.compress(b"5,2\n" * 1000))
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "w.npz", "w") as archive:
        archive.writestr("w.npy", header.getvalue())
    for attempt in (
        lambda: read(tmp_path, "w.npy", header.getvalue()),
        FileSource(file=tmp_path / "w.npz").array,
    ):
        with pytest.raises(sim.InputError, match="not a readable"):
            attempt()


def test_a_device_table_is_filtered_averaged_and_scaled(tmp_path):
    rows = [
        f"cell{i},{t - 1},{t + 1},{t + 0.5 * age},{age}"
        for i, t in enumerate((2, 12) * 50)
        for age in (1, 4)
    ]
    (tmp_path / "cells.csv").write_text("name,low,high,read,age\n" + "\n".join(rows))
    table = {"file": tmp_path / "cells.csv", "target": ["low", "high"], "read": "read"}
    measured = table | {"where": {"age": 4}, "unit_us": 10}
    device = HardwareConfig(device="measured", measured=measured).build_device()
    assert (device.g_min_us, device.g_max_us) == (20, 120)
    assert (device.error(np.array([20.0, 100.0]), np.random.default_rng(0)) == 20).all()


def saved_bytes(save):
    buffer = io.BytesIO()
    save(buffer, MATRIX)
    return buffer.getvalue()


@st.composite
def damaged(draw, originals):
    content = bytearray(draw(st.sampled_from(originals)))
    pieces = st.binary(max_size=3) | st.text('0.,;-e"\n\t #:[]{}*&!?|', max_size=4).map(str.encode)
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(content)))
        content[start : start + draw(st.integers(0, 4))] = draw(pieces)
    return bytes(content[: draw(st.sampled_from([None, None, len(content) // 2]))])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Reading `.npy`")
@pytest.mark.parametrize("suffix", ["csv", "npy", "npz", "safetensors"])
@settings(max_examples=250)
@given(data=st.data())
def test_a_damaged_array_ends_in_a_value_or_our_own_error(suffix, tmp_path_factory, data):
    from safetensors.numpy import save

    originals = {
        "csv": list(SAVED.values()),
        "npy": [saved_bytes(np.save)],
        "npz": [saved_bytes(np.savez_compressed)],
        "safetensors": [save({"w": MATRIX})],
    }
    try:
        values = read(
            tmp_path_factory.mktemp("damaged"), f"w.{suffix}", data.draw(damaged(originals[suffix]))
        )
    except sim.InputError as error:
        outcome = f"w.{suffix}" in str(error)
    else:
        outcome = values.size > 0 and np.isfinite(values).all()
    assert outcome


CONFIG = """experiment: threshold_sweep
title: µS
code: {family: construction1, n: 9}
budget: {trials: 1e3}
cases: [{noise.kind: extreme}]
sweep:
  outlier.ratio: &sizes [0, 1.5]
  decoder.ratio: {from: 1, to: 10, points: 2}
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_yaml_reads_the_same_in_any_unicode_encoding(encoding, tmp_path):
    (tmp_path / "a.yaml").write_bytes(CONFIG.encode())
    (tmp_path / "b.yaml").write_bytes(CONFIG.replace("\n", "\r\n\r\n").encode(encoding))
    assert read_document(tmp_path / "b.yaml").data == read_document(tmp_path / "a.yaml").data


@pytest.mark.slow
@settings(max_examples=400)
@given(content=damaged([CONFIG.encode()]))
def test_a_damaged_config_ends_in_a_campaign_or_our_own_error(tmp_path_factory, content):
    from sim.config import load_campaign

    path = tmp_path_factory.mktemp("damaged") / "c.yaml"
    path.write_bytes(content)
    try:
        outcome = len(load_campaign(path).points) > 0
    except sim.InputError as error:
        outcome = "c.yaml" in str(error)
    assert outcome
