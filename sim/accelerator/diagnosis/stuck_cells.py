"""Find stuck cells from ordinary traffic, with no test pattern and no copy of the weights.

A stuck cell is static. Regressed on the inputs, the syndromes give for its row (its error)·hⱼ, and
many reads bring that out far below any single read's Δ. Reads that clipped are left out of this;
`sim.accelerator.shorts` deals with their cause.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from crossbar import Drive
from ecc.arrays import Floats
from sim.accelerator.baseline import FEWEST_SPARE_READS
from sim.accelerator.diagnosis.findings import Cell, Column, Diagnosis
from sim.accelerator.regression import Regression, RowEffect, significant_rows
from sim.accelerator.shorts import FALSE_REPORT_RATE, SHORT_SIZE, shorted_columns
from sim.accelerator.tile import Tile

_MISFIT_RATE = 1e-4
_TRANSIENT_RATE = 1e-9
_BLOCK = 1024
_SPILL = 0.05


def diagnose(tile: Tile, index: int, drive: Drive) -> Diagnosis:
    """Read `drive` on the tile, and examine what came out of its ADC."""
    words, at_rails = _observe(tile, drive)
    weights, found = _read_weights(tile, drive), Diagnosis()

    def column(position: int) -> dict[str, Any]:
        label = int(tile.labels[position]) if position < tile.k else None
        physical = tile.array.physical_column(position)
        return {"column": label, "tile": index, "position": position, "physical": physical}

    def name(row: int, fit: _Fit) -> None:
        is_short = abs(fit.size) > SHORT_SIZE * tile.gains[fit.position]
        weight_scale = tile.unit(fit.position)
        cell = Cell(
            **column(fit.position),
            row=tile.rows.start + row,
            size=fit.size * weight_scale,
            size_sigma=fit.sigma * weight_scale,
            clips=bool(is_short and tile.array.adc.bits),
            confidence=fit.confidence,
            corrected=tile.cell_corrections.get((row, fit.position), 0.0) * weight_scale,
        )
        found.append(cell)

    shorts: dict[tuple[int, int], _Fit] = {}
    outputs, clips = words / tile.gains.astype(words.dtype), np.count_nonzero(at_rails, axis=0)
    for bad in shorted_columns(drive.values, outputs, at_rails, weights, tile.array.adc.full_scale):
        if clips[bad.position]:
            found.clipping.append(Column(**column(bad.position)))
        gain = float(tile.gains[bad.position])
        for row, size in bad.shorts.items():
            shorts[row, bad.position] = _Fit(bad.position, size * gain, gain, 1.0, True)

    evidence = _syndrome_evidence(tile, drive, words, weights * ~at_rails.any(axis=1))
    baseline, signatures = tile.calibration.baseline, tile.budget.signatures
    threshold = float(chdtri(len(signatures), FALSE_REPORT_RATE / tile.array.rows))
    healthy = baseline.covariance if baseline else tile.budget.static_variance
    suspects = tuple(sorted({row for row, _ in shorts}))
    effects = significant_rows(evidence.against(healthy), threshold, suspects)
    # A short that did not clip must show in the syndromes as well.
    faulty_rows = {effect.row for effect in effects}
    shorts = {(row, j): fit for (row, j), fit in shorts.items() if clips[j] or row in faulty_rows}
    shorted_rows = {row for row, _ in shorts}
    for effect, fit in zip(effects, _fit_columns(effects, signatures), strict=True):
        if effect.row in shorted_rows:
            if fit.fits and [j for row, j in shorts if row == effect.row] == [fit.position]:
                shorts[effect.row, fit.position] = fit  # Free of the unknown healthy weight.
        elif tile.array.config.wires.resist and (
            abs(fit.size) < _SPILL or any(fit.position == j for _, j in shorts)
        ):
            continue  # Through the wires, a fault moves the other weights of its column too.
        elif not fit.fits:
            found.unexplained_rows.append(tile.rows.start + effect.row)
        elif effect.has_rival or fit.confidence <= 0.5:
            # Below even odds, a repair would more likely add an error than remove one.
            found.ambiguous_rows.append(tile.rows.start + effect.row)
        else:
            name(effect.row, fit)
    for (row, _), fit in shorts.items():
        name(row, fit)

    faint = evidence.exposure * np.median((signatures**2).sum(axis=0)) < threshold
    faint[list(shorted_rows | faulty_rows)] = False
    found.unexercised_rows = (tile.rows.start + np.flatnonzero(faint)).tolist()
    return found


def _observe(tile: Tile, drive: Drive) -> tuple[Floats, NDArray[np.bool_]]:
    words = np.empty((len(drive.values), tile.n), drive.values.dtype)
    at_rails = np.empty(words.shape, dtype=bool)
    for start in range(0, len(words), _BLOCK):
        block = slice(start, start + _BLOCK)
        outputs, _ = tile.array.sense(drive[block])
        at_rails[block] = tile.array.adc.at_rails(outputs)
        words[block] = tile.words(outputs, drive[block])
    return words, at_rails


def _read_weights(tile: Tile, drive: Drive) -> Floats:
    """One over each read's variance, shared out among repeats that would repeat their error."""
    variances = tile.budget.variance(drive)
    rounding = tile.budget.adc_variance
    if rounding > 0.5 * np.median(variances):  # Too little noise to dither the ADC.
        probe = np.random.default_rng(0).standard_normal(drive.values.shape[1])
        fingerprints = np.einsum("ij,j->i", drive.values, probe)
        _, group, repeats = np.unique(fingerprints, return_inverse=True, return_counts=True)
        variances = variances + rounding * (repeats[group] - 1)
    return (drive.norms > 0) / variances


