"""Arrays from the files of MATLAB and from HDF5, on which MATLAB's version 7.3 is built."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.errors import InputError
from sim.files.libraries import Named, chosen, library
from sim.files.limits import within_limit
from sim.files.sparse import dense

_NUMERIC = {"double", "single", "logical", "sparse"}
_NUMERIC |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_OBJECT = "a table, a string or another object"


def matlab(path: Path, key: str | None) -> Named:
    """The name and the array of the variable that `key` picks in a MATLAB file."""
    import scipy.io

    if scipy.io.matlab.matfile_version(str(path), appendmat=False)[0] == 2:
        name, array = hdf5(path, key)
        return name, array.T  # MATLAB reverses the axes.
    listed, objects = _variables(path)
    if objects and (key not in listed if key else len(listed) != 1):
        plain = f", or set `key` to one of: {', '.join(listed)}" if listed else ""
        raise InputError(_no_matrix(path, "a variable", _OBJECT) + plain)
    if objects and not key:
        raise InputError(f"{path}: also holds {_OBJECT}. For its matrix, set `key: {min(listed)}`")
    shape, kind, source = listed[name := chosen(path, key, listed)]
    if kind not in _NUMERIC:
        raise InputError(_no_matrix(path, name, f"a {kind} array"))
    within_limit(path, math.prod(shape) * (4 if kind == "single" else 8), shape)
    array = scipy.io.loadmat(source, appendmat=False, variable_names=[name], spmatrix=False)[name]
    return name, dense(array, path) if hasattr(array, "toarray") else np.asarray(array)


def _variables(path: Path) -> tuple[dict[str, tuple[Any, str, Any]], int]:
    """List a MATLAB file's variables, and count the objects in it that SciPy cannot read.

    Each name maps to a shape, a MATLAB class, and the path or stream to load the variable from.
    """
    import scipy.io

    def listing(source: Any) -> dict[str, tuple[Any, str, Any]]:
        found = scipy.io.whosmat(source, appendmat=False)
        return {name: (shape, kind, source) for name, shape, kind in found if name[:2] != "__"}

    try:
        return listing(str(path)), 0
    except TypeError:  # SciPy cannot list a file with an object, so it is taken apart.
        within_limit(path, path.stat().st_size)
    listed: dict[str, tuple[Any, str, Any]] = {}
    objects = 0
    # SciPy 1.13 has this function only in a private module.
    split = getattr(matlab := scipy.io.matlab, "varmats_from_mat", None)
    with path.open("rb") as stream:
        for _, alone in (split or matlab._mio5.varmats_from_mat)(stream):
            try:
                listed |= listing(alone)
            except TypeError:
                objects += 1
    return listed, objects


def _no_matrix(path: Path, name: str, what: str) -> str:
    return (
        f"{path}: {name} is {what}, which is not read. Save a plain matrix as a variable of its "
        "own, as `table2array` gives one"
    )


def hdf5(path: Path, key: str | None) -> Named:
    """The dataset that `key` names, with its axes as the file has them."""
    h5py = library("h5py", "files", path)
    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)  # It follows no link to another file.
        sparse = [name for name in names if "MATLAB_sparse" in file[name].attrs]
        arrays = [n for n in names if isinstance(file[n], h5py.Dataset) and not n.startswith("#")]
        if not key or key.lstrip("/") not in arrays:
            arrays = [name for name in arrays if name.rpartition("/")[0] not in sparse] + sparse
        name = chosen(path, key and key.lstrip("/"), arrays)
        if name not in sparse:
            return name, _dataset(file[name], path)
        parts = {n.rpartition("/")[2]: file[n] for n in names if n.rpartition("/")[0] == name}
        return name, _matlab_sparse(parts, int(file[name].attrs["MATLAB_sparse"]), path)


def _dataset(array: Any, path: Path) -> NDArray[Any]:
    if array.external or array.is_virtual:
        raise InputError(f"{path}: the array lies in other files, which are not read")
    name = array.name.lstrip("/")
    kind = array.attrs.get("MATLAB_class", "double")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    # These datasets hold only an object's handle, or the dimensions of an empty array.
    if "MATLAB_object_decode" in array.attrs or kind not in _NUMERIC:
        raise InputError(_no_matrix(path, name, _OBJECT if kind in _NUMERIC else f"a {kind} array"))
    if array.attrs.get("MATLAB_empty"):
        raise InputError(f"{path}: {name} is empty")
    if array.dtype.kind not in "biuf":
        raise InputError(f"{path}: {array.name} does not hold real numbers")
    largest = max(math.prod(array.shape or ()), math.prod(array.chunks or ()))
    within_limit(path, largest * max(4, array.dtype.itemsize), array.shape or ())
    return np.asarray(array)


def _matlab_sparse(parts: dict[str, Any], rows: int, path: Path) -> NDArray[Any]:
    """Return a sparse matrix of a MATLAB 7.3 file as a dense array.

    `parts` are its HDF5 datasets. The result is transposed, as such a file stores every array.
    """
    import scipy.sparse

    values, places, starts = (
        _dataset(parts[name], path).ravel() if name in parts else np.zeros(0)
        for name in ("data", "ir", "jc")
    )
    indices = places.astype(np.int64), starts.astype(np.int64)
    return dense(scipy.sparse.csr_array((values, *indices), (len(starts) - 1, rows)), path)
