"""Estimate a tile's weights, by reading ordinary inputs and regressing its outputs on them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from crossbar import Drive
from ecc.arrays import Floats
from sim.accelerator.estimation.budget import column_noise
from sim.accelerator.estimation.calibration import FEWEST_SPARE_READS
from sim.accelerator.estimation.regression import Regression
from sim.accelerator.estimation.shorts import SHORT_SIZE, ShortedColumn, shorted_columns
from sim.accelerator.tile.tile import Tile

# The probability that a healthy read is taken for one that a transient hit.
_TRANSIENT_RATE = 1e-9
_BLOCK = 1024
# The prior variance of a weight, which is at least that of a typical healthy one.
_UNKNOWN_VARIANCE = 0.25
# float32's rounding of a sum of 100 weights, squared. It keeps an ideal chip's weights finite.
_ROUNDING_VARIANCE = 1e-12


@dataclass(frozen=True)
class Observation:
    """A tile's weights as estimated from its reads, with the noise and clipping seen in them.

    The estimates include the effect of the tile's digital corrections.
    """

    tile: Tile
    #: Reads that clipped, or that a transient hit, are left out of it.
    regression: Regression
    #: Each physical column's noise variance, over the mean that the regression is scaled to.
    relative_noise: Floats
    #: The columns that clip the ADC by a fault of their own.
    clipping: list[ShortedColumn]
    #: For each column, the share of the reads in which it clipped.
    clipped: Floats
    #: The variance, for each weight, of an error from the ADC that more reads do not reduce.
    lasting_variance: float
    #: The columns whose outputs hardly span a step of the ADC, which then hides their weights.
    too_coarse: NDArray[np.bool_]

    @cached_property
    def _estimates(self) -> tuple[Floats, Floats]:
        coefficients, variances = self.regression.unbiased(_UNKNOWN_VARIANCE)
        if baseline := self.tile.calibration.baseline:
            coefficients[:, self.tile.k :] += baseline.offsets.T
        # A row that the inputs hardly drove gets the prior: a mean of 0, and a variance of 1.
        coefficients[variances > 1] = 0.0
        variances = variances.clip(max=1) + self.lasting_variance
        hidden = self.too_coarse * (2 * self.tile.sketch.column_sizes) ** 2
        return coefficients / self.tile.gains, variances[:, None] * self.relative_noise + hidden

    @property
    def weights(self) -> Floats:
        """The estimated weights, as rows × n, with the digital corrections applied."""
        return self._estimates[0]

    @property
    def variances(self) -> Floats:
        """The variance of each estimated weight."""
        return self._estimates[1]


def observe(tile: Tile, drive: Drive) -> Observation:
    """Apply the inputs `drive` to the tile, and return its weights as estimated by regression."""
    words, at_rails = _read(tile, drive)
    noise = column_noise(tile.array)
    noise[2] = tile.array.with_offset_noise(tile.array.read_sigmas) ** 2
    added, rounded, read = noise
    rounding = _ROUNDING_VARIANCE * drive.norms.astype(np.float64) ** 2
    variances = (added + rounded).mean() + read.mean() * drive.noise_norms**2 + rounding + 1e-60
    typical = np.array([1, 1, np.mean(drive.noise_norms**2)]) @ noise + rounding.mean() + 1e-60
    relative = typical / typical.mean()
    # With too little noise to dither the ADC, its error is a function of the input.
    undithered = float(rounded.mean()) * bool(rounded.mean() > 0.5 * np.median(variances))
    weights = _read_weights(drive, variances, undithered)

    suspects = np.flatnonzero(at_rails.any(axis=0))
    clipping = []
    if len(suspects):
        outputs = words[:, suspects] / tile.gains[suspects]
        ranges = np.broadcast_to(tile.adc_range, tile.n)[suspects]
        found = shorted_columns(drive.values, outputs, at_rails[:, suspects], weights, ranges)
        clipping = [
            ShortedColumn(int(suspects[column.position]), column.shorts) for column in found
        ]

    # Transients are sought in whitened residuals: of the syndromes, or else of every output.
    whitener = tile.budget.signatures.T if tile.code else np.diag(relative**-0.5)
    usable = ~at_rails.any(axis=1) if len(suspects) else True
    regression = _without_transients(drive, words, whitener, weights * usable)
    if tile.array.read_noise.varies:
        relative = relative + _noise_of_shorts(tile, drive, regression) / typical.mean()
    analog_squares = tile.sketch.column_sizes**2 + tile.offset.size**2
    swings = analog_squares * drive.values[:_BLOCK].var(axis=0).sum()
    too_coarse = (swings < 6 * rounded) & bool(undithered)
    return Observation(
        tile,
        regression,
        relative,
        clipping,
        at_rails.mean(axis=0) if len(suspects) else np.zeros(tile.n),
        undithered / tile.row_count,
        too_coarse,
    )


def _noise_of_shorts(tile: Tile, drive: Drive, regression: Regression) -> Floats:
    """Return the variance that each column's shorts add to a typical read, by their own noise.

    The shorts are those that the `regression` shows. Without this, their noise would pass for
    further faults in their columns.
    """
    forecast = tile.array.noise_forecast
    assert forecast
    weights = regression.unbiased(_UNKNOWN_VARIANCE)[0] / tile.gains
    weights += tile.corrections.of_all(weights.shape)
    rows, columns = np.nonzero(np.abs(weights) > SHORT_SIZE)
    added = forecast.added_by_errors(rows, columns, weights[rows, columns])
    squares = drive.noise_squares()[:, rows].mean(axis=0)
    return np.bincount(columns, added * squares, tile.n).astype(np.float64)


def _read(tile: Tile, drive: Drive) -> tuple[Floats, NDArray[np.bool_]]:
    """Read the tile without decoding. Return the words, and a mask of the outputs that clipped."""
    words = np.empty((len(drive.values), tile.n), drive.values.dtype)
    at_rails = np.empty(words.shape, dtype=bool)
    for start in range(0, len(words), _BLOCK):
        block = slice(start, start + _BLOCK)
        words[block], at_rails[block] = tile.sense(drive[block])
    return words, at_rails


def _read_weights(drive: Drive, variances: Floats, rounding: float) -> Floats:
    """Return each read's weighting in the least-squares fit: one over its noise variance.

    An input that is repeated has the same ADC `rounding` error each time, so its repeats count for
    less.
    """
    if rounding:
        probe = np.random.default_rng(0).standard_normal(drive.values.shape[1])
        fingerprints = np.einsum("ij,j->i", drive.values, probe)
        _, group, repeats = np.unique(fingerprints, return_inverse=True, return_counts=True)
        variances = variances + rounding * (repeats[group] - 1)
    return (drive.norms > 0) / variances


def _without_transients(
    drive: Drive, words: Floats, whitener: Floats, weights: Floats
) -> Regression:
    """Return the regression of `words` on the inputs, without the reads hit by a transient fault.

    `weights` has one over each read's noise variance. A read is dropped if its residual, multiplied
    by `whitener`, is too large. If the rest are noisier than predicted, the regression is rescaled
    to match.
    """
    width = whitener.shape[1]
    real = words.dtype
    watched = words @ whitener.astype(real)
    for _ in range(4):
        evidence = Regression.of(drive.values, words, weights)
        reads = np.count_nonzero(weights)
        spare_reads = reads - len(evidence.design)
        if spare_reads < FEWEST_SPARE_READS:
            return evidence
        residuals = watched - drive.values @ (evidence.coefficients() @ whitener).astype(real)
        misfits = np.einsum("ij,ij->i", residuals, residuals, dtype=float)
        misfits *= weights * reads / spare_reads
        typical = max(1.0, float(np.median(misfits[weights > 0]) / chdtri(width, 0.5)))
        stray = misfits > typical * chdtri(width, _TRANSIENT_RATE)
        if not stray.any():
            break
        weights = weights * ~stray
    else:
        evidence = Regression.of(drive.values, words, weights)
    excess = np.sqrt(max(1.0, misfits.sum() / (reads * width)))
    return Regression(evidence.design / excess, evidence.response / excess)
