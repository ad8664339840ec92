"""Shorts that last for one read."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crossbar.jit import Floats
from crossbar.periphery.converters import Drive
from crossbar.streams import Stream


class Hits(NamedTuple):
    """The reads of a batch that were hit, and for each the device that shorted."""

    reads: NDArray[np.int64]
    #: The device's index in its cell.
    devices: NDArray[np.int64]
    rows: NDArray[np.int64]
    columns: NDArray[np.int64]
    #: hits × rows: the inputs during the short, weighted by their input slice's significance.
    inputs: Floats


class Transients(NamedTuple):
    """A source of transient shorts.

    From read `onset` on, a share `rate` of the reads has a short of `multiple` times g_max.
    """

    rate: float
    multiple: float
    stream: Stream
    onset: int
    #: The number of devices in a cell.
    devices: int

    def hits(self, drive: Drive, first: int, columns: int) -> Hits:
        """The reads that are hit. Where a read is a sum of slices, each slice can be."""
        slices = drive.summed[0].count if drive.summed else 1
        # Counted from their onset, so that arrays of one seed are hit in the same reads.
        draws = self.stream.fractions(
            (first - self.onset) * slices, (len(drive.values) * slices, 4)
        )
        struck = np.flatnonzero(draws[:, 0] < self.rate)
        reads, parts = np.divmod(struck, slices)
        inputs = drive.values[reads]
        if drive.summed:
            slicing = drive.summed[0]
            inputs = (
                slicing.split(inputs)[np.arange(len(reads)), parts] * slicing.shares[parts, None]
            )
        shape = (self.devices, drive.values.shape[1], columns)
        places = (draws[struck, 1:] * shape).astype(np.int64)
        return Hits(reads, places[:, 0], places[:, 1], places[:, 2], inputs)
