"""Program a tile around its manufacturing defects, which the code calls born faults.

If the settings ask for it, the parity is then programmed from the data weights as they read back.
"""

import numpy as np
from numpy.typing import NDArray

from crossbar import Placer
from ecc.arrays import Floats
from sim.accelerator.diagnosis.beliefs import SHORTEST_LINE
from sim.accelerator.repair import Correction, Damage, RepairPolicy, repair
from sim.accelerator.settings.sections import HardwareConfig
from sim.accelerator.tile.tile import Tile

# The baseline absorbs a parity cell's error, so that matters far less than a data cell's.
_PARITY_IMPORTANCE = 0.01
_AT_BIRTH = RepairPolicy("auto", at_birth=True)


def finish_programming(
    tile: Tile, hardware: HardwareConfig, placer: Placer | str, *, past_the_adc: bool = False
) -> None:
    """Reprogram the tile around its present faults, treating them as manufacturing defects.

    `placer` assigns weights to devices around the defects. `past_the_adc` measures weights without
    going through the ADC, as was done for chips saved by older releases.
    """
    array, read_back = tile.array, hardware.parity_read_back if tile.code else None
    if tile.is_read_back:
        tile.set_data(tile.given_weights, is_read_back=False)
    importance = np.full(tile.n, 1.0 if read_back else _PARITY_IMPORTANCE)
    importance[: tile.k] = (tile.scales / (tile.scales.max() or 1.0)) ** 2
    array.born_with_faults(tile.weights, placer, importance)
    if has_stuck := array.known_stuck.any():
        tile.forecast_errors()
        while lost := _lost_columns(tile):
            if not repair(tile, Damage(lost_columns=lost), _AT_BIRTH):
                break  # There is neither a spare nor room in the table of corrections.
    # The baseline absorbs a parity cell's error, unless the cell is shorted.
    limits = np.full(tile.n, hardware.correct_above)
    limits[tile.k :] = limits[tile.k :].clip(min=0 if read_back else 1)
    # Parity from read-back weights is written last, so its errors are not known until then.
    is_written_last = np.arange(tile.n) >= (tile.k if read_back else tile.n)
    if has_stuck:
        repair(tile, _stuck_cells(tile, limits, ~is_written_last), _AT_BIRTH)
    if read_back:
        _encode_as_read_back(tile, read_back, past_the_adc)
        if has_stuck:
            repair(tile, _stuck_cells(tile, limits, is_written_last), _AT_BIRTH)
    tile.corrections.at_birth = dict(tile.corrections.errors)
    tile.forecast_errors()


def _stuck_cells(tile: Tile, limits: Floats, columns: NDArray[np.bool_]) -> Damage:
    """Return, as `Damage`, digital corrections for stuck cells whose errors exceed `limits`.

    `limits` has one value for each column, and only those in the mask `columns` are considered.
    """
    stuck = tile.known_stuck
    static = tile.array.static_error(tile.weights)
    errors = static.means
    assert errors is not None
    is_large = stuck & (np.abs(errors) > limits)
    if tile.n >= SHORTEST_LINE:  # The many small errors of a dead row add up.
        is_dead = stuck.mean(axis=1, keepdims=True) > 0.9
        is_worth_it = (limits < 1) | (np.arange(tile.n) < tile.k) | (np.abs(errors) > 1)
        is_large |= is_dead & tile.connected & is_worth_it
    corrections = []
    for row, position in np.argwhere(is_large & columns).tolist():
        error = float(errors[row, position] * tile.gains[position])
        sigma = float(static.sigma[position] * tile.gains[position])
        corrections.append(Correction(row, position, error, sigma))
    return Damage(corrections=corrections)


def _encode_as_read_back(tile: Tile, reads: int, past_the_adc: bool) -> None:
    """Reprogram the tile's parity from its data weights as measured by `reads` reads of each row.

    The data's programming error is then part of the codeword, and leaves no syndrome.

    `past_the_adc` takes the measurements without going through the ADC.
    """
    weights = tile.array.read_back(tile.k, reads, past_the_adc=past_the_adc)
    # A cell that is corrected or recomputed digitally keeps its intended weight.
    is_digital = tile.corrections.of_all(tile.weights.shape)[:, : tile.k] != 0
    is_digital |= ~tile.connected[: tile.k]
    tile.set_data(np.where(is_digital, tile.weights[:, : tile.k], weights), is_read_back=True)
    for position in range(tile.k, tile.n):
        if position not in tile.corrections.recomputed:
            tile.array.reprogram(position, tile.weights[:, position], at_birth=True)


def _lost_columns(tile: Tile) -> list[int]:
    """The columns that hold a short or are mostly dead, the worst first."""
    errors = tile.array.static_error(tile.weights).means
    assert errors is not None
    stuck = tile.known_stuck
    is_dead = stuck.all(axis=0) & (
        np.abs(errors).sum(axis=0) > np.abs(tile.weights).sum(axis=0) / 2
    )
    is_lost = tile.array.known_shorted | (is_dead & (len(stuck) >= SHORTEST_LINE))
    order = np.argsort(-(errors**2).sum(axis=0))
    return [int(position) for position in order if is_lost[position]]
