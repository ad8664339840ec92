"""Calibrate a tile on a sample of ordinary inputs."""

import math
import warnings

import numpy as np

from crossbar import Adc, Drive
from ecc.arrays import Floats
from sim.accelerator.baseline import Calibration, measure
from sim.accelerator.shorts import shorted_columns
from sim.accelerator.tile import Tile

_BLOCK = 1024
_STANDS_OUT = 3.0


def calibrate(tile: Tile, drive: Drive, *, baseline: bool) -> None:
    """Set the ADC's range, and then measure the baseline and the noise through it."""
    config, blocks = tile.array.config, _blocks(drive)
    peaks = np.max([np.abs(tile.array.currents(block)).max(axis=0) for block in blocks], axis=0)
    shorted = _shorted(tile, drive, peaks)
    # A tile that the sample never drove has shown nothing of its range.
    peak = float(np.delete(peaks, shorted).max()) * drive.norms.any()
    if config.adc_bits is not None and peak > 0:
        tile.array.adc = Adc(config.adc_bits, config.adc_headroom * float(peak))
    tile.set_calibration(Calibration(None, None), float(drive.norms.max()))
    if not tile.code:
        return
    if shorted and baseline and tile.budget.static_variance:
        warnings.warn(
            "calibration met a short, so its tile has no baseline. Diagnose and repair the "
            "chip, then calibrate again",
            stacklevel=3,
        )
    if shorted or not drive.norms.any():  # Nothing can be measured, so the settings must do.
        tile.set_calibration(Calibration(None, np.eye(tile.code.r)))
        return
    syndromes, usable = [], []
    for block in blocks:
        outputs, clipped = tile.array.sense(block)
        syndromes.append(tile.words(outputs, block) @ tile.budget.signatures.T)
        usable.append(~clipped)
    measured = measure(
        tile.budget, drive, np.vstack(syndromes), np.hstack(usable) * 1.0, baseline=baseline
    )
    tile.set_calibration(measured)


def _shorted(tile: Tile, drive: Drive, peaks: Floats) -> list[int]:
    """Of the columns whose peak stands out, those that hold a short."""
    suspects = np.flatnonzero(peaks > _STANDS_OUT * np.median(peaks))
    if len(suspects) == 0:
        return []
    outputs = np.vstack([tile.array.currents(block)[:, suspects] for block in _blocks(drive)])
    unclipped, weights = np.zeros(outputs.shape, dtype=bool), np.ones(len(outputs))
    found = shorted_columns(drive.values, outputs, unclipped, weights, math.inf)
    return [int(suspects[column.position]) for column in found]


def _blocks(drive: Drive) -> list[Drive]:
    return [drive[start : start + _BLOCK] for start in range(0, len(drive.values), _BLOCK)]
