"""A one-sided pair with two devices for each sign, as the HERMES chip has."""

from dataclasses import dataclass

import numpy as np

from crossbar.devices.mapping import CheckedMapping
from crossbar.jit import Floats


@dataclass(frozen=True)
class DoublePair:
    """The two devices of the weight's sign each hold half of it, and the other two rest at g_min.

    >>> DoublePair().conductances(np.array([0.25, -1.0])).T
    array([[0.25, 0.25, 0.  , 0.  ],
           [0.  , 0.  , 1.  , 1.  ]])
    """

    def conductances(self, weights: Floats) -> Floats:
        positive = weights.clip(min=0)
        negative = (-weights).clip(min=0)
        return np.stack([positive, positive, negative, negative])

    def weights(self, conductances: Floats) -> Floats:
        weights: Floats = (conductances[:2].sum(axis=0) - conductances[2:].sum(axis=0)) / 2
        return weights


DOUBLE_PAIR = CheckedMapping(
    DoublePair(), coefficients=(0.5, 0.5, -0.5, -0.5), shipped_as="double_pair"
)
