"""A weight mapping of your own. Both devices of a cell move, away from the middle of the range."""

import numpy as np


class TwoSided:
    def conductances(self, weights: np.ndarray) -> np.ndarray:
        """(G⁺, G⁻), on a scale from 0 at g_min to 1 at g_max."""
        return np.stack([(1 + weights) / 2, (1 - weights) / 2])

    def weights(self, conductances: np.ndarray) -> np.ndarray:
        weights: np.ndarray = conductances[0] - conductances[1]
        return weights
