"""Diagnose one tile from ordinary inputs, and report the cells that are probably faulty."""

from typing import Any

import numpy as np

from crossbar import Drive
from sim.accelerator.diagnosis.beliefs import Beliefs, dead_lines, drags_its_lines
from sim.accelerator.diagnosis.by_syndromes import by_syndromes
from sim.accelerator.diagnosis.by_weights import by_weights
from sim.accelerator.diagnosis.findings import Cell, Column, DeadRow, Diagnosis
from sim.accelerator.diagnosis.observation import Observation, observe
from sim.accelerator.estimation.shorts import SHORT_SIZE
from sim.accelerator.settings.scrub import Reference
from sim.accelerator.tile.tile import Tile

# An error below this share of full scale is not worth a multiply-add in every read.
_SMALLEST = 0.05
# The least RMS error of a healthy weight. At 0, any residue puts an ideal chip beyond repair.
_FINEST = 0.005
# A column that clips in more of its reads than this cannot be corrected digitally.
_OFTEN = 1e-3
# In a short's row, an error below this share of it may come from misjudging the short's size.
_SHADOW = 0.1


def diagnose(tile: Tile, drive: Drive, reference: Reference) -> Diagnosis:
    """Apply the inputs `drive` to the tile, and return the faults inferred from its outputs.

    `reference` is what the outputs are checked against: "syndromes", or "weights" for a digital
    copy.
    """
    observed = observe(tile, drive)
    found = Diagnosis()
    dead_rows, dead_columns = dead_lines(observed, tile.sketch)
    examine = by_weights if reference == "weights" else by_syndromes
    beliefs = examine(observed, dead_rows, dead_columns)
    _add_shorts(beliefs, observed)
    often_clipping = [
        shorted.position
        for shorted in observed.clipping
        if observed.clipped[shorted.position] > _OFTEN
    ]
    _hold_back_around_shorts(beliefs, observed)

    def column(position: int) -> dict[str, Any]:
        return vars(Column.at(tile, tile.index, position))

    # The posterior is of the devices' errors, so the uncertain corrections are subtracted from it.
    undone = tile.corrections.unsettled(beliefs.errors.shape)
    sigmas = np.sqrt((beliefs.squares - beliefs.errors**2).clip(min=0))
    needs_repair = np.abs(beliefs.errors - undone) > np.maximum(
        _SMALLEST, 2 * sigmas * (undone != 0)
    )
    named = (beliefs.chances > beliefs.least_chance) & needs_repair & ~dead_rows[:, None]
    for row, position in np.argwhere(named).tolist():
        chance = min(1.0, beliefs.chances[row, position])
        error = beliefs.errors[row, position]
        unit = tile.unit(position) * tile.gains[position]
        spread = beliefs.squares[row, position] / chance - (error / chance) ** 2
        cell = Cell(
            **column(position),
            row=tile.rows.start + row,
            size=float((error - undone[row, position]) / chance * unit),
            size_sigma=float(np.sqrt(max(spread, 0.0)) * unit),
            clips=bool(abs(error) > SHORT_SIZE and observed.clipped[position] > _OFTEN),
            confidence=float(chance),
            corrected=tile.correction_at(row, position),
            mendings=int(tile.records.mendings[row]),
        )
        found.append(cell)

    found.clipping = [Column(**column(position)) for position in often_clipping]
    found.dead_columns = [Column(**column(j)) for j in np.flatnonzero(dead_columns).tolist()]
    found.dead_rows = [
        DeadRow(tile.rows.start + i, tile.index) for i in np.flatnonzero(dead_rows).tolist()
    ]

    is_faulty = (beliefs.squares.sum(axis=1) > 0.25**2) & ~(named | (undone != 0)).any(axis=1)
    undecided = {*beliefs.ambiguous, *np.flatnonzero(is_faulty & ~dead_rows).tolist()}
    undecided -= set(beliefs.unexplained)
    found.unexplained_rows = [tile.rows.start + row for row in sorted(beliefs.unexplained)]
    found.ambiguous_rows = [tile.rows.start + row for row in sorted(undecided)]
    found.unexercised_rows = [tile.rows.start + row for row in beliefs.unexercised]

    remaining = np.where(named | (undone != 0), sigmas**2, beliefs.squares)
    remaining[dead_rows] = 0.0
    remaining[:, dead_columns] = 0.0
    remaining[:, often_clipping] = 0.0
    squared_scales = tile.scales**2
    unplaced = beliefs.unplaced * float(squared_scales.mean())
    found.squared_error = float((beliefs.squares[:, : tile.k] @ squared_scales).sum()) + unplaced
    found.squared_error_left = float((remaining[:, : tile.k] @ squared_scales).sum()) + unplaced
    found.squared_error_healthy = (
        float(tile.static_error().mean_square[: tile.k].clip(min=_FINEST**2) @ squared_scales)
        * tile.row_count
    )
    found.devices = tile.devices_per_cell * beliefs.chances.size
    found.faulty_devices = {kind: rate * found.devices for kind, rate in beliefs.rates.items()}
    return found


def _add_shorts(beliefs: Beliefs, observed: Observation) -> None:
    """Add to `beliefs` the shorts that were found by regressing single columns on the inputs.

    The syndromes miss a short that clips the ADC whenever its row is driven.
    """
    for column in observed.clipping:
        for row, size in column.shorts.items():
            at = row, column.position
            if beliefs.chances[at] < 0.5 or abs(beliefs.errors[at]) < SHORT_SIZE:
                beliefs.set(at, 1.0, size, size**2 + 1)
            for rows in (beliefs.unexercised, beliefs.ambiguous):
                if row in rows:
                    rows.remove(row)


def _hold_back_around_shorts(beliefs: Beliefs, observed: Observation) -> None:
    """Mark as healthy the cells that share a row or column with a severe short, in `beliefs`.

    A short is severe if it clips the ADC or causes a large IR drop. Until its column is replaced,
    its effect on the cells in line with it would be mistaken for faults of their own.
    """
    shorts = (beliefs.chances > 0.5) & (np.abs(beliefs.errors) > SHORT_SIZE)
    dragging = shorts & drags_its_lines(observed.tile, beliefs.errors)
    dragging |= shorts & (observed.clipped > _OFTEN)  # The size of one that clips is only a guess.
    sizes = np.abs(beliefs.errors)
    stands_out = shorts & (sizes > _SHADOW * (sizes * dragging).max(axis=1, keepdims=True))
    # Where a short clips most reads, those that are left hardly drive its row. So a second short in
    # that row is believed only if its own column clips too.
    is_hardly_driven = (shorts & (observed.clipped > 0.5)).any(axis=1, keepdims=True)
    stands_out &= ~is_hardly_driven | (observed.clipped > _OFTEN)
    doubtful = (dragging.any(axis=1, keepdims=True) | dragging.any(axis=0)) & ~stands_out
    for column in observed.clipping:
        if observed.clipped[column.position] > _OFTEN:
            doubtful[:, column.position] = True
            doubtful[list(column.shorts), column.position] = False
    beliefs.set(doubtful, 0.0, 0.0, 0.0)
