"""Which physical column serves each output."""

import numpy as np


class Routing:
    def __init__(self, columns: int, spares: int) -> None:
        self.physical = np.arange(columns)
        #: False for an output that was taken off the ADC.
        self.connected = np.ones(columns, dtype=bool)
        self.free_spares = list(range(columns, columns + spares))

    def take_spare(self, column: int) -> int:
        """Serve an output by the next free spare, which is returned."""
        if not self.free_spares:
            raise ValueError("the array has no free spare column")
        self.physical[column] = spare = self.free_spares.pop(0)
        return spare
