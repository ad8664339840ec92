"""Program a tile around the faults that it is born with, and mend what that cannot hide."""

import numpy as np

from sim.accelerator.diagnosis.beliefs import SHORTEST_LINE
from sim.accelerator.settings.sections import HardwareConfig
from sim.accelerator.tile.tile import Tile

# The baseline takes in a parity cell's error, so it matters far less than a data cell's.
_PARITY_IMPORTANCE = 0.01


def program_around_faults(tile: Tile, hardware: HardwareConfig) -> None:
    """Program a tile anew, taking the faults that it has so far for those that it is born with."""
    array, weights = tile.array, tile.weights
    importance = np.full(tile.n, _PARITY_IMPORTANCE)
    importance[: tile.k] = (tile.scales / (tile.scales.max() or 1.0)) ** 2
    array.born_with_faults(weights, hardware.programming, importance)
    tile.forecast_errors()
    if not array.known_stuck.any():
        return
    while lost := _lost_columns(tile):
        for position in lost:
            tile.replace_column(position, use_spare=bool(array.free_spares))
    static = array.static_error(weights)
    assert static.means is not None
    large = array.known_stuck & (np.abs(static.means) > hardware.correct_above)
    if tile.n >= SHORTEST_LINE:  # The many small errors of a dead row add up.
        large |= (array.known_stuck.mean(axis=1, keepdims=True) > 0.9) & array.routing.connected
    # A parity cell needs no correction, unless calibration would take it for a short.
    large[:, tile.k :] &= np.abs(static.means[:, tile.k :]) > 1
    for row, position in np.argwhere(large).tolist():
        gain = tile.gains[position]
        error, sigma = static.means[row, position], static.sigma[position]
        tile.correct_cell(row, position, float(error * gain), float(sigma * gain))
    tile.corrections.at_birth = dict(tile.corrections.errors)
    tile.forecast_errors()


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
