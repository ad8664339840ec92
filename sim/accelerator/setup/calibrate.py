"""Calibrate a chip's tiles on a sample of ordinary inputs."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossbar import Dac, Drive
from crossbar.periphery.adcs import AdcModel, build_adc, reaching
from crossbar.periphery.adcs.unipolar import UnipolarAdc, bipolar
from ecc.arrays import Floats
from sim import progress
from sim.accelerator import kernels
from sim.accelerator.estimation.calibration import Calibration, fit_baseline, measure
from sim.accelerator.estimation.ridge import Gram, Ridge
from sim.accelerator.estimation.shorts import may_hold_a_short, shorted_columns
from sim.accelerator.settings.sections import HardwareConfig
from sim.accelerator.threads import for_each_tile
from sim.accelerator.tile.driving import drives
from sim.accelerator.tile.tile import Tile
from sim.errors import advise

_BLOCK = 1024
# A column is tested for a short if its peak is so many times the median of the peaks.
_STANDS_OUT = 3.0
# A column's peak below this share of the tile's is only rounding error.
_SILENT = 1e-6
# A fixed range gets a warning if more than this share of the healthy reads clip.
OFTEN_CLIPPED = 0.01


def input_range(sample: Floats, quantile: float) -> float:
    """Return the DAC's full scale: the given `quantile` of the input magnitudes in `sample`.

    If that is 0, the quantile is taken over the nonzero inputs alone.
    """
    if not 0 < quantile <= 1:
        raise ValueError(f"quantile must be above 0 and at most 1, such as 0.9999, not {quantile}")
    sizes = np.abs(sample, dtype=np.float64).ravel()
    size = np.quantile(sizes, quantile, overwrite_input=True)
    return float(size or np.quantile(sizes[sizes > 0], quantile))


def calibrate_tiles(
    tiles: Sequence[Tile], dac: Dac, sample: NDArray[Any], dtype: Any, *, baseline: bool
) -> None:
    """Calibrate the `tiles` on a `sample` of the chip's inputs, which they get through `dac`.

    The first tile of each band of rows goes first, so that the others can borrow its Gram matrix.
    """
    bands = [list(band) for _, band in groupby(tiles, key=lambda tile: tile.rows)]
    firsts = [band[0] for band in bands]
    others = [tile for band in bands for tile in band[1:]]
    grams: dict[int, Gram] = {}

    def work(tile: Tile, drive: Drive) -> None:
        fit = _calibrate(tile, drive, grams.get(tile.rows.start), baseline=baseline)
        if fit and others and tile in firsts:
            grams[tile.rows.start] = fit.gram

    for group in progress.in_parts([firsts, others], [len(firsts), len(others)]):
        weights = sum(tile.weights.size for tile in group)
        for_each_tile(work, drives(group, dac, sample, dtype), len(group), weights)


def _calibrate(tile: Tile, drive: Drive, shared: Gram | None, *, baseline: bool) -> Ridge | None:
    """Set the tile's ADC range, then measure its baseline and noise. Return the baseline's fit."""
    hardware = tile.hardware
    # The sample is applied once, and what reaches the ADC serves each step: a second time, it
    # would differ only by its noise.
    currents = np.empty((len(drive.values), tile.n), drive.values.dtype)
    peaks = np.zeros(tile.n)
    for start in range(0, len(currents), _BLOCK):
        block = tile.array.currents(drive[start : start + _BLOCK], currents[start : start + _BLOCK])
        kernels.raise_peaks(peaks, block)
    lasting = currents
    if hardware.adc_bits is not None and tile.has_transients:
        lasting = _without_transients(tile, drive, currents)
        peaks = np.abs(lasting).max(axis=0).astype(np.float64)
    shorted = _shorted(tile, drive, lasting, peaks)
    peaks[shorted] = 0.0
    if hardware.adc_full_scale:
        tile.array.adc = adc_for(peaks, hardware, unipolar=has_one_sign(tile, drive))
        _warn_of_clipping(np.delete(lasting, shorted, axis=1), tile.array.adc)
    # A tile that the sample never drove has shown nothing of its range.
    elif hardware.adc_bits is not None and peaks.any() and drive.norms.any():
        tile.array.adc = adc_for(peaks, hardware, unipolar=has_one_sign(tile, drive))
        tile.peaks = peaks
    earlier = tile.calibration.baseline
    tile.set_calibration(Calibration(None, None), float(drive.norms.max()))
    if not tile.code:
        return None
    tile.budget.whiten(float(np.sqrt(np.mean(drive.noise_norms**2))) or 1.0)
    if shorted and baseline and tile.budget.static_variance:
        advise(
            "The calibration met a short, so its tile has no baseline until the short is repaired "
            "and the chip is calibrated again."
        )
    if shorted or not drive.norms.any():  # The noise cannot be measured, so it is predicted.
        tile.set_calibration(Calibration(None, np.eye(tile.code.r)))
        return None
    usable = 1.0 * (~tile.array.convert(currents) & (drive.norms > 0))
    syndromes = tile.words(currents, drive) @ tile.budget.signatures.T.astype(currents.dtype)
    false_alarm = tile.decoding.false_alarm if tile.decoding.statistical else None
    fit = fit_baseline(tile.budget, drive, syndromes, usable, shared) if baseline else None
    measured = measure(tile.budget, drive, syndromes, usable, fit, false_alarm)
    if measured.tails.are_too_heavy and not tile.has_transients:
        advise(
            "The calibration's own reads pass the statistical thresholds more often than "
            "`decoder.false_alarm` allows, so expect more false alarms. A few cells may be far "
            "noisier than their intended conductances predict."
        )
    if measured.noise is None and tile.decoding.statistical:
        advise(
            "The calibration had too few inputs to measure the noise, so statistical thresholds "
            "cannot be set, and reads will be refused."
        )
    if measured.baseline:
        measured.baseline.corrections.update(tile.corrections.errors)
        if earlier and measured.baseline.moved_rows(earlier, tile.budget.whitener):
            advise(
                "This calibration takes in faults that have appeared since the last, so the "
                "syndromes will no longer show them. They show a fault only between its arrival "
                "and the next calibration."
            )
    tile.set_calibration(measured)
    return fit


def has_one_sign(tile: Tile, drive: Drive) -> bool:
    """Whether no current that reaches the tile's ADC can be negative for the inputs `drive`.

    That is so under a digital offset, if every device adds to its output and no input is negative.
    """
    return tile.array.adds_currents and bool(drive.values.min() >= 0)


def adc_for(peaks: Floats, hardware: HardwareConfig, *, unipolar: bool = False) -> AdcModel:
    """Return an ADC whose range covers `peaks`, the largest output of each column.

    A column whose peak is about zero is given the largest peak of any column. A `unipolar` range
    starts at 0, and so has steps of half the size. A fixed range keeps its steps.
    """
    adc = UnipolarAdc(build_adc(hardware)) if unipolar else build_adc(hardware)
    if hardware.adc_full_scale:
        return adc.with_range(hardware.adc_full_scale)
    largest = float(peaks.max())
    ranges = np.where(peaks > _SILENT * largest, peaks, largest)
    by_tile = hardware.adc_ranges == "tile"
    top = hardware.adc_headroom * (largest if by_tile else ranges)
    return adc.with_range(top / 2 if unipolar else top)


def _warn_of_clipping(currents: Floats, adc: AdcModel) -> None:
    """Warn if a fixed range is too narrow for healthy `currents`, which are overwritten."""
    if adc.convert(currents).mean() > OFTEN_CLIPPED:
        advise(
            f"Healthy outputs pass `crossbar.adc_full_scale` in more than {OFTEN_CLIPPED:.0%} of "
            "a tile's reads. The ADC clips them, and a decoder takes that for a fault."
        )


def _without_transients(tile: Tile, drive: Drive, currents: Floats) -> Floats:
    """Return the smallest in magnitude of three readings of each output, to reject transients.

    A transient fault would otherwise set the ADC's range. Hardware would always confirm its peaks
    like this, but with no transients the result would barely change.
    """
    for _ in range(2):
        again = tile.array.currents(drive)
        currents = np.where(np.abs(again) < np.abs(currents), again, currents)
    return currents


def _shorted(tile: Tile, drive: Drive, currents: Floats, peaks: Floats) -> list[int]:
    """The columns that hold a short, among those whose peak output is far above the median.

    They are tested through the ADC, in groups whose peaks lie within a factor of two, with its
    range set to cover each group unless it is fixed.
    """
    bits = tile.array.adc.bits
    fixed = tile.hardware.adc_full_scale
    found = []
    suspects = np.flatnonzero(peaks > _STANDS_OUT * np.median(peaks))
    octaves = np.ceil(np.log2(peaks[suspects])) if bits else np.zeros(len(suspects))
    for octave in np.unique(octaves):
        group = suspects[octaves == octave]
        adc = (
            tile.array.adc
            if fixed
            else reaching(bipolar(tile.array.adc), float(peaks[group].max()))
        )
        outputs = currents.copy()
        tile.array.convert(outputs, adc)
        outputs = outputs.take(group, axis=1)
        at_rails = adc.at_rails(outputs) if fixed else np.zeros(outputs.shape, dtype=bool)
        if tile.offset.size:
            outputs -= tile.offset.in_outputs(drive.values)[:, group]
        # A fault that has its correction needs room in the range, so it does not count.
        if tile.corrections.errors:
            corrections = tile.corrections.of_all((tile.row_count, tile.n))[:, group]
            outputs -= drive.values @ corrections.astype(outputs.dtype)
        if may_hold_a_short(drive.values, outputs):
            weights = np.full(len(outputs), 1 / (1 + adc.error_variance))
            columns = shorted_columns(drive.values, outputs, at_rails, weights, fixed or math.inf)
            found += [int(group[column.position]) for column in columns]
    return found
