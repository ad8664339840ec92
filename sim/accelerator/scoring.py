"""Read a chip and judge every word's verdict against the simulator's ground truth.

As in the paper, a word is a codeword plus bounded noise ε plus outliers e. ε is the fault-free read
minus the ideal product of the DAC's output. With a baseline, programming error is left out of ε,
and the baseline's own error counts as noise in the parity. e is the faulty read minus the
fault-free one, with the same noise and after the ADC.

Under IR drop a fault also shifts the healthy columns a little. That counts as part of ε, so a word
in which it exceeds the bound δ is outside the paper's model.
"""

import math
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import ecc
from crossbar.periphery.adcs.unipolar import UnipolarAdc
from ecc.arrays import Floats
from ecc.decoders.verifying import unverified
from sim.accelerator.chip import Accelerator
from sim.accelerator.reading import Observer
from sim.accelerator.settings.sections import HardwareConfig
from sim.accelerator.setup.calibrate import adc_for
from sim.accelerator.tile.adc_decoder import core_of
from sim.accelerator.tile.copies import join_copies, sums_for
from sim.accelerator.tile.offset_column import OffsetColumnDecoder
from sim.accelerator.tile.readout import Readout
from sim.accelerator.tile.tile import Tile
from sim.accelerator.tile.tile_read import TileRead
from sim.accelerator.trials import unnoticed
from sim.coding import outcomes


@dataclass(frozen=True)
class ScoredReads:
    """A chip's outputs for a batch, with each decoder verdict scored against the ground truth."""

    readout: Readout
    #: The outputs of the same reads, with no verdict acted on.
    uncorrected: Floats
    #: Shaped like `readout.verdicts`: see `outcomes.judge`.
    judgements: outcomes.Judgements
    #: The largest |e| in any word, in full-scale units.
    largest_outlier: float
    #: If asked for: the outputs of the same reads from the data columns alone. See `without_code`.
    unprotected: Floats | None


def scored_read(
    chip: Accelerator,
    inputs: Floats,
    *,
    unprotected: bool = False,
    observer: Observer | None = None,
) -> ScoredReads:
    """Read `inputs` on the chip, and return the outputs with each decoder verdict scored.

    With `unprotected`, the result also has the outputs that the chip would give with no code.
    `observer` is as for `Accelerator.read`.
    """
    words_per_input = len(chip.hardware.word_shares)
    largest = 0.0
    uncorrected = _outputs_for(chip, inputs)
    bare = _outputs_for(chip, inputs) if unprotected else None
    sums = sums_for(uncorrected, chip.hardware)
    judgements = np.empty((len(inputs), len(chip.tiles), words_per_input), np.uint16)

    def observe(index: int, reads: slice, read: TileRead) -> None:
        nonlocal largest
        tile = chip.tiles[index]
        noise, errors = truth(tile, read)
        chip.add_outputs(sums[tile.copy, reads], tile, read.words, read.drive)
        if bare is not None:
            chip.add_outputs(bare[reads], tile, without_code(tile, read, chip.hardware), read.drive)
        judgements[reads, index] = judge(tile, read, noise, errors).reshape(-1, words_per_input)
        largest = max(largest, float(errors.max()), -float(errors.min()))
        if observer:
            observer(index, reads, read)

    readout = chip.read(inputs, observer=observe)
    join_copies(sums, uncorrected, chip.hardware)
    shaped = judgements.reshape(readout.clipped.shape)
    return ScoredReads(readout, uncorrected, shaped, largest, bare)


def read_without_code(chip: Accelerator, inputs: Floats) -> tuple[Floats, Floats]:
    """Read `inputs`, and return the chip's outputs and the outputs it would give with no code.

    The chip must have only one copy of its weights.
    """
    bare = _outputs_for(chip, inputs)

    def observe(index: int, reads: slice, read: TileRead) -> None:
        tile = chip.tiles[index]
        chip.add_outputs(bare[reads], tile, without_code(tile, read, chip.hardware), read.drive)

    return chip.read(inputs, observer=observe).values, bare


def leaving_no_trace(chips: Iterable[Accelerator]) -> AbstractContextManager[None]:
    """Return a context manager in which reads leave the later noise of `chips` unchanged."""
    return unnoticed(tile for chip in chips for tile in chip.tiles)


def _outputs_for(chip: Accelerator, inputs: Floats) -> Floats:
    real = np.float32 if inputs.dtype == np.float32 else np.float64
    return np.empty((len(inputs), chip.shape[1]), real)


