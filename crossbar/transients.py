"""Shorts that last for one read."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crossbar.streams import Stream


class Hits(NamedTuple):
    """The reads of a batch that were hit, and for each the device that shorted."""

    reads: NDArray[np.int64]
    polarities: NDArray[np.int64]
    rows: NDArray[np.int64]
    columns: NDArray[np.int64]


class Transients(NamedTuple):
    """From read `onset` on, a share `rate` of the reads has a short of `multiple` times g_max."""

    rate: float
    multiple: float
    stream: Stream
    onset: int

    def hits(self, first: int, count: int, shape: tuple[int, int]) -> Hits:
        # Counted from their onset, so that arrays of one seed are hit in the same reads.
        draws = self.stream.fractions(first - self.onset, (count, 4))
        reads = np.flatnonzero(draws[:, 0] < self.rate)
        return Hits(reads, *(draws[reads, 1:] * (2, *shape)).astype(np.int64).T)
