"""Ridge regression of a tile's syndromes on its inputs, which gives their baseline."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from crossbar import Drive
from ecc.arrays import Floats
from sim.accelerator.estimation.regression import moments_of, normal_equations

# The reads may outweigh the prior by this much before a type's rounding comes near the prior.
_FLOAT32_REACH = 3e5
_FLOAT64_REACH = 1e13
# The share of the prior that covers the rounding of an inverse.
_ROUNDING = 1e-10
# A fit may borrow a Gram matrix if that overstates no read's variance by more than this factor.
_MOST_OVERSTATED = 1.1
# A borrowed eigenvalue is accurate enough for a prior that is up to so many times as wide.
_WIDEST_PRIOR = 100.0
# Beyond so many rows, Lanczos's method is many times as fast as finding every eigenvalue.
_MOST_ROWS_FOR_LAPACK = 512
_LANCZOS_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Gram:
    """The Gram matrix UᵀWU of one fit, which other fits on the same inputs U can borrow."""

    matrix: Floats
    #: The diagonal of W: one over each read's variance.
    weights: Floats
    least_eigenvalue: float
    #: The prior variance of that fit, and the type in which it summed the matrix.
    prior: float
    real: Any

    def factor_for(self, weights: Floats, prior: float, real: Any) -> float | None:
        """The largest c for which c·W is at most `weights`, or None if that is no close match."""
        counts = self.weights > 0
        if real != self.real or not np.array_equal(weights > 0, counts):
            return None
        ratios = weights[counts] / self.weights[counts]
        factor = float(ratios.min())
        is_close = ratios.max() <= _MOST_OVERSTATED * factor
        return factor if is_close and factor * prior <= _WIDEST_PRIOR * self.prior else None


class Ridge:
    """Weighted ridge regression of `outputs` on the inputs, with one of `weights` for each read.

    It gives the posterior of each row's coefficients, under a Gaussian prior of variance `prior`.

    Tiles that hold the same rows have the same inputs, and often nearly the same weights but for a
    factor. A fit then borrows the `shared` Gram matrix, and its eigenvalue. Some of its reads count
    as a little noisier than they are, which errs safely.
    """

    def __init__(
        self,
        drive: Drive,
        outputs: Floats,
        weights: Floats,
        prior: float,
        shared: Gram | None = None,
    ) -> None:
        self.prior = prior
        evidence = prior * float(weights @ drive.norms.astype(np.float64) ** 2)
        self._real = drive.values.dtype if evidence < _FLOAT32_REACH else np.dtype(np.float64)
        # Beyond float64's reach the reads count as noisier than they are, too.
        self._weights = weights * min(1.0, _FLOAT64_REACH / evidence)
        self._least_eigenvalue: float | None = None
        if shared and (factor := shared.factor_for(self._weights, prior, self._real)):
            self._weights = factor * shared.weights
            self._least_eigenvalue = factor * shared.least_eigenvalue
            self._gram = factor * shared.matrix
            moments = moments_of(drive.values, outputs, self._weights, self._real)
        else:
            self._gram, moments = normal_equations(drive.values, outputs, self._weights, self._real)
        precision = self._gram.copy()
        diagonal = np.diag_indices_from(precision)
        precision[diagonal] += 1 / prior
        #: Each row's precision, if all the other rows were known.
        self.precisions: Floats = precision[diagonal]
        root = scipy.linalg.cholesky(precision.T, overwrite_a=True, check_finite=False)
        self.coefficients: Floats = scipy.linalg.cho_solve((root, False), moments)
        upper = scipy.linalg.lapack.dpotri(root, overwrite_c=True)[0]
        #: The share of each row's coefficients that the reads, and not the prior, have settled.
        self.resolution: Floats = 1 - upper[diagonal] / prior
        #: The posterior covariance between rows.
        self.covariance: Floats = upper + upper.T
        self.covariance[diagonal] = upper[diagonal] + _ROUNDING * prior

    @cached_property
    def worst_variance(self) -> float:
        """The largest variance of the fit's prediction, over all inputs of unit norm."""
        if self._least_eigenvalue is not None:
            return 1 / (self._least_eigenvalue + 1 / self.prior) + _ROUNDING * self.prior
        unit = self.covariance.diagonal().max()
        scaled = np.divide(self.covariance, unit, out=np.empty(self.covariance.shape, np.float32))
        return _largest_eigenvalue(scaled) * float(unit)

    @property
    def gram(self) -> Gram:
        """This fit's Gram matrix, for other fits to borrow."""
        least_eigenvalue = max(1 / self.worst_variance - 1 / self.prior, 0.0)
        return Gram(self._gram, self._weights, least_eigenvalue, self.prior, self._real)


def _largest_eigenvalue(matrix: Floats) -> float:
    """The largest eigenvalue of a covariance `matrix`. A large one's may be 0.1% too high."""
    if len(matrix) <= _MOST_ROWS_FOR_LAPACK:
        # LAPACK's search for the largest alone can fail when it is repeated, as idle rows make it.
        return float(scipy.linalg.eigvalsh(matrix, driver="ev", check_finite=False)[-1])
    from scipy.sparse.linalg import eigsh

    values = eigsh(matrix, 1, which="LA", tol=_LANCZOS_TOLERANCE, return_eigenvectors=False, rng=0)
    return float(values[0]) * (1 + _LANCZOS_TOLERANCE)  # The method comes from below.
