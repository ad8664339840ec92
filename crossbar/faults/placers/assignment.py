"""The placer that solves an assignment problem for the rows, and another for the columns."""

from dataclasses import dataclass

import numpy as np
import scipy  # It loads `optimize` and `sparse` at their first use.
from numpy.typing import NDArray

from crossbar.faults.placement import Placement, PlacementProblem
from crossbar.jit import Floats

_MOST_ROUNDS = 24
# A round that lowers the squared error by less than this share is the last.
_LEAST_GAIN = 1e-3


@dataclass(frozen=True)
class AssignmentPlacer:
    """Reorders rows and columns, and negates columns, to lower the squared error at stuck cells.

    The best rows for given columns are an assignment problem, and so are the best columns and signs
    for given rows. The two are solved in turn.
    """

    #: Whether the columns keep their places and their signs.
    rows_only: bool = False

    def place(self, problem: PlacementProblem) -> Placement:
        weights = problem.weights
        importance = problem.importance
        stuck_rows, stuck_columns = np.nonzero(problem.is_stuck)
        lowest = problem.lowest[stuck_rows, stuck_columns]
        highest = problem.highest[stuck_rows, stuck_columns]

        def costs(held: Floats, factors: Floats, lines: NDArray[np.int64]) -> Floats:
            """The squared error of each line of the matrix, if it lay on each physical line.

            `held` has the weight that each line of the matrix would put in each stuck cell, and
            `lines` the physical line of each stuck cell.
            """
            cells = np.arange(len(lines))
            on_line = scipy.sparse.csr_array(
                (np.ones(len(lines)), (lines, cells)), (len(held), len(lines))
            )
            totals: Floats = on_line @ (factors * (held - held.clip(lowest, highest)) ** 2).T
            return totals.T

        rows = np.arange(weights.shape[0])
        columns = np.arange(weights.shape[1])
        signs: Floats = np.ones(weights.shape[1])
        best = np.inf
        for _ in range(_MOST_ROUNDS):
            if not self.rows_only:
                held = weights[np.argsort(rows)[stuck_rows]].T
                by_sign = np.array(
                    [costs(sign * held, importance[:, None], stuck_columns) for sign in (1, -1)]
                )
                matrix_columns, columns = scipy.optimize.linear_sum_assignment(by_sign.min(axis=0))
                signs = 1.0 - 2 * by_sign[:, matrix_columns, columns].argmin(axis=0)
            affected = np.argsort(columns)[stuck_columns]
            by_row = costs(weights[:, affected] * signs[affected], importance[affected], stuck_rows)
            matrix_rows, rows = scipy.optimize.linear_sum_assignment(by_row)
            cost = by_row[matrix_rows, rows].sum()
            if not cost < best * (1 - _LEAST_GAIN):
                break
            best = cost
        if self.rows_only:
            return Placement(rows=rows)
        return Placement(rows=rows, columns=columns, column_signs=signs)

    def multiply_adds(self, problem: PlacementProblem) -> float:
        """The worst case of both assignment problems, in every round."""
        rows, columns = problem.weights.shape
        return int(_MOST_ROUNDS * (rows**3 + columns**3))
