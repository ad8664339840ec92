"""Least-squares regression of syndromes on inputs, for calibration and for diagnosis."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ecc.arrays import Floats

_BLOCK = 1024
# Two rows whose fits differ by less than this, in χ², are no more than 20 to 1 apart.
_RIVAL_MARGIN = 6.0


def normal_equations(
    inputs: Floats, outputs: Floats, weights: Floats, real: DTypeLike = np.float64
) -> tuple[Floats, Floats]:
    """Return UᵀWU and UᵀWY, the normal equations for inputs U, outputs Y and `weights` W.

    They are summed block by block in the type `real`, which avoids a second copy of the inputs.
    """
    rows = inputs.shape[1]
    roots = np.sqrt(weights).astype(real)
    gram = np.zeros((rows, rows))
    moments = np.zeros((rows, outputs.shape[1]))
    buffers = [
        np.empty((min(_BLOCK, len(part)), part.shape[1]), real) for part in (inputs, outputs)
    ]
    for start in range(0, len(inputs), _BLOCK):
        block = slice(start, start + _BLOCK)
        scaled, responses = (
            np.multiply(part[block], roots[block, None], out=buffer[: len(roots[block])])
            for part, buffer in zip((inputs, outputs), buffers, strict=True)
        )
        gram += scaled.T @ scaled
        moments += scaled.T @ responses
    return gram, moments


def moments_of(inputs: Floats, outputs: Floats, weights: Floats, real: DTypeLike) -> Floats:
    """Return UᵀWY alone, as `normal_equations` would."""
    weighted = (outputs * weights[:, None]).astype(real)
    moments = np.zeros((inputs.shape[1], outputs.shape[1]))
    for start in range(0, len(inputs), _BLOCK):
        block = slice(start, start + _BLOCK)
        moments += (weighted[block].T @ inputs[block].astype(real, copy=False)).T
    return moments


@dataclass(frozen=True)
class Regression:
    """A least-squares problem, reduced to at most one equation for each row of the tile.

    The reads are summarised as `response` = `design` @ coefficients + white noise of variance 1.
    """

    design: Floats
    response: Floats

    @classmethod
    def of(cls, inputs: Floats, outputs: Floats, weights: Floats) -> Regression:
        """Return the weighted least-squares problem of `outputs` on `inputs`, in reduced form.

        `weights` has, for each read, one over its noise variance, or 0 to leave the read out.
        """
        gram, moments = normal_equations(inputs, outputs, weights)
        energies, axes = np.linalg.eigh(gram)
        unseen = int(np.count_nonzero(energies <= 1e-12 * energies[-1]))
        lengths = np.sqrt(energies[unseen:, None])
        axes = axes[:, unseen:].T
        response = axes @ moments / lengths
        axes *= lengths
        axes[:, np.diag(gram) == 0] = 0.0  # Rounding must not pass for evidence on an idle row.
        return cls(axes, response)

    @property
    def energies(self) -> Floats:
        """The precision (inverse variance) of the fit along each principal axis of the inputs."""
        energies: Floats = np.einsum("ij,ij->i", self.design, self.design)
        return energies

    @property
    def exposure(self) -> Floats:
        """The inverse variance of each row's coefficients, if all other rows' were known."""
        exposure: Floats = np.einsum("ij,ij->j", self.design, self.design)
        return exposure

    def coefficients(self, prior_variance: float = np.inf) -> Floats:
        """Return the coefficients' posterior mean, which is zero outside the span of the inputs."""
        return self.design.T @ (self.response / (self.energies + 1 / prior_variance)[:, None])

    def unbiased(self, prior_variance: float) -> tuple[Floats, Floats]:
        """Return each row's coefficients and their variance, without shrinkage toward zero.

        A row's estimate puts the Gaussian prior only on the other rows. If the inputs span every
        row, the result is ordinary least squares. If they do not, it still stays finite.
        """
        squares = self.design**2
        precisions = self.energies + 1 / prior_variance
        resolution = (1 / precisions) @ squares  # The share that the ridge keeps.
        unspanned = (1 - (1 / self.energies) @ squares).clip(min=0)
        unspanned[unspanned < 1e-9] = 0.0
        posterior = (1 / (self.energies * precisions)) @ squares + prior_variance * unspanned
        resolution = resolution.clip(min=1e-12)
        return self.coefficients(prior_variance) / resolution[:, None], posterior / resolution

    def against(self, covariance: Floats | float) -> Regression:
        """Return this regression, whitened so that healthy weights' errors count as noise.

        `covariance` is that of the coefficients which such errors cause: a matrix between the
        tile's rows, or one variance for all.
        """
        if isinstance(covariance, float):
            spread = np.sqrt(1 + covariance * self.energies)[:, None]
            return Regression(self.design / spread, self.response / spread)
        energies, axes = np.linalg.eigh(self.design @ covariance @ self.design.T)
        whitener = axes.T / np.sqrt(1 + energies.clip(min=0))[:, None]
        return Regression(whitener @ self.design, whitener @ self.response)


