"""Importance sampling of a chip's false alarms, in the first read and in the retry.

A decoder raises an alarm when the noise crosses one of its **faces**: a threshold on a weighted sum
of a word's outputs. So in each sampled read, one word's noise is tilted towards one of the faces.
The chip then reads as it always does, and the read is weighted by its likelihood ratio. The
estimate is unbiased wherever the tilts point. Good tilts only make it precise, and they are found
by trying the chip's own decoders.

Part of a sum's error comes with the input, such as that of programming, and no tilt can steer it.
Where that part is large, each word is tilted towards the faces that its input has brought nearest,
and only by the distance that is left.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr

from crossbar.faults.transients import SECOND_READS
from ecc.arrays import Floats, Integers, unit_columns
from sim.accelerator import Accelerator
from sim.accelerator.tile.adc_decoder import AdcDecoder
from sim.accelerator.tile.tile import Tile
from sim.accelerator.tile.tile_read import TileRead
from sim.experiments.chips.word_noise import WordNoise

#: The number of reads that measure the noise, before any is tilted.
PILOT_READS = 192
# With more than this share of alarms among those, plain sampling sees enough of them.
_COMMON = 0.015
# A face beyond so many σ of its noise is never reached. That has a probability of 10⁻¹⁵.
_FARTHEST_SIGMAS = 8.0
_BISECTIONS = 5
# Unless the first share of a face's variance is new in each read, the weights would scatter too
# widely. Below the second share, the tilts allow for what each input brings with it.
_LEAST_STEERED = 0.3
_MOSTLY_STEERED = 0.8
# The ADC's rounding is new only if the noise dithers it. The two together must be this much new.
_LEAST_DITHERED = 0.5
# Beyond this exponent float32 overflows, and the weight is as good as zero anyway.
_LARGEST_EXPONENT = 80
# These shares of the first reads and of the retries are not tilted, which bounds their weights.
_PLAIN_FIRST = 0.05
_PLAIN_RETRY = 0.1
_SIGNS = np.array([-1, 1])


class _Faces(NamedTuple):
    """The faces of one tile that its noise can reach."""

    #: faces × columns: the weights of the outputs, and of the word's entries, in each face's sum.
    #: They give it in σ of its whole error.
    by_output: Floats
    by_entry: Floats
    #: For each face, its distance in those σ.
    distances: Floats
    #: The mean variance of an output's error in a typical read.
    variance: float
    #: The share of a face's variance that noise and rounding cause, and how much of that is new.
    noise_share: float
    dithered: float


@dataclass(frozen=True)
class Tilt:
    """A proposal for a chip's noise: a mixture with one tilt for each face and sign."""

    chip: Accelerator
    #: By the tile's index. It is empty if no noise raises an alarm.
    faces: dict[int, _Faces]

    @classmethod
    def of(cls, chip: Accelerator, inputs: Floats, rng: np.random.Generator) -> Tilt | None:
        """Find the faces by reading `inputs`. Return None if plain sampling would do better."""
        noises = WordNoise.of_tiles(chip, inputs)
        hits = [noise.reads[0].hits.reshape(len(inputs), -1) for noise in noises]
        if np.hstack(hits).any(axis=1).mean() > _COMMON:
            return None
        every = [_faces_of(noise, rng) for noise in noises]
        reached = {index: faces for index, faces in enumerate(every) if len(faces.distances)}
        if reached:
            dithered = np.array([faces.dithered for faces in reached.values()])
            steered = dithered * [faces.noise_share for faces in reached.values()]
            if dithered.mean() < _LEAST_DITHERED or steered.mean() < _LEAST_STEERED:
                return None
        return cls(chip, reached)

    @property
    def most_alarms(self) -> float:
        """A rough upper limit on the share of the reads that raise a false alarm."""
        by_word = sum(2 * ndtr(-faces.distances).sum() for faces in self.faces.values())
        return float(by_word * len(self.chip.hardware.word_shares))

    @contextmanager
    def applied(self, inputs: Floats, rng: np.random.Generator) -> Iterator[Floats]:
        """A context manager in which the chip's next reads, of `inputs`, have tilted noise.

        It yields each read's weight. The mixture's parts share each read by the balance heuristic
        of multiple importance sampling (Veach and Guibas, 1995).
        """
        count = len(inputs)
        words_per_read = len(self.chip.hardware.word_shares)
        noises = WordNoise.of_tiles(self.chip, inputs)
        # The root tempers the errors in the faces' distances.
        shares = [np.exp(log_ndtr(-faces.distances) / 2) for faces in self.faces.values()]
        by_tile = np.array([part.sum() for part in shares])
        tiles = rng.choice(len(shares), count, p=by_tile / by_tile.sum())
        tiles[rng.random(count) < _PLAIN_FIRST] = -1
        words = np.arange(count) * words_per_read + rng.integers(words_per_read, size=count)
        densities = np.zeros(count * words_per_read)
        factors = np.ones(count * words_per_read)
        with ExitStack() as stack:
            for place, (index, faces) in enumerate(self.faces.items()):
                tilts = _TileTilts(noises[index], faces, shares[place] / by_tile[place], rng)
                tilted = words[tiles == place]
                density = tilts.draw(tilted, 0)
                if self.chip.decoding.correction == "retry":
                    again = tilted[rng.random(len(tilted)) >= _PLAIN_RETRY]
                    density *= _PLAIN_RETRY + (1 - _PLAIN_RETRY) * tilts.draw(again, SECOND_READS)
                densities += density * by_tile[place] / by_tile.sum()
                factors *= tilts.factors
                stack.enter_context(noises[index].changed(*tilts.changes()))
            density = densities.reshape(count, words_per_read).mean(axis=1)
            yield factors[words] / (_PLAIN_FIRST + (1 - _PLAIN_FIRST) * density)


