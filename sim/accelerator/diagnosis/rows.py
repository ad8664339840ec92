"""One row's posterior: set its search up, and check that the outcome fits at all."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, expit

from ecc.arrays import Floats
from sim.accelerator.diagnosis.marks import Modes
from sim.accelerator.diagnosis.search import search_row
from sim.accelerator.regression import RowEffect

# The search's updates lose their digits if a row's syndrome is taken as sharper than this.
_SHARPEST_VARIANCE = 1e-7
# A cell keeps its likeliest modes, and of those none that is this much rarer than its first.
_MODES_KEPT, _RARER = 3, 1e-4
# The chance, before its syndrome is seen, that a row holds something that no mode describes.
_UNFORESEEN = 1e-4


class RowPosterior(NamedTuple):
    #: modes × n: each mode's probability.
    by_mode: Floats
    #: The mean and the mean square of each cell's error.
    errors: Floats
    squares: Floats
    is_explained: bool


def infer_row(
    effect: RowEffect, signatures: Floats, chances: Floats, modes: Modes, background: Floats
) -> RowPosterior:
    """`signatures` is r × n, and `background` the variance of each cell's errors besides."""
    (r, n), row = signatures.shape, effect.row
    order = np.argsort(-chances[:, row], axis=0)[:_MODES_KEPT]
    priors, means, variances = (
        np.take_along_axis(part[:, row], order, axis=0).T
        for part in (chances, modes.means, modes.variances)
    )
    priors = priors * (priors > _RARER * np.minimum(priors[:, :1], 1e-2))
    sharpest = _SHARPEST_VARIANCE * float((signatures**2).sum(axis=0).mean())
    noise = max(effect.variance, sharpest) * np.eye(r) + (signatures * background) @ signatures.T
    whitener = np.linalg.inv(np.linalg.cholesky(noise))
    syndrome, white = whitener @ effect.coefficients, (whitener @ signatures).T
    expected, powers = (priors * means).sum(axis=1), (priors * (means**2 + variances)).sum(axis=1)

    # The surest cells go first, so that what is yet to come is small.
    is_likely = priors.sum(axis=1) > 0.5
    cells = np.lexsort((-powers, ~is_likely))[: np.count_nonzero(powers)]
    centres = expected * is_likely
    to_come = 0.5 + (powers - centres**2).sum()
    unforeseen = np.eye(r) + white.T @ white * to_come / n
    healthy = (1 - priors.sum(axis=1, keepdims=True)).clip(min=1e-12)
    with np.errstate(divide="ignore"):
        log_priors = np.log(np.hstack([healthy, priors]))
    found, fit = search_row(
        syndrome,
        white[cells],
        log_priors[cells],
        np.hstack([0 * healthy, means])[cells],
        np.hstack([0 * healthy, variances * (priors > 0)])[cells],
        centres[cells],
        np.linalg.inv(unforeseen),
        -np.linalg.slogdet(unforeseen)[1],
    )
    moments = np.zeros((n, found.shape[1]))
    moments[cells] = found

    # The rival explanation: the marks are right, and the rest of the syndrome is anything at all.
    rest = syndrome - expected @ white
    anything = (
        unforeseen + (white.T * (powers - expected**2)) @ white + np.eye(r) * (rest @ rest) / r
    )
    rival = -0.5 * (rest @ np.linalg.solve(anything, rest) + np.linalg.slogdet(anything)[1])
    explained = expit(fit - rival - np.log(_UNFORESEEN))
    by_marks = np.column_stack([expected, powers, np.zeros(n), priors])
    moments = explained * moments + (1 - explained) * by_marks
    by_mode = np.zeros((len(chances), n))
    np.put_along_axis(by_mode, order, moments[:, 3:].T, axis=0)
    posterior = RowPosterior(by_mode, moments[:, 0], moments[:, 1], bool(explained > 0.5))
    if effect.variance < sharpest and explained > 0.99:
        _sharpen(posterior, signatures, effect)
    return posterior


def _sharpen(posterior: RowPosterior, signatures: Floats, effect: RowEffect) -> None:
    """On a chip with next to no noise, a few certain cells have sizes that the syndrome fixes."""
    chances = posterior.by_mode.sum(axis=0)
    certain = chances > 0.9
    chosen = signatures[:, certain]
    if not certain.any() or np.linalg.matrix_rank(chosen) < certain.sum():
        return
    sizes = np.linalg.lstsq(chosen, effect.coefficients)[0]
    misfit = np.sum((effect.coefficients - chosen @ sizes) ** 2)
    if misfit < effect.variance * chdtri(len(chosen), 1e-6) and len(sizes) < len(chosen):
        variances = effect.variance * np.diag(np.linalg.inv(chosen.T @ chosen))
        posterior.by_mode[:] *= certain / chances.clip(min=0.9)
        posterior.errors[:] = posterior.squares[:] = 0.0
        posterior.errors[certain], posterior.squares[certain] = sizes, sizes**2 + variances
