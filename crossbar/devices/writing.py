"""Write target conductances to devices, with their programming error and variation."""

import numpy as np

from crossbar.devices.models import Device
from crossbar.jit import Floats

_ROW_BLOCK = 256


def row_blocks(rows: int) -> list[slice]:
    """Slices of a few rows each, which keep a large matrix's temporaries small."""
    return [slice(start, start + _ROW_BLOCK) for start in range(0, rows, _ROW_BLOCK)]


def program(
    wanted: Floats, device: Device, variation: float, kind: str, rng: np.random.Generator
) -> Floats:
    """The conductances that devices take when set to `wanted`. None is negative."""
    reached = wanted + device.error(wanted.copy(), rng)  # A user's device may write to it.
    sigma = variation * (device.g_max_us - device.g_min_us)
    if sigma and kind == "normal":
        reached += sigma * rng.standard_normal(wanted.shape)
    elif sigma and kind == "proportional":
        reached += variation * wanted * rng.standard_normal(wanted.shape)
    elif sigma:
        # A lognormal whose mean is the target and whose standard deviation is σ.
        log_variance = np.log1p((sigma / np.maximum(wanted, 1e-9 * sigma)) ** 2)
        exponent = np.sqrt(log_variance) * rng.standard_normal(wanted.shape) - log_variance / 2
        reached += wanted * np.expm1(exponent)
    return reached.clip(min=0)
