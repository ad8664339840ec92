"""Decide which errors that are left after reprogramming need a spare or a digital correction."""

import numpy as np

from crossbar.array.row_access import Cells, Rows
from ecc.arrays import Floats
from sim.accelerator.repair.damage import Correction, Damage
from sim.accelerator.scrubbing.row_tester import OUT_OF_RANGE, SMALLEST, RowTester
from sim.accelerator.tile.tile import Tile


def residual_damage(
    tester: RowTester, rows: Rows, errors: Floats, was_corrected: Cells, tolerated: float
) -> Damage:
    """Return the `Damage` that remains in `rows` after their devices were reprogrammed.

    `errors` is in full-scale weights, with NaN for the cells to ignore. An error above `tolerated`
    needs a remedy. `was_corrected` marks the cells that had a digital correction.
    """
    tile = tester.tile
    is_large = np.abs(errors) > _limits(tile, tolerated)
    lost_columns: list[int] = []
    if is_large.any():
        lost_columns = tester.lost_columns(np.nan_to_num(tester.known_errors(tester.every_row)))
    is_new = is_large & ~was_corrected
    worst_first = np.argsort(-np.where(is_new, errors**2, 0).sum(axis=0))
    # A cell that had a correction keeps one, so that a repair never leaves it worse.
    needs_correction = is_large | (was_corrected & (np.abs(errors) > SMALLEST))
    sigmas = np.sqrt(tester.access.variance())
    corrections = [
        Correction(
            int(rows[slot]),
            position,
            errors[slot, position] * tile.gains[position],
            sigmas[position] * tile.gains[position],
            is_update=bool(was_corrected[slot, position]),
        )
        for slot, position in np.argwhere(needs_correction).tolist()
    ]
    return Damage(
        lost_columns=lost_columns,
        corrections=corrections,
        spare_candidates=worst_first[: is_new.any(axis=0).sum()].tolist(),
        is_residual=True,
    )


def _limits(tile: Tile, tolerated: float) -> Floats:
    """Return, for each column, the largest residual error that may be left unrepaired."""
    limits = np.full(tile.n, tolerated, dtype=np.float64)
    if tile.calibration.baseline:
        # The baseline absorbs a parity cell's error, unless the cell is shorted.
        limits[tile.k :] = limits[tile.k :].clip(min=OUT_OF_RANGE)
    elif tile.is_read_back:
        # The syndrome sees a parity cell's error multiplied by its column's gain.
        limits /= tile.gains
    return limits.clip(min=SMALLEST)
