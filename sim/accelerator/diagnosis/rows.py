"""Infer the faulty cells of each row whose syndrome has changed, and test how well they fit.

A row's syndrome is the syndrome that an input of 1 on that row alone would give.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, expit

from ecc.arrays import Floats
from sim.accelerator.diagnosis.beliefs import Mask
from sim.accelerator.diagnosis.marks import Modes
from sim.accelerator.diagnosis.search import search_row
from sim.accelerator.estimation.regression import RowEffect

# The search's updates lose precision if a row's syndrome has a smaller variance than this.
_SHARPEST_VARIANCE = 1e-7
# The search tries so many of each cell's likeliest fault modes,
_MODES_KEPT = 3
# but none that is this much less likely than the first.
_RARER = 1e-4
# The chance, before its syndrome is seen, that a row holds something that no mode describes.
_UNFORESEEN = 1e-4


class RowPosterior(NamedTuple):
    """The posterior of each cell of one row, given the row's syndrome and estimated weights."""

    #: modes × n: each mode's probability.
    by_mode: Floats
    #: The mean and the mean square of each cell's error.
    errors: Floats
    squares: Floats
    is_explained: bool


def infer_rows(
    effects: list[RowEffect], signatures: Floats, chances: Floats, modes: Modes, background: Floats
) -> list[RowPosterior]:
    """Return the posterior of the cells' errors, for each row whose syndrome has changed.

    `signatures` is r × n: the whitened syndrome of an error of 1 in each column. `chances` has each
    fault mode's prior probability, and `background` the variance of errors too small to name.
    """
    r, n = signatures.shape
    rows = [effect.row for effect in effects]
    order = np.argsort(-chances[:, rows], axis=0)[:_MODES_KEPT]
    priors, means, variances = (
        np.take_along_axis(part[:, rows], order, axis=0)
        for part in (chances, modes.means, modes.variances)
    )
    priors = priors * (priors > _RARER * np.minimum(priors[0], 1e-2))
    sharpest = _SHARPEST_VARIANCE * float((signatures**2).sum(axis=0).mean())
    measured = np.array([max(effect.variance, sharpest) for effect in effects])
    noise = measured[:, None, None] * np.eye(r) + _spread(signatures, background[rows])
    whiteners = np.linalg.inv(np.linalg.cholesky(noise))
    syndromes = np.einsum("iab,ib->ia", whiteners, [effect.coefficients for effect in effects])
    white = whiteners @ signatures
    expected = (priors * means).sum(axis=0)
    powers = (priors * (means**2 + variances)).sum(axis=0)

    # The surest cells go first, so that what is yet to come is small.
    is_likely = priors.sum(axis=0) > 0.5
    centres = expected * is_likely
    search_order = np.lexsort((-powers, ~is_likely, ~_explains_alone(syndromes, white, powers > 0)))
    to_come = 0.5 + (powers - centres**2).sum(axis=1, keepdims=True)
    unforeseen = np.eye(r) + _spread(white, to_come / n)
    precisions = np.linalg.inv(unforeseen)
    log_determinants = -np.linalg.slogdet(unforeseen)[1]
    healthy = (1 - priors.sum(axis=0, keepdims=True)).clip(min=1e-12)
    by_mode = np.array(
        [
            np.vstack(parts)
            for parts in (
                (healthy, priors),
                (0 * healthy, means),
                (0 * healthy, variances * (priors > 0)),
            )
        ]
    )
    moments = np.zeros((len(priors) + 3, len(rows), n))
    fits = np.empty(len(rows))
    for i, count in enumerate(np.count_nonzero(powers, axis=1)):
        cells = search_order[i, :count]
        of_row = by_mode[:, :, i].take(cells, axis=2)
        moments[:, i, cells], fits[i] = search_row(
            syndromes[i],
            white[i].take(cells, axis=1),
            of_row[0],
            of_row[1],
            of_row[2],
            centres[i, cells],
            precisions[i],
            log_determinants[i],
        )

    # The rival explanation: the marks are right, and the rest of the syndrome is anything at all.
    rest = syndromes - np.einsum("ian,in->ia", white, expected)
    anything = unforeseen + _spread(white, powers - expected**2)
    anything += np.eye(r) * (rest**2).mean(axis=1)[:, None, None]
    misfits = (rest * np.linalg.solve(anything, rest[..., None])[..., 0]).sum(axis=1)
    explained = expit(fits + 0.5 * (misfits + np.linalg.slogdet(anything)[1]) - np.log(_UNFORESEEN))
    by_marks = np.array([expected, powers, 0 * powers, *priors])
    moments = explained[:, None] * moments + (1 - explained[:, None]) * by_marks
    found = np.zeros((len(chances), len(rows), n))
    np.put_along_axis(found, order, moments[3:], axis=0)
    posteriors = []
    for i, effect in enumerate(effects):
        posteriors.append(
            RowPosterior(found[:, i], moments[0, i], moments[1, i], bool(explained[i] > 0.5))
        )
        if effect.variance < sharpest and explained[i] > 0.99:
            _sharpen(posteriors[-1], signatures, effect)
    return posteriors


def _explains_alone(syndromes: Floats, signatures: Floats, is_open: Mask) -> Mask:
    """Return a mask of the one cell in each row, if any, that alone explains the row's syndrome.

    Among the candidates in the mask `is_open`, the cell must fit the whitened syndrome best, and
    leave a residual no larger than noise. The beam search must try it early: in a sparse code two
    other cells can add up to the same syndrome, and finding that pair first would crowd it out.
    """
    along = np.einsum("ia,ian->in", syndromes, signatures)
    fitted = is_open * along**2 / (signatures**2).sum(axis=1).clip(min=1e-300)
    left = (syndromes**2).sum(axis=1, keepdims=True) - fitted
    is_best = fitted == fitted.max(axis=1, keepdims=True)
    found: Mask = is_open & is_best & (left < chdtri(syndromes.shape[1], _UNFORESEEN))
    return found


def _spread(signatures: Floats, variances: Floats) -> Floats:
    """Return each row's syndrome covariance, given the `variances` of its cells' errors.

    `signatures` holds the syndrome of an error of 1 in each cell.
    """
    return (signatures * variances[:, None]) @ signatures.swapaxes(-1, -2)


def _sharpen(posterior: RowPosterior, signatures: Floats, effect: RowEffect) -> None:
    """Refit the errors of a row's surely faulty cells by least squares, in place.

    This is for a chip with almost no noise, whose syndrome is more precise than the search can use.
    """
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
