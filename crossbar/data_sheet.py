"""The static error that an array's settings predict. It never looks at the programmed devices."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from crossbar import mapping
from crossbar.config import CrossbarConfig
from crossbar.devices import Device, PolynomialDevice
from crossbar.drift import drifted
from crossbar.jit import Floats
from crossbar.measured import MeasuredDevice


@dataclass(frozen=True)
class StaticError:
    """For each column's weight errors, in full-scale weights."""

    #: The 2-norm, down the column, of the errors' means.
    bias: Floats
    #: The largest standard deviation in the column.
    sigma: Floats
    mean_square: Floats
    #: With wires or stuck devices: the mean of each weight's error, as rows × columns.
    means: Floats | None = None

    @classmethod
    def of(cls, means: Floats, variances: Floats) -> "StaticError":
        bias, sigma = np.linalg.norm(means, axis=0), np.sqrt(variances.max(axis=0))
        return cls(bias, sigma, (means**2 + variances).mean(axis=0), means)


class DataSheet:
    """A device's programming error and drift at one age, behind the gain that undoes the drift."""

    def __init__(
        self, device: Device, config: CrossbarConfig, seconds: float, compensation: float
    ) -> None:
        self._device, self._levels, self._compensation = device, config.levels, compensation
        self._read_noise = config.read_noise
        # A user's own device may be unhashable, or may have changed since it was last seen.
        is_fixed = type(device) in (PolynomialDevice, MeasuredDevice)
        table: Any = _remembered_table if is_fixed else _error_table
        self._grid, self._means, self._variances = table(
            device, config.variation, config.variation_kind, seconds
        )

    def static_error(self, weights: Floats) -> StaticError:
        squared_bias, largest, variance_sum = np.zeros((3, weights.shape[1]))
        if not (self._means.any() or self._variances.any() or self._levels):
            return StaticError(squared_bias, largest, variance_sum)
        for rows in mapping.row_blocks(len(weights)):
            pairs, variance = self.pairs(weights[rows], None)
            bias = self._compensation * mapping.weights_of(pairs, self._device) - weights[rows]
            squared_bias += (bias**2).sum(axis=0)
            variance_sum += variance.sum(axis=0)
            largest = np.maximum(largest, variance.max(axis=0))
        mean_square = (squared_bias + variance_sum) / len(weights)
        return StaticError(np.sqrt(squared_bias), np.sqrt(largest), mean_square)

    def pairs(self, weights: Floats, stuck: Floats | None) -> tuple[Floats, Floats]:
        """The mean conductances of the pairs that hold these weights, and their variances."""
        pairs = mapping.targets(weights, self._device, self._levels, stuck)
        means, variances = (np.interp(pairs, self._grid, y) for y in (self._means, self._variances))
        span = self._device.g_max_us - self._device.g_min_us
        if stuck is not None:  # Such a device is known as well as two noisy reads can tell.
            means = np.where(np.isnan(stuck), means, 0.0)
            variances = np.where(np.isnan(stuck), variances, (self._read_noise * span) ** 2 / 2)
        return pairs + means, variances.sum(axis=0) * (self._compensation / span) ** 2


def _error_table(
    device: Device, variation: float, kind: str, seconds: float
) -> tuple[Floats, Floats, Floats]:
    """The error's mean and variance at a grid of targets. Sampling serves every device alike."""
    rng = np.random.default_rng(0)
    grid = np.linspace(device.g_min_us, device.g_max_us, 33)
    wanted = np.tile(grid, (4096, 1))
    reached = mapping.program(wanted, device, variation, kind, rng)
    if seconds:
        reached = drifted(reached, device.g_max_us, seconds, rng)
    return grid, (reached - wanted).mean(axis=0), (reached - wanted).var(axis=0)


_remembered_table = lru_cache(maxsize=32)(_error_table)
