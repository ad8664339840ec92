"""Choose the row to exchange with one whose stuck devices cannot hold its weights."""

import numpy as np
from numpy.typing import NDArray

from crossbar.array.row_access import Rows
from ecc.arrays import Floats

# A row stays if the 2-norm of its errors is no larger than this, in full-scale weights.
_GOOD_ENOUGH = 0.1
# An exchange must remove this share of the row's squared error, to be worth two rows' writes.
_WORTHWHILE = 0.2
# A larger error is corrected digitally anyway, so it must not decide the choice.
_HOPELESS = 1.5


def exchanges(
    rows: Rows,
    weights: Floats,
    physical_rows: Rows,
    ranges: NDArray[np.float16],
    importance: Floats,
    movable: NDArray[np.bool_],
) -> list[tuple[int, int]]:
    """Choose row swaps that move the weights of `rows` off stuck devices that cannot hold them.

    Returns pairs (row, other row). Each of `rows` in turn gets the swap that leaves the least error
    in the two rows, if the gain is worth the writes.

    `physical_rows` says where each row of `weights` lies. `ranges` has, by physical row, the least
    and the largest weight of each pair with a stuck device. `importance` weighs each column's
    squared errors. Only the rows that are `movable` take part.
    """
    stuck_rows, stuck_columns = np.nonzero(~np.isnan(ranges[0]))
    least, most = ranges[:, stuck_rows, stuck_columns].astype(np.float64)
    stuck_importance = importance[stuck_columns]
    physical_rows = physical_rows.copy()
    starts = np.searchsorted(stuck_rows, np.arange(len(physical_rows) + 1))

    def pair_costs(wanted: Floats, pairs: slice = slice(None)) -> Floats:
        errors = np.abs(wanted - np.minimum(np.maximum(wanted, least[pairs]), most[pairs]))
        costs: Floats = stuck_importance[pairs] * np.minimum(errors, _HOPELESS) ** 2
        return costs

    def row_costs(wanted: Floats) -> Floats:
        return np.bincount(stuck_rows, pair_costs(wanted), len(physical_rows)).astype(np.float64)

    logical_rows = np.argsort(physical_rows)
    present = row_costs(weights[logical_rows[stuck_rows], stuck_columns])
    chosen = []
    for row in rows[movable[rows]].tolist():
        here = physical_rows[row]
        if present[here] <= _GOOD_ENOUGH**2:
            continue
        pairs = slice(starts[here], starts[here + 1])
        others_here = pair_costs(weights[:, stuck_columns[pairs]], pairs).sum(axis=1)
        this_there = row_costs(weights[row, stuck_columns])
        changes = others_here + (this_there - present)[physical_rows]
        other = int(np.where(movable, changes, np.inf).argmin())
        if changes[other] < (1 - _WORTHWHILE) * present[here]:
            there = physical_rows[other]
            present[here] = others_here[other]
            present[there] = this_there[there]
            physical_rows[row], physical_rows[other] = there, here
            chosen.append((row, other))
    return chosen
