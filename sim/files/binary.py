"""Arrays from the binary files of NumPy, PyTorch, MATLAB and HDF5. No file can run code."""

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
from sim.files.libraries import chosen, library

LARGEST_ARRAY_BYTES = 4 * 2**30
_DEEPEST = 16


def read_array(path: Path, key: str | None) -> Floats:
    """The real array that `key` names in a binary file, as float32 or float64."""
    try:
        array = _READERS[path.suffix.lower()](path, key)
    except InputError:
        raise
    # A damaged header can end in nearly any exception, from zlib's to the tokenizer's.
    except Exception as error:
        reason = "it holds Python objects" if "pickle" in str(error) else str(error)
        raise InputError(f"{path}: not a readable {path.suffix} file: {reason}") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{path}: holds {array.dtype} values, not real numbers")
    _within_limit(path, 4 * array.size)
    if array.size == 0 or array.ndim == 0:
        raise InputError(f"{path}: holds an array of shape {array.shape}, which is no table")
    single = array.dtype.kind == "f" and array.dtype.itemsize <= 4
    return np.array(array, dtype=np.float32 if single else np.float64, order="C")


def _within_limit(path: Path, size: float) -> None:
    if size > LARGEST_ARRAY_BYTES:
        raise InputError(f"{path}: the array is larger than the limit of 4 GiB")


def _npy(path: Path, key: str | None) -> NDArray[Any]:
    if key is not None:
        raise InputError(f"{path}: holds one array, so `key` does nothing")
    # Mapped, so that a header which promises more than the file holds allocates nothing.
    array: NDArray[Any] = np.lib.format.open_memmap(path, mode="r")
    _within_limit(path, array.nbytes)
    return array


def _npz(path: Path, key: str | None) -> NDArray[Any]:
    with zipfile.ZipFile(path) as archive:
        members = {name.removesuffix(".npy"): name for name in archive.namelist()}
        member = members[chosen(path, key, members)]
        _within_limit(path, archive.getinfo(member).file_size)
        with archive.open(member) as stream:
            array: NDArray[Any] = np.lib.format.read_array(stream, allow_pickle=False)
    return array


def _safetensors(path: Path, key: str | None) -> NDArray[Any]:
    with safetensors.safe_open(path, framework="np") as tensors:
        name = chosen(path, key, tensors.keys())
        piece = tensors.get_slice(name)
        _within_limit(path, 4 * np.prod(piece.get_shape(), dtype=float))
        if (kind := piece.get_dtype()) not in ("BF16", "F8_E4M3", "F8_E5M2"):
            return np.asarray(tensors.get_tensor(name))
    # NumPy has none of these types, so their bytes are read. The library has checked the header.
    with path.open("rb") as stream:
        header = json.loads(stream.read(int.from_bytes(stream.read(8), "little")))[name]
        start, stop = header["data_offsets"]
        stream.seek(start, 1)
        bits = np.frombuffer(stream.read(stop - start), "<u2" if kind == "BF16" else np.uint8)
    bits = bits.reshape(header["shape"])
    if kind == "BF16":  # The upper half of a float32, as E5M2 is of a float16.
        return (bits.astype(np.uint32) << 16).view(np.float32)
    if kind == "F8_E5M2":
        return (bits.astype(np.uint16) << 8).view(np.float16)
    # Its exponent has one bit fewer than a float16's, and a bias that is 8 less.
    codes = np.arange(256, dtype=np.uint16)
    values = ((codes & 128) << 8 | (codes & 127) << 7).view(np.float16) * np.float32(256)
    return np.take(np.where(codes & 127 == 127, np.float32("nan"), values), bits)


def _torch(path: Path, key: str | None) -> NDArray[Any]:
    torch = library("torch", "nn", path)
    if torch.__version__ < "2.6":
        raise InputError(f"{path}: before PyTorch 2.6, even its weights-only loader could run code")
    size = path.stat().st_size
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    _within_limit(path, size)  # The loader takes in every tensor.
    try:
        saved = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:
        raise InputError(
            f"{path}: PyTorch's weights-only loader refuses it, and no other is used. It is "
            "damaged or holds Python objects: save the model's `state_dict()`"
        ) from error
    tensors = {name: value for name, value in _leaves(saved, set()) if torch.is_tensor(value)}
    tensor = tensors[chosen(path, key, tensors)].detach()
    _within_limit(path, tensor.numel() * max(4, tensor.element_size()))
    tensor = tensor.dequantize() if tensor.is_quantized else tensor.to_dense()
    is_short = tensor.is_floating_point() and tensor.element_size() < 4
    return np.asarray((tensor.float() if is_short else tensor).numpy())


def _leaves(value: Any, seen: set[int], *names: str) -> Iterator[tuple[str, Any]]:
    """The values of nested mappings, by their dotted names."""
    if not isinstance(value, Mapping):
        yield ".".join(names), value
    elif len(names) < _DEEPEST and id(value) not in seen:
        seen.add(id(value))
        for name, item in value.items():
            yield from _leaves(item, seen, *names, str(name))


def _matlab(path: Path, key: str | None) -> NDArray[Any]:
    import scipy.io

    if scipy.io.matlab.matfile_version(str(path))[0] == 2:  # 7.3 is HDF5, with the axes reversed.
        return _hdf5(path, key).T
    listed = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(path)}
    shape, kind = listed[name := chosen(path, key, listed)]
    if kind in ("cell", "struct", "object", "char", "function", "opaque"):
        raise InputError(
            f"{path}: {name} is a {kind} array. Save the matrix as a variable of its own"
        )
    _within_limit(path, math.prod(shape) * (4 if kind == "single" else 8))
    array = scipy.io.loadmat(path, variable_names=[name])[name]
    return np.asarray(array.toarray() if kind == "sparse" else array)


def _hdf5(path: Path, key: str | None) -> NDArray[Any]:
    h5py = library("h5py", "files", path)
    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)  # It follows no link to another file.
        arrays = [n for n in names if isinstance(file[n], h5py.Dataset) and not n.startswith("#")]
        array = file[chosen(path, key and key.lstrip("/"), arrays)]
        if array.external or array.is_virtual:
            raise InputError(f"{path}: the array lies in other files, which are not read")
        if array.dtype.kind not in "biuf" or array.attrs.get("MATLAB_class") == b"char":
            raise InputError(f"{path}: {array.name} does not hold real numbers")
        largest = max(math.prod(array.shape or ()), math.prod(array.chunks or ()))
        _within_limit(path, largest * max(4, array.dtype.itemsize))
        return np.asarray(array)


_READERS = {
    ".npy": _npy,
    ".npz": _npz,
    ".safetensors": _safetensors,
    ".mat": _matlab,
    **dict.fromkeys((".h5", ".hdf5"), _hdf5),
    **dict.fromkeys((".pt", ".pth", ".bin", ".ckpt"), _torch),
}
SUFFIXES = tuple(_READERS)
