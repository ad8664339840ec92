"""Arrays from .npy, .npz and .safetensors files. Nothing is ever unpickled."""

import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
from numpy.typing import NDArray

from ecc.arrays import Floats
from sim.errors import InputError, suggestion

SUFFIXES = (".npy", ".npz", ".safetensors")
LARGEST_ARRAY_BYTES = 4 * 2**30


def read_array(path: Path, key: str | None) -> Floats:
    readers = {".npy": _npy, ".npz": _npz, ".safetensors": _safetensors}
    try:
        array = readers[path.suffix.lower()](path, key)
    except InputError:
        raise
    # A damaged header can end in nearly any exception, from zlib's to the tokenizer's.
    except Exception as error:
        reason = "it holds Python objects" if "pickle" in str(error) else str(error)
        raise InputError(f"{path}: not a readable {path.suffix} file: {reason}") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{path}: holds {array.dtype} values, not real numbers")
    if array.size == 0 or array.ndim == 0:
        raise InputError(f"{path}: holds an array of shape {array.shape}, which is no table")
    single = array.dtype.kind == "f" and array.dtype.itemsize <= 4
    return np.array(array, dtype=np.float32 if single else np.float64, order="C")


def _chosen(path: Path, key: str | None, available: Iterable[str]) -> str:
    names = list(available)
    if key is None and len(names) == 1:
        return names[0]
    if key is None:
        listed = ", ".join(names[:12]) + (", …" if len(names) > 12 else "")
        raise InputError(f"{path}: holds {len(names)} arrays. Set `key` to one of: {listed}")
    if key not in names:
        raise InputError(f"{path}: holds no array {key!r}. {suggestion(key, names)[:400]}")
    return key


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
        member = members[_chosen(path, key, members)]
        _within_limit(path, archive.getinfo(member).file_size)
        with archive.open(member) as stream:
            array: NDArray[Any] = np.lib.format.read_array(stream, allow_pickle=False)
    return array


def _safetensors(path: Path, key: str | None) -> NDArray[Any]:
    with safetensors.safe_open(path, framework="np") as tensors:
        name = _chosen(path, key, tensors.keys())
        piece = tensors.get_slice(name)
        _within_limit(path, 4 * np.prod(piece.get_shape(), dtype=float))
        if piece.get_dtype() != "BF16":
            return np.asarray(tensors.get_tensor(name))
    # NumPy has no bfloat16, but one is just the upper half of a float32.
    tensor = dict(safetensors.deserialize(path.read_bytes()))[name]
    halves = np.frombuffer(tensor["data"], dtype="<u2").astype(np.uint32)
    return (halves << 16).view(np.float32).reshape(tensor["shape"])
