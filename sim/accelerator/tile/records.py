"""What a tile stores in order to scrub its rows and to repair them by reprogramming."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecc.arrays import Floats

_SAVED = (
    *("syndromes", "stored_s", "written_s", "writes", "mendings", "_pairs"),
    *("test_reads", "is_in_use", "routes_rows"),
)
#: Indices into the first axis of `Records.pairs`.
RANGE = slice(0, 2)
RESIDUAL = 2


def saturated(weights: Floats | float) -> Floats:
    """`weights` cut off at the largest that `Records.pairs` can hold, which a short can pass."""
    largest = float(np.finfo(np.float16).max)
    within: Floats = np.clip(weights, -largest, largest)
    return within


class Records:
    """A tile's records for scrubbing and repair: row syndromes, write counts and faulty cells."""

    def __init__(self, rows: int, n: int) -> None:
        #: For each row of the weights: its syndrome, and the time at which that was stored.
        self.syndromes: Floats | None = None
        self.stored_s = np.zeros(rows)
        #: For each row of the weights: when it was last written whole.
        self.written_s = np.zeros(rows)
        #: For each row of the weights: how often a repair has written to it.
        self.mendings = np.zeros(rows, np.int64)
        #: For each physical row: the most writes that any of its devices can have had.
        self.writes = np.ones(rows, np.int64)
        #: The number of test reads so far, which selects the random noise of the next one.
        self.test_reads = 0
        #: Whether the tile has the logic for test reads, whose memory is then charged.
        self.is_in_use = False
        #: Whether the tile has a table for the order of its rows, even before any is exchanged.
        self.routes_rows = False
        self._shape = 3, rows, n
        self._pairs: NDArray[np.float16] | None = None

    @property
    def pairs(self) -> NDArray[np.float16]:
        """The table of the tile's known faulty device pairs, as 3 × physical rows × positions.

        NaN means that a pair has no entry.

        `RANGE` selects the least and the largest weight that a pair with a stuck device can hold.
        `RESIDUAL` selects the error that is known to remain in a pair.
        """
        if self._pairs is None:
            self._pairs = np.full(self._shape, np.nan, np.float16)
        return self._pairs

    @property
    def has_pairs(self) -> bool:
        return self._pairs is not None

    @property
    def known_pairs(self) -> int:
        """The number of device pairs that are on record as faulty."""
        return int((~np.isnan(self.pairs)).any(axis=0).sum()) if self.has_pairs else 0

    def revise_error(self, physical_row: int, position: int, error: float) -> None:
        """Set a cell's recorded residual error to `error`, if the cell already has one."""
        if self.has_pairs and not np.isnan(self.pairs[RESIDUAL, physical_row, position]):
            self.pairs[RESIDUAL, physical_row, position] = saturated(error)

    def forget_errors(self, physical_row: int) -> None:
        """Remove the errors of a row's cells from the record."""
        if self.has_pairs:
            self.pairs[RESIDUAL, physical_row] = np.nan

    def forget_column(self, position: int) -> None:
        if self.has_pairs:
            self.pairs[..., position] = np.nan

    def history(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _SAVED}

    def resume(self, history: Mapping[str, Any]) -> None:
        for name, value in history.items():
            setattr(self, name, value)
