"""What a chip's protection costs, besides its extra columns."""

import math

from sim.accelerator.tile.tile import Tile

# Assumed widths: of a weight in the digital copy, and of a baseline's offset or a correction.
WEIGHT_BITS, NUMBER_BITS = 8, 16


def stored_bits(tiles: list[Tile], reference: str | None, *, slice_bits: int | None) -> int:
    """The digital memory that protection keeps. `reference` is that of any diagnosis."""
    weight_bits = slice_bits + 1 if slice_bits else WEIGHT_BITS
    return sum(_tile_bits(tile, reference, weight_bits) for tile in tiles)


def _tile_bits(tile: Tile, reference: str | None, weight_bits: int) -> int:
    rows, corrections = tile.array.rows, tile.corrections
    row_bits, column_bits = (math.ceil(math.log2(count)) for count in (rows, tile.n))
    has_copy = reference == "weights" or (tile.code and tile.decoding.correction == "recompute")
    bits = rows * weight_bits * (tile.k if has_copy else len(corrections.recomputed))
    bits += len(corrections.errors) * (row_bits + column_bits + NUMBER_BITS)
    if baseline := tile.calibration.baseline:
        bits += baseline.offsets.size * NUMBER_BITS
    if reference == "syndromes":
        bits += tile.sketch.bits
    if tile.array.routing.is_placed:
        bits += rows * row_bits + tile.n * (column_bits + 1)
    return bits
