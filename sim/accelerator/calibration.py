"""Calibrate a tile on a sample of ordinary inputs."""

import math

import numpy as np

from crossbar import Adc, Drive
from ecc.arrays import Floats
from sim.accelerator import advice
from sim.accelerator.baseline import Calibration, measure
from sim.accelerator.settings import HardwareConfig
from sim.accelerator.shorts import shorted_columns
from sim.accelerator.tile import Tile
from sim.errors import advise

_BLOCK = 1024
_STANDS_OUT = 3.0
# Below this share of the tile's peak, a column's own is rounding error.
_SILENT = 1e-6


def input_range(sample: Floats, quantile: float) -> float:
    """That quantile of the inputs' sizes. If it is 0, that of those that are not 0."""
    if not 0 < quantile <= 1:
        raise ValueError(f"quantile must be above 0 and at most 1, such as 0.9999, not {quantile}")
    sizes = np.abs(sample, dtype=np.float64)
    return float(np.quantile(sizes, quantile) or np.quantile(sizes[sizes > 0], quantile))


def calibrate(tile: Tile, drive: Drive, hardware: HardwareConfig, *, baseline: bool) -> None:
    """Set the ADC's range, and then measure the baseline and the noise through it."""
    blocks = _blocks(drive)
    peaks = np.max([tile.array.peaks(block) for block in blocks], axis=0)
    shorted = _shorted(tile, drive, peaks)
    peaks[shorted] = 0.0
    # A tile that the sample never drove has shown nothing of its range.
    if hardware.adc_bits is not None and peaks.any() and drive.norms.any():
        advice.on_adc_range(peaks[: tile.k] / peaks.max(), hardware)
        tile.array.adc = Adc(hardware.adc_bits, hardware.adc_headroom * _ranges(peaks, hardware))
    tile.set_calibration(Calibration(None, None), float(drive.norms.max()))
    if not tile.code:
        return
    tile.budget.whiten(float(np.sqrt(np.mean(drive.noise_norms**2))) or 1.0)
    if shorted and baseline and tile.budget.static_variance:
        advise(
            "The calibration met a short, so its tile has no baseline. Diagnose, repair and "
            "calibrate again, or, for faults that a chip is born with, set `crossbar.programming`."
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
    if measured.baseline:
        measured.baseline.corrections.update(tile.cell_corrections)
    tile.set_calibration(measured)


def _ranges(peaks: Floats, hardware: HardwareConfig) -> float | Floats:
    """A column with no peak of its own, such as a shorted one, gets the tile's."""
    largest = float(peaks.max())
    if hardware.adc_ranges == "tile":
        return largest
    return np.where(peaks > _SILENT * largest, peaks, largest).astype(np.float64)


def _shorted(tile: Tile, drive: Drive, peaks: Floats) -> list[int]:
    """Of the columns whose peak stands out, those that the ADC shows to hold a short.

    The sample is read again for each octave of such peaks, with the ADC's range set to cover it.
    """
    array, found = tile.array, []
    suspects = np.flatnonzero(peaks > _STANDS_OUT * np.median(peaks))
    octaves = np.ceil(np.log2(peaks[suspects])) if array.adc.bits else np.zeros(len(suspects))
    for octave in np.unique(octaves):
        group, in_use = suspects[octaves == octave], array.adc
        array.adc = Adc.covering(in_use.bits, float(peaks[group].max()))
        outputs = np.vstack([_corrected(tile, block)[:, group] for block in _blocks(drive)])
        weights = np.full(len(outputs), 1 / (1 + array.adc.step**2 / 12))
        array.adc = in_use
        unclipped = np.zeros(outputs.shape, dtype=bool)
        columns = shorted_columns(drive.values, outputs, unclipped, weights, math.inf)
        found += [int(group[column.position]) for column in columns]
    return found


def _corrected(tile: Tile, drive: Drive) -> Floats:
    """The ADC's outputs less the corrections. A fault that has one needs room in the range."""
    outputs = tile.array.sense(drive)[0] * tile.gains
    tile.corrections.subtract_cells(outputs, drive.values)
    return outputs / tile.gains


def _blocks(drive: Drive) -> list[Drive]:
    return [drive[start : start + _BLOCK] for start in range(0, len(drive.values), _BLOCK)]