class _TileTilts:
    """Tilts some of one tile's words, each to a face that is chosen by its entry in `shares`.

    Its tables are signs × words × faces, with the negative sign first. They have one row for all
    words, unless the inputs bring much of the error.
    """

    def __init__(
        self, noise: WordNoise, faces: _Faces, shares: Floats, rng: np.random.Generator
    ) -> None:
        self._noise = noise
        self._faces = faces
        self._rng = rng
        #: For each word: a tilt's slopes are scaled by this, since thresholds follow the noise.
        self._scales = np.sqrt(faces.variance / _variances(noise).mean(axis=1))[:, None]
        real = faces.by_output.dtype
        distances = faces.distances.astype(real)
        signs = _SIGNS.astype(real)[:, None, None]
        offsets = np.zeros((1, len(distances)), real)
        variance = 1.0
        if faces.noise_share < _MOSTLY_STEERED:
            offsets = self._offsets()
            variance = faces.noise_share
        gaps = (distances - signs * offsets).clip(min=0)
        #: The slope of the tilt exp(slope × the noise in a face's sum) that centres it on the face.
        self._slopes = signs * gaps / variance
        #: About the logarithm of the mean of that tilt.
        self._logs = gaps**2 / (2 * variance)
        # The `shares` go by the whole distance, and these by the gap, tempered alike.
        log_shares = np.log(shares).astype(real) + (distances**2 / 2 - self._logs) / 2
        log_shares -= log_shares.max(axis=(0, 2), keepdims=True)
        self._shares = np.exp(log_shares)
        totals = self._shares.sum(axis=(0, 2), keepdims=True)
        self._shares /= totals
        self._intercepts = log_shares - np.log(totals) - self._logs
        #: For each word: how far the estimates of that mean lay above it, as a factor.
        self.factors: Floats = np.ones(len(self._scales))
        self._drawn: list[tuple[Integers, Integers, Floats]] = []

    def _offsets(self) -> Floats:
        """For each word and face, the error in the face's sum that the word's input brings."""
        noise = self._noise
        sums = np.vstack([read.words for read in noise.reads]) @ self._faces.by_entry.T
        return (sums - noise.errors(noise.samples(0)) @ self._faces.by_output.T) * self._scales

    def draw(self, words: Integers, offset: int) -> Floats:
        """Tilt these `words`, in the reads whose numbers lie `offset` beyond theirs.

        Return each of the tile's words' density under the mixture, over its plain density.
        """
        noise = self._noise
        by_output = self._faces.by_output
        chosen = self._chosen(words)
        slopes = by_output[chosen[-1]] * (self._slopes[chosen][:, None] * self._scales[words])
        tilted, logs = noise.tilted(words, slopes, self._rng)
        self.factors[words] *= np.exp(logs - self._logs[chosen])
        samples = noise.samples(offset)
        numbers = noise.tile.array.reads + offset + words
        self._drawn.append((numbers, words, tilted - samples[words]))
        samples[words] = tilted
        exponents = self._slopes * ((noise.errors(samples) * self._scales) @ by_output.T)
        exponents += self._intercepts
        # Far below zero, the exponential would slow down on subnormal numbers.
        exponents.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT, out=exponents)
        densities: Floats = np.exp(exponents, out=exponents).sum(axis=2).sum(axis=0, dtype=float)
        return densities

    def _chosen(self, words: Integers) -> tuple[Integers, Integers, Integers]:
        """Draw a sign and a face for each of `words`, and return their places in the tables."""
        rows = words if self._shares.shape[1] > 1 else np.zeros_like(words)
        either = self._shares.sum(axis=0)
        passed = np.cumsum(either, axis=1)[rows]
        targets = (self._rng.random((len(words), 1)) * passed[:, -1:]).astype(passed.dtype)
        faces = (passed[:, :-1] < targets).sum(axis=1)
        draws = self._rng.random(len(words))
        is_positive = draws * either[rows, faces] >= self._shares[0, rows, faces]
        return is_positive.astype(np.int64), rows, faces

    def changes(self) -> tuple[Integers, Integers, Floats]:
        """The arguments of `WordNoise.changed` that give the tile the noise that was drawn."""
        numbers, words, changes = map(np.concatenate, zip(*self._drawn, strict=True))
        return numbers, words, changes


