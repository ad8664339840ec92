"""Read sparse matrices in the formats of coding theory: MatrixMarket, alist and SciPy's."""

import io
import itertools
import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.errors import InputError
from sim.files.limits import within_limit

_BANNER = re.compile(r"(?:\s*[%#].*\n)*?\s*%%? ?MatrixMarket\b", re.IGNORECASE)
_LEADING_PLUS = re.compile(r"(?<!\S)\+")
_WHOLE = r"-?\d+"
_REAL = r"-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_VALUES = {"pattern": [], "integer": [_WHOLE], "unsigned-integer": [r"\d+"], "real": [_REAL]}
_VALUES["double"] = _VALUES["real"]
# Two sizes, two degrees, and then more numbers than a table of two columns would have.
_ALIST_START = re.compile(
    r"(?:\s*#.*\n)*\s*\d+[ \t]+\d+\s*\n\s*\d+[ \t]+\d+\s*\n(?:[ \t]*\d+\b){3}"
)


def dense(matrix: Any, path: Path) -> NDArray[Any]:
    """A sparse matrix of SciPy as an array, once its size and its indices have been checked."""
    size = math.prod(matrix.shape) * (4 if matrix.dtype == np.float32 else 8)
    within_limit(path, size, matrix.shape)
    if hasattr(matrix, "check_format"):  # SciPy would follow a bad index out of its memory.
        matrix.check_format(full_check=True)
    return np.asarray(matrix.toarray())


def is_matrix_market(text: str, path: Path) -> bool:
    """Whether the text starts like a MatrixMarket file, or the file's name ends in .mtx."""
    return bool(_BANNER.match(text)) or ".mtx" in map(str.lower, path.suffixes)


def matrix_market(text: str, path: Path) -> NDArray[Any]:
    """The matrix in a MatrixMarket file, which SciPy reads once each line has been checked."""
    import scipy.io

    if not _BANNER.match(text):
        raise InputError(
            f"{path}:1: lacks the first line of a MatrixMarket file, which says what it holds, "
            "such as %%MatrixMarket matrix coordinate real general"
        )
    lines = (each for each in enumerate(text.lower().split("\n"), start=1) if each[1].strip())
    number, banner = next(each for each in lines if _BANNER.match(each[1]))
    kind = banner.partition("matrixmarket")[2].split()
    if len(kind) != 4 or kind[0] != "matrix" or kind[1] not in ("array", "coordinate"):
        raise InputError(f"{path}:{number}: is no banner of a MatrixMarket matrix")
    if kind[2] not in _VALUES:
        raise InputError(f"{path}: holds {kind[2]} values, not real numbers")
    body = (each for each in lines if not each[1].lstrip().startswith("%"))
    places = [r"\d+"] * (2 if kind[1] == "coordinate" else 0)
    form = re.compile(r"\d+ \d+ \d+" if places else r"\d+ \d+", re.ASCII)
    sizes = _plain(*next(body, (number + 1, "")), path, form, "a line of sizes")
    rows, columns, *listed = map(int, sizes.split())
    within_limit(path, 8 * max(rows * columns, rows, columns), (rows, columns))
    if kind[3] != "general" and rows != columns:
        raise InputError(f"{path}: is said to be {kind[3]}, but it has {rows}×{columns} entries")
    triangle = rows * (rows + (-1 if kind[3] == "skew-symmetric" else 1)) // 2
    (count,) = listed or [rows * columns if kind[3] == "general" else triangle]
    if count != len(entries := list(body)) or not rows * columns:
        raise InputError(
            f"{path}: announces {rows}×{columns} with {count:,} entries, and has "
            f"{len(entries):,}. It is cut short or damaged"
        )
    form = re.compile(" ".join(places + _VALUES[kind[2]]), re.ASCII)
    plain = (_plain(*each, path, form, f"an entry of a {kind[2]} matrix") for each in entries)
    content = "\n".join([f"%%MatrixMarket {' '.join(kind)}", sizes, *plain, ""])
    try:
        with warnings.catch_warnings(action="ignore"):
            matrix = scipy.io.mmread(io.BytesIO(content.encode()), spmatrix=False)
    except (ValueError, OverflowError, RuntimeError) as error:
        reason = re.sub(r"^Line \d+: ", "", str(error))
        raise InputError(f"{path}: not a readable MatrixMarket file: {reason}") from error
    if not listed:
        return np.asarray(matrix)
    # SciPy sums repeated entries. In a pattern or symmetric matrix, a repeat can only be a mistake.
    if (kind[2] == "pattern" or kind[3] != "general") and matrix.tocsr().nnz < matrix.nnz:
        raise InputError(f"{path}: lists an entry twice, or both halves of a symmetric matrix")
    return dense(matrix.astype(np.float64), path)


def _plain(number: int, line: str, path: Path, form: re.Pattern[str], what: str) -> str:
    """Return a MatrixMarket line normalised for SciPy, or raise if it does not match `form`.

    SciPy would silently read 1,5 as 1 and 1.5d2 as 1.5. The error gives the line's `number`, and
    `what` was expected.
    """
    plain = " ".join(_LEADING_PLUS.sub("", line.partition("%")[0]).replace("d", "e").split())
    if not form.fullmatch(plain):
        raise InputError(f"{path}:{number}: {line.strip()[:60]!r} is not {what}")
    return plain


def is_alist(text: str, path: Path) -> bool:
    """Whether the text starts like an alist file, or the file's name ends in .alist."""
    return bool(_ALIST_START.match(text)) or ".alist" in map(str.lower, path.suffixes)


def alist(text: str, path: Path) -> NDArray[Any]:
    """The matrix of ones in MacKay's alist format.

    The file gives the numbers of columns and of rows, the most ones in each, and the ones in every
    column and row. It then lists the rows of each column's ones, counted from 1, and likewise for
    the rows. Zeros that pad the lists, and the lists of the rows, may be left out.
    """
    lines = [line.split() for line in re.sub("#.*", "", text).split("\n")]
    for number, words in enumerate(lines, start=1):
        for word in itertools.filterfalse(re.compile(r"[0-9]{1,9}").fullmatch, words):
            raise InputError(f"{path}:{number}: an alist holds only counts, not {word[:40]!r}")
    first = next(filter(None, lines), [])
    if len(first) != 2:
        problem = "has values from a finite field" if len(first) == 3 else "lacks its two sizes"
        raise InputError(f"{path}: this alist {problem}, so it is no matrix of zeros and ones")
    n, m = map(int, first)
    within_limit(path, 8 * n * m, (m, n))
    numbers = np.array([*itertools.chain(*lines)], dtype=np.int64)
    by_column, by_row, places = np.split(numbers[4:], [n, n + m])
    places = places[places > 0]
    ones = int(by_column.sum())
    if not n * m or len(by_row) < m or by_row.sum() != ones or len(places) not in (ones, 2 * ones):
        raise InputError(
            f"{path}: this alist does not have the ones that it announces. It is cut short or "
            "damaged"
        )
    rows = places[:ones] - 1
    columns = np.repeat(np.arange(n), by_column)
    listed = np.sort(rows * n + columns)
    agree = np.array_equal(np.bincount(rows.clip(max=m), minlength=m), by_row)
    if agree and len(places) > ones:
        again = np.repeat(np.arange(m), by_row) * n + places[ones:] - 1
        agree = int(places[ones:].max()) <= n and np.array_equal(np.sort(again), listed)
    if not agree or (np.diff(listed) == 0).any():
        raise InputError(f"{path}: the lists of this alist's rows and columns disagree")
    matrix = np.zeros((m, n))
    matrix[rows, columns] = 1.0
    return matrix
