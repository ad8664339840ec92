"""The noise of a tile's next words, laid open so that importance sampling can draw it anew."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from crossbar import Stream
from ecc.arrays import Floats, Integers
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
    .astype(np.float32)
)
# The ADC's error favours a candidate by at most e to this power, even if it clips.
_MOST_FAVOUR = 4.0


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
        means = slopes * sigmas
        draws = Stream(int(rng.integers(2**63))).bits(0, sigmas.shape)
        points = (draws % _POINTS).astype(np.intp)
        outputs = _QUANTILES.take(points, axis=1) * sigmas
        outputs += signals + means * sigmas
        favours = outputs.copy()
        self.tile.array.adc.convert(favours.reshape(-1, self.tile.n))
        favours -= outputs
        favours *= slopes
        np.exp(favours.clip(-_MOST_FAVOUR, _MOST_FAVOUR, out=favours), out=favours)
        for later in range(1, len(favours)):
            favours[later] += favours[later - 1]
        targets = ((draws // _POINTS).astype(np.float32) + 0.5) * (_POINTS / 2**32) * favours[-1]
        picks = (favours[:-1] < targets).sum(axis=0, dtype=np.uint8)
        samples = _QUANTILES.take(picks * np.int32(_POINTS) + points) + means
        logs = np.log(favours[-1] / len(favours)) + means**2 / 2
        return samples, logs.sum(axis=1, dtype=np.float64)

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
