"""Replace a tile's lost row or column, and keep its corrections and its baseline in step."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ecc.arrays import Floats
from sim.accelerator.tile.corrections import Place
from sim.accelerator.tile.tile import Tile

# A weight that was read back so many σ from the host's has a fault, and not programming error.
_FAULTY_SIGMAS = 4.0


def _dead_weights(tile: Tile) -> Floats:
    """Return the weight that each cell would read as if its devices conducted nothing.

    That is 0, less any offset of the weight mapping.
    """
    return tile.array.offset.weights_of(np.zeros(tile.weights.shape))


def replace_row(tile: Tile, row: int) -> bool:
    """Compute the dead `row` digitally from now on. Return False if it already is."""
    if row in tile.corrections.rows:
        return False
    tile.corrections.rows.append(row)
    tile.corrections.forget(row=row)
    if tile.code and tile.is_read_back:  # The copy's readings are of devices that are gone.
        tile.weights[row] = tile.code.encode(tile.array.intended[row, : tile.k]) / tile.gains
    tile.note_change()
    # The baseline still takes off the row's old share of the syndrome, so that is added too.
    lost = (tile.weights[row] - _dead_weights(tile)[row]) * tile.gains
    if baseline := tile.calibration.baseline:
        lost[tile.k :] += baseline.offsets[:, row]
    for position in sorted({*range(tile.n)} - {*tile.corrections.recomputed}):
        tile.correct_cell(row, position, -float(lost[position]), 0.0)
    return True


def replace_column(tile: Tile, position: int, *, use_spare: bool, at_birth: bool = False) -> None:
    """Move the column at `position` to a spare if `use_spare`, or else compute it digitally.

    `at_birth` says that this is part of the tile's first programming.
    """
    tile.replaced.append((position, use_spare))
    tile.standing = None
    tile.note_change()
    unencoded = _take_host_column(tile, position)
    held = tile.weights[:, position].clip(-1, 1)
    if use_spare:
        tile.array.move_to_spare(position, held, at_birth=at_birth)
    else:
        tile.array.disconnect(position)
        tile.corrections.recomputed.append(position)
    tile.corrections.forget(position=position)
    tile.records.forget_column(position)
    if use_spare:
        # A dead row is dead in the spare too, and parity that has followed a faulty weight can
        # lie beyond the devices' range.
        if dead_rows := tile.corrections.rows:
            held[dead_rows] = _dead_weights(tile)[dead_rows, position]
        errors = (held - tile.weights[:, position]) * tile.gains[position]
        for row in np.flatnonzero(errors).tolist():
            tile.correct_cell(row, position, float(errors[row]), 0.0)
    if not tile.code:
        return
    before = tile.budget.static
    stale = before.mean_square[position]
    shift = None
    if tile.has_ir_drop or tile.is_read_back:
        # IR drop spreads the change to every column, by an amount that the design predicts.
        # A column that was read back no longer matches its parity exactly.
        tile.budget.unencoded[position] += unencoded @ unencoded
        tile.budget.refresh()
        assert before.means is not None
        assert tile.budget.static.means is not None
        change = (tile.budget.static.means - before.means) * tile.gains
        change[:, position] += unencoded
        shift = tile.budget.code.checks @ change.T
        stale = max(static.sigma[position] for static in (before, tile.budget.static)) ** 2
    else:
        # A spare has its own gain against drift, which changes the column's read noise.
        tile.budget.update_variances()
    if baseline := tile.calibration.baseline:
        # The baseline still holds the old column's programming error, and not the spare's.
        signature = tile.budget.signatures[:, position] * tile.gains[position]
        baseline = baseline.widened(float((1 + use_spare) * stale * signature @ signature))
        if shift is not None:
            baseline = replace(baseline, offsets=baseline.offsets + shift)
        tile.calibration = replace(tile.calibration, baseline=baseline)


def replace_offset_column(tile: Tile, *, at_birth: bool = False) -> None:
    """Move the offset column to a spare, and drop the corrections that made up for its faults.

    `at_birth` says that this is part of the tile's first programming.
    """
    tile.replaced.append((tile.n, True))
    tile.standing = None
    tile.note_change()
    for row in rows_named_whole(tile, tile.corrections.errors):
        if row not in tile.corrections.rows:
            tile.corrections.forget(row=row)
            tile.records.forget_errors(int(tile.physical_rows[row]))
    tile.array.move_to_spare(tile.n, np.zeros(tile.row_count), at_birth=at_birth)
    if not tile.code:
        return
    before = tile.budget.static
    tile.budget.refresh()
    if baseline := tile.calibration.baseline:
        # The baseline still holds the old column's programming error, and not the spare's.
        after = tile.budget.static
        assert before.means is not None
        assert after.means is not None
        signature = tile.budget.offset_signature
        baseline = baseline.widened(float(after.sigma.max() ** 2 * signature @ signature))
        shift = tile.code.checks @ ((after.means - before.means) * tile.gains).T
        baseline = replace(baseline, offsets=baseline.offsets + shift)
        tile.calibration = replace(tile.calibration, baseline=baseline)


def rows_named_whole(tile: Tile, cells: Iterable[Place]) -> list[int]:
    """The rows most of whose weights are among `cells`, as for a fault in an offset column."""
    counts = Counter(row for row, _ in cells)
    return [row for row, count in counts.items() if count > max(tile.connected.sum() / 2, 1)]


def _take_host_column(tile: Tile, position: int) -> Floats:
    """Reset one column of the digital copy from its read-back weights to the host's weights.

    The parity devices still encode the read-back weights. Where such a weight came from a
    faulty device, digital corrections bring the parity into line. The remaining differences are
    as small as programming error. They are returned, one for each row, since the decoder's
    thresholds must allow for them.
    """
    if not (tile.code and tile.is_read_back and position < tile.k):
        return np.zeros(len(tile.weights))
    changes: Floats = tile.array.intended[:, position] - tile.weights[:, position]
    tile.weights[:, position] = tile.array.intended[:, position]
    mean_square = tile.budget.static.mean_square
    # Parity is not read back, so its error is that of programming.
    sigma = math.sqrt(mean_square[position] + np.median(mean_square[tile.k :]))
    is_faulty = np.abs(changes) > max(_FAULTY_SIGMAS * sigma, 1e-9)
    moves = np.outer(changes * is_faulty, tile.code.parity_part[position])
    tile.weights[:, tile.k :] += moves / tile.gains[tile.k :]
    for row, check in np.argwhere(np.abs(moves) > 1e-12).tolist():
        if (parity := tile.k + check) not in tile.corrections.recomputed:
            kept_sigma = tile.corrections.sigmas.get((row, parity), 0.0)
            tile.correct_cell(row, parity, -float(moves[row, check]), kept_sigma)
    return np.where(is_faulty, 0.0, changes)
