"""Program a matrix of weights onto tiles."""

from collections.abc import Sequence

import ecc
from ecc.arrays import Floats
from sim.accelerator.settings.layout import column_bands, row_bands
from sim.accelerator.settings.sections import ChipCodeConfig, ChipDecoderConfig, HardwareConfig
from sim.accelerator.setup.scaling import scaled_slices
from sim.accelerator.threads import for_each_tile
from sim.accelerator.tile.tile import Tile

#: What a chip draws random numbers for.
TILES, FAULTS = range(2)
# A chip with more weights keeps no conductances, which would take most of its memory.
_FRUGAL_ABOVE = 2**18


def program_tiles(
    matrix: Floats,
    layer_scale: float,
    coding: ChipCodeConfig | ecc.Code,
    decoding: ChipDecoderConfig,
    hardware: HardwareConfig,
    seed: int,
    codes: Sequence[ecc.Code | None] | None,
) -> list[Tile]:
    """With `codes`, each tile takes its own from there, and none is balanced."""
    down, across = row_bands(len(matrix), hardware), column_bands(matrix.shape[1], coding, hardware)
    slices = hardware.weight_slices.count if hardware.weight_slices else 1
    device, count = hardware.build_device(), len(down) * len(across) * slices
    if codes is not None and len(codes) != count:
        raise ValueError(f"tile_codes must hold a code for each of the {count} tiles")
    blocks = (
        (rows, place, part, scaled)
        for rows in down
        for place, band in enumerate(across)
        for part, scaled in enumerate(
            scaled_slices(matrix[rows, band.columns], layer_scale, hardware)
        )
    )

    def program(index: int, block: tuple[slice, int, int, tuple[Floats, Floats]]) -> Tile:
        rows, place, part, scaled = block
        return Tile(
            *scaled,
            rows,
            across[place],
            hardware,
            device,
            decoding,
            weight_slice=part,
            code=across[place].code if codes is None else codes[index],
            balance=codes is None and (isinstance(coding, ecc.Code) or coding.balance),
            frugal=matrix.size > _FRUGAL_ABOVE,
            # The first slice has the seed that a chip without slices has.
            seed=(TILES, rows.start, place, seed, part)[: 5 if part else 4],
        )

    return for_each_tile(program, enumerate(blocks), count, matrix.size * slices)
