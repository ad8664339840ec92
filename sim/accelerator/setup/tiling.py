"""Cut a matrix of weights into blocks, scale each to fit the devices, and program its tile."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import ecc
from ecc.arrays import Floats
from sim.accelerator.settings.layout import row_bands
from sim.accelerator.settings.sections import HardwareConfig
from sim.accelerator.settings.spec import ChipSpec
from sim.accelerator.threads import for_each_tile
from sim.accelerator.tile.tile import Block, Tile

#: The first entry of a seed, which keeps the tiles' random numbers apart from the faults'.
TILES, FAULTS = range(2)
# A chip with more weights keeps no conductances, which would take most of its memory.
_FRUGAL_ABOVE = 2**18


def program_tiles(
    matrix: Floats,
    layer_scale: float,
    spec: ChipSpec,
    seed: int,
    codes: Sequence[ecc.Code | None] | None,
) -> list[Tile]:
    """Split `matrix` into blocks, program a tile for each, and return the tiles.

    `codes`, if given, holds one code for each tile, which is used unchanged.
    """
    hardware = spec.crossbar
    column_bands = spec.bands(matrix.shape[1])
    bands_of_rows = row_bands(len(matrix), hardware)
    stacked = hardware.slice_count * hardware.copy_count
    device = hardware.build_device()
    count = len(bands_of_rows) * len(column_bands) * stacked
    if codes is not None and len(codes) != count:
        raise ValueError(f"tile_codes must hold a code for each of the {count} tiles")
    blocks = (
        (place, Block(*scaled, rows, band, part, copy))
        for rows in bands_of_rows
        for place, band in enumerate(column_bands)
        for part, scaled in enumerate(_scaled(matrix[rows, band.columns], layer_scale, hardware))
        for copy in range(hardware.copy_count)
    )

    def program(index: int, placed: tuple[int, Block]) -> Tile:
        place, block = placed
        # The first slice and the first copy have the seed that a chip with no others has.
        seed_suffix = np.trim_zeros([block.weight_slice, block.copy], "b")
        return Tile(
            block,
            spec,
            device,
            index=index,
            code=block.band.code if codes is None else codes[index],
            balance=codes is None and (isinstance(spec.code, ecc.Code) or spec.code.balance),
            frugal=matrix.size > _FRUGAL_ABOVE,
            seed=(TILES, block.rows.start, place, seed, *seed_suffix),
        )

    return for_each_tile(program, enumerate(blocks), count, matrix.size * stacked)


def program_again(tile: Tile, spec: ChipSpec) -> Tile:
    """Return a fresh copy of `tile`: the same weights, code and seed, with no fault or repair."""
    weights = np.ascontiguousarray(tile.given_weights)
    block = Block(weights, tile.scales, tile.rows, tile.band, tile.weight_slice, tile.copy)
    seed: Any = tile.array.seed
    return Tile(
        block,
        spec,
        tile.device,
        index=tile.index,
        code=tile.code,
        balance=False,
        frugal=tile.is_frugal,
        seed=seed,
    )


def weights_of(tiles: Sequence[Tile]) -> Floats:
    """Return the weight matrix reassembled from `tiles`. Bit-sliced weights come back rounded."""
    weights = np.zeros((tiles[-1].rows.stop, tiles[-1].band.columns.stop))
    for tile in (tile for tile in tiles if not tile.copy):
        weights[tile.rows, tile.band.columns] += tile.given_weights * tile.scales
    return weights


def _scaled(
    block: Floats, layer_scale: float, hardware: HardwareConfig
) -> Iterator[tuple[Floats, Floats]]:
    """Scale a block of weights to ±1. Yield each bit slice's weights and its columns' scales.

    `layer_scale` is the whole matrix's scale, used if `hardware.scale` is "layer". The most
    significant slice comes first. Weights that are all zero get a scale of 0, which silences the
    noise of their devices.
    """
    scales = np.full(block.shape[1], layer_scale)
    if hardware.scale != "layer":
        scales[:] = np.abs(block).max(axis=0 if hardware.scale == "column" else None)
    fitted = block / np.where(scales > 0, scales, 1.0)
    if not (slicing := hardware.weight_slicing):
        yield fitted, scales
        return
    if hardware.build_mapping().has_unsigned_digits:
        slices = 2 * slicing.split((1 + fitted) / 2) - 1
    else:
        slices = slicing.split(fitted)
    for digits, share in zip(slices.swapaxes(0, 1), slicing.shares, strict=True):
        yield digits, share * scales
