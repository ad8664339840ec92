"""Write a tile's devices between reads, and keep count of the wear and the cost."""

import numpy as np

from crossbar.array.row_access import Cells, Rows
from crossbar.devices.mapping import on_levels
from ecc.arrays import Floats
from sim.accelerator.scrubbing.row_tester import SMALLEST, RowTester
from sim.accelerator.tile.records import RANGE, RESIDUAL, saturated

#: A probe takes two writes, and setting the pair afterwards takes a third.
WRITES_TO_REPAIR = 3


class RowWriter:
    """Reprograms cells or rows of the tile of `tester`, and charges the writes to `job`."""

    def __init__(self, tester: RowTester, job: str) -> None:
        self._tester = tester
        self._tile = tester.tile
        self._job = job

    def can_write(self, rows: Rows, writes: int) -> Cells:
        """Return, for each of `rows`, whether its endurance allows `writes` more writes."""
        tile = self._tile
        endurance = tile.hardware.endurance or np.inf
        allowed: Cells = tile.records.writes[tile.physical_rows[rows]] + writes <= endurance
        return allowed

    def write(self, rows: Rows, weights: Floats, where: Cells | None) -> None:
        """Program `weights` into the cells of `rows` masked by `where`, or into all if it is None.

        A pair with a stuck device is set to the nearest weight in its range.
        """
        tile = self._tile
        pairs = self._tile.records.pairs
        physical = tile.physical_rows[rows]
        least, most = pairs[RANGE, physical] * tile.drift_gains
        shares = ((weights - least) / np.maximum(most - least, SMALLEST)).clip(0, 1)
        self._program(rows, weights, where, shares)
        # This prediction stands until a verify read measures it. It is NaN for a healthy pair.
        reached = least + on_levels(shares, tile.hardware.levels) * (most - least)
        residuals = saturated(reached - weights)
        if where is None:
            pairs[RESIDUAL, physical] = residuals
            tile.records.written_s[rows] = tile.age_s
            tile.records.mendings[rows] += 1
        else:
            pairs[RESIDUAL, physical] = np.where(where, residuals, pairs[RESIDUAL, physical])
            tile.records.mendings[rows[where.any(axis=1)]] += 1

    def probe(self, rows: Rows, where: Cells) -> Cells:
        """Test the cells masked by `where` for a stuck device. Return a mask of the stuck cells.

        Each cell is written to its lowest and its highest weight, and read back. The range of
        weights that a stuck cell can still hold is recorded.
        """
        tile = self._tile
        tester = self._tester
        zeros = np.zeros(where.shape)
        ends = []
        for share in (0.0, 1.0):
            self._program(rows, zeros, where, zeros + share)
            ends.append(tester.read(rows, 1, self._job))
        # A healthy pair spans the swings of two devices, and a stuck one that of one at most.
        stuck: Cells = where & (ends[1] - ends[0] < 1.5 * tester.access.swing(rows))
        ranges = np.where(stuck, np.sort(ends, axis=0) / tile.drift_gains, np.nan)
        physical = tile.physical_rows[rows]
        pairs = tile.records.pairs
        pairs[RANGE, physical] = np.where(where, saturated(ranges), pairs[RANGE, physical])
        return stuck

    def _program(self, rows: Rows, weights: Floats, where: Cells | None, shares: Floats) -> None:
        tile = self._tile
        self._tester.access.write(rows, weights, where, shares)
        written = rows if where is None else rows[where.any(axis=1)]
        tile.records.writes[tile.physical_rows[written]] += 1
        cells = len(rows) * len(tile.labels) if where is None else int(where.sum())
        self._tester.upkeep.job(self._job).writes += tile.devices_per_cell * cells