def _variances(noise: WordNoise) -> Floats:
    """The variance of each output's error behind the ADC, as words × columns."""
    rounding = np.asarray(noise.tile.array.adc.error_variance, noise.sigmas.dtype)
    return (noise.sigmas**2 + rounding).clip(min=1e-30)


def _faces_of(noise: WordNoise, rng: np.random.Generator) -> _Faces:
    """The faces of a tile, from the `noise` of some ordinary reads."""
    tile = noise.tile
    (read,) = noise.reads
    normals = _normals(tile).astype(read.words.dtype)
    by_output = normals * tile.gains.astype(normals.dtype)
    variances = _variances(noise).mean(axis=0)
    predicted = by_output**2 @ variances
    # A face is a parity check, so the signal cancels in it, and all that is left is noise.
    measured = np.mean(np.mean((read.words @ normals.T) ** 2, axis=0) / predicted)
    excess = max(float(measured), 1.0)
    first, second = (noise.errors(rng.standard_normal(read.words.shape, np.float32)) for _ in "12")
    dithered = np.mean(by_output**2 @ np.mean((first - second) ** 2, axis=0) / 2 / predicted)
    sigmas = np.sqrt(excess * predicted)[:, None]
    distances = _distances(tile, read, by_output * variances * excess * tile.gains / sigmas)
    is_near = distances < _FARTHEST_SIGMAS
    return _Faces(
        (by_output / sigmas)[is_near].astype(normals.dtype),
        (normals / sigmas)[is_near].astype(normals.dtype),
        distances[is_near],
        variance=float(variances.mean()),
        noise_share=1 / excess,
        dithered=float(dithered),
    )


def _normals(tile: Tile) -> Floats:
    """The weights of a word's outputs in each sum that its decoder may hold to a threshold.

    Those are the rows of H, and each column's score if the code can locate an outlier.
    """
    assert tile.code
    if not tile.locates:
        return tile.code.H
    is_whitened = tile.decoding.statistical
    checks = tile.budget.signatures if is_whitened else tile.decoder().syndrome_matrix
    return np.vstack([tile.code.H, unit_columns(checks).T @ checks])


def _distances(tile: Tile, read: TileRead, steps: Floats) -> Floats:
    """How many of each of these `steps` a word must take from zero to raise an alarm, at most 8.

    The word has the inputs of a typical one in `read`.
    """
    squares = read.drive.norms**2
    drive = read.drive[np.full(len(steps), np.abs(squares - squares.mean()).argmin())]
    unclipped = np.zeros(len(steps), dtype=bool)
    retries = tile.decoding.correction == "retry"

    def raises_alarm(distances: Floats) -> NDArray[np.bool_]:
        words: Floats = steps * distances[:, None]
        if isinstance(tile.decoder(), AdcDecoder):
            words = _on_levels(words, tile.array.adc.step * tile.gains)
        words = words.astype(read.words.dtype)
        return tile.decode(drive, words, unclipped, detects_only=retries).hits

    distances = np.full(len(steps), _FARTHEST_SIGMAS)
    if not (is_reached := raises_alarm(distances)).any():
        return distances
    middles = distances / 2
    for halving in range(2, _BISECTIONS + 2):
        middles += np.where(raises_alarm(middles), -1, 1) * _FARTHEST_SIGMAS / 2**halving
    return np.where(is_reached, middles, distances)


def _on_levels(words: Floats, level: Floats) -> Floats:
    """Round `words` to multiples of `level`, and carry each entry's rounding over to the next.

    An integer decoder would round all the equal entries of a word the same way, which would move a
    face by several σ.
    """
    totals = np.rint(np.cumsum(np.abs(words) / level, axis=1))
    return np.asarray(np.sign(words) * level * np.diff(totals, axis=1, prepend=0))
