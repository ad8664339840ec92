"""The static error that an array's settings predict. It never looks at the programmed devices."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossbar import mapping
from crossbar.config import CrossbarConfig
from crossbar.design import Design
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
    #: With wires: the mean of each weight's error, as rows × columns.
    means: Floats | None = None


class DataSheet:
    """A device's programming error and drift at one age, behind the gain that undoes the drift."""

    def __init__(
        self, device: Device, config: CrossbarConfig, seconds: float, compensation: float
    ) -> None:
        self._device, self._levels, self._compensation = device, config.levels, compensation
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
            pairs, variance = self._programmed(weights[rows])
            bias = self._compensation * mapping.weights_of(pairs, self._device) - weights[rows]
            squared_bias += (bias**2).sum(axis=0)
            variance_sum += variance.sum(axis=0)
            largest = np.maximum(largest, variance.max(axis=0))
        mean_square = (squared_bias + variance_sum) / len(weights)
        return StaticError(np.sqrt(squared_bias), np.sqrt(largest), mean_square)

    def static_error_behind_wires(
        self, weights: Floats, design: Design, physical: NDArray[np.int64]
    ) -> StaticError:
        """`physical` is the column that serves each of `weights`. One given up has no error."""
        pairs, variance = self._programmed(design.aimed)
        in_use = design.in_use[physical]
        means = (self._compensation * design.expected(pairs)[:, physical] - weights) * in_use
        variance = (variance * (design.attenuation * design.gains) ** 2)[:, physical] * in_use
        mean_square = (means**2 + variance).mean(axis=0)
        bias, sigma = np.linalg.norm(means, axis=0), np.sqrt(variance.max(axis=0))
        return StaticError(bias, sigma, mean_square, means)

    def _programmed(self, weights: Floats) -> tuple[Floats, Floats]:
        """The mean conductances of the pairs, and the variance of each weight."""
        pairs = mapping.targets(weights, self._device, self._levels)
        per_weight = self._compensation / (self._device.g_max_us - self._device.g_min_us)
        variance = np.interp(pairs, self._grid, self._variances).sum(axis=0) * per_weight**2
        return pairs + np.interp(pairs, self._grid, self._means), variance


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
