"""Shorts that last for one read."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crossbar.faults.sizes import Multiple, multiples_at
from crossbar.jit import Floats, kernel
from crossbar.periphery.converters import Drive
from crossbar.streams import Stream

Indices = NDArray[np.int64]
#: A read's noise and transients are functions of its number. A retry has the number of its first
#: read plus this, which no sequence of ordinary reads reaches.
SECOND_READS = 2**44


class Hits(NamedTuple):
    """The reads of a batch that were hit, and for each the device that shorted."""

    reads: Indices
    #: The device's index in its cell.
    devices: Indices
    rows: Indices
    columns: Indices
    #: hits × rows: the inputs during the short, weighted by their input slice's significance.
    inputs: Floats
    #: The short's conductance, as a multiple of g_max.
    multiples: Floats


class Shorts(NamedTuple):
    """Some transient shorts of one array.

    A **pulse** is one application of inputs to the rows. A read takes one pulse, or one for each
    input slice if those are summed before the ADC.
    """

    #: The pulse that each short hits.
    pulses: Indices
    #: shorts × 3: its device, row and column, each as a fraction of their number.
    places: Floats
    multiples: Floats

    def among(self, first: int, count: int) -> Shorts:
        """Those in `count` pulses from number `first` on, with their pulses counted from there."""
        inside = (first <= self.pulses) & (self.pulses < first + count)
        return Shorts(self.pulses[inside] - first, self.places[inside], self.multiples[inside])


class Transients(NamedTuple):
    """A source of random transient shorts.

    From read `onset` on, a share `rate` of the pulses has a short of `multiple` times g_max.
    """

    rate: float
    multiple: Multiple
    stream: Stream
    #: Draws the sizes, if `multiple` is a range.
    size_stream: Stream
    onset: int

    def shorts(self, first: int, reads: int, pulses_per_read: int) -> Shorts:
        """The shorts in so many `reads` from number `first` on, whose first pulse is number 0."""
        # Counted from their onset, so that arrays of one seed are hit in the same reads.
        start = (first - self.onset) * pulses_per_read
        count = reads * pulses_per_read
        draws = self.stream.fractions(start, (count, 4))
        struck = np.flatnonzero(draws[:, 0] < self.rate)
        quantiles = np.zeros(len(struck))
        if len(struck) and not isinstance(self.multiple, float):
            quantiles = self.size_stream.fractions(start, (count, 1))[struck, 0]
        return Shorts(struck, draws[struck, 1:], multiples_at(self.multiple, quantiles))

    def history(self) -> list[Any]:
        """The source's rate, size and onset, as plain data."""
        size = self.multiple
        return [self.rate, size if isinstance(size, float) else size.model_dump(), self.onset]


class ForcedTransients(NamedTuple):
    """A source of transient shorts that were chosen beforehand. It stands in for `Transients`."""

    #: Their pulses are counted from the array's read number 0.
    chosen: Shorts

    def shorts(self, first: int, reads: int, pulses_per_read: int) -> Shorts:
        return self.chosen.among(first * pulses_per_read, reads * pulses_per_read)


def hits_of(
    source: Transients | ForcedTransients, drive: Drive, first: int, devices: int, columns: int
) -> Hits:
    """The hits of a `source` on the reads of `drive`, which are numbered from `first` on.

    The array has so many `columns`, and so many `devices` in a cell.
    """
    pulses_per_read = drive.summed[0].count if drive.summed else 1
    shorts = source.shorts(first, len(drive.values), pulses_per_read)
    reads, parts = np.divmod(shorts.pulses, pulses_per_read)
    inputs = drive.values[reads]
    if drive.summed:
        digits = drive[reads].digits()[np.arange(len(reads)), parts]
        inputs = digits * drive.summed[0].shares[parts, None]
    places = (shorts.places * (devices, drive.values.shape[1], columns)).astype(np.int64)
    return Hits(reads, places[:, 0], places[:, 1], places[:, 2], inputs, shorts.multiples)


@kernel()
def add_by_read(outputs: Floats, reads: Indices, errors: Floats) -> None:
    """Add each row of `errors` to the outputs of its read. `np.add.at` takes 100 times as long."""
    for hit in range(len(reads)):
        for column in range(outputs.shape[1]):
            outputs[reads[hit], column] += errors[hit, column]
