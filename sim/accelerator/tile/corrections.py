"""The digital work that repairs have added to each read of a tile."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ecc.arrays import Floats
from sim.accelerator import kernels
from sim.accelerator.estimation.calibration import by_cell, listed_cells

#: A row and a position in the word.
Place = tuple[int, int]
# A correction that is known to within this share of full scale is not questioned again.
_SETTLED = 0.05
_BY_CELL = ("errors", "sigmas", "at_birth")


class Corrections:
    """A tile's digital repairs: the cells, rows and columns that it mends in every read.

    Errors are in the word's units, so a parity cell's has its column's gain in it.
    """

    def __init__(self, gains: Floats) -> None:
        self._gains = gains
        #: The error to subtract for each cell, and the standard deviation of what that leaves.
        self.errors: dict[Place, float] = {}
        self.sigmas: dict[Place, float] = {}
        #: The positions whose whole column is computed digitally, and the rows that are.
        self.recomputed: list[int] = []
        self.rows: list[int] = []
        #: The corrections that programming made, which are part of the chip.
        self.at_birth: dict[Place, float] = {}
        self._tables: dict[bool, tuple[Any, Floats]] = {}

    def add_cell(self, place: Place, error: float, sigma: float) -> None:
        self.errors[place] = total = self.errors.get(place, 0.0) + error
        self.sigmas[place] = sigma + abs(total) * 2.0**-23  # A float32 read rounds it.
        self._tables.clear()

    def in_row(self, row: int, positions: list[int]) -> tuple[float, ...]:
        """The errors that are subtracted for these cells of a row, with 0 where there is none."""
        return tuple(self.errors.get((row, position), 0.0) for position in positions)

    def forget(self, *, row: int | None = None, position: int | None = None) -> None:
        for place in [place for place in self.errors if place[0] == row or place[1] == position]:
            self.drop(place)

    def drop(self, place: Place) -> None:
        del self.errors[place], self.sigmas[place]
        self.at_birth.pop(place, None)
        self._tables.clear()

    def subtract_cells(self, words: Floats, driven: Floats, *, later: bool = True) -> None:
        """Take the cells' errors off the words. Without `later`, only those of programming."""
        if self.errors if later else self.at_birth:
            kernels.subtract_cells(words, driven, *self.table(later=later))

    def table(self, *, later: bool = True) -> tuple[Any, Floats]:
        """The places and their errors, as arrays."""
        if later not in self._tables:
            errors = self.errors if later else self.at_birth
            places = np.array(list(errors), dtype=np.uint64).reshape(-1, 2)
            self._tables[later] = places, np.array(list(errors.values()), dtype=np.float64)
        return self._tables[later]

    def settled_sigmas(self) -> dict[Place, float]:
        return {
            p: s
            for p, s in self.sigmas.items()
            if s < _SETTLED * self._gains[p[1]] or p in self.at_birth
        }

    def settled(self, shape: tuple[int, ...]) -> Floats:
        return self._matrix(shape, self.settled_sigmas())

    def unsettled(self, shape: tuple[int, ...]) -> Floats:
        """The doubtful corrections. Diagnosis looks behind them, and judges their cells afresh."""
        return self._matrix(shape, self.errors.keys() - self.settled_sigmas().keys())

    def of_all(self, shape: tuple[int, ...]) -> Floats:
        return self._matrix(shape, self.errors)

    def of_programming(self, shape: tuple[int, ...]) -> Floats:
        return self._matrix(shape, self.at_birth, self.at_birth)

    def _matrix(
        self,
        shape: tuple[int, ...],
        places: Iterable[Place],
        errors: dict[Place, float] | None = None,
    ) -> Floats:
        """In physical weights."""
        matrix = np.zeros(shape)
        for place in places:
            matrix[place] = (errors or self.errors)[place] / self._gains[place[1]]
        return matrix

    def history(self) -> dict[str, Any]:
        cells = {name: listed_cells(getattr(self, name)) for name in _BY_CELL}
        return {"cells": cells, "lines": [self.recomputed, self.rows]}

    def resume(self, history: Mapping[str, Any]) -> None:
        self.errors, self.sigmas, self.at_birth = (by_cell(history["cells"][n]) for n in _BY_CELL)
        self.recomputed, self.rows = history["lines"]
        self._tables.clear()

    def operations(self, rows: int) -> int:
        """The multiply-adds in each read."""
        return len(self.errors) + len(self.recomputed) * rows