def _syndrome_evidence(tile: Tile, drive: Drive, words: Floats, weights: Floats) -> Regression:
    """The regression without the reads that a transient hit, at no less than the real noise."""
    syndromes = words @ tile.budget.signatures.T
    r = syndromes.shape[1]
    for _ in range(4):
        evidence = Regression.of(drive.values, syndromes, weights)
        reads = np.count_nonzero(weights)
        spare_reads = reads - len(evidence.design)
        if spare_reads < FEWEST_SPARE_READS:
            return evidence
        residuals = syndromes - drive.values @ evidence.coefficients()
        misfits = (residuals**2).sum(axis=1) * weights * reads / spare_reads
        typical = max(1.0, float(np.median(misfits[weights > 0]) / chdtri(r, 0.5)))
        stray = misfits > typical * chdtri(r, _TRANSIENT_RATE)
        if not stray.any():
            break
        weights = weights * ~stray
    excess = np.sqrt(max(1.0, misfits.sum() / (reads * r)))
    return Regression(evidence.design / excess, evidence.response / excess)


@dataclass(frozen=True)
class _Fit:
    position: int
    size: float
    sigma: float
    confidence: float
    fits: bool


def _fit_columns(effects: list[RowEffect], signatures: Floats) -> list[_Fit]:
    """For each row, the one column that best explains its coefficients."""
    r = len(signatures)
    squared_lengths = (signatures**2).sum(axis=0)
    sizes = np.array([effect.coefficients @ signatures / squared_lengths for effect in effects])
    misfits = np.array(
        [
            ((effect.coefficients[:, None] - signatures * size) ** 2).sum(axis=0) / effect.variance
            for effect, size in zip(effects, sizes, strict=True)
        ]
    ).reshape(len(effects), len(squared_lengths))
    # A column that many rows blame is dead or cut, which makes it the likelier culprit elsewhere.
    votes = np.bincount(misfits.argmin(axis=1), minlength=len(squared_lengths))
    prior = np.where(votes >= max(4, 4 * votes.mean()), 10.0 * votes, 1.0)
    tolerated = chdtri(r - 1, _MISFIT_RATE) if r > 1 else np.inf
    fits = []
    for effect, size, misfit in zip(effects, sizes, misfits, strict=True):
        odds = prior * np.exp((misfit.min() - misfit) / 2)
        best = int(odds.argmax())
        confidence = float(odds[best] / odds.sum())
        sigma = float(np.sqrt(effect.variance / squared_lengths[best]))
        fits.append(
            _Fit(best, float(size[best]), sigma, confidence, bool(misfit.min() <= tolerated))
        )
    return fits
