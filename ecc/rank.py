"""Find the independent rows of a matrix, and refuse a rank that rounding leaves in doubt."""

import math

import numpy as np
import scipy.linalg

from ecc.arrays import Floats, Integers

#: A row is independent if its relative distance from the span of the others exceeds this.
RANK_TOLERANCE = 1e-11
# A row that is closer than this is dependent, up to float64 rounding.
_SURELY_DEPENDENT = 1e-13
# The numbers of decimals that suggest a rounded table. Entries with fewer are taken as exact.
_DECIMALS = range(4, 14)
_SURELY_INDEPENDENT = 1e-2


def independent_row_numbers(matrix: Floats, name: str = "the matrix") -> Integers:
    """The indices of rows that form a basis of the row space, in order.

    The scale of a row does not matter, since any multiple of it has the same span. Raises
    `ValueError` if a row is so close to the span of the others that rounding may have decided
    whether it is independent. `name` is used in the error message.
    """
    peaks = np.abs(matrix).max(axis=1)
    present = np.flatnonzero(peaks)
    if len(present) == 0:
        return present
    rows = matrix[present] / peaks[present, None]
    triangle, order = scipy.linalg.qr(rows.T, mode="r", pivoting=True)
    distances = np.abs(np.diag(triangle) / triangle[0, 0])
    rank = np.count_nonzero(distances > _SURELY_DEPENDENT)
    closest = distances[rank - 1]
    if closest < _SURELY_INDEPENDENT:
        row = int(present[order[rank - 1]])
        # Rounding errors are uniform within half a step, and add up over the entries of this row
        # and of the rows that it combines.
        rounding = _last_digit(matrix, row) / peaks[row] * math.sqrt(rows.shape[1] * rank) / 2
        if closest < max(RANK_TOLERANCE, rounding / abs(triangle[0, 0])):
            raise ValueError(
                f"the rank of {name} is in doubt: row {row} differs from a combination of the "
                f"others by only {closest:.1g} of their size, which may be rounding. If it is "
                "meant to depend on them, leave it out. If not, give more digits, or rows that are "
                "further from dependent"
            )
    numbers: Integers = np.sort(present[order[:rank]])
    return numbers


def independent_rows(matrix: Floats, name: str = "the matrix") -> Floats:
    """A basis of the row space, taken from the rows themselves and scaled to a peak of 1."""
    return at_unit_peak(matrix[independent_row_numbers(matrix, name)])


def at_unit_peak(rows: Floats) -> Floats:
    """Each row divided by its largest magnitude."""
    scaled: Floats = rows / np.abs(rows).max(axis=1, keepdims=True)
    return scaled


def _last_digit(matrix: Floats, row: int) -> float:
    """The step to which a row's largest entry seems to have been rounded. 0 if it seems exact."""
    if np.array_equal(matrix.round(_DECIMALS.start - 1), matrix):
        return 0.0
    peak = float(np.abs(matrix[row]).max())
    with np.errstate(over="ignore"):
        is_float32 = np.array_equal(matrix.astype(np.float32), matrix)
    steps = [peak * 2.0**-23 * is_float32]
    magnitudes = 10.0 ** np.floor(np.log10(np.where(matrix == 0, 1.0, np.abs(matrix))))
    # A table is printed with a fixed number of decimals, or else of significant digits.
    magnitude = 10.0 ** math.floor(math.log10(peak))
    for values, unit in ((matrix, 1.0), (matrix / magnitudes, magnitude)):
        fitting = (d for d in _DECIMALS if np.allclose(values.round(d), values, 1e-15, 0))
        steps.append(unit * 10.0 ** -next(fitting, math.inf))
    return max(steps)
