"""Compare a diagnosis with a chip's true faults, cell by cell, for scoring and plotting only."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.accelerator.diagnosis import Cell, Diagnosis
from sim.accelerator.tile.records import RANGE, RESIDUAL
from sim.accelerator.tile.tile import Tile
from sim.report import rendering
from sim.report.array_picture import TileMap, draw

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A cell counts as large if it is off by at least this share of full scale.
LARGE_CELL = 0.5
_MOST_DRAWN = 4
Mask = NDArray[np.bool_]


class Truth(NamedTuple):
    """Masks of the cells of one tile that are really faulty, as rows × n.

    `large` marks the `faulty` cells whose present error is at least `LARGE_CELL`. So the faults of
    a column that has moved to a spare are still `faulty`, but not `large`.
    """

    faulty: Mask
    large: Mask
    #: The faulty cells that programming has worked around.
    born: Mask

    @classmethod
    def of(cls, tile: Tile) -> Truth:
        array = tile.array
        faulty = array.truth.faulty_cells(at_first=True)
        known = bool(array.known_stuck.any())
        # Under IR drop a fault shifts every weight a little, so only its own cell counts.
        errors = array.truth.matrix() - array.truth.matrix(faulty=False, born=known)
        return cls(
            faulty,
            faulty & (np.abs(errors) >= LARGE_CELL),
            faulty & ~array.truth.faulty_cells(born=not known, at_first=True),
        )


def named_cells(tiles: list[Tile], found: Iterable[Cell]) -> list[Mask]:
    """Return, for each tile, a mask of the cells reported in `found`, dead rows and columns too."""
    masks = [np.zeros((tile.row_count, tile.n), dtype=bool) for tile in tiles]
    for cell in found:
        masks[cell.tile][cell.row - tiles[cell.tile].rows.start, cell.position] = True
    if isinstance(found, Diagnosis):
        for column in found.dead_columns:
            masks[column.tile][:, column.position] = True
        for row in found.dead_rows:
            masks[row.tile][row.row - tiles[row.tile].rows.start] = True
    return masks


def repaired_cells(tile: Tile, truth: Truth) -> Mask:
    """Return a mask of the tile's faulty cells that were repaired, in the devices or digitally."""
    corrections = tile.corrections
    array = tile.array
    repaired = np.zeros_like(truth.faulty)
    for place in corrections.errors.keys() - corrections.at_birth.keys():
        repaired[place] = True
    repaired[corrections.rows] = repaired[:, corrections.recomputed] = True
    repaired[:, array.routing.physical != array.routing.first] = True
    if (tile.n, True) in tile.replaced:
        repaired |= ~array.truth.faulty_cells()
    if tile.records.has_pairs:
        pairs = tile.records.pairs[:, array.routing.rows]
        is_known_stuck = ~np.isnan(pairs[RANGE][0])
        repaired |= is_known_stuck & ~(np.abs(pairs[RESIDUAL]) >= LARGE_CELL)
    return repaired & truth.faulty & ~truth.born


def tile_map(tiles: list[Tile], index: int, truth: Truth, named: Mask | None) -> TileMap:
    """Return the data to plot tile `index`: its true faults, and which ones a diagnosis found.

    `named` is the mask of the cells that the diagnosis reported, or None with no diagnosis.
    """
    tile = tiles[index]
    later = truth.faulty & ~truth.born
    masks = {"born": truth.born, "fault": later}
    if named is not None:
        masks = {
            "born": truth.born & ~named,
            "small": later & ~named & ~truth.large,
            "named": truth.faulty & named,
            "missed": truth.large & ~named,
            "misnamed": named & ~truth.faulty,
        }
    marks = {name: np.argwhere(mask).tolist() for name, mask in masks.items()}
    array = tile.array
    idle = {
        (array.routing.logical_device(f)[0], f.column)
        for f in array.truth.faults
        if f.column >= len(tile.labels)
    }
    # An offset column is not drawn, since its faults are marked in every column of their rows.
    marks["spare"] = [[row, column - tile.has_offset_column] for row, column in sorted(idle)]
    title = (
        f"tile {index}, slice {tile.weight_slice}" if tiles[-1].weight_slice else f"tile {index}"
    )
    if tiles[-1].copy:
        title += f", copy {tile.copy}"
    return TileMap(
        title=title if len(tiles) > 1 else "",
        first_row=tile.rows.start,
        first_column=tile.band.columns.start,
        rows=array.rows,
        widths=[tile.k, tile.band.r, array.config.spares],
        marks=marks,
        replaced=[
            j
            for j in range(tile.n)
            if array.physical_column(j) >= tile.n or j in tile.corrections.recomputed
        ],
    )


def busiest(truths: list[Truth], count: int) -> list[int]:
    """The indices of the `count` tiles with the most faults, in ascending order."""
    return sorted(sorted(range(len(truths)), key=lambda i: -int(truths[i].faulty.sum()))[:count])


def plot(tiles: list[Tile], found: Iterable[Cell] | None, chosen: Sequence[int] | None) -> Figure:
    """Return a figure of the faults in the `chosen` tiles, by default the most faulty tiles."""
    truths = list(map(Truth.of, tiles))
    indices = busiest(truths, _MOST_DRAWN) if chosen is None else list(chosen)
    if not indices or not {*indices} <= {*range(len(tiles))}:
        raise ValueError(f"tiles must list some of this chip's {len(tiles)}, from 0")
    named = None if found is None else named_cells(tiles, found)
    maps = [tile_map(tiles, i, truths[i], named[i] if named else None) for i in indices]
    for index, picture in zip(indices, maps, strict=True):
        repaired = np.argwhere(repaired_cells(tiles[index], truths[index])).tolist()
        done = set(map(tuple, repaired))
        remaining = {
            name: [cell for cell in cells if tuple(cell) not in done]
            for name, cells in picture["marks"].items()
        }
        picture["marks"] = remaining | {"mended": repaired}
    with rendering.style():
        return draw(maps)
