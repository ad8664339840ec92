"""Program a tile around the faults that it is born with, and its parity from read-back weights."""

import numpy as np
from numpy.typing import NDArray

from crossbar import Placer
from ecc.arrays import Floats
from sim.accelerator.diagnosis.beliefs import SHORTEST_LINE
from sim.accelerator.settings.sections import HardwareConfig
from sim.accelerator.tile.tile import Tile

# The baseline takes in a parity cell's error, so it matters far less than a data cell's.
_PARITY_IMPORTANCE = 0.01


def finish_programming(
    tile: Tile, hardware: HardwareConfig, placer: Placer | str, *, past_the_adc: bool = False
) -> None:
    """Program a tile anew, taking the faults that it has so far for those that it is born with."""
    array, read_back = tile.array, hardware.parity_read_back if tile.code else None
    if tile.is_read_back:
        tile.set_data(array.intended[:, : tile.k], is_read_back=False)
    importance = np.full(tile.n, 1.0 if read_back else _PARITY_IMPORTANCE)
    importance[: tile.k] = (tile.scales / (tile.scales.max() or 1.0)) ** 2
    array.born_with_faults(tile.weights, placer, importance)
    if has_stuck := array.known_stuck.any():
        tile.forecast_errors()
        while lost := _lost_columns(tile):
            for position in lost:
                tile.replace_column(position, use_spare=bool(array.free_spares), at_birth=True)
    # A baseline takes in a parity cell's error, unless that is as large as a short.
    limits = np.full(tile.n, hardware.correct_above)
    limits[tile.k :] = limits[tile.k :].clip(min=0 if read_back else 1)
    if has_stuck:
        _correct_stuck_cells(tile, limits, np.arange(tile.n) < (tile.k if read_back else tile.n))
    if read_back:
        _encode_as_read_back(tile, read_back, past_the_adc)
        if has_stuck:
            _correct_stuck_cells(tile, limits, np.arange(tile.n) >= tile.k)
    tile.corrections.at_birth = dict(tile.corrections.errors)
    tile.forecast_errors()


def _correct_stuck_cells(tile: Tile, limits: Floats, is_chosen: NDArray[np.bool_]) -> None:
    """In the chosen columns, subtract each error that programming left above its column's limit."""
    array = tile.array
    static = array.static_error(tile.weights)
    assert static.means is not None
    large = array.known_stuck & (np.abs(static.means) > limits)
    if tile.n >= SHORTEST_LINE:  # The many small errors of a dead row add up.
        is_dead = array.known_stuck.mean(axis=1, keepdims=True) > 0.9
        is_worth_it = (limits < 1) | (np.arange(tile.n) < tile.k) | (np.abs(static.means) > 1)
        large |= is_dead & array.routing.connected & is_worth_it
    for row, position in np.argwhere(large & is_chosen).tolist():
        gain = tile.gains[position]
        error, sigma = static.means[row, position], static.sigma[position]
        tile.correct_cell(row, position, float(error * gain), float(sigma * gain))


def _encode_as_read_back(tile: Tile, reads: int, past_the_adc: bool) -> None:
    """Make the copy what was read, so that the data's programming error is part of the codeword."""
    weights = tile.array.read_back(tile.k, reads, past_the_adc=past_the_adc)
    # What is corrected or recomputed digitally reads as it was meant to.
    is_digital = tile.corrections.of_all(tile.weights.shape)[:, : tile.k] != 0
    is_digital |= ~tile.array.routing.connected[: tile.k]
    tile.set_data(np.where(is_digital, tile.weights[:, : tile.k], weights), is_read_back=True)
    for position in range(tile.k, tile.n):
        if position not in tile.corrections.recomputed:
            tile.array.reprogram(position, tile.weights[:, position], at_birth=True)


def _lost_columns(tile: Tile) -> list[int]:
    """Those that hold a short or are mostly dead, the worst first."""
    errors = tile.array.static_error(tile.weights).means
    assert errors is not None
    stuck = tile.array.known_stuck
    is_dead = stuck.all(axis=0) & (
        np.abs(errors).sum(axis=0) > np.abs(tile.weights).sum(axis=0) / 2
    )
    is_lost = tile.array.known_shorted | (is_dead & (len(stuck) >= SHORTEST_LINE))
    order = np.argsort(-(errors**2).sum(axis=0))
    return [int(position) for position in order if is_lost[position]]
