"""A tile's noise budget: what its settings and its ADC's range say about the size of the noise.

Everything is in full-scale weights at full-scale input. A parity column is programmed smaller by
its gain and scaled back after the ADC, so its noise in the word is larger by that gain.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

import ecc
from crossbar import Crossbar
from ecc.arrays import Floats


@dataclass(frozen=True)
class Bound:
    """δ for each column: a fixed part, and a part that grows with the input's 2-norm."""

    fixed: Floats
    per_norm: Floats
    #: The largest norm that is expected. The decoder is built for it.
    norm: float

    @property
    def delta(self) -> Floats:
        return self.fixed + self.per_norm * self.norm

    def stretch(self, norms: Floats) -> Floats | None:
        """The factor by which δ grows for inputs beyond `norm`, or None if there is none."""
        if norms.max() <= self.norm or not self.per_norm.any():
            return None
        growth = float((self.per_norm / self.delta).max())
        factors: Floats = 1 + growth * (norms - self.norm).clip(min=0)
        return factors


class NoiseBudget:
    """Made from the data sheet and the programmed matrix, never from the devices' true state."""

    def __init__(self, array: Crossbar, code: ecc.Code, matrix: Floats, gains: Floats) -> None:
        self.array, self.code, self._gains = array, code, gains
        self.static = array.static_error(matrix)
        column_norms = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
        self._rounding_per_eps: Floats = (4 + np.sqrt(len(matrix))) * np.maximum(column_norms, 1.0)
        #: The covariance of the syndrome when each physical column has noise of variance 1.
        self.shape: Floats = (code.checks * gains**2) @ code.checks.T
        #: Turns that syndrome into white noise of variance 1.
        self.whitener: Floats = np.linalg.inv(np.linalg.cholesky(self.shape))
        #: Each column's whitened syndrome, for an error of 1 in the word.
        self.signatures: Floats = self.whitener @ code.checks
        spread = self.signatures * gains * np.sqrt(self.static.mean_square)
        #: The variance that programming error gives one row's whitened syndrome, at most.
        self.static_variance = float(np.linalg.eigvalsh(spread @ spread.T)[-1])

    def rounding(self, dtype: DTypeLike) -> Floats:
        """The floating-point error of each physical column, for an input of unit norm."""
        return self._rounding_per_eps * float(np.spacing(np.ones(1, dtype))[0])

    @property
    def rounding_variance(self) -> float:
        """At float32's level, so that what is calibrated in one type holds in the other."""
        return float(self.rounding(np.float32).max() ** 2)

    def variance(self, norms: Floats) -> Floats:
        """The variance of the noise that is new on each read, in one physical column."""
        fixed = self.array.config.noise.variance + self.array.adc.step**2 / 12
        per_squared_norm = self.array.read_sigma**2 + self.rounding_variance
        return np.maximum(fixed + per_squared_norm * norms.astype(np.float64) ** 2, 1e-60)

    def bound(
        self, dtype: DTypeLike, norm: float, sigmas: float, baseline_variance: float | None
    ) -> Bound:
        """With a baseline, its own error on the parity takes the place of programming error."""
        array = self.array
        fixed = array.config.noise.bound(sigmas) + array.adc.step / 2
        if baseline_variance is None:
            spread = sigmas * np.hypot(array.read_sigma, self.static.sigma) + self.static.bias
        else:
            spread = np.full(self.code.n, sigmas * array.read_sigma)
        per_norm = self._gains * (spread + self.rounding(dtype))
        per_norm[self.code.k :] += sigmas * np.sqrt((baseline_variance or 0) * np.diag(self.shape))
        return Bound(self._gains * fixed, per_norm, norm)

    def by_hand(self, dtype: DTypeLike, norm: float, delta: float) -> Bound:
        fixed = self._gains * np.maximum(delta, self.rounding(dtype) * norm)
        return Bound(fixed, np.zeros(self.code.n), norm)
