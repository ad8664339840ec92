"""Join the outputs of a chip's copies, by a vote or by their mean."""

import numpy as np

from ecc.arrays import Floats
from sim.accelerator.settings.sections import HardwareConfig


def sums_for(values: Floats, hardware: HardwareConfig) -> Floats:
    """A buffer for each copy's outputs, as copies × reads × outputs. A lone copy uses `values`."""
    if hardware.copies is None:
        return values[None]
    return np.empty((hardware.copies.count, *values.shape), values.dtype)


def join_copies(sums: Floats, values: Floats, hardware: HardwareConfig) -> None:
    """Set `values` to the vote or the mean of the copies' `sums`."""
    if hardware.copies:
        join = np.median if hardware.copies.combine == "vote" else np.mean
        values[:] = join(sums, axis=0)
