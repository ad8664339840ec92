"""Array types, and the checks that turn a caller's values into them."""

import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.int64]


def real_array(values: ArrayLike, name: str) -> Floats:
    """`values` as a float64 array, except that float32 stays float32."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers") from error
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    return array if array.dtype == np.float32 else array.astype(np.float64, copy=False)


def finite_matrix(values: ArrayLike, name: str) -> Floats:
    """`values` as a float64 matrix with at least one entry, none of them NaN or infinite."""
    matrix = real_array(values, name).astype(np.float64, copy=False)
    if matrix.ndim != 2 or matrix.size == 0:
        raise ValueError(f"{name} must be a non-empty matrix, but its shape is {matrix.shape}")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise ValueError(f"{name} must be finite, but [{row}, {column}] is {matrix[row, column]}")
    return matrix


def per_column(values: ArrayLike, n: int, name: str = "delta") -> Floats:
    """An array of n positive numbers, from one number for all columns or one for each."""
    array = real_array(values, name)
    if array.shape not in ((), (n,)):
        raise ValueError(f"{name} must be one number or {n}, but its shape is {array.shape}")
    if not (np.isfinite(array) & (array > 0)).all():
        raise ValueError(f"{name} must be positive and finite")
    return np.full(n, array, dtype=np.float64)


def whole_number(value: int, name: str, minimum: int) -> int:
    """`value` as an int of at least `minimum`. `name` is used in the error message."""
    try:
        number = operator.index(value)
    except TypeError:
        raise ValueError(f"{name} must be a whole number, not {value!r}") from None
    if number < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {number}")
    return number


def unit_columns(matrix: Floats) -> Floats:
    """Each column scaled to length 1. A zero column stays zero."""
    lengths = np.linalg.norm(matrix, axis=0)
    return np.ascontiguousarray(matrix / np.where(lengths > 0, lengths, 1.0))


def covariance_matrix(values: ArrayLike, r: int) -> Floats:
    """`values` as the covariance of a syndrome, which must be r×r and positive definite."""
    matrix = finite_matrix(values, "covariance")
    if matrix.shape != (r, r) or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise ValueError(f"covariance must be a positive definite {r}×{r} matrix")
    return matrix