def without_code(tile: Tile, read: TileRead, hardware: HardwareConfig) -> Floats:
    """Return the outputs that `read` would have given on a tile with no parity columns.

    The devices and the noise are the same, but the ADC's range is set by the data columns alone.
    Ignoring the verdicts would not be enough, since parity can widen the range, which lets a short
    do more harm than on a chip with no code.
    """
    assert read.currents is not None
    adc = tile.array.adc
    outputs = read.currents.copy()
    if tile.peaks is not None and tile.peaks[: tile.k].any():
        peaks = tile.peaks * (np.arange(tile.n) < tile.k)
        adc = adc_for(peaks, hardware, unipolar=isinstance(adc, UnipolarAdc))
    tile.array.convert(outputs, adc)
    tile.offset.subtract(outputs, read.drive.values)
    return outputs


def is_part_of_the_chip(tile: Tile) -> bool:
    """Whether scoring counts the tile's manufacturing defects as programming error, not outliers.

    True if the tile has a baseline, parity computed from measured weights, or known stuck devices.
    """
    return bool(tile.calibration.baseline or tile.is_read_back or tile.known_stuck.any())


def truth(tile: Tile, read: TileRead) -> tuple[Floats, Floats]:
    """The true noise ε and outliers e of each word that the tile has just read."""
    born = is_part_of_the_chip(tile)
    fault_free = tile.words(
        tile.array.fault_free(read.drive, born=born), read.drive, corrected=False
    )
    data = tile.weights[:, : tile.k]
    if tile.calibration.baseline:
        as_built = tile.array.truth.matrix(faulty=False, born=born)
        as_built = as_built - tile.corrections.of_programming(as_built.shape)
        digital = np.isin(np.arange(tile.k), tile.corrections.recomputed)
        data = np.where(digital, data, as_built[:, : tile.k])
    encoded = tile.code.encode(data) if tile.code else data
    codewords = read.drive.values @ encoded.astype(read.words.dtype)
    if tile.has_ir_drop:
        fault_free = np.where(_holds_an_outlier(tile, read, born), fault_free, read.words)
    return fault_free - codewords, read.words - fault_free


def _holds_an_outlier(tile: Tile, read: TileRead, born: bool) -> NDArray[np.bool_]:
    """Return a mask, words × columns, of the errors that count as outliers under IR drop.

    An error counts if the input drives a faulty or a corrected cell of its column. An undriven
    fault still loads its column, so it counts too if the decoder has located that column.

    If `born`, manufacturing defects do not count as faults.
    """
    faulty = tile.array.faulty_columns(read.drive, born=not born)
    for (row, position), _ in tile.corrections.errors.items() - tile.corrections.at_birth.items():
        faulty[:, position] |= read.drive.values[:, row] != 0
    is_named = (read.named[:, :, None] == np.arange(tile.n)).any(axis=1)
    faulty |= is_named & tile.array.truth.faulty_cells(born=not born).any(axis=0)
    return faulty


def judge(tile: Tile, read: TileRead, noise: Floats, errors: Floats) -> outcomes.Judgements:
    """Score the decoder's verdict on each word, given the true `noise` ε and outliers `errors`."""
    # With no code, a flag comes from clipping, of which nothing is promised.
    too_noisy = read.hits & (not tile.code)
    # The size Δ above which outliers count, and how many are corrected and further detected.
    promise = (math.inf, 0, 0)
    scales: Floats | float = 1.0
    if read.erased is not None:  # An erasure is taken for an outlier, which a healthy one is not.
        too_noisy |= (read.erased & (errors == 0)).any(axis=1)
    if tile.code:
        decoder = tile.decoder(read.words.dtype)
        bound = tile.bound(read.words.dtype)
        stretch = bound.stretch(read.drive.norms)
        scales = 1.0 if stretch is None else stretch[:, None]
        if isinstance(adapter := unverified(decoder), OffsetColumnDecoder):
            first = tile.array.reads - len(errors)
            born = not is_part_of_the_chip(tile)
            faulty = tile.array.truth.faulty_columns(read.drive, first, born=born)
            errors, is_beyond = adapter.as_outliers(noise, errors, faulty, bound.delta * scales)
            too_noisy |= is_beyond
        else:
            too_noisy |= (np.abs(noise) > (bound.delta * scales).astype(noise.dtype)).any(axis=1)
        too_noisy |= ~read.is_checked  # Nothing is promised of a word that was not checked.
        guarantee = decoder.guarantee * (1 + ecc.rounding_margin(read.words.dtype))
        promise = (guarantee, decoder.corrects, decoder.detects)
        if tile.decoding.correction == "retry" and isinstance(
            core_of(decoder), ecc.ScreenedDecoder
        ):
            promise = (guarantee, 0, 1)  # Its first verdict is the checker's.
    with_outliers = np.flatnonzero((errors != 0).any(axis=0))
    errors = errors.take(with_outliers, axis=1).astype(np.float64) / scales
    columns = np.tile(with_outliers, (len(errors), 1))
    judgements = outcomes.judge(read.named, columns, errors, too_noisy, *promise)
    judgements[read.clipped] |= outcomes.BITS["clipped"]
    return judgements
