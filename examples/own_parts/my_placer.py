"""A placer of your own. It moves nothing, and only flips the signs of rows and columns.

A cell with a device stuck on can hold weights of one sign only. Negating a row or a column changes
the sign that each of its cells must hold, and takes one stored bit.
"""

import numpy as np

from crossbar import Placement, PlacementProblem

SWEEPS = 300


class Signs:
    """Searches for the signs that leave the least squared error, by simulated annealing."""

    def place(self, problem: PlacementProblem) -> Placement:
        height, width = problem.weights.shape
        rows, columns = np.nonzero(problem.is_stuck)
        lowest = problem.lowest[rows, columns]
        highest = problem.highest[rows, columns]
        weights = problem.weights[rows, columns]

        def cost(held: np.ndarray) -> np.ndarray:
            return problem.importance[columns] * (held - held.clip(lowest, highest)) ** 2

        # What each stuck cell saves if its weight is stored as it is, and not negated.
        savings = cost(-weights) - cost(weights)
        if not savings.any():
            return Placement()

        rng = np.random.default_rng(0)  # The same problem must give the same placement.
        column_signs = np.ones(width)
        typical = np.median(np.abs(savings[savings != 0]))
        for temperature in typical * np.geomspace(10, 0.01, SWEEPS):
            # With the columns fixed, each row can choose its sign alone, and the reverse.
            by_row = np.bincount(rows, savings * column_signs[columns], height)
            row_signs = draw_signs(by_row, temperature, rng)
            by_column = np.bincount(columns, savings * row_signs[rows], width)
            column_signs = draw_signs(by_column, temperature, rng)
        return Placement(row_signs=row_signs, column_signs=column_signs)

    def multiply_adds(self, problem: PlacementProblem) -> float:
        """A sweep meets each stuck cell twice, and draws a sign for each line."""
        return SWEEPS * (2 * int(problem.is_stuck.sum()) + sum(problem.weights.shape))


def draw_signs(savings: np.ndarray, temperature: float, rng: np.random.Generator) -> np.ndarray:
    """For each line, mostly the sign that saves more. A line with nothing at stake keeps +1."""
    noise = temperature * rng.logistic(size=len(savings))
    return np.where((savings + noise >= 0) | (savings == 0), 1.0, -1.0)
