"""Mend what diagnosis found: by a digital correction, by a spare column, or by recomputing."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from sim.accelerator.diagnosis import Cell, Column
from sim.accelerator.tile import Tile

Method = Literal["auto", "digital", "spare"]
Action = Literal["corrected", "moved", "recomputed"]

# A column with this many faulty cells is likely dead, with more cells too small to name.
_MANY_CELLS = 6


@dataclass(frozen=True)
class Repair(Column):
    """What was done to one column."""

    action: Action


def mend(
    tiles: list[Tile],
    findings: Iterable[Column],
    method: Method,
    weight_scale: float,
) -> list[Repair]:
    """`findings` holds cells, and bare columns that clip."""
    by_column: dict[Column, list[Cell]] = defaultdict(list)
    clipping = set()
    for finding in findings:
        if isinstance(finding, Cell):
            by_column[Column(finding.column, finding.tile, finding.position)].append(finding)
        else:
            clipping.add(finding)
    beyond_correction = clipping | {
        column
        for column, found in by_column.items()
        if len(found) >= _MANY_CELLS or any(cell.clips for cell in found)
    }

    def urgency(column: Column) -> tuple[bool, float, int, int]:
        error = sum(cell.size**2 for cell in by_column[column])
        return column not in beyond_correction, -error, column.tile, column.position

    repairs = []
    # The spares go first to the columns that nothing but recomputing would otherwise save.
    for column in sorted({*by_column, *beyond_correction}, key=urgency):
        tile = tiles[column.tile]
        if column.position in tile.recomputed:
            continue
        wants_spare = method == "spare" or (method == "auto" and column in beyond_correction)
        action: Action
        if wants_spare and tile.array.free_spares:
            action = "moved"
            tile.replace_column(column.position, use_spare=True)
        elif column in beyond_correction:
            action = "recomputed"
            tile.replace_column(column.position, use_spare=False)
        else:
            action = "corrected"
            for cell in by_column[column]:
                size, sigma = cell.size / weight_scale, cell.size_sigma / weight_scale
                tile.correct_cell(cell.row - tile.rows.start, cell.position, size, sigma)
        repairs.append(Repair(column.column, column.tile, column.position, action))
    return repairs
