"""From a chip's inputs to what each tile multiplies, and from its words back to those inputs."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossbar import Dac, Drive
from ecc.arrays import Floats
from sim.accelerator.settings.sections import HardwareConfig
from sim.accelerator.tile.tile import Tile


def drives(
    tiles: Iterable[Tile],
    dac: Dac,
    batch: NDArray[Any],
    dtype: Any,
    clipped: NDArray[np.bool_] | None = None,
) -> Iterator[tuple[Tile, Drive]]:
    """Yield each of the `tiles` with its part of the `batch`, as that leaves the `dac`.

    Tiles that hold the same rows share one DAC. The reads that clip a DAC are marked in `clipped`.
    """
    inputs = np.ascontiguousarray(batch, dtype=dtype)
    for rows, in_band in groupby(tiles, key=lambda tile: tile.rows):
        band = list(in_band)
        drive = as_applied(dac.convert(inputs, rows), band[0].hardware)
        if clipped is not None and drive.clipped is not None:
            clipped |= drive.clipped[:: len(drive.clipped) // len(inputs)]
        for tile in band:
            yield tile, drive


def as_applied(drive: Drive, hardware: HardwareConfig) -> Drive:
    """The DAC's `drive`, in the slices that `hardware` asks for and as its devices respond to it.

    The baseline, an offset and digital corrections all work from the result, as the array does.
    """
    if slicing := hardware.input_slicing:
        drive = drive.sliced(slicing) if len(hardware.word_shares) > 1 else drive.in_slices(slicing)
    return drive.distorted(hardware.nonlinearity)


def by_input(words: Floats, drive: Drive | None, shares: Floats) -> Floats:
    """One word for each input: scaled back if it had a scale of its own, and its slices summed.

    `shares` has the part of each slice that the ADC converts by itself.
    """
    if drive is not None and drive.scales is not None:
        words = words * drive.scales[:, None]
    if len(shares) > 1:
        words = shares.astype(words.dtype) @ words.reshape(-1, len(shares), words.shape[1])
    return words
