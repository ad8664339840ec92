"""Map weights to conductances, and write those with programming error and variation."""

import numpy as np

from crossbar.devices.models import Device, Range
from crossbar.jit import Floats

_ROW_BLOCK = 256


def row_blocks(rows: int) -> list[slice]:
    """Slices of a few rows each, which keep a large matrix's temporaries small."""
    return [slice(start, start + _ROW_BLOCK) for start in range(0, rows, _ROW_BLOCK)]


def targets(
    weights: Floats, device: Range, levels: int | None, stuck: Floats | None = None
) -> Floats:
    """The pair (G⁺, G⁻) in µS, on a new first axis. The idle device rests at g_min.

    The partner of a device that is known to be `stuck` makes up for it, as far as it can.
    """
    shares = np.stack([weights.clip(min=0), (-weights).clip(min=0)])
    if stuck is not None:
        making_up = np.stack([stuck[1] + weights, stuck[0] - weights]).clip(0, 1)
        shares = np.where(np.isnan(making_up), shares, making_up)
    shares = on_levels(shares, levels)
    if stuck is not None:
        shares = np.where(np.isnan(stuck), shares, stuck)
    pairs: Floats = device.g_min_us + shares * (device.g_max_us - device.g_min_us)
    return pairs


def on_levels(shares: Floats, levels: int | None) -> Floats:
    """Shares of the conductance range, rounded to the levels that a device can take."""
    return shares if levels is None else np.rint(shares * (levels - 1)) / (levels - 1)


def weights_of(pairs: Floats, device: Range) -> Floats:
    """The weights that pairs (G⁺, G⁻) stand for."""
    weights: Floats = (pairs[0] - pairs[1]) / (device.g_max_us - device.g_min_us)
    return weights


def program(
    wanted: Floats, device: Device, variation: float, kind: str, rng: np.random.Generator
) -> Floats:
    """The conductances that devices take when set to `wanted`. None is negative."""
    reached = wanted + device.error(wanted.copy(), rng)  # A user's device may write to it.
    sigma = variation * (device.g_max_us - device.g_min_us)
    if sigma and kind == "normal":
        reached += sigma * rng.standard_normal(wanted.shape)
    elif sigma:
        # A lognormal whose mean is the target and whose standard deviation is σ.
        log_variance = np.log1p((sigma / np.maximum(wanted, 1e-9 * sigma)) ** 2)
        exponent = np.sqrt(log_variance) * rng.standard_normal(wanted.shape) - log_variance / 2
        reached += wanted * np.expm1(exponent)
    return reached.clip(min=0)
