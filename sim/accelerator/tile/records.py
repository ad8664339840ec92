"""What a tile's controller keeps, to scrub its rows and to mend them in the devices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecc.arrays import Floats

_SAVED = (
    *("syndromes", "stored_s", "written_s", "writes", "mendings", "_pairs"),
    *("test_reads", "is_in_use", "routes_rows"),
)
LEAST, MOST, LEFT = range(3)


class Records:
    """The stored syndromes, the counts of writes, and the table of the pairs that are known.

    A **weak** pair has a stuck device, and so can hold only the weights within its **reach**.
    """

    def __init__(self, rows: int, n: int) -> None:
        #: By the weights' rows: each one's syndrome, when that was stored, when the row was last
        #: written whole, and how often it was mended in the devices.
        self.syndromes: Floats | None = None
        self.stored_s, self.written_s = np.zeros((2, rows))
        self.mendings = np.zeros(rows, np.int64)
        #: By physical row: the most writes that any of its devices can have had.
        self.writes = np.ones(rows, np.int64)
        #: How many test reads were made, which is the address of the next one's noise.
        self.test_reads = 0
        #: Whether the tile has this logic at all, and a table for its rows before any is exchanged.
        self.is_in_use = self.routes_rows = False
        self._shape = 3, rows, n
        self._pairs: NDArray[np.float16] | None = None

    @property
    def pairs(self) -> NDArray[np.float16]:
        """By physical row and position: the `LEAST` and the `MOST` of a weak pair's reach, and the
        error that is `LEFT` in a pair. NaN stands for no entry."""
        if self._pairs is None:
            self._pairs = np.full(self._shape, np.nan, np.float16)
        return self._pairs

    @property
    def has_pairs(self) -> bool:
        return self._pairs is not None

    @property
    def known_pairs(self) -> int:
        """The number of entries in the table."""
        return int((~np.isnan(self.pairs)).any(axis=0).sum()) if self.has_pairs else 0

    def revise_error(self, place: int, position: int, error: float) -> None:
        """Change the error that is left in a pair, if the table has an entry for it."""
        if self.has_pairs and not np.isnan(self.pairs[LEFT, place, position]):
            self.pairs[LEFT, place, position] = error

    def forget_column(self, position: int) -> None:
        if self.has_pairs:
            self.pairs[..., position] = np.nan

    def history(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _SAVED}

    def resume(self, history: Mapping[str, Any]) -> None:
        for name, value in history.items():
            setattr(self, name, value)
