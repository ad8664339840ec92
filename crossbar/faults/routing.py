"""Which physical row and column hold each weight, and with which sign.

A *logical* row or column is one of the matrix, as inputs and outputs number them. A *physical* one
is a line of the array. Only `Routing` translates between the two.
"""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossbar.faults.lasting import Fault
from crossbar.faults.placement import Placement
from crossbar.jit import Floats

Indices = NDArray[np.int64]
_COLUMN_TABLES = ("physical", "signs", "connected", "free_spares")


class Routing:
    """The tables from a matrix's rows and columns to the array's physical lines.

    They start as a `Placement`. Later, rows can be exchanged and columns moved to spares. An offset
    column is a physical column that no output has to itself, since it is taken off them all.
    """

    def __init__(
        self,
        placement: Placement,
        shape: tuple[int, int],
        spares: list[int],
        device_names: Sequence[str],
        offset_column: int | None = None,
    ) -> None:
        rows, columns = shape
        self._device_names = device_names
        #: For each logical row, the physical one.
        self.rows: Indices = np.arange(rows) if placement.rows is None else placement.rows.copy()
        #: For each logical column, the physical one before any move to a spare.
        self.first: Indices = np.arange(columns) if placement.columns is None else placement.columns
        #: For each logical column, the physical one now.
        self.physical = self.first.copy()
        #: For each logical column, −1 if it is stored negated.
        self.signs: Floats = np.ones(columns)
        if placement.column_signs is not None:
            self.signs[:] = placement.column_signs
        # A row's sign suits the stuck devices of its physical row, so it stays there when rows are
        # exchanged. It is None if no row is negated.
        self._row_signs: Floats | None = None
        if placement.row_signs is not None and (placement.row_signs < 0).any():
            self._row_signs = placement.row_signs[np.argsort(self.rows)]
        #: For each logical column, False if it was taken off the ADC.
        self.connected = np.ones(columns, dtype=bool)
        self.free_spares = spares
        #: The physical number of the offset column, if the mapping has one.
        self.offset_column = offset_column
        self._stores_column_order = placement.columns is not None
        self._stores_column_signs = placement.column_signs is not None
        #: A checksum of the placement, which shows whether a placer has given the same one again.
        tables: tuple[Any, ...] = (
            self.rows,
            self.first,
            self.signs,
            [] if self._row_signs is None else self._row_signs,
        )
        self.checksum = zlib.crc32(np.concatenate(tables).astype("<i8").tobytes())

    # Changes after the placement.

    def take_spare(self, column: int) -> int:
        """Serve one of the `sensed` columns by the next free spare, which is returned."""
        if not self.free_spares:
            raise ValueError("the array has no free spare column")
        spare = self.free_spares.pop(0)
        if column == len(self.physical):
            self.offset_column = spare
        else:
            self.physical[column] = spare
            self.signs[column] = 1.0
        return spare

    def exchange_rows(self, first: int, second: int) -> None:
        """Give two logical rows each other's physical row."""
        self.rows[[first, second]] = self.rows[[second, first]]

    def history(self) -> dict[str, Any]:
        """The tables as they are now, and the spares that are left."""
        columns = {name: getattr(self, name) for name in _COLUMN_TABLES}
        history = {"rows": self.rows, "columns": columns}
        if self.offset_column is not None:
            history["offset_column"] = self.offset_column
        if self._row_signs is not None:
            history["row_signs"] = self._row_signs
        return history

    def resume(self, history: Mapping[str, Any]) -> None:
        """Restore a `history`, which an earlier release may have saved without some tables."""
        self.rows[:] = history.get("rows", self.rows)
        self._row_signs = history.get("row_signs")
        self.offset_column = history.get("offset_column")
        if "columns" in history:  # Up to release 0.3.0, the caller had to replace them again.
            for name in _COLUMN_TABLES:
                setattr(self, name, history["columns"][name])

    # From logical to physical.

    @property
    def sensed(self) -> Indices:
        """The physical column of each output, and after them any offset column."""
        if self.offset_column is None:
            return self.physical
        return np.append(self.physical, self.offset_column)

    def physical_weights(self, matrix: Floats, width: int | None = None) -> Floats:
        """A matrix as the array stores it. In a larger `width`, the unused columns hold zeros."""
        stored = np.zeros_like(matrix) if width is None else np.zeros((len(matrix), width))
        stored[np.ix_(self.rows, self.physical)] = self.signed(matrix)
        return stored

    def physical_column_weights(self, column: int, weights: Floats) -> Floats:
        """The weights of one of the `sensed` columns, as its physical column stores them."""
        return self.physical_inputs(weights * np.append(self.signs, 1.0)[column])

    def physical_inputs(self, inputs: Floats) -> Floats:
        """Inputs, along the last axis, as the physical rows receive them."""
        moved = inputs[..., np.argsort(self.rows)]
        return moved if self._row_signs is None else moved * self._row_signs

    def physical_cells(self, rows: Indices, columns: Any = slice(None)) -> tuple[Indices, Indices]:
        """The physical rows and columns of logical ones, as an index."""
        return self.rows[rows], self.physical[columns]

    def physical_device(self, row: int, physical: int, device: str) -> tuple[int, str]:
        """The physical row and name of a logical row's device, in a physical column."""
        physical_row = int(self.rows[row])
        return physical_row, self._flipped(device, physical_row, self._served_by(physical))

    def first_column(self, column: int) -> int:
        """Where an output was placed at first. Any further column's number stands for itself."""
        return int(self.first[column]) if column < len(self.first) else column

    # From physical to logical.

    def gathered(self, physical: Floats) -> Floats:
        """A table of the physical cells, in logical order. No sign is applied."""
        return physical.take(self.rows, axis=0).take(self.physical, axis=1)

    def in_offset_column(self, physical: Floats) -> Floats:
        """The offset column's entries of a table of the physical cells, in logical order."""
        return physical[self.rows, self.offset_column]

    def reached(self, marks: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The outputs that depend on the `sensed` columns that `marks` has on its last axis."""
        outputs = len(self.physical)
        return marks if marks.shape[-1] == outputs else marks[..., :outputs] | marks[..., outputs:]

    def logical_weights(self, stored: Floats) -> Floats:
        """The matrix that the weights of the physical cells stand for, as a new array."""
        return self.signed(self._outputs(stored.take(self.rows, axis=0)))

    def logical_rows(self, stored: Floats, rows: Indices) -> Floats:
        """Some rows of `logical_weights`, from the physical rows that hold them."""
        return self.signed(self._outputs(stored), rows)

    def logical_outputs(self, outputs: Floats) -> Floats:
        """The outputs that those of the physical columns, along the last axis, stand for."""
        return self.signed_outputs(self._outputs(outputs))

    def logical_device(self, fault: Fault) -> tuple[int, int | None, str]:
        """The logical row, column and device that a fault's physical device stands for.

        The column is None in a free spare, in an offset column, and in one that was given up.
        """
        row = int((self.rows == fault.row).argmax())
        column = self._served_by(fault.column)
        return row, column, self._flipped(fault.device, fault.row, column)

    # Signs, which are the same in both directions.

    def signed(self, weights: Floats, rows: Indices | slice = slice(None)) -> Floats:
        """The weights of these logical `rows`, negated where the array stores them negated.

        If nothing is negated, the result is `weights` itself.
        """
        if self._row_signs is not None:
            return weights * self.signs * self._row_signs[self.rows[rows], None]
        return weights * self.signs if self.signs.min() < 0 else weights

    @property
    def input_signs(self) -> Floats:
        """For each logical row, −1 if it is stored negated, and so gets negated inputs."""
        return np.ones(len(self.rows)) if self._row_signs is None else self._row_signs[self.rows]

    def signed_outputs(self, values: Floats) -> Floats:
        """A value for each logical column, negated where that column is stored negated."""
        return values * self.signs

    def cell_signs(self, rows: Indices, columns: Indices) -> Floats:
        """For each of these logical cells, −1 if its weight is stored negated."""
        signs = self.signs[columns]
        return signs if self._row_signs is None else signs * self._row_signs[self.rows[rows]]

    # What the tables cost.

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
        """Whether any line is moved or negated."""
        return self.moves_rows or self.moves_columns or self._row_signs is not None

    def row_table_bits(self, address_bits: int, *, exchanges_rows: bool = False) -> int:
        """The size of the rows' table: an address for each if any moves, a bit if any is negated.

        A chip that `exchanges_rows` needs the addresses before its first exchange.
        """
        address = address_bits if self.moves_rows or exchanges_rows else 0
        return len(self.rows) * (address + (self._row_signs is not None))

    def column_table_bits(self, address_bits: int) -> int:
        """The size of the columns' table, which has the fields that the placement gave."""
        if not self.moves_columns:
            return 0
        address = address_bits if self._stores_column_order else 0
        return len(self.physical) * (address + self._stores_column_signs)

    def _outputs(self, by_column: Floats) -> Floats:
        """Each output's physical column, along the last axis, less any offset column."""
        outputs = by_column.take(self.physical, axis=-1)
        if self.offset_column is not None:
            outputs -= by_column[..., self.offset_column, None]
        return outputs

    def _served_by(self, physical: int) -> int | None:
        """The logical column that a physical one holds, if any."""
        served = np.flatnonzero(self.physical == physical)
        return int(served[0]) if len(served) else None

    def _flipped(self, device: str, physical_row: int, column: int | None) -> str:
        """In a cell that is stored negated, the device's counterpart of the other sign, if any."""
        sign = 1.0 if column is None else self.signs[column]
        if self._row_signs is not None:
            sign *= self._row_signs[physical_row]
        if sign > 0:
            return device
        polarity, separator, rank = device.partition("_")
        counterpart = ("negative" if polarity == "positive" else "positive") + separator + rank
        return counterpart if counterpart in self._device_names else device
