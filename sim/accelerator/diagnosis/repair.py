"""Mend what diagnosis found: by a digital correction, by a spare column, or by recomputing."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from sim.accelerator.diagnosis.beliefs import drags_its_row
from sim.accelerator.diagnosis.findings import Cell, Column, DeadRow
from sim.accelerator.tile.tile import Tile

Method = Literal["auto", "digital", "spare", "partner", "rewrite"]
Action = Literal["corrected", "moved", "recomputed", "compensated", "rewritten"]
#: The methods that write devices, and the actions that the others can take.
IN_THE_DEVICES: tuple[Method, ...] = ("partner", "rewrite")
ON_COLUMNS: tuple[Action, ...] = ("corrected", "moved", "recomputed")


@dataclass(frozen=True)
class Repair(Column):
    """What was done to one column, to one cell, or to a whole row, which has `position` −1.

    A cell is `compensated` by its stuck device's partner. A row is `rewritten` in another's place.
    """

    action: Action
    row: int | None = None


def mend(
    tiles: list[Tile],
    findings: Iterable[Column],
    method: Method,
) -> list[Repair]:
    """Correct cells, and replace columns that clip or are dead. No finding is acted on twice."""
    by_column: dict[Column, dict[int, Cell]] = defaultdict(dict)
    beyond_correction = set()
    for found in findings:
        tile = tiles[found.tile]
        moved = found.physical != tile.array.physical_column(found.position)
        if moved or found.position in tile.corrections.recomputed:
            continue
        column = Column(found.column, found.tile, found.position, found.physical)
        if not isinstance(found, Cell):
            beyond_correction.add(column)
            continue
        row = found.row - tile.rows.start
        weight_scale = tile.unit(found.position)
        applied = tile.corrections.errors.get((row, found.position), 0.0) * weight_scale
        if applied == found.corrected and found.mendings == tile.records.mendings[row]:
            by_column[column][found.row] = found
            size = found.size / weight_scale / tile.gains[found.position]
            if found.clips or drags_its_row(tile, size):
                beyond_correction.add(column)

    def urgency(column: Column) -> tuple[bool, float, int, int]:
        error = sum(cell.size**2 for cell in by_column[column].values())
        return column not in beyond_correction, -error, column.tile, column.position

    repairs = []
    # The spares go first to the columns that nothing but recomputing would otherwise save.
    for column in sorted({*by_column, *beyond_correction}, key=urgency):
        tile = tiles[column.tile]
        wants_spare = method == "spare" or (method != "digital" and column in beyond_correction)
        action: Action
        if wants_spare and tile.array.free_spares:
            action = "moved"
            tile.replace_column(column.position, use_spare=True)
        elif column in beyond_correction:
            action = "recomputed"
            tile.replace_column(column.position, use_spare=False)
        else:
            action, weight_scale = "corrected", tile.unit(column.position)
            for cell in by_column[column].values():
                # By the expected error, which on average does no harm however doubtful the cell is.
                size, chance = cell.size / weight_scale, cell.confidence
                sigma = math.sqrt(
                    chance * (cell.size_sigma / weight_scale) ** 2 + chance * (1 - chance) * size**2
                )
                row = cell.row - tile.rows.start
                tile.correct_cell(row, cell.position, chance * size, sigma)
                error = tile.corrections.errors[row, cell.position] / tile.gains[cell.position]
                tile.records.revise_error(tile.array.routing.rows[row], cell.position, error)
        repairs.append(Repair(**vars(column), action=action))
    return repairs


def mend_rows(tiles: list[Tile], dead: Iterable[DeadRow]) -> list[Repair]:
    """Compute dead rows digitally from now on, from the copy of their weights."""
    done = [
        row for row in dead if tiles[row.tile].replace_row(row.row - tiles[row.tile].rows.start)
    ]
    return [Repair(None, row.tile, -1, -1, "recomputed", row.row) for row in done]
