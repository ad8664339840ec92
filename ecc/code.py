"""A linear code over the reals, in systematic form."""

import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ecc.arrays import Floats, Integers, finite_matrix, real_array, unit_columns, whole_number
from ecc.rank import RANK_TOLERANCE, at_unit_peak, independent_row_numbers

_COHERENCE_BLOCK = 256


class Code:
    """The [n, k] code whose words c satisfy H·cᵀ = 0, with its data columns first.

    Column j of the given matrix becomes column `permutation[j]` of the code. The generator is [I,
    G′].

    - `H`: the parity-check matrix. Its rows may differ in scale by any factor. All are kept, but a
      row that depends on the others adds no check, and gives a warning unless `parity` is given. A
      rank that rounding leaves in doubt is a `ValueError`.
    - `parity`: the r = n − k columns of the given H that hold the parity. By default they are
      chosen so that no entry of G′ exceeds 1 in magnitude.
    - `name`: what reports and error messages call the code.

    >>> code = Code([[1, 1, 1, 0], [1, -1, 0, 1]])
    >>> code.n, code.k, code.r
    (4, 2, 2)
    >>> code.encode([3.0, 1.0])
    array([ 3.,  1., -4., -2.])
    """

    def __init__(
        self, H: ArrayLike, *, parity: Sequence[int] | None = None, name: str = "custom"
    ) -> None:
        given = finite_matrix(H, "H")
        independent = independent_row_numbers(given, "H")
        rows = at_unit_peak(given[independent])
        self.name = name
        self.n: int = given.shape[1]
        self.r: int = len(rows)
        self.k: int = self.n - self.r
        if self.r == 0:
            raise ValueError("H is zero, so it checks nothing and gives no code")
        if self.k == 0:
            raise ValueError(
                f"H has rank {self.r} and only {self.n} columns, which leaves no room for data. "
                "Is it transposed?"
            )
        if parity is None:
            _warn_of_dependent_rows(given, independent, "H", "r")
        positions = parity_positions(rows) if parity is None else _checked_parity(parity, rows)
        order = np.concatenate([np.setdiff1d(np.arange(self.n), positions), positions])
        self.permutation: Integers = np.argsort(order)
        self.H: Floats = np.ascontiguousarray(given[:, order])
        solved = np.linalg.solve(rows[:, positions], rows[:, order[: self.k]])
        solved[np.abs(solved) < 1e-15] = 0.0
        #: G′, the k×r matrix that turns data into parity.
        self.parity_part: Floats = np.ascontiguousarray(0.0 - solved.T)
        # Thresholds and G are derived from these arrays once, and would not follow a later edit.
        for array in (self.H, self.parity_part, self.permutation):
            array.flags.writeable = False

    @classmethod
    def from_generator(cls, G: ArrayLike, *, name: str = "custom") -> Code:
        """The code spanned by the rows of a generator matrix. Its H has orthonormal rows.

        - `G`: the generator matrix, with n columns. It need not be systematic.
        - `name`: what reports and error messages call the code.
        """
        given = finite_matrix(G, "G")
        independent = independent_row_numbers(given, "G")
        rows = at_unit_peak(given[independent])
        if len(rows) == 0:
            raise ValueError("G is zero, so it gives no code")
        if len(rows) == rows.shape[1]:
            raise ValueError(
                f"G has rank {len(rows)} and as many columns, which leaves no room for parity. "
                "Is it transposed?"
            )
        _warn_of_dependent_rows(given, independent, "G", "k")
        H = scipy.linalg.null_space(rows).T
        H[np.abs(H) < 1e-14] = 0.0
        return cls(H, name=name)

    @cached_property
    def G(self) -> Floats:
        """The systematic generator [I, G′]."""
        return np.hstack([np.eye(self.k), self.parity_part])

    @cached_property
    def checks(self) -> Floats:
        """[−G′ᵀ, I]: the same code's parity checks, as r independent rows."""
        return np.ascontiguousarray(np.hstack([-self.parity_part.T, np.eye(self.r)]))

    @cached_property
    def coherence(self) -> float:
        """ρ: the largest |cosine| between two columns of H. It is 1 if a column is zero."""
        directions = unit_columns(self.H)
        if not directions.any(axis=0).all():
            return 1.0
        largest = 0.0
        for start in range(0, self.n, _COHERENCE_BLOCK):
            cosines = directions[:, start : start + _COHERENCE_BLOCK].T @ directions[:, start:]
            np.fill_diagonal(cosines, 0.0)
            largest = max(largest, float(np.abs(cosines).max()))
        return min(largest, 1.0)

    def encode(self, data: ArrayLike) -> Floats:
        """The codewords of `data`, which has the parity appended: (..., k) → (..., n)."""
        values = real_array(data, "data")
        if values.shape[-1:] != (self.k,):
            raise ValueError(f"data must have shape (..., {self.k}), not {values.shape}")
        parity = (values @ self.parity_part).astype(values.dtype)
        return np.concatenate([values, parity], axis=-1)

    def shorten(self, k: int) -> Code:
        """The code of the first `k` data columns and the same parity columns. No height grows."""
        if whole_number(k, "k", 1) > self.k:
            raise ValueError(f"this {self.name} code holds at most k = {self.k}, not {k}")
        kept = np.hstack([self.H[:, :k], self.H[:, self.k :]])
        return Code(kept, parity=range(k, k + self.r), name=self.name)

    def __repr__(self) -> str:
        return f"<Code {self.name} [{self.n}, {self.k}]>"


def _warn_of_dependent_rows(matrix: Floats, kept: Integers, name: str, effect: str) -> None:
    if left_out := np.setdiff1d(np.arange(len(matrix)), kept).tolist():
        numbers = ", ".join(map(str, left_out[:8])) + (", …" if left_out[8:] else "")
        subject = f"rows {numbers} depend" if left_out[1:] else f"row {numbers} depends"
        warnings.warn(
            f"Of the {len(matrix)} rows of {name}, counted from 0, {subject} on the others. "
            f"So the code has {effect} = {len(kept)}.",
            stacklevel=3,
        )


def _is_invertible(square: Floats) -> bool:
    return bool(np.linalg.cond(square) < 1 / RANK_TOLERANCE)


def _checked_parity(parity: Sequence[int], rows: Floats) -> Integers:
    r, n = rows.shape
    positions = np.array([whole_number(j, "a parity position", 0) for j in parity], dtype=np.int64)
    if len(positions) != r or positions.max() >= n or not _is_invertible(rows[:, positions]):
        raise ValueError(f"parity must name {r} independent columns of H")
    return positions


def parity_positions(rows: Floats) -> Integers:
    """Choose r parity columns, so that every column combines them with coefficients within ±1."""
    r, n = rows.shape
    limit = 1 + 1e-9
    last = np.arange(n - r, n)
    if (
        _is_invertible(rows[:, last])
        and np.abs(np.linalg.solve(rows[:, last], rows)).max() <= limit
    ):
        return last
    positions: Integers = scipy.linalg.qr(rows, mode="r", pivoting=True)[1][:r].astype(np.int64)
    coefficients = np.linalg.solve(rows[:, positions], rows)
    # Each exchange multiplies |det| of the chosen columns by more than 1, so the loop ends.
    while np.abs(coefficients).max() > limit:
        row, column = np.unravel_index(np.abs(coefficients).argmax(), coefficients.shape)
        positions[row] = column
        pivot_row = coefficients[row] / coefficients[row, column]
        coefficients -= np.outer(coefficients[:, column], pivot_row)
        coefficients[row] = pivot_row
    return np.sort(positions)
