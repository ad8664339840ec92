"""Build a tile's decoder, with thresholds for the noise that calibration and repairs leave."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

import ecc
from crossbar import Drive
from ecc.arrays import Floats
from ecc.decoders.scores import ScoreDecoder
from sim.accelerator import kernels
from sim.accelerator.estimation.budget import Bound, NoiseBudget
from sim.accelerator.estimation.calibration import FEWEST_SPARE_READS, Calibration
from sim.accelerator.settings.sections import ChipDecoderConfig
from sim.accelerator.tile.adc_decoder import AdcDecoder
from sim.accelerator.tile.corrections import Corrections, Place
from sim.accelerator.tile.offset_column import (
    OffsetColumnDecoder,
    locating_decoder,
    marginal_bounds,
    why_not_located,
)
from sim.errors import InputError, advise

# The quick test uses this share of the threshold θ, which leaves a margin for rounding.
_SCREEN_SHARE = 0.9


class Screen(NamedTuple):
    """The coefficients of a quick syndrome test that passes most clean words without decoding.

    A word with input u is clean if ‖checks·word‖² < fixed + Σ by_rowᵢ·uᵢ². That is safe because no
    column's fit to the syndrome can exceed the syndrome's length.
    """

    checks: Floats
    fixed: float
    by_row: Floats


@dataclass(frozen=True)
class DecoderFactory:
    """Builds and caches a tile's decoder for each float type.

    A new factory is needed after every calibration or repair.
    """

    settings: ChipDecoderConfig
    budget: NoiseBudget
    calibration: Calibration
    corrections: Corrections
    #: The largest 2-norm of an input that is expected.
    largest_norm: float
    #: For each repaired cell, the variance of the read noise that its fault and repair have added.
    fault_noise: Mapping[Place, float]
    _built: dict[Any, tuple[ecc.Decoder, Bound]] = field(default_factory=dict)

    def for_type(self, dtype: DTypeLike) -> tuple[ecc.Decoder, Bound]:
        """Return the tile's decoder for words of float type `dtype`, and its noise bound δ."""
        key = np.dtype(dtype)
        if key not in self._built:
            covariance = self._covariance()
            bound = self._bound(key)
            pattern = self.located_pattern
            if self.settings.kind == "integer":
                self._built[key] = self._in_integers(bound, covariance)
            elif self.settings.statistical and self._built:  # It does not depend on δ.
                self._built[key] = next(iter(self._built.values()))[0], bound
            elif pattern is None:
                decoder = self.settings.build(self.budget.code, bound.delta, covariance)
                self._built[key] = decoder, bound
            else:
                noise = bound.delta, covariance, pattern
                self._built[key] = locating_decoder(self.settings, self.budget.code, *noise), bound
        return self._built[key]

    @cached_property
    def located_pattern(self) -> Floats | None:
        """What an error of 1 in the offset column adds to a word, if the decoder locates it."""
        pattern = self.budget.offset_pattern
        if pattern is None or not pattern.any():
            return None
        if reason := why_not_located(self.settings, self.budget.code, pattern):
            advise(
                "A fault in the offset column reaches every output, and cannot be located: "
                f"{reason}. The decoder may miss it, or blame another column."
            )
            return None
        return pattern

    def scales(self, drive: Drive) -> Floats | None:
        """Return what to divide each word by, so that fixed thresholds suit its input's noise.

        Larger inputs in `drive` give more noise. Returns None if no word needs scaling.
        """
        if not self.settings.statistical or self.settings.kind == "integer":
            return self.for_type(drive.values.dtype)[1].stretch(drive.norms)
        variances = self.budget.variance(drive)
        kernels.add_weighted_squares(drive.values, self._row_variances, variances)
        return np.sqrt(variances)

    def screen(self, dtype: DTypeLike) -> Screen | None:
        """Return a quick test that passes clean words, or None if every word must be decoded."""
        decoder = self.for_type(dtype)[0]
        rows = self.budget.array.rows
        radius = _quiet_radius(decoder)
        if not radius or self.settings.check_every > 1:
            return None
        by_row: Floats = np.zeros(rows)
        fixed = 1.0  # Larger inputs only raise a proven threshold, so this is safe.
        if self.settings.statistical:
            fixed, per_norm = self.budget.variance_terms
            by_row = self._row_variances + per_norm
        limit = (_SCREEN_SHARE * radius) ** 2
        return Screen(decoder.syndrome_matrix, limit * fixed, limit * by_row)

    def _in_integers(self, bound: Bound, covariance: Floats) -> tuple[ecc.Decoder, Bound]:
        """Return the integer decoder and its noise bound, fixed for the largest expected input."""
        budget = self.budget
        adc = self.budget.array.adc
        norm = np.array([self.largest_norm])
        even_input = Drive(np.full((1, budget.array.rows), norm / budget.array.rows**0.5), norm)
        variance = budget.variance(even_input) + self._row_variances.mean() * norm**2
        is_altered = np.isin(np.arange(budget.code.n), [at for _, at in self.corrections.errors])
        is_altered[budget.code.k :] |= bool(self.calibration.baseline)
        assert adc.bits
        bits = adc.bits
        if offset := abs(budget.array.offset.size):
            # Subtracting the offset can take a word beyond the ADC's range, and off its levels.
            is_altered[:] = True
            bits += int(np.log2(1 + offset * budget.array.rows / np.min(adc.full_scale)))
        noise = bound.delta, covariance * variance
        decoder = AdcDecoder(
            self.settings, budget.code, *noise, adc.step * budget.gains, is_altered, bits
        )
        return decoder, Bound(bound.delta, 0 * bound.per_norm, bound.norm)

    @cached_property
    def _row_variances(self) -> Floats:
        """For each row, the variance that static errors and repairs add to the syndrome."""
        baseline = self.calibration.baseline
        rows = self.budget.array.rows
        variances = np.zeros(rows) + (
            baseline.row_variances if baseline else self.budget.static_variance
        )
        lengths = (self.budget.signatures**2).sum(axis=0)
        for (row, position), sigma in self._correction_sigmas.items():
            variances[row] += sigma**2 * lengths[position]
        for (row, position), variance in self.fault_noise.items():
            variances[row] += variance * self.budget.gains[position] ** 2 * lengths[position]
        return variances

    @property
    def _correction_sigmas(self) -> dict[Place, float]:
        """The standard deviation of each digital correction made since the baseline was taken.

        Earlier corrections are left out, since the baseline has absorbed their errors.
        """
        known = self.calibration.baseline.corrections if self.calibration.baseline else {}
        errors = self.corrections.errors
        sigmas = self.corrections.sigmas
        return {cell: sigma for cell, sigma in sigmas.items() if known.get(cell) != errors[cell]}

    def _bound(self, dtype: DTypeLike) -> Bound:
        """Return the noise bound δ: the user's, or else one predicted from the tile's noise.

        A predicted bound is widened for the uncertainty of the digital corrections.
        """
        settings = self.settings
        baseline = self.calibration.baseline
        if settings.delta is not None:
            return self._for_decoder(self.budget.by_hand(dtype, self.largest_norm, settings.delta))
        variance = baseline.worst_variance if baseline else None
        fault_sigmas = np.zeros(self.budget.code.n)
        for (_, position), added in self.fault_noise.items():
            fault_sigmas[position] = max(fault_sigmas[position], added**0.5)
        bound = self.budget.bound(dtype, self.largest_norm, settings.sigmas, variance, fault_sigmas)
        for (_, position), sigma in self._correction_sigmas.items():
            bound.per_norm[position] += settings.sigmas * sigma
        return self._for_decoder(bound)

    def _for_decoder(self, bound: Bound) -> Bound:
        """The `bound`, with an offset column's noise in each output's if it is not located."""
        pattern = self.budget.offset_pattern
        if pattern is None or self.located_pattern is not None:
            return bound
        fixed = marginal_bounds(bound.fixed, pattern)
        return Bound(fixed, marginal_bounds(bound.per_norm, pattern), bound.norm)

    def _covariance(self) -> Floats:
        """The covariance of the syndrome's noise: as measured and widened, or else as predicted."""
        noise = self.calibration.noise
        if noise is not None:
            colour = self.calibration.tails.widening * np.linalg.inv(self.budget.whitener)
            measured: Floats = colour @ noise @ colour.T
            return measured
        if not self.settings.statistical:
            return self.budget.shape
        enough = (
            f"Each tile needs up to {self.budget.array.rows + FEWEST_SPARE_READS} inputs that do "
            "not clip its ADC, and that its DAC does not round to zero in every row"
        )
        if self.calibration.had_too_few_reads:
            raise InputError(
                "calibration.reads: too few of the calibration's inputs were of use to measure "
                f"the noise for statistical thresholds, so calibrate on more. {enough}"
            )
        raise InputError(
            f"statistical thresholds come from measured noise: call calibrate first. {enough}"
        )


def _quiet_radius(decoder: ecc.Decoder) -> float:
    """The syndrome length below which `decoder` passes a word as clean, or 0 if it is unknown."""
    if isinstance(decoder, ecc.VerifyingDecoder):
        return decoder.quiet_radius
    if isinstance(decoder, OffsetColumnDecoder):
        return _quiet_radius(decoder.extended)
    is_known = type(decoder) in (ecc.D1Decoder, ecc.StatisticalDecoder)
    return decoder.theta if is_known and isinstance(decoder, ScoreDecoder) else 0.0
