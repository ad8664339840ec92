"""Combine the outputs of a chip's redundant copies, by their median (a vote) or their mean."""

import numpy as np

from ecc.arrays import Floats
from sim.accelerator.settings.sections import HardwareConfig


def sums_for(values: Floats, hardware: HardwareConfig) -> Floats:
    """Return a buffer for the outputs of each redundant copy, as copies × reads × outputs.

    On a chip with a single copy, the buffer is a view of `values`.
    """
    if hardware.copies is None:
        return values[None]
    return np.empty((hardware.copies.count, *values.shape), values.dtype)


def join_copies(sums: Floats, values: Floats, hardware: HardwareConfig) -> None:
    """Combine the redundant copies' outputs, `sums`, into `values` by their median or mean."""
    if hardware.copies:
        join = np.median if hardware.copies.combine == "vote" else np.mean
        values[:] = join(sums, axis=0)
