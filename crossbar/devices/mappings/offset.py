"""One device for a weight, whose offset is subtracted digitally or by a column of zero weights."""

from dataclasses import dataclass, replace

import numpy as np

from crossbar.devices.mapping import CheckedMapping
from crossbar.jit import Floats


@dataclass(frozen=True)
class OffsetDevice:
    """One device, which is at g_min for a weight of −1 and at g_max for 1.

    >>> OffsetDevice().conductances(np.array([0.5, -1.0]))
    array([[0.75, 0.  ]])
    """

    def conductances(self, weights: Floats) -> Floats:
        return np.stack([(1 + weights) / 2])

    def weights(self, conductances: Floats) -> Floats:
        weights: Floats = 2 * conductances[0] - 1
        return weights


OFFSET = CheckedMapping(OffsetDevice(), coefficients=(2.0,), constant=-1.0, shipped_as="offset")
#: Its rule is an object of its own, by which `MAPPINGS` tells the two apart.
OFFSET_COLUMN = replace(
    OFFSET, rule=OffsetDevice(), shipped_as="offset_column", has_offset_column=True
)