@dataclass(frozen=True)
class RowEffect:
    """A row of the tile whose input has a significant effect in a regression, with its fit."""

    row: int
    coefficients: Floats
    variance: float
    #: Whether some other row, driven alike, would explain the same evidence.
    has_rival: bool


def significant_rows(
    evidence: Regression, threshold: float, suspects: tuple[int, ...] = ()
) -> list[RowEffect]:
    """Return the tile rows whose inputs matter in the regression `evidence`: χ² over `threshold`.

    This is stepwise regression. Rows are added greedily, those in `suspects` first, and dropped if
    later ones make them needless. Fitting only those rows keeps correlated inputs from blurring
    their coefficients.
    """
    chosen = _added_greedily(evidence, threshold, suspects)
    while chosen:
        basis, triangle = np.linalg.qr(evidence.design[:, chosen])
        inverse = np.linalg.inv(triangle)
        coefficients = inverse @ (basis.T @ evidence.response)
        variances = (inverse**2).sum(axis=1)
        strengths = (coefficients**2).sum(axis=1) / variances
        if strengths.min() >= threshold:
            break
        chosen.pop(int(strengths.argmin()))
    else:
        return []

    overlap = basis.T @ evidence.design
    rest = evidence.design - basis @ overlap
    rest_energy = (rest**2).sum(axis=0)
    rest_moments = rest.T @ evidence.response
    effects = []
    exposure = evidence.exposure
    for index, row in enumerate(chosen):
        # The χ² that each other row would explain in this row's place.
        sigma = np.sqrt(variances[index])
        shared = inverse[index] @ overlap / sigma
        moments = rest_moments + np.outer(shared, coefficients[index] / sigma)
        gains = (moments**2).sum(axis=1) / (rest_energy + shared**2 + 1e-300)
        gains[chosen] = 0.0
        gains[rest_energy + shared**2 <= 1e-10 * exposure] = 0.0  # Twins of other chosen rows.
        has_rival = gains.max() > strengths[index] * (1 - 1e-9) - _RIVAL_MARGIN
        effects.append(RowEffect(row, coefficients[index], float(sigma**2), bool(has_rival)))
    return effects


def _added_greedily(evidence: Regression, threshold: float, suspects: tuple[int, ...]) -> list[int]:
    """Return the rows chosen by forward selection, which tries `suspects` first.

    The row that explains most of the residual is added, for as long as its χ² reaches `threshold`.
    """
    design = evidence.design.copy()
    response = evidence.response.copy()
    spent = 1e-10 * evidence.exposure
    chosen: list[int] = []
    waiting = list(suspects)
    while len(chosen) < len(design):
        energy = np.einsum("ij,ij->j", design, design)
        gains = ((design.T @ response) ** 2).sum(axis=1) / np.where(energy > spent, energy, np.inf)
        waiting = [row for row in waiting if gains[row] >= threshold]
        row = waiting.pop() if waiting else int(gains.argmax())
        if gains[row] < threshold:
            break
        chosen.append(row)
        axis = design[:, row] / np.sqrt(energy[row])
        design -= np.outer(axis, axis @ design)
        response -= np.outer(axis, axis @ response)
    return chosen
