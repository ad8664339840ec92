"""From weights in [−1, 1] to the conductances of differential pairs, and back."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from crossbar.config import CrossbarConfig
from crossbar.devices import Device, PolynomialDevice
from crossbar.drift import drifted
from crossbar.jit import Floats
from crossbar.measured import MeasuredDevice

_ROW_BLOCK = 256


def row_blocks(rows: int) -> list[slice]:
    """Large matrices are worked on a few rows at a time, to keep the temporaries small."""
    return [slice(start, start + _ROW_BLOCK) for start in range(0, rows, _ROW_BLOCK)]


def targets(weights: Floats, device: Device, levels: int | None) -> Floats:
    """The pair (G⁺, G⁻) in µS, on a new first axis. The idle device rests at g_min."""
    shares = np.stack([weights.clip(min=0), (-weights).clip(min=0)])
    if levels is not None:
        shares = np.rint(shares * (levels - 1)) / (levels - 1)
    pairs: Floats = device.g_min_us + shares * (device.g_max_us - device.g_min_us)
    return pairs


def weights_of(pairs: Floats, device: Device) -> Floats:
    weights: Floats = (pairs[0] - pairs[1]) / (device.g_max_us - device.g_min_us)
    return weights


def program(
    wanted: Floats, device: Device, variation: float, kind: str, rng: np.random.Generator
) -> Floats:
    """The conductances that devices take when set to `wanted`. None is negative."""
    reached = wanted + device.error(wanted, rng)
    sigma = variation * (device.g_max_us - device.g_min_us)
    if sigma and kind == "normal":
        reached += sigma * rng.standard_normal(wanted.shape)
    elif sigma:
        # A lognormal whose mean is the target and whose standard deviation is σ.
        log_variance = np.log1p((sigma / np.maximum(wanted, 1e-9 * sigma)) ** 2)
        exponent = np.sqrt(log_variance) * rng.standard_normal(wanted.shape) - log_variance / 2
        reached += wanted * np.expm1(exponent)
    return reached.clip(min=0)


@dataclass(frozen=True)
class StaticError:
    """What the data sheet predicts for each column's weight errors, in full-scale weights."""

    #: The 2-norm, down the column, of the errors' means.
    bias: Floats
    #: The largest standard deviation in the column.
    sigma: Floats
    mean_square: Floats


def static_error(
    weights: Floats, device: Device, config: CrossbarConfig, seconds: float, compensation: float
) -> StaticError:
    """Predict from the settings alone. It never looks at the devices that were programmed."""
    squared_bias, largest, variance_sum = np.zeros((3, weights.shape[1]))
    # A user's own device may be unhashable, or may have changed since it was last seen.
    is_fixed = type(device) in (PolynomialDevice, MeasuredDevice)
    table: Any = _remembered_table if is_fixed else _error_table
    variation = config.variation, config.variation_kind
    grid, means, variances = table(device, *variation, seconds)
    if not (means.any() or variances.any() or config.levels):
        return StaticError(squared_bias, largest, variance_sum)
    per_weight = compensation / (device.g_max_us - device.g_min_us)
    for rows in row_blocks(len(weights)):
        block = weights[rows]
        pairs = targets(block, device, config.levels)
        bias = compensation * weights_of(pairs + np.interp(pairs, grid, means), device) - block
        variance = np.interp(pairs, grid, variances).sum(axis=0) * per_weight**2
        squared_bias += (bias**2).sum(axis=0)
        variance_sum += variance.sum(axis=0)
        largest = np.maximum(largest, variance.max(axis=0))
    mean_square = (squared_bias + variance_sum) / len(weights)
    return StaticError(np.sqrt(squared_bias), np.sqrt(largest), mean_square)


def _error_table(
    device: Device, variation: float, kind: str, seconds: float
) -> tuple[Floats, Floats, Floats]:
    """The error's mean and variance at a grid of targets. Sampling serves every device alike."""
    rng = np.random.default_rng(0)
    grid = np.linspace(device.g_min_us, device.g_max_us, 33)
    wanted = np.tile(grid, (4096, 1))
    reached = program(wanted, device, variation, kind, rng)
    if seconds:
        reached = drifted(reached, device.g_max_us, seconds, rng)
    return grid, (reached - wanted).mean(axis=0), (reached - wanted).var(axis=0)


_remembered_table = lru_cache(maxsize=32)(_error_table)
