"""The two-sided differential pair."""

from dataclasses import dataclass

import numpy as np

from crossbar.devices.mapping import CheckedMapping
from crossbar.jit import Floats


@dataclass(frozen=True)
class TwoSidedPair:
    """Both devices move away from the middle of the range, in opposite directions.

    >>> TwoSidedPair().conductances(np.array([0.5, -1.0]))
    array([[0.75, 0.  ],
           [0.25, 1.  ]])
    """

    def conductances(self, weights: Floats) -> Floats:
        return np.stack([(1 + weights) / 2, (1 - weights) / 2])

    def weights(self, conductances: Floats) -> Floats:
        weights: Floats = conductances[0] - conductances[1]
        return weights


TWO_SIDED = CheckedMapping(TwoSidedPair(), coefficients=(1.0, -1.0), shipped_as="two_sided")
