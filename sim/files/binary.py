"""Arrays from binary files, and the readers for NumPy's and PyTorch's. No file can run code."""

import json
import math
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
from numpy.typing import NDArray

from ecc.arrays import Floats
from sim.errors import InputError
from sim.files import hierarchical, sparse
from sim.files.formats import format_of
from sim.files.libraries import Named, chosen, library
from sim.files.limits import within_limit

_DEEPEST = 16


def read_array(path: Path, key: str | None) -> tuple[str, Floats]:
    """The name and the values, in float32 or float64, of the array that `key` picks in a file."""
    try:
        name, array = _READERS[found := format_of(path)](path, key)
    except InputError, MemoryError:
        raise
    # A damaged header can end in nearly any exception, from zlib's to the tokenizer's.
    except Exception as error:
        reason = "it holds Python objects" if "pickle" in str(error) else str(error)
        raise InputError(f"{path}: not a readable {found} file: {reason}") from error
    return name, real_array(array, path)


def real_array(array: NDArray[Any], path: Path) -> Floats:
    """A file reader's array, as float32 or float64. It must be a table of real numbers."""
    if array.dtype.kind not in "biuf":
        raise InputError(f"{path}: holds {array.dtype} values, not real numbers")
    if array.size == 0 or array.ndim == 0:
        raise InputError(f"{path}: holds an array of shape {array.shape}, which is no table")
    single = array.dtype.kind == "f" and array.dtype.itemsize <= 4
    within_limit(path, array.size * (4 if single else 8), array.shape)
    is_mapped = isinstance(array, np.memmap)
    return np.array(array, np.float32 if single else np.float64, order="C", copy=is_mapped or None)


def _refuse_key(path: Path, key: str | None) -> None:
    if key is not None:
        raise InputError(f"{path}: holds one array, so `key` does nothing")


def _npy(path: Path, key: str | None) -> Named:
    _refuse_key(path, key)
    # The file is memory-mapped, so that a header that claims too much data allocates nothing.
    array: NDArray[Any] = np.lib.format.open_memmap(path, mode="r")
    within_limit(path, array.nbytes, array.shape)
    return "", array


def _npz(path: Path, key: str | None) -> Named:
    with zipfile.ZipFile(path) as archive:
        members = {name.removesuffix(".npy"): name for name in archive.namelist()}
        if {"format", "shape", "data"} <= members.keys() and key not in members:
            unpacked_bytes = sum(each.file_size for each in archive.infolist())
            return "", _scipy_sparse(path, key, unpacked_bytes)
        member = members[name := chosen(path, key, members)]
        with archive.open(member) as stream:
            is_oldest = np.lib.format.read_magic(stream) == (1, 0)
            header = (
                np.lib.format.read_array_header_1_0
                if is_oldest
                else np.lib.format.read_array_header_2_0
            )
            shape, _, dtype = header(stream)
            size = archive.getinfo(member).file_size
            if math.prod(shape) * dtype.itemsize > size and not dtype.hasobject:
                raise ValueError(f"it is cut short of its shape, {shape}")
            within_limit(path, size, shape)
            stream.seek(0)
            array: NDArray[Any] = np.lib.format.read_array(stream, allow_pickle=False)
    return name, array


def _scipy_sparse(path: Path, key: str | None, unpacked_bytes: int) -> NDArray[Any]:
    import scipy.sparse

    _refuse_key(path, key)
    within_limit(path, unpacked_bytes)
    return sparse.dense(scipy.sparse.load_npz(path), path)  # It loads no pickle.


def _safetensors(path: Path, key: str | None) -> Named:
    with safetensors.safe_open(path, framework="np") as tensors:
        name = chosen(path, key, tensors.keys())
        piece = tensors.get_slice(name)
        within_limit(path, 4 * np.prod(shape := piece.get_shape(), dtype=float), tuple(shape))
        if (kind := piece.get_dtype()) not in ("BF16", "F8_E4M3", "F8_E5M2"):
            return name, np.asarray(tensors.get_tensor(name))
    # NumPy has none of these types, so their bytes are read. The library has checked the header.
    with path.open("rb") as stream:
        header = json.loads(stream.read(int.from_bytes(stream.read(8), "little")))[name]
        start, stop = header["data_offsets"]
        stream.seek(start, 1)
        bits = np.frombuffer(stream.read(stop - start), "<u2" if kind == "BF16" else np.uint8)
    return name, _short_floats(bits.reshape(header["shape"]), kind)


def _short_floats(bits: NDArray[Any], kind: str) -> NDArray[Any]:
    if kind == "BF16":  # The upper half of a float32, as E5M2 is of a float16.
        return (bits.astype(np.uint32) << 16).view(np.float32)
    if kind == "F8_E5M2":
        return (bits.astype(np.uint16) << 8).view(np.float16)
    # E4M3's exponent has one bit fewer than a float16's, and a bias that is 8 less.
    codes = np.arange(256, dtype=np.uint16)
    values = ((codes & 128) << 8 | (codes & 127) << 7).view(np.float16) * np.float32(256)
    return np.take(np.where(codes & 127 == 127, np.float32("nan"), values), bits)


def _torch(path: Path, key: str | None) -> Named:
    torch = library("torch", "nn", path)
    if torch.__version__ < "2.6":
        raise InputError(f"{path}: before PyTorch 2.6, even its weights-only loader could run code")
    size = path.stat().st_size
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    within_limit(path, size, copies=1)  # The loader takes in every tensor.
    try:
        with path.open("rb") as stream:  # Given a path, the loader would go by its name.
            saved = torch.load(stream, map_location="cpu", weights_only=True)
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(
            f"{path}: PyTorch's weights-only loader refuses it, and no other is used. It is "
            "damaged or holds Python objects: save the model's `state_dict()`"
        ) from error
    tensors = {name: value for name, value in _leaves(saved, set()) if torch.is_tensor(value)}
    tensor = tensors[name := chosen(path, key, tensors)].detach()
    within_limit(path, tensor.numel() * max(4, tensor.element_size()), tuple(tensor.shape))
    tensor = tensor.dequantize() if tensor.is_quantized else tensor.to_dense()
    is_short = tensor.is_floating_point() and tensor.element_size() < 4
    return name, np.asarray((tensor.float() if is_short else tensor).numpy())


def _leaves(value: Any, seen: set[int], *names: str) -> Iterator[tuple[str, Any]]:
    """The values of nested mappings, by their dotted names."""
    if not isinstance(value, Mapping):
        yield ".".join(names), value
    elif len(names) < _DEEPEST and id(value) not in seen:
        seen.add(id(value))
        for name, item in value.items():
            yield from _leaves(item, seen, *names, str(name))


_READERS = {
    "npy": _npy,
    "npz": _npz,
    "safetensors": _safetensors,
    "torch": _torch,
    "matlab": hierarchical.matlab,
    "hdf5": hierarchical.hdf5,
}
