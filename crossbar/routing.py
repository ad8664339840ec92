"""Which physical row and column hold each weight, and with which sign."""

import numpy as np

from crossbar.jit import Floats
from crossbar.programming import Placement


class Routing:
    def __init__(self, placement: Placement, spares: list[int]) -> None:
        self.rows, self.physical = placement.rows, placement.columns.copy()
        self.signs = placement.signs.copy()
        #: Where each output was first placed, before any move to a spare.
        self.first = placement.columns
        #: False for an output that was taken off the ADC.
        self.connected = np.ones(len(self.physical), dtype=bool)
        self.free_spares = spares

    def take_spare(self, column: int) -> int:
        """Serve an output by the next free spare, which is returned."""
        if not self.free_spares:
            raise ValueError("the array has no free spare column")
        self.physical[column] = spare = self.free_spares.pop(0)
        self.signs[column] = 1.0
        return spare

    def gathered(self, physical: Floats) -> Floats:
        """Physical rows × columns → the matrix's own, with no sign applied."""
        return physical[np.ix_(self.rows, self.physical)]

    def by_physical_row(self, values: Floats) -> Floats:
        """The last axis, from the matrix's rows to the physical ones."""
        return values[..., np.argsort(self.rows)]
