"""Predict an array's read noise where it depends on the conductances.

The prediction comes from the intended weights and the device model, and never from the devices'
true conductances. Variances are those of a weight, in squared full-scale weights.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crossbar.array.forecast import Forecast
from crossbar.devices.mapping import CheckedMapping
from crossbar.devices.read_noise import ReadNoise
from crossbar.faults.routing import Indices
from crossbar.jit import Floats


@dataclass(frozen=True)
class NoiseForecast:
    """The predicted read noise of the cells that hold `matrix`."""

    forecast: Forecast
    mapping: CheckedMapping
    noise: ReadNoise
    matrix: Floats

    def variances(self) -> Floats:
        """Each weight's variance, as rows × columns. It is as large as the array, so not kept."""
        return self.forecast.routing.gathered(self._by_cell()) * self._gains() ** 2

    @cached_property
    def offset_sigma(self) -> float:
        """The σ of the offset column's noisiest cell, before the compensation of drift."""
        sigmas = np.sqrt(self._by_cell()) * self.forecast.wiring.sensitivity(len(self.matrix))
        return float(self.forecast.routing.in_offset_column(sigmas).max())

    @property
    def typical_sigmas(self) -> Floats:
        """For each column, the RMS of its weights' σ."""
        return self._by_column[0]

    @property
    def largest_sigmas(self) -> Floats:
        """For each column, the σ of its noisiest weight."""
        return self._by_column[1]

    def added_by_errors(self, rows: Indices, columns: Indices, errors: Floats) -> Floats:
        """The variance that some cells have gained, at most, by faults that gave them `errors`.

        Which of a cell's devices has failed is not known, so the worst case counts.
        """
        device = self.noise.device
        gains = self._gains()[rows, columns]
        signs = self.forecast.routing.cell_signs(rows, columns)
        coefficients = np.array(self.mapping.coefficients)[:, None]
        healthy = self.mapping.targets(signs * self.matrix[rows, columns], device, None)
        if self.mapping.has_offset_column:  # Its cell in the row may be the one that has failed.
            coefficients = np.vstack([coefficients, -coefficients])
            healthy = np.vstack([healthy, self.mapping.targets(0 * errors, device, None)])
        shifts = signs * errors / (gains * coefficients) * (device.g_max_us - device.g_min_us)
        faulty = (healthy + shifts).clip(min=0)
        added = coefficients**2 * (self.noise.sigmas(faulty) ** 2 - self.noise.sigmas(healthy) ** 2)
        variances: Floats = added.max(axis=0).clip(min=0) * gains**2
        return variances

    def of_noisiest_devices(self, rows: Indices, columns: Indices) -> Floats:
        """The variance of some cells, if each of their devices is as noisy as any in the range."""
        sigmas = self.mapping.noise_gain * self.noise.largest * self._gains()[rows, columns]
        variances: Floats = sigmas**2
        return variances

    @cached_property
    def _by_column(self) -> tuple[Floats, Floats]:
        variances = self.variances()
        return np.sqrt(variances.mean(axis=0)), np.sqrt(variances.max(axis=0))

    def _by_cell(self) -> Floats:
        """The variance of each physical cell, before any gain."""
        forecast = self.forecast
        stored = forecast.routing.physical_weights(self.matrix, width=len(forecast.wiring.gains))
        return forecast.sheet.read_variances(forecast.wiring.aimed(stored), forecast.stuck)

    def _gains(self) -> Floats:
        """The factor on each cell's noise, from IR drop and from the compensation of drift."""
        forecast = self.forecast
        sensitivity = forecast.routing.gathered(forecast.wiring.sensitivity(len(self.matrix)))
        return sensitivity * forecast.sheet.compensation
