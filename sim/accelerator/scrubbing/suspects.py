"""Locate the single faulty cell, if any, that explains the change in a row's syndrome.

As in the decoder D₁, the column of H that best matches the change identifies the cell. Neighbouring
columns match almost as well, so each candidate is also weighed by how plausible its weight before
the fault would have been.
"""

import numpy as np
from scipy.special import chdtri

from crossbar.array.row_access import Cells
from ecc.arrays import Floats
from sim.accelerator.diagnosis.findings import Suspect
from sim.accelerator.scrubbing.row_tester import SMALLEST, RowTester

# A row has at most so many suspects, each with at least this probability.
_MOST_SUSPECTS = 3
_LEAST_CHANCE = 0.02
# The prior odds that a row's change is of several faults.
_SEVERAL = 0.1
# Under IR drop, a fault moves the rest of its row by about this share of its size.
_CROSSTALK = 0.02
# The σ around zero of a weight whose active device is stuck off.
_OFF_SIGMA = 0.04
# The chance that noise makes an offset column's fault fit too badly to be named.
_MISFIT = 1e-4


def suspects_of(
    tester: RowTester,
    shifts: Floats,
    variances: Floats,
    signatures: Floats,
    readings: Floats,
    beyond: Floats,
    watched: Cells,
) -> list[list[Suspect]]:
    """Return, for each changed row, the cells most likely to hold its fault, the likeliest first.

    A row's list is empty if no single fault explains its change.

    `shifts` is rows × r: the changes in the whitened syndromes, whose noise has these `variances`.
    `signatures` is each column's whitened syndrome. `beyond` is the part of each reading that lay
    outside the ADC's range, and so is not in the shift. Only `watched` cells are considered.
    """
    lengths = np.maximum((signatures**2).sum(axis=0), 1e-12)
    squares = (shifts**2).sum(axis=1, keepdims=True)
    r = shifts.shape[1]
    noise = variances[:, None] + tester.tile.has_ir_drop * _CROSSTALK**2 * squares
    sizes = shifts @ signatures / lengths
    sigmas = np.sqrt(noise / lengths)
    residuals = (squares - sizes**2 * lengths).clip(min=0) / noise
    sizes += beyond

    # All are log densities of the shift and the cell's reading, over that of a healthy reading.
    fits = -residuals / 2 - (r - 1) / 2 * np.log(2 * np.pi * noise) - np.log(lengths) / 2
    typical = np.maximum(tester.tile.sketch.column_sizes, SMALLEST)
    before = _log_density(readings - sizes, np.hypot(typical, sigmas))
    is_off = np.exp(-((readings / _OFF_SIGMA) ** 2) / 2) / (np.sqrt(2 * np.pi) * _OFF_SIGMA)
    after = np.log(0.3 * is_off + 0.7 / (2 * (1 + np.abs(readings)) ** 2))
    odds = fits + before + after - _log_density(readings, typical) - np.log(len(lengths))
    odds = np.where(watched, odds, -np.inf)
    spread = np.maximum(squares / r, noise)
    several = np.log(_SEVERAL) - r / 2 * np.log(2 * np.pi * spread) - squares / (2 * spread)
    chances = np.exp(odds - np.logaddexp(np.logaddexp.reduce(odds, axis=1, keepdims=True), several))

    found = []
    for row, order in enumerate(np.argsort(-chances, axis=1)[:, :_MOST_SUSPECTS].tolist()):
        best = [Suspect(at, sizes[row, at], sigmas[row, at], chances[row, at]) for at in order]
        likely = [
            cell for cell in best if cell.chance > _LEAST_CHANCE and abs(cell.size) > SMALLEST
        ]
        found.append(likely if sum(cell.chance for cell in likely) > 0.5 else [])
    return found


def offset_errors(
    tester: RowTester, shifts: Floats, variances: Floats, signatures: Floats, watched: Cells
) -> list[list[list[Suspect]]]:
    """For each changed row, the errors of all its weights if its offset cell explains the change.

    A row's list is empty unless that cell fits, and does so better than any other. The arguments
    are those of `suspects_of`.
    """
    pattern = tester.tile.array.offset_pattern
    assert pattern is not None
    lengths = np.maximum((signatures**2).sum(axis=0), 1e-12)
    found: list[list[list[Suspect]]] = []
    for shift, variance, is_watched in zip(shifts, variances, watched, strict=True):
        signature = signatures @ (pattern * is_watched)
        length = max(signature @ signature, 1e-12)
        size = shift @ signature / length
        noise = variance + tester.tile.has_ir_drop * _CROSSTALK**2 * shift @ shift
        explained = size**2 * length
        fits = shift @ shift - explained < noise * chdtri(len(shift) - 1, _MISFIT)
        is_best = explained > ((shift @ signatures) ** 2 / lengths).max()
        positions = np.flatnonzero(is_watched & fits & is_best & (abs(size) > SMALLEST)).tolist()
        sigma = float(np.sqrt(noise / length))
        found.append([[Suspect(at, size * pattern[at], sigma, 1.0)] for at in positions])
    return found


def _log_density(weights: Floats, rms: Floats) -> Floats:
    """Return the log density of healthy `weights`, as Student's t with 8 degrees of freedom."""
    densities: Floats = np.log(0.446 / rms) - 4.5 * np.log1p((weights / rms) ** 2 / 6)
    return densities
