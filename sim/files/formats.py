"""Detect a file's format from its contents, and from its name only if they do not decide."""

import re
import zipfile
from pathlib import Path
from typing import Literal

from sim.errors import InputError
from sim.files.text import is_packed, looks_like_text

Format = Literal["npy", "npz", "safetensors", "torch", "matlab", "hdf5", "workbook", "text"]

_BY_NAME: dict[str, Format] = {
    ".npy": "npy",
    ".npz": "npz",
    ".safetensors": "safetensors",
    ".mat": "matlab",
    **dict.fromkeys((".h5", ".hdf5"), "hdf5"),
    **dict.fromkeys((".pt", ".pth", ".bin", ".ckpt"), "torch"),
    **dict.fromkeys((".xlsx", ".xlsm"), "workbook"),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".tab", ".dat", ".mtx", ".alist"), "text"),
}
_SIGNATURES: dict[bytes, Format] = {
    rb"\x93NUMPY": "npy",
    rb"MATLAB \d\.\d MAT-file.{105}(\x00[\x01\x02]IM|[\x01\x02]\x00MI)": "matlab",
    rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n": "hdf5",
    rb".{4}\x00{4}\{\"": "safetensors",
    # The magic number that PyTorch wrote before its files were archives.
    rb"\x80\x02\x8a\x0al\xfc\x9cF\xf9 j\xa8P\x19": "torch",
}
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "is an .xls workbook, or one with a password. Save it as .xlsx or .csv",
    b"version https://git-lfs": "is only a pointer of Git LFS. Fetch the file with `git lfs pull`",
}
_SAVE_AS = "Save it as .npy, .npz, .safetensors, .pt, .mat, .h5, .xlsx, .csv, .mtx or .alist"


def format_of(path: Path) -> Format:
    """The format of a file that exists. All text, even compressed, is one format."""
    try:
        with path.open("rb") as stream:
            start = stream.read(4096)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    for signature, problem in _UNREAD.items():
        if start.startswith(signature):
            raise InputError(f"{path}: {problem}")
    for signature, file_format in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return file_format
    if start.startswith(b"PK\x03\x04") and zipfile.is_zipfile(path):
        return _of_archive(path)
    if is_packed(start) or looks_like_text(start):
        return "text"
    if named := by_name(path):  # The file is damaged or from MATLAB 4. Its reader will tell which.
        return named
    raise InputError(f"{path}: is in no known format. {_SAVE_AS}. Pickles are never loaded")


def by_name(path: Path) -> Format | None:
    """The format that a file's name stands for, if any."""
    return _BY_NAME.get(Path(path.name.lower().removesuffix(".gz")).suffix)


def _of_archive(path: Path) -> Format:
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except Exception as error:  # A damaged directory can end in nearly any exception.
        raise InputError(f"{path}: not a readable archive: {error}") from error
    if "[Content_Types].xml" in names:
        return "workbook"
    if any(name.endswith("/data.pkl") for name in names):
        return "torch"
    if any(name.endswith(".npy") for name in names) or by_name(path) == "npz":
        return "npz"
    raise InputError(f"{path}: is an archive of no known format. Unpack it, or else: {_SAVE_AS}")
