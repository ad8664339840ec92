"""Count the bits of digital memory that a chip's fault protection needs, item by item."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from sim.accelerator.settings.sections import HardwareConfig
from sim.accelerator.tile.tile import Tile

# The thresholds of a decoder, and the terms of the variance that they are scaled by.
_DECODER_CONSTANTS = 4


class Widths(NamedTuple):
    """The assumed bit widths of a weight in the digital copy, and of any other stored number."""

    weight: int = 8
    number: int = 16

    def on(self, hardware: HardwareConfig) -> Widths:
        """Return the bit widths on `hardware`, where a sliced weight takes its bits plus a sign."""
        slices = hardware.weight_slices
        return self._replace(weight=slices.bits + 1) if slices else self


def of_tile(tile: Tile, references: Collection[str], widths: Widths) -> Counter[str]:
    """The bits that one tile stores for reads, scrubbing and diagnosis, by item.

    `references` lists what diagnoses check the outputs against: "syndromes", "weights" or both.
    """
    bits = Counter(dict(_for_reads(tile, widths)))
    bits |= Counter(dict(_for_scrubbing(tile, widths)))
    if references:
        bits |= Counter(dict(_for_diagnosis(tile, references, widths)))
    return bits


def _address_bits(tile: Tile) -> tuple[int, int]:
    """Return the number of bits in a row address and in a column address of the tile."""
    columns = tile.n + tile.hardware.spares
    return math.ceil(math.log2(tile.row_count)), math.ceil(math.log2(columns))


def _copy_bits(tile: Tile, widths: Widths, *, whole: bool) -> int:
    """Return the size in bits of the tile's digital copy of its weights.

    The copy holds the columns that are recomputed digitally and, if `whole`, every data column.
    """
    columns = {*tile.corrections.recomputed, *range(tile.k if whole else 0)}
    return tile.row_count * len(columns) * widths.weight


def _for_reads(tile: Tile, widths: Widths) -> Iterator[tuple[str, int]]:
    """Yield (name, bits) for each item that the tile stores for its ordinary reads."""
    rows = tile.row_count
    routing = tile.array.routing
    cells = len(tile.corrections.errors)
    row_bits, column_bits = _address_bits(tile)
    recomputes = tile.locates and tile.decoding.correction == "recompute"
    yield "copy", _copy_bits(tile, widths, whole=recomputes)
    yield "corrections", cells * (row_bits + column_bits + widths.number)
    # Each correction's σ, and two status flags: made at programming, and included in the baseline.
    yield "doubts", cells * (widths.number + 2)
    yield "replaced columns", 2 * column_bits * len(tile.replaced)
    if bits := routing.row_table_bits(row_bits, exchanges_rows=tile.records.routes_rows):
        yield "row order", bits
    if bits := routing.column_table_bits(column_bits):
        yield "column order", bits
    if tile.code:
        H = tile.code.H
        r = tile.band.r
        is_whole = bool((np.rint(H) == H).all())
        entry_bits = int(np.abs(H).max()).bit_length() + 1 if is_whole else widths.number
        # Beside H: the whitening matrix, the noise covariance, and the parity columns' gains.
        numbers = 2 * r * r + r + _DECODER_CONSTANTS
        yield "decoder", H.size * entry_bits + numbers * widths.number
        if tile.decoding.kind_for(tile.code) == "pairwise":
            # A test vector for each ordered pair of columns.
            yield "pair table", tile.n * (tile.n - 1) * r * widths.number
    if baseline := tile.calibration.baseline:
        yield "baseline", baseline.offsets.size * widths.number
        if tile.decoding.statistical:
            yield "row variances", rows * widths.number


def _for_scrubbing(tile: Tile, widths: Widths) -> Iterator[tuple[str, int]]:
    """Yield (name, bits) for each item that the tile stores for scans and verified repairs."""
    records = tile.records
    rows = tile.row_count
    if not records.is_in_use:
        return
    if records.syndromes is not None:
        # The scans need an H of their own, unless they can use the decoder's.
        checks = 0 if tile.locates else records.syndromes.shape[1] * tile.n
        yield "syndromes", (records.syndromes.size + checks) * widths.number
    yield "line sizes", (rows + tile.n) * widths.number
    yield "known pairs", records.known_pairs * (sum(_address_bits(tile)) + 3 * widths.number)
    counters = 2 * tile.ages + bool(tile.hardware.endurance)
    yield "row counters", rows * counters * 2 * widths.number
    if tile.has_ir_drop:  # An offset and a slope for each line.
        yield "wire response", 2 * (rows + tile.n) * widths.number


def _for_diagnosis(
    tile: Tile, references: Collection[str], widths: Widths
) -> Iterator[tuple[str, int]]:
    """Yield (name, bits) for each item that the tile stores for diagnosis against `references`."""
    rows = tile.row_count
    by_weights = "weights" in references
    yield "sketch", tile.sketch.bits(widths.number)
    yield "expected errors", 3 * tile.n * widths.number
    if by_weights:
        yield "copy", _copy_bits(tile, widths, whole=True)
        yield "stuck devices", int(tile.known_stuck.sum()) * sum(_address_bits(tile))
    if "syndromes" in references and tile.calibration.baseline:
        yield "covariance", rows * (rows + 1) // 2 * widths.number
    if tile.has_ir_drop:
        # Each cell's sensitivity under IR drop. Comparing with a copy also needs its IR-drop error.
        yield "wires", (2 if by_weights else 1) * rows * tile.n * widths.number
