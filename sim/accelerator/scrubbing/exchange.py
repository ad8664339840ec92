"""Choose the row to exchange with one whose weights its weak pairs cannot hold."""

import numpy as np
from numpy.typing import NDArray

from crossbar.array.row_access import Rows
from ecc.arrays import Floats

# A row stays if no more than this RMS sum of errors is left in it, in full-scale weights.
_GOOD_ENOUGH = 0.1
# An exchange must take off this share of the row's squared error, to be worth two rows' writes.
_WORTHWHILE = 0.2
# A larger error is corrected digitally anyway, so it must not decide the choice.
_HOPELESS = 1.5


def exchanges(
    rows: Rows,
    weights: Floats,
    places: Rows,
    reach: NDArray[np.float16],
    importance: Floats,
    movable: NDArray[np.bool_],
) -> list[tuple[int, int]]:
    """For each of `rows` in turn, the exchange that leaves the least error in both rows.

    `places` holds the physical row of each row of `weights`, and `reach` the least and the largest
    weight of each weak pair, by physical row. `importance` weighs each column's squared errors.
    """
    on_place, on_column = np.nonzero(~np.isnan(reach[0]))
    least, most = reach[:, on_place, on_column].astype(np.float64)
    worth, places, holders = importance[on_column], places.copy(), np.argsort(places)
    starts = np.searchsorted(on_place, np.arange(len(places) + 1))

    def costs(held: Floats, pairs: slice = slice(None)) -> Floats:
        missing = np.abs(held - np.minimum(np.maximum(held, least[pairs]), most[pairs]))
        each: Floats = worth[pairs] * np.minimum(missing, _HOPELESS) ** 2
        return each

    def by_place(held: Floats) -> Floats:
        return np.bincount(on_place, costs(held), len(places)).astype(np.float64)

    present, chosen = by_place(weights[holders[on_place], on_column]), []
    for row in rows[movable[rows]].tolist():
        if present[here := places[row]] <= _GOOD_ENOUGH**2:
            continue
        pairs = slice(starts[here], starts[here + 1])
        others_here = costs(weights[:, on_column[pairs]], pairs).sum(axis=1)
        this_there = by_place(weights[row, on_column])
        changes = others_here + (this_there - present)[places]
        other = int(np.where(movable, changes, np.inf).argmin())
        if changes[other] < (1 - _WORTHWHILE) * present[here]:
            there = places[other]
            present[here], present[there] = others_here[other], this_there[there]
            places[row], places[other] = there, here
            chosen.append((row, other))
    return chosen
