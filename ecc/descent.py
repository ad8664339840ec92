"""Lower a code's Γₘ by gradient descent on its exact value. This project's own.

Γₘ is the largest of many terms (see `ecc.terms`), and the gradient of a term with respect to H is
−w·cᵀ, for its best w and its extremal codeword c. The descent follows the gradient of a p-norm of
the largest terms, with Adam. The power p rises as it goes, so that the norm nears the maximum.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ecc.arrays import Floats, Integers
from ecc.code import Code
from ecc.heights import LargestTerms, largest_terms
from ecc.terms import solve_terms

# All terms are scanned once in this many steps. In between, only the largest ones are solved.
_STEPS_PER_SCAN = 4
# The gradient includes at most this many terms for each column, and no term whose weight in the
# p-norm is below this fraction of the largest weight.
_TERMS_PER_COLUMN = 20
_LEAST_WEIGHT = 0.01
# Each step's H is rounded to this grid, so that another BLAS's last bits do not change the path.
_GRID = 2.0**-24


class Schedule(NamedTuple):
    """The schedule of one descent, which ends when its steps or its operations are used up.

    `powers` and `strides` each go geometrically from their first value to their second.
    """

    steps: int
    operations: float
    powers: tuple[float, float]
    #: The step size of a column, where the columns have a mean square length of 1.
    strides: tuple[float, float]


class Candidate(NamedTuple):
    """A matrix of parity checks, and the exact Γₘ of its code."""

    gamma: float
    H: Floats


def descend(start: Floats, m: int, schedule: Schedule) -> tuple[Candidate, float]:
    """The best H that a descent from `start` visits, and the operations that the descent took."""
    H = start
    r, n = H.shape
    best = Candidate(math.inf, H)
    momentum = np.zeros((r, n))
    mean_square = np.zeros(n)
    worst = np.empty((0, m), np.int64)
    operations = 0.0
    for step in itertools.count():
        progress = max(step / schedule.steps, operations / schedule.operations)
        power = _interpolate(schedule.powers, progress)
        H = np.rint(_whitened(H) / _GRID) * _GRID
        code = Code(H)
        if step % _STEPS_PER_SCAN == 0:
            scan = _scan(code, worst, power)
            worst = scan.positions
            operations += scan.operations
            if scan.gamma < best.gamma:
                best = Candidate(scan.gamma, H)
            if progress >= 1:
                break
        gradient = _gradient(code, worst, power)
        if gradient is None:
            break
        operations += len(worst) * r * (r + 16) * n
        momentum = 0.8 * momentum + 0.2 * gradient
        mean_square = 0.95 * mean_square + 0.05 * (gradient**2).sum(axis=0)
        scale = np.sqrt(mean_square / (1 - 0.95 ** (step + 1)) + 1e-4 / n)
        H = H - _interpolate(schedule.strides, progress) * momentum / scale
    return best, operations


def _interpolate(ends: tuple[float, float], progress: float) -> float:
    return float(ends[0] * (ends[1] / ends[0]) ** min(progress, 1.0))


def _whitened(H: Floats) -> Floats:
    """H with its rows made orthogonal, so that a step size means the same in every direction."""
    r, n = H.shape
    eigenvalues, eigenvectors = np.linalg.eigh(H @ H.T * r / n)
    whitened: Floats = eigenvectors / np.sqrt(eigenvalues) @ eigenvectors.T @ H
    return whitened


def _scan(code: Code, former: Integers, power: float) -> LargestTerms:
    """The largest terms, with their columns numbered as in the H that the code was made from.

    `former` holds the last scan's largest terms. Their values bound Γₘ from below, which lets this
    scan skip most other terms.
    """
    known = solve_terms(code, code.permutation[former], np.ones(code.n)).values.max(initial=0)
    share = _LEAST_WEIGHT ** (1 / power)
    scan = largest_terms(code, former.shape[1], share, _TERMS_PER_COLUMN * code.n, 2 * float(known))
    return scan._replace(positions=np.argsort(code.permutation)[scan.positions])


def _gradient(code: Code, worst: Integers, power: float) -> Floats | None:
    """The direction in which the p-norm of these terms rises, or None if Γₘ is infinite."""
    terms = solve_terms(code, code.permutation[worst], np.ones(code.n))
    if len(worst) == 0 or terms.values.max() == math.inf:
        return None
    weights = (terms.values / terms.values.max()) ** (power - 1)
    duals = np.linalg.solve(code.H[:, code.k :].T, terms.duals.T)
    gradient = -((duals * weights) @ terms.codewords)[:, code.permutation]
    direction: Floats = gradient / np.linalg.norm(gradient)
    return direction
