"""Several arrays of one shape, sensed together.

For a few inputs, as in generating text, calling each array costs far more than its arithmetic. A
bank gives the very outputs that its arrays would give one by one, in a few calls for all of them.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike, NDArray

from crossbar.array.crossbar import Crossbar
from crossbar.array.offset_column import OffsetNoise
from crossbar.jit import Floats
from crossbar.periphery.adcs.errors import Inl
from crossbar.periphery.converters import Drive
from crossbar.periphery.noise import Term, noise_left

#: The noise of this many reads is drawn at once.
READS_AHEAD = 32


class Bank:
    """Arrays that are read in one call.

    The arrays have the same settings, and no transients.

    The rows of a batch go to the arrays in turn: all arrays' first read, then all their second.
    """

    def __init__(self, arrays: Sequence[Crossbar], dtype: DTypeLike) -> None:
        self._arrays = arrays
        self._dtype = np.dtype(dtype)
        self._matrices = [array.truth.analog_matrix(dtype) for array in arrays]
        #: Each weight's variance, if the read noise depends on the conductance.
        self._read_variances = [
            array.truth.read_variances(dtype) for array in arrays if array.read_noise.varies
        ]
        #: For each array with open devices, by its index: the read noise that is left.
        self._noise_shares = {
            place: shares
            for place, array in enumerate(arrays)
            if (shares := array.truth.noise_shares()) is not None
        }
        offset_noises = [noise for array in arrays if (noise := array.truth.offset_noise())]
        self._offset_noise = OffsetNoise.joined(offset_noises) if offset_noises else None
        #: Its samples for the reads in `_noise`, as reads × arrays.
        self._offset_samples: Floats = np.empty((0, len(arrays)))
        self._adcs = [array.adc for array in arrays]
        ranges = [np.broadcast_to(array.adc.full_scale, array.columns) for array in arrays]
        self._adc = arrays[0].adc.with_range(np.array(ranges))
        self._inl = Inl.joined([array.adc_errors.inl for array in arrays])
        self._noise: list[Term] = []
        #: How many of the reads in `_noise` are used up, and each array's read count after them.
        self._used = READS_AHEAD
        self._expected = [array.reads for array in arrays]

    @property
    def is_current(self) -> bool:
        """Whether no array has changed since the bank was built."""
        # Whatever changes an array's noise or weights also gives it a new matrix.
        for array, matrix, adc in zip(self._arrays, self._matrices, self._adcs, strict=True):
            if array.adc is not adc or not array.truth.is_plain_product(matrix):
                return False
        return True

    def sense(self, drive: Drive) -> tuple[Floats, NDArray[np.bool_]]:
        """As `Crossbar.sense`, for at most `READS_AHEAD` reads of each array."""
        outputs = self._products(drive.values, self._matrices)
        reads = len(outputs) // len(self._arrays)
        for term in self._next_noise(reads):
            if term.grows and self._read_variances:
                variances = self._products(drive.noise_squares(), self._read_variances)
                term.add_by_variances(outputs, variances)
                continue
            if term.grows and self._noise_shares:
                term = term.times(self._noise_left(drive, outputs.shape))
            term.add_to(outputs, drive)
        if self._offset_noise:
            samples = self._offset_samples[self._used - reads : self._used].ravel()
            self._offset_noise.add_to(outputs, drive, samples)
        if self._inl.steps:
            self._inl.add_to(outputs, self._adc.step)
        return outputs, self._adc.convert(outputs)

    def _products(self, batch: Floats, matrices: Sequence[Floats]) -> Floats:
        """Multiply the rows of `batch` by the `matrices` in turn."""
        rows, columns = matrices[0].shape
        inputs = batch.reshape(-1, len(matrices), rows).swapaxes(0, 1)
        products = np.empty((len(matrices), inputs.shape[1], columns), self._dtype)
        for vectors, matrix, out in zip(inputs, matrices, products, strict=True):
            vectors.dot(matrix, out)
        return np.ascontiguousarray(products.swapaxes(0, 1)).reshape(-1, columns)

    def _noise_left(self, drive: Drive, shape: tuple[int, ...]) -> Floats:
        factors = np.ones(shape)
        for place, shares in self._noise_shares.items():
            reads = slice(place, None, len(self._arrays))
            factors[reads] = noise_left(drive[reads], shares)
        return factors

    def _next_noise(self, reads: int) -> list[Term]:
        arrays = self._arrays
        firsts = [array.reads for array in arrays]
        if firsts != self._expected or self._used + reads > READS_AHEAD:
            drawn = zip(*map(_noise_ahead, arrays), strict=True)
            self._noise = list(map(self._joined, drawn))
            if self._offset_noise:
                by_array = [
                    array.noise_source.offset_samples(array.reads, READS_AHEAD) for array in arrays
                ]
                self._offset_samples = np.stack(by_array, axis=1)
            self._used = 0
        rows = slice(self._used * len(arrays), (self._used + reads) * len(arrays))
        self._used += reads
        self._expected = [first + reads for first in firsts]
        for array in arrays:
            array.reads += reads
        return [Term(term.samples[rows], term.sizes, term.grows) for term in self._noise]

    def _joined(self, terms: Sequence[Term]) -> Term:
        samples, sizes, grows = zip(*terms, strict=True)
        in_turn = np.concatenate(samples, axis=1).reshape(-1, self._arrays[0].columns)
        return Term(in_turn, np.concatenate(sizes, dtype=self._dtype), grows[0])


def _noise_ahead(array: Crossbar) -> list[Term]:
    """The noise of an array's next `READS_AHEAD` reads, its ADC's included."""
    reads = array.reads, READS_AHEAD
    return [*array.noise(*reads), *array.adc_errors.noise(*reads, array.adc.step)]
