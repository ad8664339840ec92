"""The static error that an array's settings predict. It never looks at the programmed devices."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from crossbar.config import CrossbarConfig
from crossbar.devices import ageing, writing
from crossbar.devices.mapping import CheckedMapping, on_levels
from crossbar.devices.measured import MeasuredDevice, RelaxingDevice
from crossbar.devices.models import AgeingDevice, Device, PolynomialDevice
from crossbar.devices.read_noise import ReadNoise
from crossbar.jit import Floats, kernel


@dataclass(frozen=True)
class StaticError:
    """The errors that stay from read to read, by column, in full-scale weights."""

    #: The 2-norm, down the column, of the errors' means.
    bias: Floats
    #: The largest standard deviation in the column.
    sigma: Floats
    mean_square: Floats
    #: With wires or stuck devices: the mean of each weight's error, as rows × columns.
    means: Floats | None = None
    #: For each row: the part of the variances that comes from an offset column, and so is one
    #: error that all columns share. None if no such part is known.
    offset_variances: Floats | None = None

    @classmethod
    def of(cls, means: Floats, variances: Floats) -> StaticError:
        bias = np.linalg.norm(means, axis=0)
        sigma = np.sqrt(variances.max(axis=0))
        return cls(bias, sigma, (means**2 + variances).mean(axis=0), means)


class DataSheet:
    """The statistics of a device's programming error and drift at one age, after compensation."""

    def __init__(
        self,
        device: Device,
        config: CrossbarConfig,
        seconds: float,
        compensation: float,
        mapping: CheckedMapping | None = None,
    ) -> None:
        self._device = device
        self._mapping = mapping or config.build_mapping()
        self._levels = config.levels
        self.compensation = compensation
        self._read_noise = ReadNoise.of(device, config)
        table: Any = _remembered_table if is_fixed(device) else _error_table
        self._grid, self._means, self._variances, self._read_variances = table(
            device, config.variation, config.variation_kind, seconds, self._read_noise
        )

    @property
    def is_exact(self) -> bool:
        """Whether every healthy device has just the conductance that its weight asks for."""
        return not (self._means.any() or self._variances.any() or self._levels)

    def static_error(self, weights: Floats) -> StaticError:
        """Each column's expected error for these weights, on healthy devices and ideal wires."""
        squared_bias, largest, variance_sum = np.zeros((3, weights.shape[1]))
        if self.is_exact:
            return StaticError(squared_bias, largest, variance_sum)
        errors = self._pair_errors if self._mapping.is_pair else self._errors
        for rows in writing.row_blocks(len(weights)):
            bias, variance = errors(weights[rows])
            squared_bias += np.einsum("ij,ij->j", bias, bias)
            variance_sum += variance.sum(axis=0)
            largest = np.maximum(largest, variance.max(axis=0))
        mean_square = (squared_bias + variance_sum) / len(weights)
        return StaticError(np.sqrt(squared_bias), np.sqrt(largest), mean_square)

    def _errors(self, weights: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of each weight's error."""
        conductances, variances = self.cells(weights, None)
        analog = self.compensation * self._mapping.analog_weights(conductances, self._device)
        return analog - self._mapping.offset(self._device) - weights, variances

    def _pair_errors(self, weights: Floats) -> tuple[Floats, Floats]:
        """A quicker `_errors` for the `pair` mapping, but with the means of the magnitudes."""
        # The idle device is always at g_min, so both figures are tables over a weight's magnitude.
        gain = self.compensation / self._mapping.unit_us(self._device)
        sizes = np.abs(weights)
        bias, variance = _interpolated(
            on_levels(sizes, self._levels),
            gain * (self._grid - self._grid[0] + self._means - self._means[0]),
            gain**2 * (self._variances + self._variances[0]),
        )
        bias -= sizes
        return bias, variance

    def by_weight(self, weights: Floats) -> tuple[Floats, Floats]:
        """The mean and the σ of the devices' error in `weights`, before any rounding to levels."""
        shares = self._mapping.rule.conductances(weights[None].copy())[:, 0]
        means, variances = _interpolated(shares, self._means, self._variances)
        sigmas = np.sqrt(self._mapping.summed_variances(variances))
        unit = self._mapping.unit_us(self._device)
        return self._mapping.analog_weights(means, self._device), sigmas / unit

    def cells(self, weights: Floats, stuck: Floats | None) -> tuple[Floats, Floats]:
        """The mean conductances that hold these weights, and each weight's variance."""
        conductances = self._mapping.targets(weights, self._device, self._levels, stuck)
        span = self._device.g_max_us - self._device.g_min_us
        shares = (conductances - self._device.g_min_us) / span
        means, variances = _interpolated(shares, self._means, self._variances)
        if stuck is not None:  # A stuck conductance is the mean of two noisy reads.
            means = np.where(np.isnan(stuck), means, 0.0)
            read_sigmas = self._read_noise.sigmas(conductances.clip(min=0))
            variances = np.where(np.isnan(stuck), variances, (read_sigmas * span) ** 2 / 2)
        gain = self.compensation / self._mapping.unit_us(self._device)
        return conductances + means, self._mapping.summed_variances(variances) * gain**2

    def read_variances(self, weights: Floats, stuck: Floats | None = None) -> Floats:
        """The expected variance of each weight's read noise, before any compensation."""
        conductances = self._mapping.targets(weights, self._device, self._levels, stuck)
        span = self._device.g_max_us - self._device.g_min_us
        shares = (conductances - self._device.g_min_us) / span
        (variances,) = _interpolated(shares, self._read_variances)
        if stuck is not None:
            read_sigmas = self._read_noise.sigmas(conductances.clip(min=0))
            variances = np.where(np.isnan(stuck), variances, read_sigmas**2)
        return self._mapping.summed_variances(variances) * self._mapping.gain**2


def is_fixed(device: Device) -> bool:
    """Whether what follows from a device can be cached. A user's own may change, or not hash."""
    return type(device) in (PolynomialDevice, AgeingDevice, MeasuredDevice, RelaxingDevice)


def _interpolated(shares: Floats, *tables: Floats) -> list[Floats]:
    """`np.interp` on an even grid from 0 to 1, where no search is needed."""
    flat = np.ravel(shares)
    return [_looked_up(flat, table).reshape(np.shape(shares)) for table in tables]


@kernel()
def _looked_up(shares: Floats, table: Floats) -> Floats:
    values = np.empty(len(shares))
    last = len(table) - 1
    for index in range(len(shares)):
        place = min(max(shares[index], 0.0), 1.0) * last
        cell = int(place)
        values[index] = table[cell] + (place - cell) * (table[min(cell + 1, last)] - table[cell])
    return values


def _error_table(
    device: Device, variation: float, kind: str, seconds: float, read_noise: ReadNoise
) -> tuple[Floats, Floats, Floats, Floats]:
    """A grid of targets, the error's mean and variance at each, and the read noise's variance.

    The last is in units of the conductance range. Sampling works for any device.
    """
    rng = np.random.default_rng(0)
    grid = np.linspace(device.g_min_us, device.g_max_us, 33)
    wanted = np.tile(grid, (4096, 1))
    reached = writing.program(wanted, device, variation, kind, rng)
    present = ageing.aged(device, reached, seconds, rng) if seconds else reached
    reached = ageing.with_flicker(device, present, reached, seconds, rng)
    errors = reached - wanted
    read_sigmas = read_noise.sigmas(reached if read_noise.varies else reached[:1])
    return grid, errors.mean(axis=0), errors.var(axis=0), (read_sigmas**2).mean(axis=0)


_remembered_table = lru_cache(maxsize=32)(_error_table)
