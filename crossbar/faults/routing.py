"""Which physical row and column hold each weight, and with which sign."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from crossbar.faults.lasting import POLARITIES, Fault, Polarity
from crossbar.faults.programming import Placement
from crossbar.jit import Floats

_COLUMN_TABLES = ("physical", "signs", "connected", "free_spares")


class Routing:
    """The table from a matrix's rows and columns to the array's physical lines."""

    def __init__(self, placement: Placement, spares: list[int]) -> None:
        self.rows, self.physical = placement.rows.copy(), placement.columns.copy()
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

    def history(self) -> dict[str, Any]:
        """Where the outputs are computed now, and which spares are left."""
        return {name: getattr(self, name) for name in _COLUMN_TABLES}

    def resume(self, history: Mapping[str, Any]) -> None:
        for name in _COLUMN_TABLES:
            setattr(self, name, history[name])

    def gathered(self, physical: Floats) -> Floats:
        """Physical rows × columns → the matrix's own, with no sign applied."""
        return physical.take(self.rows, axis=0).take(self.physical, axis=1)

    def by_physical_row(self, values: Floats) -> Floats:
        """The last axis, from the matrix's rows to the physical ones."""
        return values[..., np.argsort(self.rows)]

    @property
    def moves_rows(self) -> bool:
        """Whether any input has to be routed to another row than its own."""
        return bool((self.rows != np.arange(len(self.rows))).any())

    @property
    def moves_columns(self) -> bool:
        """Whether programming has moved or negated any column."""
        return bool((self.first != np.arange(len(self.first))).any() or (self.signs < 0).any())

    @property
    def is_placed(self) -> bool:
        return self.moves_rows or self.moves_columns

    def first_column(self, column: int) -> int:
        """Where an output was placed at first. A spare's own number stands for itself."""
        return int(self.first[column]) if column < len(self.first) else column

    def physical_device(self, row: int, physical: int, device: Polarity) -> tuple[int, Polarity]:
        """The physical row and polarity of a device of the matrix, in a physical column."""
        return int(self.rows[row]), self._flipped(device, self._served_by(physical))

    def logical_device(self, fault: Fault) -> tuple[int, int | None, Polarity]:
        """The row, the output and the polarity that a fault's device stands for.

        A free spare serves no output, and nor does a column that was left.
        """
        row, column = int((self.rows == fault.row).argmax()), self._served_by(fault.column)
        return row, column, self._flipped(fault.device, column)

    def _served_by(self, physical: int) -> int | None:
        served = np.flatnonzero(self.physical == physical)
        return int(served[0]) if len(served) else None

    def _flipped(self, device: Polarity, column: int | None) -> Polarity:
        is_negated = column is not None and self.signs[column] < 0
        return POLARITIES[POLARITIES.index(device) ^ bool(is_negated)]
