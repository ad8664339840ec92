"""Find an array's stuck devices, and reorder its rows and columns to suit them.

Levels are conductances on the scale of the weights: 0 at g_min and 1 at g_max. `stuck` holds the
level of each device that does not respond, as (G⁺, G⁻) × rows × columns, and NaN for the others.
"""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array

from crossbar.jit import Floats

Programming = Literal["plain", "compensated", "placed_rows", "placed"]
MOST_ROUNDS = 24
# A device beyond this level is as large as a whole column's output. Room for it in the ADC would
# cost every column a bit or more, so its column is given up.
_SHORT_LEVEL = 16.0


def stuck_levels(low: Floats, high: Floats) -> Floats:
    """The `stuck` table, from each device's level after it was set to 0 and then to 1."""
    return np.where(high - low < 0.5, (low + high) / 2, np.nan)


def shorted(stuck: Floats) -> NDArray[np.bool_]:
    """The columns that programming gives up."""
    columns: NDArray[np.bool_] = np.logical_or.reduce(stuck > _SHORT_LEVEL, axis=(0, 1))
    return columns


def usable_spares(columns: int, width: int, stuck: Floats | None) -> list[int]:
    """The spare columns of an array that is `width` wide, the soundest first."""
    if stuck is None:
        return list(range(columns, width))
    spares = [spare for spare in range(columns, width) if not shorted(stuck)[spare]]
    return sorted(spares, key=lambda spare: np.nansum(np.abs(stuck[..., spare]) + 1))


def reach(stuck: Floats) -> tuple[Floats, Floats]:
    """The least and the largest weight that each pair can hold."""
    lowest, highest = np.nan_to_num(stuck, nan=0.0), np.nan_to_num(stuck, nan=1.0)
    return lowest[0] - highest[1], highest[0] - lowest[1]


class Placement(NamedTuple):
    """An order of lines: for each row and column of a matrix, the physical one that holds it."""

    rows: NDArray[np.int64]
    columns: NDArray[np.int64]
    #: −1 for a column that is held negated.
    signs: Floats

    @classmethod
    def plain(cls, rows: int, columns: int) -> Placement:
        return cls(np.arange(rows), np.arange(columns), np.ones(columns))

    def physical(self, weights: Floats) -> Floats:
        placed = np.empty_like(weights)
        placed[np.ix_(self.rows, self.columns)] = weights * self.signs
        return placed


def place(
    weights: Floats, stuck: Floats, importance: Floats, *, rows_only: bool = False
) -> Placement:
    """Reorder rows and columns, and flip signs, so that faults fall on weights that they can hold.

    The best rows for given columns are an assignment problem, and so are the best columns and signs
    for given rows. The two are solved in turn. `importance` weighs each column's squared errors.
    """
    on_row, on_column = np.nonzero(np.isfinite(stuck).any(axis=0))
    least, most = (limit[on_row, on_column] for limit in reach(stuck))

    def costs(held: Floats, scale: Floats, lines: NDArray[np.int64]) -> Floats:
        """`held` is candidates × faults. Returns candidates × the physical lines."""
        faults = np.arange(len(lines))
        on_line = csr_array((np.ones(len(lines)), (lines, faults)), (len(held), len(lines)))
        totals: Floats = on_line @ (scale * (held - held.clip(least, most)) ** 2).T
        return totals.T

    rows, columns, signs = Placement.plain(*weights.shape)
    best = np.inf
    for _ in range(MOST_ROUNDS):
        if not rows_only:
            held = weights[np.argsort(rows)[on_row]].T
            by_sign = np.array([costs(s * held, importance[:, None], on_column) for s in (1, -1)])
            each, columns = linear_sum_assignment(by_sign.min(axis=0))
            signs = 1.0 - 2 * by_sign[:, each, columns].argmin(axis=0)
        over = np.argsort(columns)[on_column]
        by_row = costs(weights[:, over] * signs[over], importance[over], on_row)
        each, rows = linear_sum_assignment(by_row)
        if not (cost := by_row[each, rows].sum()) < best * (1 - 1e-3):
            break
        best = cost
    return Placement(rows, columns, signs)
