"""A tile's decoder, built for the noise that its budget, calibration and repairs leave."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

import ecc
from crossbar import Drive
from ecc.arrays import Floats
from sim.accelerator import kernels
from sim.accelerator.baseline import FEWEST_SPARE_READS, Calibration
from sim.accelerator.budget import Bound, NoiseBudget
from sim.accelerator.corrections import Corrections
from sim.accelerator.settings import ChipDecoderConfig


@dataclass(frozen=True)
class Thresholds:
    """Made anew whenever one of its parts changes."""

    settings: ChipDecoderConfig
    budget: NoiseBudget
    calibration: Calibration
    corrections: Corrections
    #: The largest 2-norm of an input that is expected.
    largest_norm: float
    _built: dict[Any, tuple[ecc.Decoder, Bound]] = field(default_factory=dict)

    def for_type(self, dtype: DTypeLike) -> tuple[ecc.Decoder, Bound]:
        key = np.dtype(dtype)
        if key not in self._built:
            covariance, bound = self._covariance(), self._bound(key)
            self._built[key] = self.settings.build(self.budget.code, bound.delta, covariance), bound
        return self._built[key]

    def scales(self, drive: Drive) -> Floats | None:
        """What to divide each word by, to fit the decoder's fixed thresholds. None stands for 1."""
        if not self.settings.statistical:
            return self.for_type(drive.values.dtype)[1].stretch(drive.norms)
        if baseline := self.calibration.baseline:
            static = kernels.weighted_squares(drive.values, baseline.row_variances)
        else:
            static = self.budget.static_variance * drive.norms.astype(np.float64) ** 2
        for (row, position), sigma in self.corrections.sigmas.items():
            length = np.linalg.norm(self.budget.signatures[:, position])
            static = static + (sigma * length * drive.values[:, row]) ** 2
        return np.sqrt(self.budget.variance(drive) + static)

    def _bound(self, dtype: DTypeLike) -> Bound:
        settings, baseline = self.settings, self.calibration.baseline
        if settings.delta is not None:
            return self.budget.by_hand(dtype, self.largest_norm, settings.delta)
        variance = baseline.worst_variance if baseline else None
        bound = self.budget.bound(dtype, self.largest_norm, settings.sigmas, variance)
        for (_, position), sigma in self.corrections.sigmas.items():
            bound.per_norm[position] += settings.sigmas * sigma
        return bound

    def _covariance(self) -> Floats:
        noise = self.calibration.noise
        if noise is not None:
            colour = np.linalg.inv(self.budget.whitener)
            measured: Floats = colour @ noise @ colour.T
            return measured
        if self.settings.statistical:
            raise ValueError(
                "statistical thresholds come from measured noise: call calibrate first, with at "
                f"least {self.budget.array.rows + FEWEST_SPARE_READS} different inputs"
            )
        return self.budget.shape
