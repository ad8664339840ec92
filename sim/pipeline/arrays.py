"""What a chip is built of, as far as its analog price goes: with its protection, and without."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.accelerator import Accelerator
from sim.pipeline.activity import Activity


class Arrays(NamedTuple):
    """A chip's arrays. The tiles that take the same inputs share their DACs."""

    #: How many DACs there are, and how often each drives its row in a pass.
    inputs: int
    drives: int
    #: For each tile: its rows, the columns that were built, and those that are switched on.
    rows: NDArray[np.int64]
    built: NDArray[np.int64]
    live: NDArray[np.int64]
    #: passes × tiles: the columns that the ADC converts.
    converted: NDArray[np.int64]

    @classmethod
    def of(cls, chip: Accelerator, did: Activity) -> Arrays:
        """The chip's own arrays. Parity is converted only for the words that are checked."""
        rows, built, live, parity = np.array(
            [
                (tile.row_count, tile.n + chip.hardware.spares, on.sum(), on[tile.k :].sum())
                for tile in chip.tiles
                for on in [tile.connected]
            ]
        ).T
        return cls(chip.shape[0], _drives(chip), rows, built, live, live - parity * ~did.checked)

    @classmethod
    def bare(cls, chip: Accelerator, passes: int) -> Arrays:
        """The arrays that would be built with no protection, whose tiles hold more weights."""
        columns, room = chip.shape[1], chip.hardware.columns or chip.shape[1]
        across = [min(room, columns - first) for first in range(0, columns, room)]
        down = [t.row_count for t in chip.tiles if t.band.columns.start == 0 and not t.copy]
        rows, widths = np.repeat(down, len(across)), np.tile(across, len(down))
        converted = np.broadcast_to(widths, (passes, len(widths)))
        return cls(chip.shape[0], _drives(chip), rows, widths, widths, converted)


def _drives(chip: Accelerator) -> int:
    slicing = chip.hardware.input_slicing
    return slicing.count // len(chip.hardware.word_shares) if slicing else 1
