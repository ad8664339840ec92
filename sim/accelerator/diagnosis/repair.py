"""Mend what diagnosis found: by a digital correction, by a spare column, or by recomputing."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from sim.accelerator.diagnosis.findings import Cell, Column
from sim.accelerator.shorts import SHORT_SIZE
from sim.accelerator.tile import Tile

Method = Literal["auto", "digital", "spare"]
Action = Literal["corrected", "moved", "recomputed"]

# A column with this many faulty cells is likely dead, with more cells too small to name.
_MANY_CELLS = 6
# A size that is uncertain by this share of full scale is no basis for a correction.
_VAGUE_SIZE = 0.5


@dataclass(frozen=True)
class Repair(Column):
    """What was done to one column."""

    action: Action


def mend(
    tiles: list[Tile],
    findings: Iterable[Column],
    method: Method,
) -> list[Repair]:
    """`findings` holds cells, and bare columns that clip. One that was acted on is passed over."""
    by_column: dict[Column, dict[int, Cell]] = defaultdict(dict)
    beyond_correction = set()
    for found in findings:
        tile = tiles[found.tile]
        moved = found.physical != tile.array.physical_column(found.position)
        if moved or found.position in tile.recomputed:
            continue
        column = Column(found.column, found.tile, found.position, found.physical)
        if not isinstance(found, Cell):
            beyond_correction.add(column)
            continue
        weight_scale = tile.unit(found.position)
        applied = tile.cell_corrections.get((found.row - tile.rows.start, found.position), 0.0)
        if applied * weight_scale == found.corrected:
            by_column[column][found.row] = found
            is_vague = found.size_sigma >= _VAGUE_SIZE * weight_scale
            # Behind wires a short pulls its whole row down, until its column is switched off.
            is_short = abs(found.size) > SHORT_SIZE * weight_scale * tile.gains[found.position]
            drags = is_short and tile.array.config.wires.resist
            if found.clips or drags or is_vague or len(by_column[column]) >= _MANY_CELLS:
                beyond_correction.add(column)

    def urgency(column: Column) -> tuple[bool, float, int, int]:
        error = sum(cell.size**2 for cell in by_column[column].values())
        return column not in beyond_correction, -error, column.tile, column.position

    repairs = []
    # The spares go first to the columns that nothing but recomputing would otherwise save.
    for column in sorted({*by_column, *beyond_correction}, key=urgency):
        tile = tiles[column.tile]
        wants_spare = method == "spare" or (method == "auto" and column in beyond_correction)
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
                size, sigma = cell.size / weight_scale, cell.size_sigma / weight_scale
                tile.correct_cell(cell.row - tile.rows.start, cell.position, size, sigma)
        repairs.append(Repair(**vars(column), action=action))
    return repairs
