"""The posterior distribution of a tile's faults, and helpers that both kinds of diagnosis use.

Diagnosis by syndromes and diagnosis by weights each produce such a posterior.

Errors are in full-scale weights.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossbar.array.offset import DigitalOffset
from ecc.arrays import Floats
from sim.accelerator.diagnosis.observation import Observation
from sim.accelerator.estimation.shorts import SHORT_SIZE
from sim.accelerator.estimation.sketch import Sketch
from sim.accelerator.tile.tile import Tile

Mask = NDArray[np.bool_]
# A row or column is dead if it keeps less than this share of its RMS weight,
_DEAD_SHARE = 0.2
# and if what it has lost is this many standard deviations of the estimate.
_DEAD_SIGMAS = 10.0
#: If a weight's estimate has a larger variance, not even a full-scale error would stand out.
BLIND_VARIANCE = 0.04
#: A row or column with fewer weights is never called dead, as single faults could explain it.
SHORTEST_LINE = 4
# The share of a row's voltage that a short may take.
_DRAGS = 0.1
# The error that a short's IR drop may put on the currents of zero weights, in full-scale weights.
# It is a tenth of a typical weight.
_SHIFTS = 0.03


@dataclass
class Beliefs:
    """The posterior of each cell's error in a tile, and the rows that could not be diagnosed."""

    #: rows × n: the probability of a fault, and the error's unconditional mean and mean square.
    chances: Floats
    errors: Floats
    squares: Floats
    #: The squared error of the faults whose row could not be determined.
    unplaced: float = 0.0
    #: A cell is named if its probability of a fault is above this.
    least_chance: float = 0.5
    #: Estimated rates per device, by kind.
    rates: dict[str, float] = field(default_factory=dict)
    #: The tile's rows that go into the lists of `Diagnosis` with these names.
    unexplained: list[int] = field(default_factory=list)
    ambiguous: list[int] = field(default_factory=list)
    unexercised: list[int] = field(default_factory=list)

    @classmethod
    def healthy(cls, shape: tuple[int, ...]) -> Beliefs:
        """Return the posterior of a fault-free tile whose weights have this `shape`."""
        return cls(np.zeros(shape), np.zeros(shape), np.zeros(shape))

    def set(self, cells: Any, chance: Any, error: Any, square: Any) -> None:
        """Set the fault probability, mean error and mean squared error of the given `cells`."""
        self.chances[cells] = chance
        self.errors[cells] = error
        self.squares[cells] = square


def dead_lines(observed: Observation, sketch: Sketch) -> tuple[Mask, Mask]:
    """Return two masks: the tile's dead rows and its dead columns, whose weights read as zero.

    `sketch` summarises the intended weights, which tells a dead line from one that should be small.
    """
    tile = observed.tile
    precisions = 1 / (observed.variances + 1e-4)

    def dead(axis: int, sizes: Floats, offset: DigitalOffset) -> Mask:
        analog = observed.weights
        if offset.size:
            # Only diagnosis by weights takes such a mapping, so the digital copy is at hand.
            offsets = offset.in_weights()
            analog = analog + offsets
            sizes = np.sqrt(((tile.weights + offsets) ** 2).mean(axis=axis))
        total = precisions.sum(axis=axis)
        mean_square = (precisions * (analog**2 - observed.variances)).sum(axis=axis) / total
        is_clear = sizes**2 * total > _DEAD_SIGMAS**2
        # If the reads show only a few weights of a line, those may be its small ones.
        is_seen = (observed.variances < 0.01).mean(axis=axis) > 0.5
        is_long = observed.weights.shape[axis] >= SHORTEST_LINE
        is_dead: Mask = is_clear & is_seen & is_long & (mean_square < (_DEAD_SHARE * sizes) ** 2)
        return is_dead

    # A dead row crosses any offset column too, so only a digital offset is taken off it.
    return dead(1, sketch.row_sizes, tile.offset), dead(0, sketch.column_sizes, tile.cell_offset)


def crosstalk_variance(tile: Tile, powers: Floats, weights: Floats) -> Floats:
    """Return the variance that faults elsewhere in the tile add to each of its `weights`.

    A faulty device draws extra current through the resistance of its row's and its column's wires.
    That lowers the voltage across their other cells (IR drop). `powers` holds each cell's squared
    error.
    """
    device = tile.device
    drawn = powers * (1e-6 * (device.g_max_us - device.g_min_us) / tile.array.sensitivity) ** 2
    by_row = _row_ohms(tile) ** 2 * drawn.sum(axis=1, keepdims=True)
    by_column = _column_ohms(tile) ** 2 * drawn.sum(axis=0)
    # The pair's idle device loses voltage too, by a slightly different amount.
    sizes = (weights.clip(-1, 1) + tile.offset.in_weights()) ** 2 + 0.01
    variances: Floats = (by_row + by_column).clip(max=1) * sizes
    return variances


def drags_its_lines(tile: Tile, errors: Any) -> Any:
    """Return, for each of `errors`, whether it is a short whose IR drop spoils other cells.

    No digital correction undoes such an IR drop, so the short's column must be disconnected.
    """
    mapping = tile.array.mapping
    siemens = 1e-6 * np.abs(errors) * mapping.unit_us(tile.device)
    drags = siemens * _row_ohms(tile) > _DRAGS
    if not mapping.is_pair:
        # Where a zero weight conducts, the drop takes a share of that current too. Down the short's
        # column those errors have one sign, so they outgrow the signal by the root of the rows.
        at_zero = mapping.targets(np.zeros(1), tile.device, None).max()
        ohms = np.hypot(_row_ohms(tile), _column_ohms(tile) * np.sqrt(tile.row_count))
        drags |= siemens * ohms * at_zero / mapping.unit_us(tile.device) > _SHIFTS
    return (np.abs(errors) > SHORT_SIZE) & drags


def _column_ohms(tile: Tile) -> float:
    """The resistance from the middle of a column to its sense amplifier."""
    wires = tile.hardware.wires
    return wires.column_ohm * tile.row_count / 2 + wires.sense_ohm


def _row_ohms(tile: Tile) -> float:
    """The resistance from a row's driver to the middle of the row."""
    wires = tile.hardware.wires
    return wires.row_ohm * tile.n * tile.devices_per_cell / 2 + wires.driver_ohm
