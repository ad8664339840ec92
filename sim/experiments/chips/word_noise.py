"""The noise of a tile's next words, laid open so that importance sampling can draw it anew."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from crossbar import Stream
from ecc.arrays import Floats, Integers
from ecc.jit import kernel, vector_kernel
from sim.accelerator import Accelerator
from sim.accelerator.faults.strikes import striking
from sim.accelerator.scoring import leaving_no_trace
from sim.accelerator.tile.tile import Tile
from sim.accelerator.tile.tile_read import TileRead

# Each output picks its noise among so many candidates, one from each equally likely range of the
# normal distribution. A range has so many points, which gives the variance to within 10⁻⁴.
_CANDIDATES = 6
_POINTS = 4096
_QUANTILES = (
    ndtri((np.arange(_CANDIDATES * _POINTS) + 0.5) / (_CANDIDATES * _POINTS))
    .reshape(_CANDIDATES, _POINTS)
    .T.astype(np.float32, order="C")
)
# The ADC's error favours a candidate by at most e to this power, even if it clips.
_MOST_FAVOUR = 4.0
# So many outputs are tilted at a time, which keeps their candidates in cache.
_BLOCK_OUTPUTS = 2**13


@dataclass(frozen=True)
class WordNoise:
    """The outputs of a tile's next words, each as a signal plus σ times a standard normal sample.

    Every table is words × columns, in the units in which the ADC gets the outputs.
    """

    tile: Tile
    #: The words as the tile reads them with their own noise, block by block.
    reads: list[TileRead]
    #: For each of the array's streams of Gaussian noise, the σ that it has in each output.
    stream_sigmas: list[Floats]

    @classmethod
    def of_tiles(cls, chip: Accelerator, inputs: Floats) -> list[WordNoise]:
        """Find each tile's noise for `inputs`, by reading them with each stream raised by σ."""
        reads: list[list[TileRead]] = [[] for _ in chip.tiles]
        with leaving_no_trace([chip]), striking(chip.tiles, None):
            chip.read(inputs, correct=False, observer=lambda at, _, read: reads[at].append(read))
        return [
            cls(tile, its, [_sigmas(chip, tile, its, stream) for stream in _streams(tile)])
            for tile, its in zip(chip.tiles, reads, strict=True)
        ]

    @cached_property
    def sigmas(self) -> Floats:
        squares = np.sum(np.square(self.stream_sigmas), axis=0)
        return np.sqrt(squares).clip(min=1e-30)

    @cached_property
    def signals(self) -> Floats:
        return _currents(self.reads) - self.sigmas * self.samples(0)

    def samples(self, offset: int) -> Floats:
        """The samples that the words get unless they are replaced, `offset` read numbers on."""
        first = self.tile.array.reads + offset
        parts = zip(_streams(self.tile), self.stream_sigmas, strict=True)
        noise = [sigmas * stream.normal(first, sigmas.shape) for stream, sigmas in parts]
        samples: Floats = sum(noise[1:], noise[0]) / self.sigmas
        return samples

    def errors(self, samples: Floats) -> Floats:
        """The outputs' errors behind the ADC, if the words have these `samples`."""
        outputs = self.signals + self.sigmas * samples
        self.tile.array.adc.convert(outputs)
        return outputs - self.signals

    def tilted(
        self, words: Integers, slopes: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Draw samples for some `words`, in proportion to exp(slope × error) in each output.

        The Gaussian noise is tilted by a shift of its mean. The ADC's rounding has no mean to
        shift, so each output picks one of a few candidates, by how favourably it is rounded.

        Return the samples, and for each word the logarithm of an unbiased estimate of the mean of
        exp(Σ slope × error). A word's likelihood ratio is that estimate over its own exp(Σ …).
        """
        sigmas = self.sigmas[words]
        signals = self.signals[words]
        draws = Stream(int(rng.integers(2**63))).bits(0, sigmas.shape)
        samples = np.empty_like(sigmas)
        logs = np.empty(len(words))
        size = max(_BLOCK_OUTPUTS // self.tile.n, 1)
        for first in range(0, len(words), size):
            block = slice(first, first + size)
            parts = signals[block], sigmas[block], slopes[block], draws[block]
            samples[block], logs[block] = self._tilted_block(*parts)
        return samples, logs

    def _tilted_block(
        self, signals: Floats, sigmas: Floats, slopes: Floats, draws: NDArray[np.uint32]
    ) -> tuple[Floats, Floats]:
        """`tilted` for a few words, with random bits for each output in `draws`."""
        means = slopes * sigmas
        centres = signals + means * sigmas
        draws = draws.ravel()
        outputs = _candidates(_QUANTILES, draws, centres.ravel(), sigmas.ravel())
        favours = outputs.copy()
        self.tile.array.adc.convert(favours.reshape(-1, self.tile.n))
        _add_up_favours(favours, outputs, slopes.ravel())
        picked = _pick(_QUANTILES, draws, favours)
        logs = np.log(favours[-1].reshape(means.shape) / _CANDIDATES) + means**2 / 2
        return picked.reshape(means.shape) + means, logs.sum(axis=1, dtype=np.float64)

    @contextmanager
    def changed(self, numbers: Integers, words: Integers, changes: Floats) -> Iterator[None]:
        """A context manager in which the reads of these `numbers` have `changes` in their samples.

        `words` says which of these words each of them reads, for the first or the second time.
        """
        with ExitStack() as stack:
            for stream, sigmas in zip(_streams(self.tile), self.stream_sigmas, strict=True):
                shifts = changes * (sigmas[words] / self.sigmas[words])
                stack.enter_context(stream.shifted(numbers, shifts))
            yield


@kernel
def _candidates(
    quantiles: Floats, draws: NDArray[np.uint32], centres: Floats, sigmas: Floats
) -> Floats:
    """The outputs before the ADC, as candidates × outputs. A draw's low bits choose its points."""
    outputs = np.empty((_CANDIDATES, len(draws)), centres.dtype)
    for at in range(len(draws)):
        point = draws[at] & (_POINTS - 1)
        for candidate in range(_CANDIDATES):
            outputs[candidate, at] = quantiles[point, candidate] * sigmas[at] + centres[at]
    return outputs


@vector_kernel
def _add_up_favours(converted: Floats, outputs: Floats, slopes: Floats) -> None:
    """Replace the `converted` outputs by the sum of exp(slope × the ADC's error) so far."""
    most = np.float32(_MOST_FAVOUR)
    one = np.float32(1)
    totals = np.zeros(len(slopes), np.float32)
    for candidate in range(_CANDIDATES):
        row = converted[candidate]
        before = outputs[candidate]
        for at in range(len(slopes)):
            exponent = np.float32((row[at] - before[at]) * slopes[at])
            exponent = exponent if exponent < most else most
            exponent = exponent if exponent > -most else -most
            # The exponential as its series at a sixteenth, squared four times, which vectorises.
            small = exponent * np.float32(1 / 16)
            favour = one
            for order in range(5, 0, -1):
                favour = one + favour * small * np.float32(1 / order)
            for _ in range(4):
                favour *= favour
            totals[at] += favour
            row[at] = totals[at]


@vector_kernel
def _pick(quantiles: Floats, draws: NDArray[np.uint32], favours: Floats) -> Floats:
    """Pick each output's sample by its draw's high bits, and by the added `favours`."""
    targets = np.empty(len(draws), favours.dtype)
    for at in range(len(draws)):
        rank = np.float32(np.int32(draws[at] // _POINTS)) + np.float32(0.5)
        targets[at] = rank * np.float32(_POINTS / 2**32) * favours[-1, at]
    picks = np.zeros(len(draws), np.int32)
    for candidate in range(_CANDIDATES - 1):
        row = favours[candidate]
        for at in range(len(draws)):
            picks[at] += np.int32(row[at] < targets[at])
    for at in range(len(draws)):
        targets[at] = quantiles[draws[at] & (_POINTS - 1), np.uint32(picks[at])]
    return targets


def _streams(tile: Tile) -> list[Stream]:
    return tile.array.noise_source.gaussian_streams


def _currents(reads: list[TileRead]) -> Floats:
    return np.vstack([read.currents for read in reads if read.currents is not None])


def _sigmas(chip: Accelerator, tile: Tile, reads: list[TileRead], stream: Stream) -> Floats:
    """What the outputs of `reads` gain when every sample of one `stream` is raised by 1."""
    plain = _currents(reads)
    numbers = tile.array.reads + np.arange(len(plain))
    raised = stream.shifted(numbers, np.ones((len(plain), 1), np.float32))
    with leaving_no_trace([chip]), striking([tile], None), raised:
        return np.vstack([tile.array.currents(read.drive) for read in reads]) - plain
