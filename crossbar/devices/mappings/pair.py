"""The one-sided differential pair."""

from dataclasses import dataclass

import numpy as np

from crossbar.devices.mapping import CheckedMapping
from crossbar.jit import Floats


@dataclass(frozen=True)
class OneSidedPair:
    """The device of the weight's sign holds its magnitude, and the other rests at g_min.

    >>> OneSidedPair().conductances(np.array([0.25, -1.0]))
    array([[0.25, 0.  ],
           [0.  , 1.  ]])
    """

    def conductances(self, weights: Floats) -> Floats:
        return np.stack([weights.clip(min=0), (-weights).clip(min=0)])

    def weights(self, conductances: Floats) -> Floats:
        weights: Floats = conductances[0] - conductances[1]
        return weights


#: For the code that is derived for this mapping alone.
PAIR = CheckedMapping(OneSidedPair(), is_pair=True)
