"""The load that an array's devices put on its row drivers, for its energy by Ohm's law.

A tile's **load** is Σ uᵢ²·Gᵢ in µS, where uᵢ is row i's input as a share of full scale, and Gᵢ is
the conductance of all the devices that the row drives. Times V²·t, it is the energy of a pass. For
nonlinear devices with the response f, uᵢ·f(uᵢ) takes the place of uᵢ².
"""

import numpy as np

from ecc.arrays import Floats
from sim.accelerator import Accelerator
from sim.accelerator.tile.tile import Tile
from sim.errors import advise
from sim.pipeline.activity import Activity
from sim.pipeline.arrays import Arrays


def with_loads(
    arrays: Arrays, bare: Arrays, chip: Accelerator, activity: Activity
) -> tuple[Arrays, Arrays]:
    """Return the chip's `arrays` and those of the `bare` chip, with their loads filled in."""
    slices = chip.hardware.input_slicing
    if max(squares.max() for squares in activity.input_squares) > (slices.count if slices else 1):
        advise(
            "These inputs lie beyond the DAC's full scale, so they are priced above "
            "`pipeline.read_volts`. Calibrate the chip on typical inputs first."
        )
    loads = []
    offset_loads = np.zeros(len(chip.tiles))
    bare_load = 0.0
    bare_mirrored = 0.0
    for tile, squares in zip(chip.tiles, activity.input_squares, strict=True):
        routing = tile.array.routing
        physical = tile.array.truth.conductances.sum(axis=0)
        cells = routing.gathered(physical)
        loads.append(squares @ cells @ tile.connected)
        if tile.has_offset_column:
            offset_loads[tile.index] = squares @ routing.in_offset_column(physical)
        if not tile.copy:
            bare_load += (squares @ _without_faults(tile, cells)).sum()
            bare_mirrored += tile.k * float(squares.sum()) * _offset_cell_us(tile)
    # The bare chip is tiled differently, and only its total is ever needed.
    bare_offsets = np.full(len(bare.rows), bare_mirrored / bare.live.sum())
    return (
        arrays._replace(loads_us=np.array(loads) + offset_loads, offset_loads_us=offset_loads),
        bare._replace(
            loads_us=bare_load / len(bare.rows) + bare_offsets, offset_loads_us=bare_offsets
        ),
    )


def _offset_cell_us(tile: Tile) -> float:
    """The conductance of a healthy cell of the tile's offset column, or 0 if it has none."""
    if not tile.has_offset_column:
        return 0.0
    return float(tile.array.mapping.targets(np.zeros(1), tile.device, tile.hardware.levels).sum())


def _without_faults(tile: Tile, cells: Floats) -> Floats:
    """The data `cells`' conductances, with each faulty cell at what it should have been."""
    array = tile.array
    targets = array.mapping.targets(tile.given_weights, tile.device, tile.hardware.levels)
    is_faulty = array.truth.faulty_cells()[:, : tile.k]
    return np.where(is_faulty, targets.sum(axis=0), cells[:, : tile.k])
