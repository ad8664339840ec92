"""The digital corrections that a tile applies in every read to cancel its known faults."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ecc.arrays import Floats
from sim.accelerator import kernels
from sim.accelerator.estimation.calibration import by_cell, listed_cells
from sim.accelerator.settings.correction_table import CorrectionTable
from sim.errors import advise

#: A row and a position in the word.
Place = tuple[int, int]
# A correction is settled if its standard deviation is below this share of full scale.
_SETTLED = 0.05
_BY_CELL = ("errors", "sigmas", "at_birth")
TABLE_IS_FULL = (
    "Some faults stay in the outputs, since a tile had no room for a "
    "digital correction. `crossbar.correction_table` sets how many {} it has room for."
)


class Corrections:
    """A tile's digital repairs: corrections of single cells, and recomputed rows and columns.

    Errors are in full-scale weights. A parity cell's is multiplied by its column's gain, the factor
    by which that column was scaled down to fit the devices. A correction is **settled** if it is
    accurate enough that diagnosis does not estimate it again.

    With no `capacity`, there is room for any number of them.
    """

    def __init__(self, gains: Floats, capacity: CorrectionTable | None = None) -> None:
        self._gains = gains
        self._capacity = capacity
        #: For each cell: the error to subtract, and the standard deviation of that estimate.
        self.errors: dict[Place, float] = {}
        self.sigmas: dict[Place, float] = {}
        #: The positions whose whole column is computed digitally, and the rows that are.
        self.recomputed: list[int] = []
        self.rows: list[int] = []
        #: The corrections that programming made, which are part of the chip.
        self.at_birth: dict[Place, float] = {}
        #: The most cells that have had a correction at the same time.
        self.most_cells = 0
        self._tables: dict[bool, tuple[Any, Floats]] = {}

    def admits(self, *, cells: int = 0, columns: int = 0) -> bool:
        """Return whether there is room for so many more cells and columns, and warn if not."""
        if self._capacity is None:
            return True
        free = {
            "cells": self._capacity.cells - len(self.errors) - cells,
            "columns": self._capacity.columns - len(self.recomputed) - columns,
        }
        lacking = [kind for kind, left in free.items() if left < 0]
        for kind in lacking:
            advise(TABLE_IS_FULL.format(kind))
        return not lacking

    def add_cell(self, place: Place, error: float, sigma: float) -> None:
        """Add `error` to a cell's correction, whose uncertainty becomes `sigma`.

        A cell that has no correction yet gets none if the table is full.
        """
        if place not in self.errors and not self.admits(cells=1):
            return
        self.errors[place] = total = self.errors.get(place, 0.0) + error
        self.sigmas[place] = sigma + abs(total) * 2.0**-23  # A float32 read rounds it.
        self.most_cells = max(self.most_cells, len(self.errors))
        self._tables.clear()

    def in_row(self, row: int, positions: list[int]) -> tuple[float, ...]:
        """Return the correction of each cell at `positions` in `row`, or 0 where it has none."""
        return tuple(self.errors.get((row, position), 0.0) for position in positions)

    def forget(self, *, row: int | None = None, position: int | None = None) -> None:
        """Remove the corrections of all the cells in `row`, or in the column at `position`."""
        for place in [place for place in self.errors if place[0] == row or place[1] == position]:
            self.drop(place)

    def drop(self, place: Place) -> None:
        del self.errors[place], self.sigmas[place]
        self.at_birth.pop(place, None)
        self._tables.clear()

    def subtract_cells(self, words: Floats, driven: Floats, *, with_repairs: bool = True) -> None:
        """Apply the corrections to `words` in place: subtract each cell's error × its input.

        Without `with_repairs`, only the corrections of the first programming are applied.
        """
        if self.errors if with_repairs else self.at_birth:
            kernels.subtract_cells(words, driven, *self.table(with_repairs=with_repairs))

    def table(self, *, with_repairs: bool = True) -> tuple[Any, Floats]:
        """Return the corrected cells' (row, position) pairs and their errors, as two arrays."""
        if with_repairs not in self._tables:
            errors = self.errors if with_repairs else self.at_birth
            places = np.array(list(errors), dtype=np.uint64).reshape(-1, 2)
            self._tables[with_repairs] = places, np.array(list(errors.values()), dtype=np.float64)
        return self._tables[with_repairs]

    def settled_sigmas(self) -> dict[Place, float]:
        """Return {cell: standard deviation} for the settled corrections.

        A correction is settled if its uncertainty is small, or the first programming made it.
        """
        return {
            place: sigma
            for place, sigma in self.sigmas.items()
            if sigma < _SETTLED * self._gains[place[1]] or place in self.at_birth
        }

    def settled(self, shape: tuple[int, ...]) -> Floats:
        """Return a matrix of the corrections that are too accurate to need estimating again."""
        return self._matrix(shape, self.settled_sigmas())

    def unsettled(self, shape: tuple[int, ...]) -> Floats:
        """Return a matrix of the uncertain corrections, which diagnosis estimates again."""
        return self._matrix(shape, self.errors.keys() - self.settled_sigmas().keys())

    def of_all(self, shape: tuple[int, ...]) -> Floats:
        """Return all the cells' corrections as a matrix of `shape`, in full-scale weights."""
        return self._matrix(shape, self.errors)

    def of_programming(self, shape: tuple[int, ...]) -> Floats:
        """Return a matrix of the corrections that were made when the tile was first programmed."""
        return self._matrix(shape, self.at_birth, self.at_birth)

    def _matrix(
        self,
        shape: tuple[int, ...],
        places: Iterable[Place],
        errors: dict[Place, float] | None = None,
    ) -> Floats:
        """Return a matrix with the errors of `places` in full-scale weights, and 0 elsewhere."""
        matrix = np.zeros(shape)
        for place in places:
            matrix[place] = (errors or self.errors)[place] / self._gains[place[1]]
        return matrix

    def history(self) -> dict[str, Any]:
        cells = {name: listed_cells(getattr(self, name)) for name in _BY_CELL}
        return {
            "cells": cells,
            "lines": [self.recomputed, self.rows],
            "most_cells": self.most_cells,
        }

    def resume(self, history: Mapping[str, Any]) -> None:
        self.errors, self.sigmas, self.at_birth = (by_cell(history["cells"][n]) for n in _BY_CELL)
        self.recomputed, self.rows = history["lines"]
        self.most_cells = history.get("most_cells", len(self.errors))
        self._tables.clear()

    def operations(self, rows: int) -> int:
        """Return the multiply-adds that the repairs add to each read of a tile of `rows` rows."""
        return len(self.errors) + len(self.recomputed) * rows
