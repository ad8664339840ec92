"""From a block of weights to what its tiles hold: numbers between −1 and 1, and their scales."""

from collections.abc import Iterator

import numpy as np

from ecc.arrays import Floats
from sim.accelerator.settings.sections import HardwareConfig


def scaled_slices(
    block: Floats, layer_scale: float, hardware: HardwareConfig
) -> Iterator[tuple[Floats, Floats]]:
    """For each slice, from the most significant: its weights, and each column's full scale.

    Weights that are all zero have a scale of 0, which silences the noise of their devices.
    """
    scales = np.full(block.shape[1], layer_scale)
    if hardware.scale != "layer":
        scales[:] = np.abs(block).max(axis=0 if hardware.scale == "column" else None)
    fitted = block / np.where(scales > 0, scales, 1.0)
    if not (slicing := hardware.weight_slicing):
        yield fitted, scales
        return
    for digits, share in zip(slicing.split(fitted).swapaxes(0, 1), slicing.shares, strict=True):
        yield digits, share * scales
