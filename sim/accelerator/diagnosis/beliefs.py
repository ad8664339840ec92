"""What either way of diagnosing concludes about a tile, in full-scale weights."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecc.arrays import Floats
from sim.accelerator.diagnosis.observation import Observation
from sim.accelerator.estimation.shorts import SHORT_SIZE
from sim.accelerator.estimation.sketch import Sketch
from sim.accelerator.tile.tile import Tile

Mask = NDArray[np.bool_]
# A line is dead if it keeps less than this share of its size, and has lost this many σ of it.
_DEAD_SHARE, _DEAD_SIGMAS = 0.2, 10.0
#: Where a weight is known no better than this, not even a full-scale error would stand out.
BLIND_VARIANCE = 0.04
#: A line with fewer weights is not told from faulty cells.
SHORTEST_LINE = 4
# The share of a row's voltage that a short may take.
_DRAGS = 0.1


@dataclass
class Beliefs:
    """The posterior of each cell's error, and the rows that could not be judged."""

    #: rows × n: the chance of a fault, and the error's mean and mean square, health included.
    chances: Floats
    errors: Floats
    squares: Floats
    #: The squared error of faults that could not be told from one row to another.
    unplaced: float = 0.0
    #: The chance from which a cell is named.
    least_chance: float = 0.5
    #: Estimated rates per device, by kind.
    rates: dict[str, float] = field(default_factory=dict)
    #: Rows of the tile, as `Diagnosis` has them.
    unexplained: list[int] = field(default_factory=list)
    ambiguous: list[int] = field(default_factory=list)
    unexercised: list[int] = field(default_factory=list)

    @classmethod
    def healthy(cls, shape: tuple[int, ...]) -> Beliefs:
        return cls(np.zeros(shape), np.zeros(shape), np.zeros(shape))

    def set(self, cells: Any, chance: Any, error: Any, square: Any) -> None:
        self.chances[cells], self.errors[cells], self.squares[cells] = chance, error, square


def dead_lines(seen: Observation, sketch: Sketch) -> tuple[Mask, Mask]:
    """The rows and the columns whose weights have all gone to zero."""
    precisions = 1 / (seen.variances + 1e-4)

    def dead(axis: int, sizes: Floats) -> Mask:
        total = precisions.sum(axis=axis)
        now = (precisions * (seen.weights**2 - seen.variances)).sum(axis=axis) / total
        is_clear = sizes**2 * total > _DEAD_SIGMAS**2
        # If the reads show only a few weights of a line, those may be its small ones.
        is_seen = (seen.variances < 0.01).mean(axis=axis) > 0.5
        is_long = seen.weights.shape[axis] >= SHORTEST_LINE
        found: Mask = is_clear & is_seen & is_long & (now < (_DEAD_SHARE * sizes) ** 2)
        return found

    return dead(1, sketch.row_sizes), dead(0, sketch.column_sizes)


def spill(tile: Tile, powers: Floats, weights: Floats) -> Floats:
    """The variance that faults of these squared sizes give the other weights, through the wires.

    A fault draws a current of its own along its row and its column, which dims their weights.
    """
    wires, device = tile.hardware.wires, tile.device
    drawn = powers * (1e-6 * (device.g_max_us - device.g_min_us) / tile.array.sensitivity) ** 2
    by_row = (wires.row_ohm * tile.n + wires.driver_ohm) ** 2 * drawn.sum(axis=1, keepdims=True)
    by_column = (wires.column_ohm * len(drawn) / 2 + wires.sense_ohm) ** 2 * drawn.sum(axis=0)
    # The pair's idle device is dimmed too, and by a little more or less than the active one.
    sizes = weights.clip(-1, 1) ** 2 + 0.01
    variances: Floats = (by_row + by_column).clip(max=1) * sizes
    return variances


def drags_its_row(tile: Tile, errors: Any) -> Any:
    """Whether a short takes so much of its row's voltage that it has to be switched off."""
    wires, device = tile.hardware.wires, tile.device
    siemens = 1e-6 * np.abs(errors) * (device.g_max_us - device.g_min_us)
    ohms = wires.row_ohm * tile.n + wires.driver_ohm
    return (np.abs(errors) > SHORT_SIZE) & (siemens * ohms > _DRAGS)
