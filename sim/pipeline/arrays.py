"""The sizes of a chip's arrays and converters, from which its analog energy and area follow."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecc.arrays import Floats
from sim.accelerator import Accelerator
from sim.pipeline.activity import Activity


class Arrays(NamedTuple):
    """The sizes of a chip's arrays and converters, as needed to estimate energy and area.

    Tiles that take the same inputs share their DACs.
    """

    #: How many DACs there are, and how often each drives its row in a pass.
    inputs: int
    drives: int
    #: For each tile: its rows, the columns that were built, and those that are not spares.
    rows: NDArray[np.int64]
    built: NDArray[np.int64]
    live: NDArray[np.int64]
    #: For each pass, the most columns that a tile converts; and the mean of all tiles' sum.
    most_converted: NDArray[np.int64]
    conversions: float
    #: Whether each tile has an offset column too, which is driven but not converted.
    has_offset_column: bool
    #: For each tile, the load of `loads.py`. It is only worked out for an energy by Ohm's law.
    loads_us: Floats | None = None
    #: The part of that load which is the offset column's.
    offset_loads_us: Floats | None = None

    @classmethod
    def of(cls, chip: Accelerator, activity: Activity) -> Arrays:
        """Return the array and converter sizes of `chip` as it is, with its protection.

        Parity columns count as converted only in the words that `activity` shows were checked.
        A column that is computed digitally saves nothing, since the ADC keeps a fixed schedule.
        """
        tiles = chip.tiles
        rows = np.array([tile.row_count for tile in tiles])
        built = np.array([tile.n + chip.hardware.spares for tile in tiles])
        live = np.array([tile.n for tile in tiles])
        parity = np.array([tile.band.r for tile in tiles])
        converted = live - parity * ~activity.checked
        conversions = float(converted.sum() / len(converted))
        sizes = rows, built, live
        return cls(
            chip.shape[0],
            _drives(chip),
            *sizes,
            converted.max(axis=1),
            conversions,
            tiles[0].has_offset_column,
        )

    @classmethod
    def bare(cls, chip: Accelerator, passes: int) -> Arrays:
        """Return the array and converter sizes that `chip` would have with no protection.

        With no parity columns, each tile holds more weights.

        `passes` is how many words each tile converts in the reads that are being priced.
        """
        columns = chip.shape[1]
        room = chip.hardware.columns or chip.shape[1]
        across = [min(room, columns - first) for first in range(0, columns, room)]
        down = [t.row_count for t in chip.tiles if t.band.columns.start == 0 and not t.copy]
        rows = np.repeat(down, len(across))
        widths = np.tile(across, len(down))
        most = np.full(passes, widths.max())
        sizes = rows, widths, widths, most, float(widths.sum())
        return cls(chip.shape[0], _drives(chip), *sizes, chip.tiles[0].has_offset_column)

    @property
    def driven_cells(self) -> NDArray[np.int64]:
        """For each tile, the cells that conduct in a read."""
        return self.rows * (self.live + self.has_offset_column)


def _drives(chip: Accelerator) -> int:
    """How many times the DACs drive the array for each conversion by the ADC."""
    slicing = chip.hardware.input_slicing
    return slicing.count // len(chip.hardware.word_shares) if slicing else 1
