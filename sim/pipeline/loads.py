"""The load that an array's devices put on its row drivers, for its energy by Ohm's law.

A tile's **load** is Σ uᵢ²·Gᵢ in µS, where uᵢ is row i's input as a share of full scale, and Gᵢ is
the conductance of all the devices that the row drives. Times V²·t, it is the energy of a pass. For
nonlinear devices with the response f, uᵢ·f(uᵢ) takes the place of uᵢ².
"""

import numpy as np

from ecc.arrays import Floats
from sim.accelerator import Accelerator
from sim.accelerator.tile.tile import Tile
from sim.pipeline.activity import Activity
from sim.pipeline.arrays import Arrays


def with_loads(
    arrays: Arrays, bare: Arrays, chip: Accelerator, activity: Activity
) -> tuple[Arrays, Arrays]:
    """Return the chip's `arrays` and those of the `bare` chip, with their loads filled in."""
    loads = []
    bare_load = 0.0
    for tile, squares in zip(chip.tiles, activity.input_squares, strict=True):
        cells = tile.array.routing.gathered(tile.array.truth.conductances.sum(axis=0))
        loads.append(squares @ cells @ tile.connected)
        if not tile.copy:
            bare_load += (squares @ _without_faults(tile, cells)).sum()
    # The bare chip is tiled differently, and only its total is ever needed.
    evenly = np.full(len(bare.rows), bare_load / len(bare.rows))
    return arrays._replace(loads_us=np.array(loads)), bare._replace(loads_us=evenly)


def _without_faults(tile: Tile, cells: Floats) -> Floats:
    """The data `cells`' conductances, with each faulty cell at what it should have been."""
    array = tile.array
    targets = array.mapping.targets(tile.given_weights, tile.device, tile.hardware.levels)
    is_faulty = array.truth.faulty_cells()[:, : tile.k]
    return np.where(is_faulty, targets.sum(axis=0), cells[:, : tile.k])
