"""Predict a tile's noise bound δ and its syndromes' variance, from its settings and ADC range.

Everything is in full-scale weights at full-scale input. A parity column is programmed smaller by
its gain and scaled back after the ADC, so its noise in the word is larger by that gain.

A **whitened** syndrome has been transformed so that its noise is uncorrelated, with equal
variances. A column's **signature** is the whitened syndrome of an error of 1 in that column.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

import ecc
from crossbar import Crossbar, Drive
from crossbar.array.data_sheet import StaticError
from ecc.arrays import Floats
from sim.accelerator import kernels

# A decoder takes no δ of 0, so a column with no noise gets this share of the least other one.
_TINY = 1e-6


@dataclass(frozen=True)
class Bound:
    """The noise bound δ of each column: a fixed part, and one that grows with the input's norm.

    An offset column has a last entry of its own, unless its noise is part of every other's.
    """

    fixed: Floats
    per_norm: Floats
    #: The largest norm that is expected. The decoder is built for it.
    norm: float

    @property
    def delta(self) -> Floats:
        return self.fixed + self.per_norm * self.norm

    def stretch(self, norms: Floats) -> Floats | None:
        """Return the factor by which the noise bound δ grows for each input norm in `norms`.

        The factor is 1 up to the expected norm, `self.norm`. Returns None if δ grows for no input.
        """
        if norms.max() <= self.norm or not self.per_norm.any():
            return None
        growth = float((self.per_norm / self.delta).max())
        factors: Floats = 1 + growth * (norms - self.norm).clip(min=0)
        return factors


def column_noise(array: Crossbar) -> Floats:
    """Return the variances of three sources of noise in each column of `array`, as 3 × n.

    They are the noise that `crossbar.noise` and the ADC add to outputs, the ADC's rounding and INL,
    and the read noise for an input of unit norm.
    """
    variances = np.empty((3, array.columns))
    variances[0] = array.config.noise.variance * array.column_gains**2
    variances[0] += array.adc_errors.noise_variance(array.adc.step)
    variances[1] = array.adc.error_variance + array.adc_errors.static_variance(array.adc.step)
    variances[2] = array.read_sigmas**2
    return variances


class NoiseBudget:
    """The noise predicted in a tile's syndromes, from its settings and intended weights."""

    def __init__(
        self, array: Crossbar, code: ecc.Code, matrix: Floats, gains: Floats, static: StaticError
    ) -> None:
        self.array = array
        self.code = code
        self.matrix = matrix
        self.gains = gains
        column_norms = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
        # An offset is rounded twice: in the array's product, and where it is subtracted.
        column_norms += 2 * abs(array.offset.size) * math.sqrt(len(matrix))
        self._rounding_per_eps: Floats = (4 + np.sqrt(len(matrix))) * np.maximum(column_norms, 1.0)
        #: At float32's level, so that what is calibrated in one type holds in the other.
        self.rounding_variance = float(self.rounding(np.float32).max() ** 2)
        self.static = static
        #: By column: the squared 2-norm of the changes to its weights since they were encoded.
        self.unencoded: Floats = np.zeros(code.n)
        self.whiten(math.sqrt(len(matrix)))

    @property
    def offset_pattern(self) -> Floats | None:
        """What an error of 1 in the offset column adds to the word, or None with no such column."""
        pattern = self.array.offset_pattern
        return None if pattern is None else pattern * self.gains

    @property
    def offset_signature(self) -> Floats:
        """The whitened syndrome of an error of 1 in the offset column. With none, it is 0."""
        pattern = self.offset_pattern
        return np.zeros(self.code.r) if pattern is None else self.signatures @ pattern

    def whiten(self, norm: float) -> None:
        """Compute the transform that whitens the syndromes' noise, for inputs of this `norm`.

        Any earlier calibration of the tile becomes invalid.
        """
        added, rounded, read = column_noise(self.array)
        variances = added + rounded + (read + self.rounding_variance) * norm**2
        relative = variances / variances.mean()
        shape = (self.code.checks * self.gains**2 * relative) @ self.code.checks.T
        if (pattern := self.offset_pattern) is not None:
            shared = self.code.checks @ pattern * self.array.offset_read_sigma * norm
            shape += np.outer(shared, shared) / variances.mean()
        self._set_shape(shape)

    def _set_shape(self, shape: Floats) -> None:
        #: The covariance of the syndrome when the physical columns' noise has a mean variance of 1.
        self.shape = shape
        #: Turns that syndrome into white noise of variance 1.
        self.whitener: Floats = np.linalg.inv(np.linalg.cholesky(self.shape))
        #: Each column's whitened syndrome, for an error of 1 in the word.
        self.signatures: Floats = self.whitener @ self.code.checks
        self.update_variances()

    def refresh(self) -> None:
        """Predict again how far the held weights are from the intended ones (static error).

        This is needed after drift or a column replacement.
        """
        static = self.array.static_error(self.matrix)
        self.static = replace(
            static,
            bias=static.bias + np.sqrt(self.unencoded),
            mean_square=static.mean_square + self.unencoded / len(self.matrix),
        )
        self.update_variances()

    def history(self) -> list[Any]:
        return [self.shape, vars(self.static), self.unencoded]

    def resume(self, history: list[Any]) -> None:
        self.static = StaticError(**history[1])
        if len(history) > 2:  # Releases up to 0.3.0 saved only those two.
            self.unencoded = history[2]
        self._set_shape(history[0])

    def update_variances(self) -> None:
        """Recompute the whitened syndrome's variances, from weight errors and from noise."""
        physical = self.signatures * self.gains
        least, most = self._offset_variances()
        spread = physical * np.sqrt((self.static.mean_square - least).clip(min=0))
        shared_read = 0.0
        if self.array.mapping.has_offset_column:
            signature = self.offset_signature
            spread = np.column_stack(
                [spread, signature * math.sqrt(most) / self.array.compensation]
            )
            shared_read = self.array.offset_read_sigma**2 * float(np.mean(signature**2))
        #: The variance that programming error gives one row's whitened syndrome, at most.
        self.static_variance = float(np.linalg.eigvalsh(spread @ spread.T)[-1])
        added, rounded, read = column_noise(self.array) @ (physical**2).mean(axis=0)
        self._fixed_variance = float(added + rounded)
        self._read_variance = float(read) + shared_read
        #: Each row's own `_read_variance`, if the read noise depends on the conductance.
        self._read_variances: Floats | None = None
        self._forecast = forecast = self.array.noise_forecast
        if forecast:
            self._read_variances = forecast.variances() @ (physical**2).mean(axis=0) + shared_read

    @property
    def is_stale(self) -> bool:
        """Whether writes have changed the predicted read noise since `update_variances`."""
        return self._forecast is not None and self._forecast is not self.array.noise_forecast

    def _offset_variances(self) -> tuple[float, float]:
        """The least and the most variance that the offset column adds to the weights of a row."""
        variances = self.static.offset_variances
        if variances is None:
            return 0.0, 0.0
        return float(variances.min()), float(variances.max())

    def rounding(self, dtype: DTypeLike) -> Floats:
        """Return a bound on each column's rounding error in `dtype`, for an input of norm 1."""
        return self._rounding_per_eps * float(np.spacing(np.ones(1, dtype))[0])

    def variance(self, drive: Drive) -> Floats:
        """For each read, the variance of the random noise in its whitened syndrome."""
        if self._read_variances is None:
            read = self._read_variance * drive.noise_norms.astype(np.float64) ** 2
        else:
            read = np.zeros(len(drive.values))
            inputs = np.sqrt(drive.noise_squares()) if drive.summed else drive.values
            kernels.add_weighted_squares(inputs, self._read_variances, read)
        rounding = self.rounding_variance * drive.norms.astype(np.float64) ** 2
        return np.maximum(self._fixed_variance + read + rounding, 1e-60)

    @property
    def variance_terms(self) -> tuple[float, float | Floats]:
        """Return (a, b), where a + Σ bᵢ·uᵢ² is the whitened syndrome's noise variance for input u.

        b is one number if all rows are alike. This holds if the input is applied whole, not in bit
        slices.
        """
        read = self._read_variance if self._read_variances is None else self._read_variances
        return self._fixed_variance, read + self.rounding_variance

    def bound(
        self,
        dtype: DTypeLike,
        norm: float,
        sigmas: float,
        baseline_variance: float | None,
        fault_sigmas: Floats | float = 0.0,
    ) -> Bound:
        """Return each column's noise bound δ, at `sigmas` standard deviations and input `norm`.

        If a baseline is subtracted, `baseline_variance` takes the place of the programming error.
        `fault_sigmas` is the most read noise that a repaired cell adds in each column.
        """
        array = self.array
        fixed = array.config.noise.bound(sigmas) * array.column_gains + array.adc.error_bound
        fixed += array.adc_errors.bound(array.adc.step, sigmas)
        spread: Floats
        read_sigmas = np.hypot(array.largest_read_sigmas, fault_sigmas)
        offset_sigma = array.offset_read_sigma
        if baseline_variance is None:
            least, most = self._offset_variances()
            own = (
                np.sqrt((self.static.sigma**2 - least).clip(min=0)) if least else self.static.sigma
            )
            spread = sigmas * np.hypot(read_sigmas, own) + self.static.bias
            # The pattern has the gain against drift in it, and so has the predicted variance.
            offset_sigma = math.hypot(offset_sigma, math.sqrt(most) / array.compensation)
        else:
            spread = sigmas * read_sigmas
        per_norm = self.gains * (spread + self.rounding(dtype))
        per_norm[self.code.k :] += sigmas * np.sqrt((baseline_variance or 0) * np.diag(self.shape))
        return self._with_offset_column(
            Bound(self.gains * fixed, per_norm, norm), sigmas * offset_sigma
        )

    def by_hand(self, dtype: DTypeLike, norm: float, delta: float) -> Bound:
        """Return the noise bound for a user-set `delta`, but no less than float rounding."""
        fixed = self.gains * np.maximum(delta, self.rounding(dtype) * norm)
        return self._with_offset_column(Bound(fixed, np.zeros(self.code.n), norm), 0.0)

    def _with_offset_column(self, bound: Bound, per_norm: float) -> Bound:
        """The `bound` with an entry for any offset column, whose noise all comes with the input."""
        if not self.array.mapping.has_offset_column:
            return bound
        least = _TINY * bound.delta.min()
        return Bound(np.append(bound.fixed, least), np.append(bound.per_norm, per_norm), bound.norm)
